"""What is drawn over the traces, each on its sample: events, markers, spans and outages."""

from collections import deque
from typing import Any

from streamclean.monitor.history import History

Mark = dict[str, Any]  # kind, start and stop in samples (stop is None while it lasts), and text

_MAX_MARKS = 2000
_EARLY_SECONDS = 5.0  # by which an event may overtake its sample
_ALWAYS_SHOWN = ("marker", "command")


class Marks:
    """A kind that ends in `_start` opens a span, and one in `_end` closes it."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._unplaced: deque[tuple[str, float, str]] = deque(maxlen=_MAX_MARKS)
        self._placed: deque[Mark] = deque(maxlen=_MAX_MARKS)
        self._open: dict[str, Mark] = {}

    def add(self, kind: str, stamp: float, text: str = "") -> None:
        self._unplaced.append((kind, stamp, text))

    def add_outage(self, start: int, stop: int) -> None:
        self._placed.append({"kind": "outage", "start": start, "stop": stop, "text": ""})

    def switch(self, kind: str, on: bool) -> None:
        """Open or close a span at the newest sample, unless it is so already."""
        if on != (kind in self._open):
            self._place(f"{kind}_{'start' if on else 'end'}", self._history.n_samples, "")

    def settle(self, behind: float) -> None:
        """Put events on their samples. The newest sample is `behind` seconds old."""
        history = self._history
        for _ in range(len(self._unplaced) if history.n_samples else 0):
            kind, stamp, text = event = self._unplaced.popleft()
            if 0 < stamp - history.newest_stamp < behind + _EARLY_SECONDS:
                self._unplaced.append(event)
            elif (sample := history.sample_at(stamp)) is not None:
                self._place(kind, sample, text)
            elif kind in _ALWAYS_SHOWN:  # The source's stamps are by another clock.
                self._place(kind, history.n_samples, text)

    def between(self, left: float, right: float) -> list[Mark]:
        """Those that reach between two samples, and markers of an outage that still lasts."""
        history = self._history
        marks = [
            dict(mark)
            for mark in (*self._placed, *self._open.values())
            if mark["start"] <= right and (mark["stop"] is None or mark["stop"] >= left)
        ]
        for kind, stamp, text in self._unplaced if history.n_samples else ():
            ahead = (stamp - history.newest_stamp) * history.sfreq
            if kind in _ALWAYS_SHOWN and 0 < ahead < 1e15:
                at = history.n_samples - 1 + round(ahead)
                marks.append({"kind": kind, "start": at, "stop": at, "text": text})
        return marks

    def _place(self, kind: str, sample: int, text: str) -> None:
        span, _, edge = kind.partition("_")
        if not edge:
            self._placed.append({"kind": kind, "start": sample, "stop": sample, "text": text})
            return
        if ended := self._open.pop(span, None):
            self._placed.append(ended | {"stop": sample})
        if edge == "start":
            self._open[span] = {"kind": span, "start": sample, "stop": None, "text": text}
