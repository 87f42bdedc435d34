"""Work in a thread of its own, whose failure is raised in the caller's."""

import threading
import time
from collections.abc import Callable
from typing import Self


class Background:
    """A context manager that starts `_work` on entry, and stops it on exit."""

    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._failure: BaseException | None = None
        name = f"streamclean-{type(self).__name__}"
        self._thread = threading.Thread(target=self._guarded, name=name, daemon=True)

    def start(self) -> Self:
        self._thread.start()
        return self

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the end, at most `timeout` s; true if it has come. Raises what went wrong."""
        # Few wake-ups leave the GIL to the work; on Windows, Ctrl-C waits for the next one.
        self._wait_for(lambda: False, timeout, step=0.25)
        return not self._thread.is_alive()

    def stop(self) -> None:
        """Send what is held, close the streams and wait for that. Raises what went wrong."""
        self._stopping.set()
        self.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _work(self) -> None:
        raise NotImplementedError

    def _guarded(self) -> None:
        try:
            self._work()
        except BaseException as failure:
            self._failure = failure

    def _wait_for(self, condition: Callable[[], bool], timeout: float | None, step: float) -> bool:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while not condition() and self._thread.is_alive():
            if (left := deadline - time.monotonic()) <= 0:
                break
            self._thread.join(min(left, step))
        if self._failure and not self._thread.is_alive():
            failure, self._failure = self._failure, None
            raise failure
        return condition()
