"""The muscle stage: its score on the data path, and its baseline on the worker."""

from typing import NamedTuple

import numpy as np

from streamclean.errors import InputError
from streamclean.kernels import muscle
from streamclean.kernels.filters import Filter, butterworth, make_filter, notch
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.mains import MainsFinder
from streamclean.kernels.ring import RingBuffer
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.history import Tick
from streamclean.online.pace import Pace
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_NOTCH_WIDTH, _NOTCH_REACH = 3.0, 70.0  # Hz; harmonics farther from the band need no notch
_BLOCKS_PER_TICK = 4
_SETTLED, _FIRST_BASELINE, _SPIKE_SPAN, _BASELINE_SPAN = 1.0, 2.5, 3.0, 60.0  # s
_LONGEST_CLENCH = 180.0  # s; an alarm that lasts longer is a change in the recording
_WIDESPREAD = 1.3  # the median channel's envelope over its baseline
_NAMES = {"mag": "magnetometers", "grad": "gradiometers", "eeg": "EEG"}


class MuscleUpdate(NamedTuple):
    """What the worker knows of the baseline."""

    baseline: muscle.Baseline | None
    line_freq: float | None


class MuscleScore:
    """Scores each sample and reports spans."""

    def __init__(
        self,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        band: tuple[float, float],
        line_freq: float | None,
    ) -> None:
        self._pace, self._band, self.line_freq = pace, band, line_freq
        self._type = muscle_type(columns, settings)
        self.span = columns.span(self._type)
        self._n_channels = self.span.stop - self.span.start
        self._scorer = muscle.make_muscle_scorer(
            pace.sfreq,
            self.span,
            pace.step,
            pace.slow_tick,
            settings.muscle_threshold,
            settings.min_length_good,
        )
        self._filter = self._design()
        self._baseline = muscle.Baseline(np.zeros(self._n_channels), 0.0, 0.0, 0.0, 0.0)
        self._found = np.zeros((pace.slow_tick + 1, 3), np.int64)
        self.ready = self.active = False
        self.latest = 0.0

    @property
    def stage(self) -> Stage:
        """The sensors, band and mains frequency in use."""
        mains = f"{self.line_freq:g}" if self.line_freq else "50 and 60"
        low, high = self._band
        detail = f"{_NAMES[self._type]}, {low:g}-{high:g} Hz, {mains} Hz mains notched"
        return Stage("muscle", True, detail)

    def process(self, safe: Floats, damage: Damage, scores: Floats, events: list[Event]) -> None:
        """Fill `scores` and add to `events`."""
        sections, memory = self._filter
        n_found = muscle.score_muscle(
            self._scorer, sections, memory, self._baseline, safe, damage, scores, self._found
        )
        if len(scores):
            self.latest = float(scores[-1])
        if n_found:
            for edge, sample, reported in self._found[:n_found].tolist():
                self.active = edge == muscle.START
                kind = "muscle_start" if self.active else "muscle_end"
                events.append(Event(kind, sample, reported))

    def levels(self) -> Floats:
        """The envelopes of the tick that has just ended."""
        return self._scorer.levels.copy()

    def adopt(self, update: MuscleUpdate) -> None:
        """Use the worker's latest baseline, and stop notching a frequency that is not the mains."""
        if update.baseline is not None:
            self._baseline, self.ready = update.baseline, True
        if update.line_freq != self.line_freq:
            self.line_freq, before = update.line_freq, self._filter
            self._filter = self._design()
            for section, memory in zip(*self._filter, strict=True):
                memory[:] = before.memory[(before.sections == section).all(axis=1).argmax()]

    def _design(self) -> Filter:
        sfreq, (low, high) = self._pace.sfreq, self._band
        lines = [
            frequency
            for line in ([self.line_freq] if self.line_freq else [50.0, 60.0])
            for frequency in np.arange(line, min(high + _NOTCH_REACH, sfreq / 2 - 1), line)
            if frequency == line or frequency > low - _NOTCH_REACH
        ]
        notches = [notch(sfreq, frequency, _NOTCH_WIDTH) for frequency in sorted(set(lines))]
        order = 2 if low > 80 else 3  # A gentle filter is quicker, but lets in nearby rhythms.
        return make_filter(self._n_channels, *notches, butterworth(order, sfreq, low, high))


class MuscleBaseline:
    """Keeps the envelopes of the last calm minute. Time under alarm is not added to them."""

    def __init__(self, pace: Pace, span: slice, line_freq: float | None) -> None:
        self._pace, self._span, self._line_freq = pace, span, line_freq
        self._mains = MainsFinder(pace.sfreq, pace.tick)
        n_blocks = _BLOCKS_PER_TICK * pace.ticks(_BASELINE_SPAN)
        self._calm = RingBuffer(n_blocks, span.stop - span.start)
        self._recent = RingBuffer(pace.ticks(_SPIKE_SPAN) * pace.slow_tick, span.stop - span.start)
        self._edges = np.arange(_BLOCKS_PER_TICK) * pace.slow_tick // _BLOCKS_PER_TICK
        self._lengths = np.diff(self._edges, append=pace.slow_tick)[:, np.newaxis]
        self._alarm_since: int | None = None
        self._good = np.zeros(0, bool)
        self._baseline: muscle.Baseline | None = None
        self.widespread = False  # whether the last tick's alarm came from most channels

    def add(self, tick: Tick) -> None:
        """Take in the next tick."""
        alarmed = self._alarm_since is not None
        for event in tick.events:
            if event.kind.startswith("muscle"):
                alarmed = True
                self._alarm_since = event.sample if event.kind == "muscle_start" else None
        blocks = np.add.reduceat(tick.muscle_levels, self._edges) / self._lengths
        self.widespread = alarmed and self._is_widespread(blocks)
        lasted = 0 if self._alarm_since is None else tick.stop - self._alarm_since
        settled = tick.stop > self._pace.ticks(_SETTLED) * self._pace.tick
        wanted = not alarmed or lasted > _LONGEST_CLENCH * self._pace.sfreq
        if settled and wanted and np.isfinite(blocks).any():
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


def muscle_type(columns: Columns, settings: Settings) -> str:
    """The sensor type to score; empty when there are no sensors."""
    present = [ch_type for ch_type in _NAMES if ch_type in columns.spans]
    if settings.muscle_type == "auto":
        return present[0] if present else ""
    if settings.muscle_type not in present:
        raise InputError(
            f"muscle_type is {settings.muscle_type!r}, but there are no such sensors; "
            f"expected one of {', '.join(['auto', *present])}."
        )
    return settings.muscle_type


def make_muscle_score(
    pace: Pace, columns: Columns, settings: Settings, line_freq: float | None
) -> MuscleScore | Stage:
    """The stage, or the reason why it is off."""
    if not settings.muscle:
        return Stage("muscle", False, "switched off")
    if not muscle_type(columns, settings):
        return Stage("muscle", False, "no EEG or MEG sensors")
    band = muscle.fit_band(pace.sfreq, settings.muscle_band)
    if band is None:
        return Stage("muscle", False, f"no muscle band fits a rate of {pace.sfreq:g} Hz")
    return MuscleScore(pace, columns, settings, band, settings.line_freq or line_freq)
