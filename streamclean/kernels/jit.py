"""How kernels are compiled, and the array types that they take."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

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


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to: compile at each start instead.
        return cast(Function, numba.njit(**options)(function))


class _CompilationNotice(event.Listener):
    """Explains, once, the wait for a kernel that is not in the cache."""

    given = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__
        if not self.given and module.startswith("streamclean."):
            self.given = True
            logging.getLogger("streamclean").warning(
                "Compiling streamclean's kernels for this machine; later starts reuse them."
            )

    def on_end(self, event: Any) -> None:
        """Required by Numba; the end of a compilation needs no notice."""


event.register("numba:compile", _CompilationNotice())
