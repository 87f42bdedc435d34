"""How many heartbeats, blinks and saccades there have been, and how often they come."""

from collections import Counter, deque
from itertools import pairwise

import numpy as np

from streamclean.online.results import Event

_PULSE_BEATS, _PULSE_LOST = 9, 5.0  # beats; s without one
_BLINK_SPAN, _MOST_BLINKS = 60.0, 300  # s; blinks in that time


class EventCounts:
    """On the data path: keeps a tally of events."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self.totals: Counter[str] = Counter()
        self._beats: deque[int] = deque(maxlen=_PULSE_BEATS)
        self._blinks: deque[int] = deque(maxlen=_MOST_BLINKS)

    def add(self, events: list[Event]) -> None:
        """Count `events`."""
        for event in events:
            self.totals[event.kind] += 1
            if event.kind == "heartbeat":
                self._beats.append(event.sample)
            elif event.kind == "blink":
                self._blinks.append(event.sample)

    def pulse(self, now: int) -> float:
        """Beats a minute; NaN when none has been seen lately."""
        if len(self._beats) < 3 or now - self._beats[-1] > _PULSE_LOST * self._sfreq:
            return np.nan
        intervals = sorted(b - a for a, b in pairwise(self._beats))
        return 60 * self._sfreq / max(1, intervals[len(intervals) // 2])

    def blink_rate(self, now: int) -> float:
        """Blinks a minute."""
        span = _BLINK_SPAN * self._sfreq
        n_blinks = sum(sample >= now - span for sample in self._blinks)
        return 60 * self._sfreq * n_blinks / min(span, max(now, span / 6))
