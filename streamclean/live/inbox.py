"""Requests from other threads, carried out by the loop between two chunks."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


class Inbox:
    """Keeps the `Cleaner` in one thread without a lock on the data path."""

    def __init__(self) -> None:
        self._requests: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._lock = threading.RLock()
        self._is_served = False

    def ask(self, request: Callable[[], Result]) -> Result:
        """Wait for the result. While no loop runs, the request is carried out here."""
        answer: Future[Result] = Future()
        with self._lock:
            if not self._is_served:
                return request()
            self._requests.append((request, answer))
        return answer.result()

    def open(self) -> None:
        with self._lock:
            self._is_served = True

    def serve(self) -> None:
        while self._requests:
            request, answer = self._requests.popleft()
            try:
                answer.set_result(request())
            except Exception as error:
                answer.set_exception(error)

    def close(self) -> None:
        with self._lock:
            self._is_served = False
            self.serve()
