"""Which sensors are bad: the verdicts of many windows, with hysteresis."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamclean.kernels.guard import DROPOUT
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.window_statistics import tally
from streamclean.online.health.contact import Contact
from streamclean.online.health.window_scores import CHECKS, SensorChecks, Window
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_MOST_DROPPED = 0.25  # share of a window; with more it is not judged
_RECOVERY, _RECOVERED_SCORE = 5.0, 0.85  # s for which a bad sensor's score must stay below this
_CLEARING = 2  # windows that a suspect must pass before the projector reads it again
_HIGHEST_SCORE = 99.0
_N_CERTAIN = CHECKS.index("noisy")  # the checks before this one leave no room for judgement


class SensorState(NamedTuple):
    """The standing of every sensor. Its arrays are never changed once it is made."""

    reasons: dict[int, str]  # of the bad ones, by column
    onsets: dict[int, int]  # the sample from which each of those has been failing
    good: Bools
    trusted: Bools  # good, and not suspect either: the ones that others may be cleaned with
    scores: Floats
    offsets: Floats  # the amplifier's offset when last trusted


def first_state(columns: Columns) -> SensorState:
    """Only the sensors that the user has marked are bad."""
    good = ~columns.marked[: columns.n_sensors]
    marked = np.flatnonzero(~good).tolist()
    reasons, onsets = dict.fromkeys(marked, "marked"), dict.fromkeys(marked, 0)
    return SensorState(reasons, onsets, good, good, (~good).astype(float), np.zeros(len(good)))


def with_mark(state: SensorState, column: int, is_bad: bool, sample: int) -> SensorState:
    """`state` after the operator has called one sensor bad from `sample` on, or good."""
    reasons, onsets = dict(state.reasons), dict(state.onsets)
    good, trusted, scores = state.good.copy(), state.trusted.copy(), state.scores.copy()
    if is_bad:
        reasons[column], onsets[column] = "marked", onsets.get(column, sample)
        good[column], trusted[column], scores[column] = False, False, max(scores[column], 1)
    elif column in reasons:
        del onsets[column]
        good[column], trusted[column], scores[column] = True, reasons.pop(column) == "marked", 0
    return SensorState(reasons, onsets, good, trusted, scores, state.offsets)


class SensorWatch:
    """On the worker. One failed window makes a sensor suspect; `bad_count` more failures than
    passes, bad.
    """

    _contact: Floats

    def __init__(
        self, checks: SensorChecks, pace: Pace, columns: Columns, settings: Settings
    ) -> None:
        self.state = first_state(columns)
        self._checks, self._pace, self._count = checks, pace, settings.bad_count
        self._n = n = columns.n_sensors
        self._n_eeg = columns.span("eeg").stop
        self._marked = columns.marked[:n].copy()
        self._vouched = np.zeros(n, bool)  # the operator has overruled the comparisons
        self._window_ticks = pace.ticks(settings.bad_window)
        self._recovery = max(_CLEARING, round(pace.ticks(_RECOVERY) / self._window_ticks))
        self._strikes, self._passes = np.zeros(n, int), np.full(n, self._recovery)
        self._failing_since = np.zeros(n, int)
        self._offsets: deque[Floats] = deque(maxlen=_CLEARING + 1)
        self._begin_window()
        tally(np.empty((0, n)), np.empty((0, n), np.uint8), self._totals)  # loads the kernel

    def add(self, tick: Tick, history: History, muscle: bool, contact: Contact | None) -> None:
        """Take in the next tick, and update `state` if it ends a window."""
        tally(tick.safe, tick.damage, self._totals)
        self._n_live += int(np.count_nonzero(tick.damage[:, 0] != DROPOUT))
        self._muscle |= muscle
        if contact:
            self._contact = np.minimum(self._contact, contact.scores)  # so it fails throughout
            self._shared_fault |= contact.is_doubtful
        length = self._window_ticks * self._pace.tick
        if tick.stop % length:
            return
        if self._n_live >= (1 - _MOST_DROPPED) * length:
            n_times, n = length // self._pace.step, self._n
            wide, band = (ring.latest(n_times, slice(n)) for ring in (history.wide, history.band))
            values = tick.last_values[:n]
            others = self._muscle, self._contact, self._shared_fault
            window = Window(self._totals, self._n_live, tick.safe, wide, band, values, *others)
            self._offsets.append(np.where(np.isnan(tick.offsets[:n]), 0.0, tick.offsets[:n]))
            self._judge(self._checks.scores(window, self.state.good), tick.stop - length)
        self._begin_window()

    def mark(self, column: int, is_bad: bool, sample: int) -> None:
        """Take the operator's word for one sensor."""
        self._vouched[column] = not is_bad and (self._vouched[column] or not self._marked[column])
        self._marked[column], self._strikes[column] = is_bad, 0
        self.state = with_mark(self.state, column, is_bad, sample)
        # A sensor that was failing under its mark must not be read at once.
        self.state.trusted[column] &= self._passes[column] >= _CLEARING

    def _begin_window(self) -> None:
        self._totals, self._n_live, self._muscle = np.zeros((4, self._n)), 0, False
        self._contact = np.full((3, self._n_eeg), np.inf)
        self._shared_fault: bool = False

    def _judge(self, checks: Floats, start: int) -> None:
        before = self.state
        known = np.where(np.isnan(checks), 0.0, np.minimum(checks, _HIGHEST_SCORE))
        scores = known.max(axis=0)
        failed = scores >= 1
        passed = ~failed & ~np.isnan(checks).any(axis=0)
        self._failing_since[failed & (self._strikes == 0)] = start
        counted = np.where(self._vouched, known[:_N_CERTAIN].max(axis=0) >= 1, failed)
        self._strikes = np.clip(self._strikes + counted - passed, 0, self._count)
        relapsed = failed | (~before.good & (scores >= _RECOVERED_SCORE))
        self._passes = np.where(relapsed, 0, self._passes + passed)

        good = np.where(before.good, self._strikes < self._count, self._passes >= self._recovery)
        good &= ~self._marked
        self._vouched &= self._passes < self._recovery
        self._strikes[good & ~before.good] = 0
        trusted = good & (self._passes >= _CLEARING)
        reasons, onsets = {}, {}
        for column in np.flatnonzero(~good).tolist():
            reasons[column] = before.reasons.get(column, CHECKS[(known[:, column] >= 1).argmax()])
            onsets[column] = before.onsets.get(column, int(self._failing_since[column]))
        scores = np.where(failed | passed, scores, before.scores)
        scores[self._marked] = np.maximum(scores[self._marked], 1)
        offsets = np.where(trusted, self._offsets[0], before.offsets)
        self.state = SensorState(reasons, onsets, good, trusted, scores, offsets)
