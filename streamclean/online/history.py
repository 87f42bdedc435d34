"""The last seconds as the worker sees them: decimated, band-passed, and with their events."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamclean.kernels.designs import ELLIPTIC, design
from streamclean.kernels.filters import butterworth, filter_frames, make_filter
from streamclean.kernels.guard import DROPOUT, Damage
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.ring import RingBuffer
from streamclean.online.pace import Pace
from streamclean.online.results import Event

WIDE_EDGE = 0.5  # Hz
_SECONDS, _BAND_EDGE = 20.0, 2.0  # s, Hz

# Seconds around each event that are not free of it, with the tails that causal filters add.
_REACH = {"blink": (-0.25, 0.6), "heartbeat": (-0.06, 0.12), "muscle": (-0.1, 0.1)}


class Tick(NamedTuple):
    """Half a second of the data path, handed to the worker."""

    stop: int  # the sample after its last
    safe: Floats  # (n_times, n_columns)
    damage: Damage
    last_values: Floats  # (n_columns,) as they came in
    offsets: Floats  # (n_columns,) the amplifier's
    muscle_levels: Floats  # (n_hops, n_muscle_channels)
    events: list[Event]
    output_sizes: Floats  # (n_sensors,) root mean squares after cleaning
    burst_levels: Floats  # (n_times, n_sensors) what `suppress` was given, if it is on


class History:
    """On the worker: rings of decimated frames. All positions in them count decimated samples."""

    def __init__(self, pace: Pace, n_columns: int) -> None:
        self._pace = pace
        # Steep enough to stop both mains frequencies.
        edge = min(40.0, 0.4 * pace.sfreq)
        self._low_pass = make_filter(n_columns, design(ELLIPTIC, pace.sfreq, None, edge))
        self._to_wide = make_filter(n_columns, butterworth(1, pace.slow_rate, WIDE_EDGE, None))
        self._to_band = make_filter(n_columns, butterworth(2, pace.slow_rate, _BAND_EDGE, None))
        capacity = round(_SECONDS * pace.slow_rate)
        self.wide = RingBuffer(capacity, n_columns)  # 0.5 to 40 Hz: blinks keep their shape
        self.band = RingBuffer(capacity, n_columns)  # 2 to 40 Hz: what projectors learn from
        self._damage = RingBuffer(capacity, n_columns, np.uint8)
        self._sound_from = 0  # no frame from here on has any damage
        self._spans: dict[str, deque[tuple[float, float]]] = {kind: deque() for kind in _REACH}
        self._spans["fault"], self._n_faulty = deque(), 0
        filter_frames(self._low_pass, np.empty((0, n_columns)), pace.step)  # loads the kernel

    def add(self, tick: Tick) -> None:
        """Take in the next tick."""
        slow = filter_frames(self._low_pass, tick.safe, self._pace.step)
        self.wide.append(filter_frames(self._to_wide, slow, 1))
        self.band.append(filter_frames(self._to_band, slow, 1))
        if tick.damage.any():
            self._damage.append(tick.damage.reshape(len(slow), self._pace.step, -1).max(axis=1))
            self._sound_from = self._damage.stop
        else:  # All rows are alike, so any will do.
            self._damage.append(tick.damage[: len(slow)])
        for event in tick.events:
            self._note(event)
        for spans in self._spans.values():
            while spans and spans[0][1] < self.band.start:
                spans.popleft()

    def note_fault(self, first: int, last: int, n_columns: int) -> None:
        """Spoil the first `n_columns` between two frames, counted from the end of the last tick."""
        self._spans["fault"].append((self.band.stop + first, self.band.stop + last))
        self._n_faulty = n_columns

    def during(self, kind: str, start: int, stop: int) -> Bools:
        """Which frames are within reach of a `blink`, a `heartbeat` or `muscle`."""
        mask = np.zeros(stop - start, bool)
        for first, last in self._spans[kind]:
            if last > start and first < stop:
                mask[int(max(first - start, 0)) : int(min(last, stop) - start)] = True
        return mask

    def spoiled(self, start: int, stop: int, columns: slice, present: Bools) -> Bools:
        """Which frames nothing may be learned from, in those `columns` that are `present`.

        They have damage, muscle activity, or a fault that all electrodes share.
        """
        spoiled = self.during("muscle", start, stop)
        if start < self._sound_from:
            spoiled |= np.any(self._damage.read(start, stop, columns) * present, axis=1)
        if self._spans["fault"] and (columns.start or 0) < self._n_faulty:
            spoiled |= self.during("fault", start, stop)
        return spoiled

    def dropped(self, n_times: int) -> Bools:
        """Which of the last `n_times` frames belong to a dropout."""
        return self._damage.latest(n_times, slice(1))[:, 0] == DROPOUT

    def _note(self, event: Event) -> None:
        kind, _, edge = event.kind.partition("_")
        if kind in _REACH:
            spans, position = self._spans[kind], event.sample / self._pace.step
            first, last = (position + reach * self._pace.slow_rate for reach in _REACH[kind])
            if edge == "end":
                first = spans.pop()[0]
            spans.append((first, np.inf if edge == "start" else last))
