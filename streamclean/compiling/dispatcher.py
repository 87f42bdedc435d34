"""What a kernel is at run time: a Numba dispatcher with our cache and compiler."""

from collections.abc import Callable
from typing import Any

from numba.core import compiler, types
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher

from streamclean.compiling import lean, together
from streamclean.compiling.cache import KernelCache


class Kernel(CPUDispatcher):
    """`function`, compiled with Numba's `options` when it is first called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        self._part = lean.Part(function, options) if lean.IS_USABLE else None
        super().__init__(function, {}, options, lean.Compiler if self._part else compiler.Compiler)
        self.cache = self._cache = KernelCache(function)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part or self)

    def __reduce__(self) -> str:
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
