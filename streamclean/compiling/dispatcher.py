"""What a kernel is at run time: a Numba dispatcher with our cache and compiler."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numba.core import compiler, types
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher

from streamclean.compiling import lean, together
from streamclean.compiling.cache import KernelCache
from streamclean.compiling.slots import slot_filler


class Kernel(CPUDispatcher):
    """`function`, compiled with Numba's `options` when it is first called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._options = options
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        self._part = lean.Part(function, options) if lean.IS_USABLE else None
        super().__init__(function, {}, options, lean.Compiler if self._part else compiler.Compiler)
        self.cache = self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part or self)

    @cached_property
    def filler(self) -> "Kernel":
        """`filler(slot, state, piece)` stores this kernel and a state in a slot."""
        return _Filler(self)

    def can_wait(self, args: tuple[Any, ...]) -> bool:
        """Whether this call is on no samples, so that `rehearse` will do."""
        return any(isinstance(arg, np.ndarray) and not arg.size for arg in args)

    def rehearse(self, *args: Any) -> Any:
        """The call, without compiling."""
        return self.py_func(*args)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # Pickled by name, as a function is.

    def _compile_for_args(self, *args: Any) -> Callable[..., Any]:
        """Numba calls this for new argument types, and then calls what it returns."""
        signature = tuple(
            types.Omitted(arg.value) if isinstance(arg, OmittedArg) else self.typeof_pyval(arg)
            for arg in args
        )
        if self.cache.holds(signature, self.targetctx):
            return self.compile(signature)
        if stand_in := together.put_off(self, signature, args):
            return stand_in
        with together.compiling():
            return super()._compile_for_args(*args)


class _Filler(Kernel):
    """It gives True once the slot is filled, and its machine code holds that of `kernel`."""

    def __init__(self, kernel: Kernel) -> None:
        fill = slot_filler(kernel._part or kernel)

        def filler(slot: Any, state: Any, piece: Any) -> bool:
            return fill(slot, state, piece)

        # The cache goes by these, and `together` finds the size through `kernel`.
        filler.__name__ = filler.__qualname__ = f"{kernel.__name__}_in_slot"
        filler.__module__, self.kernel = kernel.py_func.__module__, kernel
        # It is over at once, and having let go of the GIL it would wait long to get it back.
        super().__init__(filler, kernel._options | {"nogil": False})

    def can_wait(self, args: tuple[Any, ...]) -> bool:
        return True

    def rehearse(self, *args: Any) -> bool:
        return False

    def __reduce__(self) -> Any:
        return getattr, (self.kernel, "filler")
