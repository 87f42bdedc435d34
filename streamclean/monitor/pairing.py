"""Putting each clean sample beside the raw one that it came from."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_TOLERANCE = 0.005  # s; each stream's stamps come through their own estimate of a clock offset
_PATIENCE = 0.5  # seconds of clean signal that wait for their raw samples
_RAW_SECONDS = 3


class Pairing:
    """Two streams arrive by separate connections, starting and failing at different times."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self._sfreq = sfreq
        self._raw, self._raw_stamps = np.empty((0, n_channels)), np.empty(0)
        self._clean: deque[tuple[Array, Array]] = deque()

    def add_raw(self, frames: Array, stamps: Array) -> None:
        if len(stamps):
            kept = round(_RAW_SECONDS * self._sfreq)
            self._raw = np.concatenate([self._raw[-kept:], frames])
            self._raw_stamps = np.concatenate([self._raw_stamps[-kept:], stamps])

    def add_clean(self, frames: Array, stamps: Array) -> None:
        if len(stamps):
            self._clean.append((frames, stamps))

    def take(self, wait: bool) -> list[tuple[Array, Array, Array]]:
        """(raw, clean, stamps) chunks in order; raw is NaN if it is missing, or too late."""
        ready = []
        while self._clean:
            clean, stamps = self._clean[0]
            start = self._find(stamps)
            raw = self._raw[:0] if start is None else self._raw[start : start + len(stamps)]
            queued = sum(len(later) for _, later in self._clean) - len(stamps)
            if len(raw) < len(stamps) and wait and queued < _PATIENCE * self._sfreq:
                break
            if start is not None:
                used = start + len(raw)
                self._raw, self._raw_stamps = self._raw[used:], self._raw_stamps[used:]
            missing = np.full((len(stamps) - len(raw), clean.shape[1]), np.nan)
            ready.append((np.concatenate([raw, missing]), *self._clean.popleft()))
        return ready

    def _find(self, stamps: Array) -> int | None:
        """Where `stamps` begin among the raw ones. Stamps may repeat or come in bursts, so a run
        of them is compared, and not the first alone."""

        def mismatch(start: int) -> float:
            run = self._raw_stamps[start : start + min(len(stamps), 128)]
            return float(np.abs(run - stamps[: len(run)]).mean())

        starts = np.flatnonzero(np.abs(self._raw_stamps - stamps[0]) < _TOLERANCE)[:256].tolist()
        if starts and starts[0] == 0 and mismatch(0) < 0.5 / self._sfreq:
            return 0
        return min(starts, key=mismatch, default=None)
