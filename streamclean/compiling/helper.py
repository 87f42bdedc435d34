"""A process that compiles kernels for another, since Numba compiles one at a time."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from typing import IO, Any, NamedTuple, Self, cast

from numba.core.registry import cpu_target

from streamclean.compiling.cache import packed


class Job(NamedTuple):
    """A kernel, and the types of its arguments."""

    kernel: Any
    signature: tuple[Any, ...]

    def compile(self) -> Any:
        """Numba's result, from its cache if it is there."""
        self.kernel.compile(self.signature)
        return self.kernel.overloads[self.signature]


def spare_cores() -> int:
    """The cores that this process may use, less its own."""
    if multiprocessing.current_process().name != "MainProcess":  # Its fellows have the others.
        return 0
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0)) - 1
    return (os.cpu_count() or 1) - 1


class Helper:
    """The process, as its parent sees it. Every failure of it is a `ChildProcessError`."""

    def __init__(self) -> None:
        # In a bundled or embedding program, `executable` is that program.
        if not os.path.basename(sys.executable or "").lower().startswith("python"):
            raise ChildProcessError("There is no Python to start.")
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise ChildProcessError from error
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)

    def wait_until_ready(self) -> None:
        self._ask(None)

    def compile(self, job: Job) -> None:
        """Put the kernel into its cache."""
        job.kernel.cache.receive(*self._ask(job))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()

    def _ask(self, job: Job | None) -> Any:
        try:
            self._requests.write(pickle.dumps(job))
            self._requests.flush()
            return pickle.load(self._answers)
        except Exception as error:
            raise ChildProcessError from error


def serve() -> None:
    """Answer each job on standard input with a file's name and content, until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent.
    gc.disable()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    while True:
        answer = None
        if job := pickle.load(sys.stdin.buffer):
            name = job.kernel.cache.file_name(job.signature, job.kernel.targetctx)
            answer = name, packed(job.compile())
        answers.write(pickle.dumps(answer))
        answers.flush()
