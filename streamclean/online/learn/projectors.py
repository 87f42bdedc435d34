"""When the learners get which data, when they solve, and how one projector follows another."""

import numpy as np

from streamclean.kernels.gate import no_aim
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.subtract import Projection, Removal
from streamclean.online.detect.sources import Sources
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.history import WIDE_EDGE, History, Tick
from streamclean.online.learn.groups import Group, sensor_groups
from streamclean.online.learn.learner import Learner
from streamclean.online.learn.saccade_pattern import LATER, SaccadePattern, Step
from streamclean.online.learn.solution import Solution, no_solution
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, Profile
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_LAG = 1.0  # s; by then a moment's events have been reported and its sensors checked
_MOST_SPOILED = 0.25  # share of an epoch
_BEAT_IN_BLINK = 0.05  # the weight of such a beat: not 0, since some people blink all the time
_LONGEST_INTERVAL = 4.0  # s between solutions, once the statistics have settled
_LARGE_ARRAY = 150  # sensors, beyond which that interval grows with their number
# An eye movement's size is the mean of the second window less that of the first; s from its event.
_LEVELS = {"blink": ((-0.2, -0.14), (-0.01, 0.03)), "saccade": ((-0.08, -0.02), (0.04, 0.1))}


class Projectors:
    """On the worker: feeds one learner for each group, and keeps what the data path subtracts."""

    def __init__(
        self, pace: Pace, columns: Columns, settings: Settings, sources: dict[str, Sources]
    ) -> None:
        self._pace, self._is_gated = pace, settings.projector == "gated"
        self._windows = {}  # first and last frame of an epoch, counted from its event
        for kind in sources:
            before, after = _LEVELS["saccade"]
            seconds = getattr(settings, f"{kind}_window", (before[0], after[1] + LATER))
            self._windows[kind] = [round(edge * pace.slow_rate) for edge in seconds]
        lengths = {k: b - a + 1 for k, (a, b) in self._windows.items() if k in ARTIFACTS}
        groups = sensor_groups(columns, settings) if sources else []
        self.learners = [
            Learner(group, pace, lengths, settings, _saccade_pattern(group, sources.get("saccade")))
            for group in groups
        ]
        self._events: list[tuple[str, int]] = []
        self._unseen = set(lengths)  # artifacts that may have been missed so far
        self._solved_at = [0] * len(groups)
        self._solved_for = [b""] * len(groups)
        self.solutions = [no_solution(group.size) for group in groups]
        self.removals = [self._removal(solution, None) for solution in self.solutions]

    def start_from(self, profile: Profile, sensors: SensorState) -> None:
        """Have the profile's filters in force from the first sample."""
        self._unseen = set()
        for i, learner in enumerate(self.learners):
            learner.start_from(profile)
            self._solve(i, sensors, 0)
        self.removals = [self._removal(solution, None) for solution in self.solutions]

    def add(
        self,
        tick: Tick,
        history: History,
        sensors: SensorState,
        missed: list[tuple[str, int]],
        frozen: bool,
    ) -> None:
        """Learn from what has become certain with this tick, and solve where it is time to.

        `missed` holds the kinds and positions of past events that a search has shown.
        """
        if not frozen:
            self._events += [(k, at) for k, at in missed if not history.during(k, at, at + 1)[0]]
            horizon = history.band.stop - self._pace.ticks(_LAG) * self._pace.slow_tick
            self._learn_background(history, horizon, sensors.trusted)
            self._learn_events(tick, history, horizon, sensors.trusted)
        self.removals = list(self.removals)
        for i, learner in enumerate(self.learners):
            old = self.solutions[i]
            if self._is_due(i, sensors, tick.stop, frozen):
                self._solve(i, sensors, tick.stop)
                # A fade would let a failing sensor leak for another tick.
                leaks = old.steady.weights[:, ~sensors.trusted[learner.group.span]].any()
                self.removals[i] = self._removal(self.solutions[i], None if leaks else old)
            elif self.removals[i].projection.fade_length > 1:
                self.removals[i] = self._removal(old, None)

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
                self._learn_event(kind, position, history, trusted)

    def _learn_event(self, kind: str, position: int, history: History, trusted: Bools) -> None:
        start, stop = position + self._windows[kind][0], position + self._windows[kind][1] + 1
        in_blink = kind == "heartbeat" and history.during("blink", start, stop).any()
        weight, time = _BEAT_IN_BLINK if in_blink else 1.0, position / self._pace.slow_rate
        frames = history.band.read(start, stop)
        size = self._size(kind, position, history) if kind in _LEVELS else frames[position - start]
        later = self._size(kind, position, history, LATER) if kind == "saccade" else size
        for learner in self.learners:
            span = learner.group.span
            if history.spoiled(start, stop, span, trusted[span]).mean() > _MOST_SPOILED:
                continue
            if kind == "saccade":
                learner.add_step(Step(size[span], later[span], trusted[span]))
            else:
                learner.add_epoch(kind, frames[:, span], size[span], trusted[span], weight, time)

    def _size(self, kind: str, position: int, history: History, later: float = 0.0) -> Floats:
        """The height (n_columns,) of a blink or a saccade, or what is left of it some s `later`."""
        seconds, rate = np.array(_LEVELS[kind]) + np.array([[0], [later]]), self._pace.slow_rate
        edges = np.maximum(position + np.round(seconds * rate).astype(int), history.wide.start)
        frames = history.wide.read(edges[0, 0], edges[1, 1] + 1)
        frames = frames - frames[: edges[0, 1] - edges[0, 0] + 1].mean(axis=0)
        frames += np.cumsum(frames, axis=0) * (2 * np.pi * WIDE_EDGE / rate)  # undoes its high-pass
        return np.asarray(frames[edges[1, 0] - edges[0, 0] :].mean(axis=0))

    def _is_due(self, i: int, sensors: SensorState, now: int, frozen: bool) -> bool:
        learner = self.learners[i]
        if self._solved_for[i] not in (b"", _standing(sensors, learner.group.span)):
            return True
        # New events matter less and less, and large arrays take long to solve.
        interval = min(now / 8, _LONGEST_INTERVAL * self._pace.sfreq)
        interval *= max(1, learner.group.size / _LARGE_ARRAY)
        is_time = learner.is_overdue() or now - self._solved_at[i] >= interval
        return not frozen and is_time and learner.has_news()

    def _solve(self, i: int, sensors: SensorState, now: int) -> None:
        span = self.learners[i].group.span
        noisy = np.zeros_like(sensors.good)
        noisy[[c for c, why in sensors.reasons.items() if why in ("noisy", "unpredictable")]] = True
        self.solutions[i] = self.learners[i].solve(
            sensors.good[span], sensors.trusted[span], noisy[span]
        )
        self._solved_at[i], self._solved_for[i] = now, _standing(sensors, span)

    def _removal(self, new: Solution, old: Solution | None) -> Removal:
        """What is subtracted in the next tick, with the projector fading from that of `old`."""
        parts = [new.steady, old.steady] if old else [new.steady]
        projection = Projection(
            np.vstack([part.patterns for part in parts]),
            np.vstack([part.weights for part in parts]),
            (parts[0] if len(parts[0].patterns) else parts[-1]).predictors,
            len(new.steady.patterns),
            self._pace.tick if old else 1,
        )
        if self._is_gated:
            return Removal(projection, new.blink, new.saccade)
        shut = no_aim(len(new.steady.losses))
        return Removal(projection, shut, shut)


def _saccade_pattern(group: Group, sources: Sources | None) -> SaccadePattern | None:
    if sources is None:
        return None
    guess = None if sources.pattern is None else sources.pattern[group.span]
    return SaccadePattern(guess if guess is not None and guess.any() else None)


def _standing(sensors: SensorState, span: slice) -> bytes:
    reasons = str([why for c, why in sensors.reasons.items() if span.start <= c < span.stop])
    return sensors.good[span].tobytes() + sensors.trusted[span].tobytes() + reasons.encode()
