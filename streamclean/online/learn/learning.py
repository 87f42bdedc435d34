"""All that is learned about the artifacts, as the rest of the worker sees it."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.subtract import Removal
from streamclean.online.detect.mixtures import Mixtures
from streamclean.online.detect.sources import Sources
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.history import History, Tick
from streamclean.online.learn.groups import Group
from streamclean.online.learn.projectors import Projectors
from streamclean.online.learn.solution import Solution
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, PATTERNS, Profile
from streamclean.online.results import Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_MUCH_LOST = 0.25  # share of a channel's calm power
_FORMS = {"gated": "gated", "weighted": "covariance-weighted", "ssp": "classic SSP"}


class Lesson(NamedTuple):
    """What the data path is to do about artifacts. Nothing in it is changed afterwards."""

    removals: list[Removal]  # one for each group, or none at all
    solutions: list[tuple[Group, Solution]]  # of the groups with a heartbeat or blink pattern
    mixtures: dict[str, Floats]  # (2, n_sensors) for each detector; zeros where there is none
    signal_loss: dict[str, float]  # of the channels that lose much to a projector that is always on
    frozen: bool


class Learning:
    """On the worker: the search for mixtures, and the learners of all groups."""

    def __init__(
        self,
        info: mne.Info,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        sources: dict[str, Sources],
    ) -> None:
        self.frozen = settings.freeze
        self._columns, self._settings, self._sources = columns, settings, sources
        self._projectors = Projectors(pace, columns, settings, sources)
        self._mixtures = Mixtures(info, pace, columns, sources)
        self._has_profile = False
        self._last: Lesson | None = None

    @property
    def stage(self) -> Stage:
        """The projector's form and groups, or why there is none."""
        form, learners = self._settings.projector, self._projectors.learners
        if not set(self._sources) & {*ARTIFACTS, *["saccade"] * (form == "gated")}:
            return Stage("projector", False, "neither heartbeats nor blinks are looked for")
        if not learners:
            needs = "" if form == "gated" else "two sensors of a type, and "
            return Stage("projector", False, f"it needs {needs}a rank above 0")
        if self._has_profile and self._settings.freeze and not self._has_pattern:
            return Stage("projector", False, "frozen on a profile that holds no pattern")
        groups = ", ".join(learner.group.name for learner in learners)
        return Stage("projector", True, f"{_FORMS[form]} for {groups}")

    @property
    def is_ready(self) -> bool:
        """Whether every artifact that is likely to show has been weighed."""
        expected = {kind for kind, sources in self._sources.items() if sources.expected}
        weighed = all(learner.weighed >= expected for learner in self._projectors.learners)
        return weighed or (self._has_profile and self._has_pattern)

    def start_from(self, profile: Profile, sensors: SensorState) -> None:
        """Have what `profile` holds in force from the first sample."""
        self._has_profile = True
        self._projectors.start_from(profile, sensors)
        for kind in self._mixtures.weights:
            self._mixtures.weights[kind] = profile.mixtures[kind] * sensors.trusted
        self._last = None

    def add(self, tick: Tick, history: History, sensors: SensorState) -> None:
        """Take in the next tick."""
        searched, solved = dict(self._mixtures.weights), list(self._projectors.solutions)
        missed = self._mixtures.add(tick, history, sensors.trusted, self.frozen)
        self._projectors.add(tick, history, sensors, missed, self.frozen)
        now = [*self._mixtures.weights.values(), *self._projectors.solutions]
        if any(old is not new for old, new in zip([*searched.values(), *solved], now, strict=True)):
            self._last = None

    def lesson(self) -> Lesson:
        """What holds after the ticks so far."""
        if self._last is None:
            groups = (learner.group for learner in self._projectors.learners)
            pairs = list(zip(groups, self._projectors.solutions, strict=True))
            losses = {
                self._columns.names[group.span][c]: float(solution.steady.losses[c])
                for group, solution in pairs
                for c in np.flatnonzero(solution.steady.losses > _MUCH_LOST)
            }
            ranked = [pair for pair in pairs if pair[1].rank]
            self._last = Lesson([], ranked, self._leads(pairs), losses, False)
        return self._last._replace(removals=self._projectors.removals, frozen=self.frozen)

    def profile(self) -> Profile:
        """What has been learned so far."""
        n, learners = self._columns.n_sensors, self._projectors.learners
        covariance, seconds = np.zeros((n, n)), 0.0
        patterns = {kind: np.empty((0, n)) for kind in PATTERNS}
        for learner in learners:
            span = learner.group.span
            covariance[span, span], own_seconds = learner.background()
            seconds = max(seconds, own_seconds)
            for kind, own in learner.patterns.items():
                padded = np.pad(own, [(0, 0), (span.start, n - span.stop)])
                patterns[kind] = np.vstack([patterns[kind], padded])
        names = tuple(self._columns.names[:n])
        types = tuple(self._columns.roles[name] for name in names)
        mixtures = {k: self._mixtures.weights.get(k, np.zeros(n)).copy() for k in ARTIFACTS}
        signed = all(learner.signed for learner in learners if len(learner.patterns["blink"]))
        return Profile(names, types, covariance, seconds, patterns, mixtures, signed)

    @property
    def _has_pattern(self) -> bool:
        return any(solution.rank for solution in self._projectors.solutions)

    def _leads(self, pairs: list[tuple[Group, Solution]]) -> dict[str, Floats]:
        """The detectors' mixtures: the searched ones, and the gates' own, EEG's before MEG's."""
        nothing = np.zeros(self._columns.n_sensors)
        blink, sideways = nothing.copy(), nothing.copy()
        for group, solution in pairs:
            for lead, aim in [(blink, solution.blink), (sideways, solution.saccade)]:
                if len(aim.weights) and not lead.any():
                    lead[group.span] = aim.weights[0]
        guess = self._sources["saccade"].pattern if "saccade" in self._sources else None
        if guess is not None and not sideways.any():
            sideways = guess / (guess @ guess)
        searched = self._mixtures.weights
        return {
            "heartbeat": np.array([searched.get("heartbeat", nothing), nothing]),
            "blink": np.array([searched.get("blink", nothing), blink]),
            "saccade": np.array([sideways, blink]),
        }
