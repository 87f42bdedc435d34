"""Numba's compiler, less the work that our kernels do not need. It halves the time.

Numba makes every function callable from Python, optimises it and turns it into machine code, and
then does the last two again inside each of its callers. Here a kernel that another one calls is
only translated. This rests on Numba's internals, so a release that was not tried compiles as usual.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import compiler, ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import AnnotateTypes

IS_USABLE = numba.version_info.short <= (0, 68)

# Expressions that at most give a view of an array that is there already.
_VIEWING = {"build_tuple", "cast", "exhaust_iter", "getattr", "getitem", "static_getitem"}


class Compiler(compiler.Compiler):
    """For a kernel that Python calls."""

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.add_pass_after(_SkipReferenceCounts, AnnotateTypes)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        with _overlap_checked_in_inner_loops():
            return super().compile_extra(func)


@contextmanager
def _overlap_checked_in_inner_loops() -> Iterator[None]:
    """A loop is vectorised if its arrays do not overlap. From version 18, LLVM checks that for the
    whole of the loop around it, where rows of one array always do: filters take three times as
    long. The option holds for the process, but Numba compiles one function at a time.
    """
    has_option = llvm.llvm_version_info[0] >= 18
    if has_option:
        llvm.set_option("streamclean", "-hoist-runtime-checks=false")
    try:
        yield
    finally:
        if has_option:
            llvm.set_option("streamclean", "-hoist-runtime-checks=true")


class Part(CPUDispatcher):
    """A kernel as other kernels call it. It becomes machine code only as a part of them."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"no_cpython_wrapper": True}, _Translator)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or it is translated again for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class _Translator(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__name__)
        result = compiler.Compiler.compile_extra(self, func)  # inside the outermost kernel's
        handle = object()  # Callers find the code by its entry point, and it has none.
        result.target_context.insert_user_function(handle, result.fndesc, [result.library])
        return result._replace(entry_point=handle)


class _Unfinished(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The outermost kernel is optimised, with all its parts."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(AnalysisPass):
    """A kernel that makes no array and returns none need not count references to them.

    Its caller holds them all until it returns. The counts are atomic, and a state of twenty arrays
    would pay for twenty at every call.
    """

    _name = "streamclean_skip_reference_counts"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        if _only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            vars(state.targetctx).pop("nrt", None)
        return False


def _only_borrows(state: Any) -> bool:
    def is_counted(kind: Any) -> bool:
        return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

    def holds_arrays(*variables: Any) -> bool:
        return any(is_counted(state.typemap[variable.name]) for variable in variables)

    def borrows(statement: Any) -> bool:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            # Copying a slice that may overlap takes a temporary array.
            return not holds_arrays(
                *(v for v in statement.list_vars() if v is not statement.target)
            )
        if not isinstance(statement, ir.Assign) or not isinstance(statement.value, ir.Expr):
            return True
        expression = statement.value
        if expression.op in _VIEWING:
            return expression.op != "getitem" or not holds_arrays(expression.index)
        if expression.op == "call":
            callee = state.typemap[expression.func.name]
            key = getattr(callee, "typing_key", None)
            if isinstance(callee, types.Dispatcher) or key is len or hasattr(key, "only_borrows"):
                return not holds_arrays(statement.target)
            if isinstance(callee, types.BoundFunction):
                return False
        return not holds_arrays(statement.target, *expression.list_vars())

    statements = (s for block in state.func_ir.blocks.values() for s in block.body)
    return not is_counted(state.return_type) and all(map(borrows, statements))
