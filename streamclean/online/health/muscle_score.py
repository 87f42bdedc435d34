"""The muscle score of each sample, and its alarms."""

import numpy as np

from streamclean.errors import InputError
from streamclean.kernels import muscle
from streamclean.kernels.filters import Filter, butterworth, make_filter, notch
from streamclean.kernels.jit import Floats
from streamclean.kernels.steps import Steps
from streamclean.online.health.muscle_baseline import MuscleUpdate
from streamclean.online.pace import Pace
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_NOTCH_WIDTH, _NOTCH_REACH = 3.0, 70.0  # Hz; harmonics farther from the band need no notch
_NAMES = {"mag": "magnetometers", "grad": "gradiometers", "eeg": "EEG"}


class MuscleScore:
    """On the data path: scores each sample and reports spans."""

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
        self.active = False

    @property
    def latest(self) -> float:
        """The last sample's score."""
        return self._scorer.latest

    @property
    def stage(self) -> Stage:
        """The sensors, band and mains frequency in use."""
        mains = f"{self.line_freq:g}" if self.line_freq else "50 and 60"
        low, high = self._band
        detail = f"{_NAMES[self._type]}, {low:g}-{high:g} Hz, {mains} Hz mains notched"
        return Stage("muscle", True, detail)

    def join(self, steps: Steps) -> None:
        """Add the step that fills the scores."""
        self._step = steps.add(muscle.score_muscle)
        self._hold()

    def report(self, events: list[Event]) -> None:
        """Add what was found in the last piece to `events`."""
        if n_found := self._step.result:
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
            self._baseline = update.baseline
        if update.line_freq and update.line_freq != self.line_freq:
            self.line_freq, before = update.line_freq, self._filter
            self._filter = self._design()
            for section, memory in zip(*self._filter, strict=True):
                memory[:] = before.memory[(before.sections == section).all(axis=1).argmax()]
        self._hold()

    def _hold(self) -> None:
        self._step.hold(self._scorer, *self._filter, self._baseline, self._found)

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
