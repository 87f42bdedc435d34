"""What the live commands share: their flags, messages above a status line, and Ctrl-C."""

import logging
import math
import queue
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from typing import TYPE_CHECKING

import click

from streamclean.cli.stopping import stop_requests
from streamclean.compiling.progress import compiled_share
from streamclean.errors import printable
from streamclean.wording import a_few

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
        self._said_whole: set[str] = set()  # advice that the status line has no room for

    def say(self, message: str, is_warning: bool = False) -> None:
        self.clear()
        self._write(f"{printable(message)}\n", is_warning)

    def show(self, state: str, details: str = "") -> None:
        """Print the waiting messages, and bring the status line up to date."""
        self.drain()
        if (share := compiled_share()) is not None:
            state, details = "compiling, on the first start only", f"{share:.0%}"
        line = printable(f"{state} | {details}" if details else state)
        if self._is_live:
            line = line[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line:{self._width}}")
            self._width = len(line)
        elif state != self._state or time.monotonic() > self._logged + _LOG_SECONDS:
            self._state, self._logged = state, time.monotonic()
            self._write(f"{line}\n")

    def show_status(self, status: "LiveStatus", first: str = "") -> None:
        """`show` for a run: why it is not usable comes before `first` and the figures."""
        state = status.state
        if status.cleaning and not status.usable and state != "waiting":
            advice = status.cleaning.advice
            state = f"{'NOT USABLE' if state == 'cleaning' else state} | {advice}"
            is_cut = self._is_live and len(state) >= shutil.get_terminal_size().columns
            if is_cut and advice not in self._said_whole:
                self._said_whole.add(advice)
                self.say(advice)
        if status.recording not in ("off", "recording"):
            state = f"RECORDING {status.recording.upper()} | {state}"
        self.show(state, " | ".join(filter(None, [first, *_figures(status)])))

    def drain(self) -> None:
        while not self.records.empty():
            record = self.records.get()
            self.say(record.getMessage(), record.levelno >= logging.WARNING)

    def clear(self) -> None:
        if self._width:
            self._write(f"\r{' ' * self._width}\r")
            self._width = 0

    def interrupt(self) -> None:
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
    """Within it, our log goes to the terminal, and a request to stop sets `interrupted`."""
    terminal, logger = Terminal(), logging.getLogger("streamclean")
    handler, level = _Forwarder(terminal.records), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with stop_requests(terminal.interrupt):
            yield terminal
    finally:
        terminal.drain()
        terminal.clear()
        logger.removeHandler(handler)
        logger.setLevel(level)


def _figures(status: "LiveStatus") -> list[str]:
    """What needs the operator comes first, since a narrow terminal cuts the line."""
    if not (cleaning := status.cleaning) or status.state == "waiting":
        return []
    parts = []
    if status.recording == "recording":
        parts.append("rec {}:{:02}".format(*divmod(int(status.recorded_seconds), 60)))
    warned = [f"{name} ({', '.join(why)})" for name, why in cleaning.warnings.items()]
    for title, names in (("bad", list(cleaning.bads)), ("check", warned)):
        parts += [f"{title}: {a_few(names)}"] if names else []
    parts += ["frozen"] * cleaning.frozen
    parts += [
        f"pulse {cleaning.pulse:.0f}" if math.isfinite(cleaning.pulse) else "no pulse",
        f"{cleaning.n_blinks} blinks",
        f"lag {1000 * status.lag:.1f} ms",
    ]
    parts += [f"{status.lost_samples} samples lost"] * bool(status.lost_samples)
    parts += [f"{cleaning.n_saccades} saccades"] * bool(cleaning.n_saccades)
    return parts + [f"gated {cleaning.gated_share:.0%}"] * bool(cleaning.gated_share)
