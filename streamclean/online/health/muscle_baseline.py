"""What calm looks like, for the muscle score to be measured against."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamclean.kernels import muscle
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.mains import MainsFinder
from streamclean.kernels.ring import RingBuffer
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.history import Tick
from streamclean.online.pace import Pace

_BLOCKS_PER_TICK = 4
_SETTLED, _FIRST_BASELINE, _SPIKE_SPAN, _BASELINE_SPAN = 1.0, 2.5, 3.0, 60.0  # s
_LONGEST_CLENCH = 180.0  # s; an alarm that lasts longer is a change in the recording
_WIDESPREAD = 1.3  # the median channel's envelope over its baseline


class MuscleUpdate(NamedTuple):
    """What the worker knows of the baseline."""

    baseline: muscle.Baseline | None
    line_freq: float | None


class MuscleBaseline:
    """On the worker: keeps the envelopes of the last calm minute, without time under alarm."""

    def __init__(self, pace: Pace, span: slice, line_freq: float | None) -> None:
        self._pace, self._span, self._line_freq = pace, span, line_freq
        self._mains = MainsFinder(pace.sfreq, pace.tick)
        n_blocks = _BLOCKS_PER_TICK * pace.ticks(_BASELINE_SPAN)
        self._calm = RingBuffer(n_blocks, span.stop - span.start)
        self._recent = RingBuffer(pace.ticks(_SPIKE_SPAN) * pace.slow_tick, span.stop - span.start)
        edges = np.arange(_BLOCKS_PER_TICK + 1) * pace.slow_tick // _BLOCKS_PER_TICK
        self._blocks = [slice(*pair) for pair in pairwise(edges.tolist())]
        self._lengths = np.diff(edges)[:, np.newaxis]
        self._alarm_since: int | None = None
        self._good = np.zeros(0, bool)
        self._baseline: muscle.Baseline | None = None
        self.widespread = False  # whether the last tick's alarm came from most channels

    @property
    def is_alarmed(self) -> bool:
        """Whether the alarm was on at the end of the last tick."""
        return self._alarm_since is not None

    def add(self, tick: Tick, is_faulty: bool) -> None:
        """Take in the next tick. One that `is_faulty` on most sensors is no baseline."""
        alarmed = self._alarm_since is not None
        for event in tick.events:
            if event.kind.startswith("muscle"):
                alarmed = True
                self._alarm_since = event.sample if event.kind == "muscle_start" else None
        blocks = np.array([tick.muscle_levels[hops].sum(axis=0) for hops in self._blocks])
        blocks /= self._lengths
        self.widespread = alarmed and self._is_widespread(blocks)
        lasted = 0 if self._alarm_since is None else tick.stop - self._alarm_since
        settled = tick.stop > self._pace.ticks(_SETTLED) * self._pace.tick
        wanted = not alarmed or lasted > _LONGEST_CLENCH * self._pace.sfreq
        if settled and wanted and not is_faulty and np.isfinite(blocks).any():
            self._calm.append(blocks)
            self._recent.append(tick.muscle_levels)
        # Mains may appear at any time, but looking for them need not go on at full pace.
        if self._line_freq is None and self._is_due(tick):
            self._line_freq = self._mains.add(tick.safe[:, self._span])

    def update(self, tick: Tick, good: Bools) -> MuscleUpdate:
        """The baseline for the sensors that are `good`."""
        good = good[self._span]
        enough = self._calm.stop >= _BLOCKS_PER_TICK * self._pace.ticks(_FIRST_BASELINE - _SETTLED)
        if enough and (self._is_due(tick) or not np.array_equal(good, self._good)):
            levels, recent = (ring.latest(ring.stop) for ring in (self._calm, self._recent))
            self._baseline, self._good = muscle.fit_baseline(levels, recent, good), good
        return MuscleUpdate(self._baseline, self._line_freq)

    def _is_due(self, tick: Tick) -> bool:
        young = self._calm.stop < _BLOCKS_PER_TICK * self._pace.ticks(10)
        return young or tick.stop // self._pace.tick % 8 == 0

    def _is_widespread(self, blocks: Floats) -> bool:
        if self._baseline is None or not self._baseline.gains.any():
            return False
        gains, shift = self._baseline.gains, self._baseline.shift
        rises = np.nan_to_num(blocks).max(axis=0) * gains / shift
        return lower_median(rises[gains > 0]) > _WIDESPREAD
