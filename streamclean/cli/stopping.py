"""The ways in which a system asks a command to end, all turned into one polite request."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # Each system has three of them.
_CONSOLE_ENDS = (2, 5, 6)  # Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT


@contextmanager
def stop_requests(request: Callable[[], None]) -> Iterator[None]:
    """Within it, Ctrl-C, SIGTERM and a closing terminal call `request` and end nothing."""
    n_interrupts = 0

    def on_signal(number: int, _frame: object) -> None:
        nonlocal n_interrupts
        # A second Ctrl-C does not wait. A hang-up often comes twice, from shell and system.
        n_interrupts += number == signal.SIGINT
        if number == signal.SIGINT and n_interrupts > 1:
            raise KeyboardInterrupt
        request()

    with ExitStack() as restoring:
        for name in _SIGNALS:
            number = getattr(signal, name, None)
            is_under_nohup = (
                name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
            )
            if number and not is_under_nohup:
                restoring.callback(signal.signal, number, signal.signal(number, on_signal))
        if sys.platform == "win32":
            restoring.enter_context(_console_requests(request))
        yield


if sys.platform == "win32":
    _HANDLERS: list[object] = []  # Windows may still be inside one when its block has ended.

    @contextmanager
    def _console_requests(request: Callable[[], None]) -> Iterator[None]:
        """Windows ends the process as soon as the handler returns, or after five seconds."""
        finished = threading.Event()

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
        def on_event(event: int) -> bool:
            if event not in _CONSOLE_ENDS or finished.is_set():
                return False
            request()
            return finished.wait()

        _HANDLERS.append(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(on_event, True)
        try:
            yield
        finally:
            finished.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(on_event, False)
