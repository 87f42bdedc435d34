"""When the learners get which data, when they solve, and how one projector follows another."""

import numpy as np

from streamclean.kernels.filters import Filter, make_filter, notch
from streamclean.kernels.jit import Bools
from streamclean.kernels.subtract import Projection
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.history import History, Tick
from streamclean.online.learn.learner import Group, Learner, Solution
from streamclean.online.pace import Pace
from streamclean.online.profile import Profile
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_LAG = 1.0  # s; by then a moment's events have been reported and its sensors checked
_MOST_SPOILED = 0.25  # share of an epoch
_BEAT_IN_BLINK = 0.05  # the weight of such a beat: not 0, since some people blink all the time
_HUM_HARMONICS, _HUM_WIDTH = 3, 2.0  # Hz
_LONGEST_INTERVAL = 4.0  # s between solutions, once the statistics have settled


def sensor_groups(columns: Columns, settings: Settings) -> list[Group]:
    """The groups that get a projector: EEG, and MEG together or by type."""
    chosen = settings.projector == "ssp" or (settings.n_mag, settings.n_grad) != (None, None)
    apart = settings.meg == "separate" or (settings.meg == "auto" and chosen)
    groups = []
    for types in [("eeg",), *([("mag",), ("grad",)] if apart else [("mag", "grad")])]:
        span, present = columns.span(*types), [name for name in types if name in columns.spans]
        n_patterns = getattr(settings, f"n_{types[0]}")
        if span.stop - span.start >= 2 and n_patterns != 0:
            own = {name: columns.spans[name] for name in present}
            within = {k: slice(s.start - span.start, s.stop - span.start) for k, s in own.items()}
            groups.append(
                Group(present[0] if len(present) == 1 else "meg", span, within, n_patterns)
            )
    return groups


def hum_filters(sfreq: float, columns: Columns, settings: Settings) -> dict[int, Filter]:
    """For each group, by its first column: notches for what the weighted projector reads.

    Its weights are chosen below 40 Hz, and would copy one electrode's mains into all the others.
    """
    lines = np.outer(settings.line_freq or [50.0, 60.0], np.arange(1, _HUM_HARMONICS + 1)).ravel()
    lines = lines[(lines < sfreq / 2 - _HUM_WIDTH) & (settings.projector == "weighted")]
    notches = [notch(sfreq, line, _HUM_WIDTH) for line in lines]
    spans = (group.span for group in sensor_groups(columns, settings))
    return {span.start: make_filter(span.stop - span.start, *notches) for span in spans}


class Projectors:
    """Feeds one learner for each group, and keeps what the data path subtracts."""

    def __init__(self, pace: Pace, columns: Columns, settings: Settings, kinds: list[str]) -> None:
        self._pace, self._picks, self._frozen = pace, columns.picks, settings.freeze
        self._windows = {}  # first and last frame of an epoch, counted from its event
        for kind in kinds:
            seconds = getattr(settings, f"{kind}_window")
            self._windows[kind] = [round(edge * pace.slow_rate) for edge in seconds]
        lengths = {kind: last - first + 1 for kind, (first, last) in self._windows.items()}
        groups = sensor_groups(columns, settings) if kinds else []
        self.learners = [Learner(group, pace, lengths, settings) for group in groups]
        self._events: list[tuple[str, int]] = []
        self._unseen = set(kinds)  # artifacts that may have been missed so far
        self._solved_at = [0] * len(groups)
        self._solved_for = [b""] * len(groups)
        self.solutions: list[Solution | None] = [None] * len(groups)
        self.projections: list[Projection] = []

    def start_from(self, profile: Profile, sensors: SensorState) -> None:
        """Have the profile's projector in force from the first sample."""
        self._unseen = set()
        for i, learner in enumerate(self.learners):
            learner.start_from(profile)
            self._solve(i, sensors, 0)
        self.projections = self._hand_over(self.solutions, sensors.trusted)

    def add(
        self, tick: Tick, history: History, sensors: SensorState, missed: list[tuple[str, int]]
    ) -> None:
        """Learn from what has become certain with this tick, and solve where it is time to.

        `missed` holds the kinds and positions of past events that no detector reported.
        """
        if not self._frozen:
            self._events += missed
            horizon = history.band.stop - self._pace.ticks(_LAG) * self._pace.slow_tick
            self._learn_background(history, horizon, sensors.trusted)
            self._learn_events(tick, history, horizon, sensors.trusted)
        before = list(self.solutions)
        for i in range(len(self.learners)):
            if self._is_due(i, sensors, tick.stop):
                self._solve(i, sensors, tick.stop)
        self.projections = self._hand_over(before, sensors.trusted)

    def _learn_background(self, history: History, stop: int, trusted: Bools) -> None:
        start = stop - self._pace.slow_tick
        if start <= 0:  # The filters are still settling.
            return
        frames = history.band.read(start, stop)
        free = ~history.during("blink", start, stop) & ~history.during("heartbeat", start, stop)
        for learner in self.learners:
            span = learner.group.span
            spoiled = history.spoiled(start, stop, span, trusted[span])
            if not spoiled.all():
                learner.add_background(frames[:, span], free & ~spoiled, trusted[span])

    def _learn_events(self, tick: Tick, history: History, horizon: int, trusted: Bools) -> None:
        step = self._pace.step
        self._events += [(e.kind, e.sample // step) for e in tick.events if e.kind in self._windows]
        for event in tick.events:
            if event.kind in self._unseen:
                self._unseen.remove(event.kind)
                for learner in self.learners if event.channel is None else []:
                    learner.doubt_background()
        events, self._events = self._events, []
        for kind, position in events:
            start, stop = position + self._windows[kind][0], position + self._windows[kind][1] + 1
            if stop > horizon:
                self._events.append((kind, position))
            elif start >= max(history.band.start, self._pace.slow_tick):
                in_blink = kind == "heartbeat" and history.during("blink", start, stop).any()
                weight, time = _BEAT_IN_BLINK if in_blink else 1.0, position / self._pace.slow_rate
                frames = history.band.read(start, stop)
                for learner in self.learners:
                    span = learner.group.span
                    if history.spoiled(start, stop, span, trusted[span]).mean() <= _MOST_SPOILED:
                        learner.add_epoch(kind, frames[:, span], trusted[span], weight, time)

    def _is_due(self, i: int, sensors: SensorState, now: int) -> bool:
        learner = self.learners[i]
        if learner.weighed and self._solved_for[i] != _standing(sensors, learner.group.span):
            return True
        # New events matter less and less, and large arrays take long to solve.
        interval = min(now / 8, _LONGEST_INTERVAL * self._pace.sfreq)
        interval *= max(1, (learner.group.span.stop - learner.group.span.start) / 400)
        return learner.has_news() and (learner.is_overdue() or now - self._solved_at[i] >= interval)

    def _solve(self, i: int, sensors: SensorState, now: int) -> None:
        span = self.learners[i].group.span
        self.solutions[i] = self.learners[i].solve(sensors.good[span], sensors.trusted[span])
        self._solved_at[i], self._solved_for[i] = now, _standing(sensors, span)

    def _hand_over(self, before: list[Solution | None], trusted: Bools) -> list[Projection]:
        """The projections for the next tick, each fading from its solution `before`."""
        projections = []
        for learner, old, new in zip(self.learners, before, self.solutions, strict=True):
            span = learner.group.span
            # A fade would let a failing sensor leak for another tick.
            if old is new or (old is not None and old.weights[:, ~trusted[span]].any()):
                parts, fade_length = [new], 1
            else:
                parts, fade_length = [new, old], self._pace.tick
            if solutions := [part for part in parts if part is not None]:
                projection = Projection(
                    np.vstack([solution.patterns for solution in solutions]),
                    np.vstack([solution.weights for solution in solutions]),
                    solutions[0].predictors,
                    self._picks[span],
                    span.start,
                    0 if new is None else len(new.patterns),
                    fade_length,
                )
                projections.append(projection)
        return projections


def _standing(sensors: SensorState, span: slice) -> bytes:
    return sensors.good[span].tobytes() + sensors.trusted[span].tobytes()
