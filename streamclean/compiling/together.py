"""Compiling all the kernels of a stream at once, on several cores."""

import gc
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from streamclean.compiling import progress
from streamclean.compiling.helper import Helper, Job, spare_cores

_MOST_HELPERS = 3  # With more, the largest kernel still takes its time.
_WORTH_A_HELPER = (
    6000  # bytes of bytecode; less is compiled in the time that a helper takes to start
)


class _Rehearsal(threading.local):
    jobs: list[Job] | None = None  # None outside `compiled_together`
    is_interpreting = False


_rehearsal = _Rehearsal()


@contextmanager
def compiled_together() -> Iterator[None]:
    """Kernels that are called on no samples in this block are all ready at its end.

    Such a call only says which kernel will be needed, for which types. If that is not in the cache,
    Python runs the call, and the kernel is compiled afterwards, beside the others.
    """
    if _rehearsal.jobs is not None:
        yield
        return
    jobs: list[Job] = []
    _rehearsal.jobs = jobs
    try:
        yield
    finally:
        _rehearsal.jobs = None
    if jobs:
        with compiling():
            _compile(jobs)


def put_off(kernel: Any, signature: Any, args: Sequence[Any]) -> Callable[..., Any] | None:
    """What to call in place of `kernel`, if it can be compiled later."""
    if _rehearsal.is_interpreting:  # It will be a part of the kernel that calls it.
        return kernel.py_func
    if _rehearsal.jobs is None or not kernel.can_wait(args):
        return None
    if (job := Job(kernel, signature)) not in _rehearsal.jobs:
        _rehearsal.jobs.append(job)

    def interpret(*args: Any) -> Any:
        _rehearsal.is_interpreting = True
        try:
            with np.errstate(all="ignore"):
                return kernel.rehearse(*args)
        finally:
            _rehearsal.is_interpreting = False

    return interpret


@contextmanager
def compiling() -> Iterator[None]:
    """Explain the wait, and spare the compiler the garbage collector's rounds."""
    _explain_once()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


@cache
def _explain_once() -> None:
    logging.getLogger("streamclean").warning(
        "Compiling streamclean's kernels for this machine; later starts reuse them."
    )


def _compile(jobs: list[Job]) -> None:
    """Largest first; this thread and each helper take the next job when they are free."""
    sizes = {job: _size(job.kernel) for job in jobs}
    waiting = deque(sorted(jobs, key=sizes.__getitem__, reverse=True))
    n_helpers = min(spare_cores(), _MOST_HELPERS, len(jobs) - 1)
    n_helpers = min(n_helpers, (sum(sizes.values()) - sizes[waiting[0]]) // _WORTH_A_HELPER)

    def work(compile_one: Callable[[Job], object]) -> None:
        for job in _taken_from(waiting):
            compile_one(job)
            advance(sizes[job])

    def help_out(helper: Helper) -> None:
        with suppress(ChildProcessError):  # Its job is done below.
            helper.wait_until_ready()
            with busy[helper]:
                work(helper.compile)

    with progress.tracked(sum(sizes.values())) as advance, ExitStack() as helpers:
        busy: dict[Helper, threading.Lock] = {}
        for _ in range(n_helpers):
            with suppress(ChildProcessError):
                helper = helpers.enter_context(Helper())
                busy[helper] = threading.Lock()
                threading.Thread(target=help_out, args=(helper,), daemon=True).start()
        work(Job.compile)
        for lock in busy.values():
            with lock:
                pass
        for job in jobs:
            job.compile()


def _taken_from(waiting: deque[Job]) -> Iterator[Job]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _size(kernel: Any) -> int:
    """The bytecode of `kernel` and of all that it calls, which the time of compiling follows."""
    kernel = getattr(kernel, "kernel", kernel)  # which a filler compiles
    found, waiting = set(), [kernel]
    while waiting:
        function = waiting.pop().py_func
        if function not in found:
            found.add(function)
            named = (function.__globals__.get(name) for name in function.__code__.co_names)
            waiting += [value for value in named if isinstance(value, type(kernel))]
    return sum(len(function.__code__.co_code) for function in found)
