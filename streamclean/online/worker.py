"""The thread that does slow work, one job at a time."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_COURTESY = 0.001  # s in which the caller can send its chunk without competing for the GIL


class _OneBlasThread:
    """Holds BLAS to one thread while any job runs, and then gives the user's setting back.

    More threads would round differently from machine to machine, and spin beside the data path.
    """

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock = threading.Lock()
        self._n_users = 0
        self._users_counts: list[int] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._n_users:
                self._users_counts = [library.num_threads for library in self._libraries]
            self._n_users += 1
            self._set([1] * len(self._libraries))  # Some libraries count for each thread.
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._set(self._users_counts)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            if library.num_threads != count:
                # Recent threadpoolctl ignores every thread but the one that first set a limit.
                release = getattr(library, "clear_controlling_thread", lambda force: None)
                release(force=True)
                library.set_num_threads(count)
                release(force=True)


@cache
def _blas() -> _OneBlasThread:
    return _OneBlasThread()


def one_blas_thread() -> AbstractContextManager[None]:
    """A context in which linear algebra gives the same bits whatever the number of cores."""
    return _blas().held()


class Worker(Generic[Result]):
    """On the data path: holds one job, which starts when told to or when its result is wanted."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, "streamclean-worker")
        self._executor.submit(_blas).result()  # Starting a thread is too slow for the data path.
        self._future: Future[Result] | None = None
        self.waiting: Callable[[], Result] | None = None
        self.chores: Iterator[object] = iter(())  # the caller's own, done while it has to wait

    def start(self, courteous: bool) -> None:
        """Hand the waiting job to the thread."""
        if self.waiting is not None:
            self._future = self._executor.submit(_run, self.waiting, courteous)
            self.waiting = None

    def exchange(self, job: Callable[[], Result]) -> Result | None:
        """Hold `job`, and give the result of the one before.

        If that has to be waited for, `job` is queued behind it, so that the thread never idles.
        """
        self.start(courteous=False)
        last, self.waiting = self._future, job
        if last is None:
            return None
        if not last.done():
            self.start(courteous=False)
            for _ in self.chores:
                if last.done():
                    break
        return last.result()

    def result(self) -> Result | None:
        """Wait for the last job, if there was one. What it raised is raised here."""
        self.start(courteous=False)
        return None if self._future is None else self._future.result()

    def close(self) -> None:
        """Let the last job finish and end the thread."""
        self.start(courteous=False)
        self._executor.shutdown()


def _run(job: Callable[[], Result], courteous: bool) -> Result:
    if courteous:
        time.sleep(_COURTESY)
    with one_blas_thread():
        return job()
