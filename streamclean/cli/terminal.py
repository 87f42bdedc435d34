"""What the live commands share: their flags, messages above a status line, and Ctrl-C."""

import logging
import math
import queue
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from typing import TYPE_CHECKING

import click

from streamclean.errors import printable

if TYPE_CHECKING:
    from streamclean.lsl.quality import LiveStatus

REFRESH_SECONDS = 0.25
_LOG_SECONDS = 10.0  # between status lines that go to a file or a pipe

local_option = click.option("--local", is_flag=True, help="Keep LSL discovery on this machine.")


class Terminal:
    """Prints from the main thread only, so that a blocked terminal never holds up the samples."""

    def __init__(self) -> None:
        self.interrupted = False
        self.records: queue.Queue[logging.LogRecord] = queue.Queue(1000)
        self._is_live = bool(sys.stdout and sys.stdout.isatty())
        self._width = 0  # of the status line on show
        self._state, self._logged = "", -math.inf

    def say(self, message: str, is_warning: bool = False) -> None:
        self.clear()
        self._write(f"{printable(message)}\n", is_warning)

    def show(self, state: str, details: str = "") -> None:
        """Print the waiting messages, and bring the status line up to date."""
        self.drain()
        line = printable(f"{state} | {details}" if details else state)
        if self._is_live:
            line = line[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line:{self._width}}")
            self._width = len(line)
        elif state != self._state or time.monotonic() > self._logged + _LOG_SECONDS:
            self._state, self._logged = state, time.monotonic()
            self._write(f"{line}\n")

    def drain(self) -> None:
        while not self.records.empty():
            record = self.records.get()
            self.say(record.getMessage(), record.levelno >= logging.WARNING)

    def clear(self) -> None:
        if self._width:
            self._write(f"\r{' ' * self._width}\r")
            self._width = 0

    def interrupt(self, *_: object) -> None:
        if self.interrupted:  # A second Ctrl-C does not wait.
            raise KeyboardInterrupt
        self.interrupted = True

    @staticmethod
    def _write(text: str, is_warning: bool = False) -> None:
        with suppress(OSError, UnicodeError):  # Losing the terminal must not end an experiment.
            click.echo(text, nl=False, err=is_warning)


class _Forwarder(QueueHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """The queue is full, since nobody reads the terminal: the message is dropped."""


@contextmanager
def live_terminal() -> Iterator[Terminal]:
    """Within it, our log goes to the terminal, and Ctrl-C or SIGTERM sets `interrupted`."""
    terminal, logger = Terminal(), logging.getLogger("streamclean")
    handler, level = _Forwarder(terminal.records), logger.level
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, terminal.interrupt) for number in numbers]
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield terminal
    finally:
        terminal.drain()
        terminal.clear()
        logger.removeHandler(handler)
        logger.setLevel(level)
        for number, action in zip(numbers, previous, strict=True):
            signal.signal(number, action)


def status_details(status: "LiveStatus") -> str:
    """The figures of the status line."""
    if not (cleaning := status.cleaning) or status.state == "waiting":
        return ""
    parts = [
        f"pulse {cleaning.pulse:.0f}" if math.isfinite(cleaning.pulse) else "no pulse",
        f"{cleaning.n_blinks} blinks",
        f"lag {1000 * status.lag:.1f} ms",
    ]
    if status.lost_samples:
        parts.append(f"{status.lost_samples} samples lost")
    if cleaning.dropout or cleaning.muscle_active:
        parts.append("DROPOUT" if cleaning.dropout else "MUSCLE")
    if bads := list(cleaning.bads):
        more = f" and {len(bads) - 3} more" if len(bads) > 3 else ""
        parts.append(f"bad: {', '.join(bads[:3])}{more}")
    return " | ".join(parts)
