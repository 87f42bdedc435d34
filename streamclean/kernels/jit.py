"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from streamclean.compiling.dispatcher import Kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with Numba: cached on disk, free of the GIL, rounding as written."""
    return _compiled(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be vectorised.

    Only for sums of fixed length, such as those over channels: a sum over a chunk would then be
    rounded differently for each chunk size.
    """
    return _compiled(function, fastmath={"reassoc"})


def record_type(fields: list[Any]) -> np.dtype:
    """The type of a record whose fields are attributes, also where Numba is switched off."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    return cast(Function, Kernel(function, options))
