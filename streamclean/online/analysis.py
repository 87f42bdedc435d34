"""The worker's job: from one tick of data to the plan for a later one."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.subtract import Projection, Repair
from streamclean.online.detect.detectors import Sources
from streamclean.online.detect.mixtures import Mixtures
from streamclean.online.finishing import FixedProjection, Repairs
from streamclean.online.health.bad_sensors import SensorState, SensorWatch, first_state
from streamclean.online.health.muscle import MuscleBaseline, MuscleScore, MuscleUpdate
from streamclean.online.health.window_scores import SensorChecks
from streamclean.online.history import History, Tick
from streamclean.online.learn.learner import Group, Solution
from streamclean.online.learn.projectors import Projectors
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, Profile
from streamclean.online.results import Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings


class Plan(NamedTuple):
    """All that the data path needs from the worker. Nothing in it is changed afterwards."""

    sensors: SensorState
    projections: list[Projection]
    solutions: list[tuple[Group, Solution]]
    learned: bool  # every artifact that is looked for has been weighed
    mixtures: dict[str, Floats]
    muscle: MuscleUpdate | None
    repair: Repair | None
    fixed_vectors: Floats


class Analysis:
    """The slow half of every stage. Only one thread uses it at a time."""

    def __init__(
        self,
        info: mne.Info,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        sources: dict[str, Sources],
        muscle: MuscleScore | None,
    ) -> None:
        self._columns, self._settings, self._kinds = columns, settings, list(sources)
        self._history = History(pace, len(columns.names))
        self._sensors = first_state(columns)
        self._projectors = Projectors(pace, columns, settings, self._kinds)
        self._mixtures = Mixtures(info, pace, columns, sources)
        self._fixed = FixedProjection(info, columns, settings)
        self._muscle = MuscleBaseline(pace, muscle.span, muscle.line_freq) if muscle else None
        self._watch = None
        watching = Stage("bad_channels", False, "switched off")
        if settings.bad_channels:
            checks = SensorChecks(info, columns, settings)
            self._watch = SensorWatch(checks, pace, columns, settings)
            watching = Stage("bad_channels", True, checks.detail)
        self._repairs = Repairs(info, pace, columns, settings) if settings.repair else None
        repairing = self._repairs.stage if self._repairs else Stage("repair", False, "switched off")
        self.stages = [self._projector_stage(), watching, repairing]

    def first_plan(self, profile: Profile | None) -> Plan:
        """The plan that holds until the first tick has been analysed."""
        if profile is not None:
            self._projectors.start_from(profile, self._sensors)
            for kind in self._mixtures.weights:
                self._mixtures.weights[kind] = profile.mixtures[kind] * self._sensors.trusted
        plan = self._plan(None)
        if self._settings.freeze and not plan.solutions:
            self.stages[0] = Stage("projector", False, "frozen on a profile that holds no pattern")
        if plan.repair is not None:  # A sensor marked as bad has no good past to fade from.
            plan.repair.fades[:] = 1
        return plan

    def analyse(self, tick: Tick) -> Plan:
        """Take in the next tick."""
        self._history.add(tick)
        if self._muscle:
            self._muscle.add(tick)
        if self._watch:
            self._watch.add(tick, self._history, bool(self._muscle and self._muscle.widespread))
            self._sensors = self._watch.state
        trusted = self._sensors.trusted
        missed = self._mixtures.add(tick, self._history, trusted, self._settings.freeze)
        self._projectors.add(tick, self._history, self._sensors, missed)
        return self._plan(self._muscle.update(tick, trusted) if self._muscle else None)

    def profile(self) -> Profile:
        """What has been learned so far."""
        n = self._columns.n_sensors
        covariance, seconds = np.zeros((n, n)), 0.0
        patterns = {kind: np.empty((0, n)) for kind in ARTIFACTS}
        for learner in self._projectors.learners:
            span = learner.group.span
            covariance[span, span], own_seconds = learner.background()
            seconds = max(seconds, own_seconds)
            for kind, own in learner.patterns.items():
                padded = np.pad(own, [(0, 0), (span.start, n - span.stop)])
                patterns[kind] = np.vstack([patterns[kind], padded])
        names = self._columns.names[:n]
        types = [self._columns.roles[name] for name in names]
        mixtures = {k: self._mixtures.weights.get(k, np.zeros(n)).copy() for k in ARTIFACTS}
        return Profile(tuple(names), tuple(types), covariance, seconds, patterns, mixtures)

    def _plan(self, muscle: MuscleUpdate | None) -> Plan:
        repair, sound = None, self._sensors.good
        if self._repairs and self._repairs.stage.active:
            repair, sound = self._repairs.update(self._sensors), sound.copy()
            sound[list(self._repairs.replaced)] = True
        learners = self._projectors.learners
        pairs = zip(learners, self._projectors.solutions, strict=True)
        return Plan(
            self._sensors,
            self._projectors.projections,
            [(learner.group, solution) for learner, solution in pairs if solution is not None],
            all(learner.weighed.issuperset(self._kinds) for learner in learners),
            dict(self._mixtures.weights),
            muscle,
            repair,
            self._fixed.vectors(sound),
        )

    def _projector_stage(self) -> Stage:
        if not self._kinds:
            return Stage("projector", False, "neither heartbeats nor blinks are looked for")
        if not self._projectors.learners:
            return Stage("projector", False, "it needs two sensors of a type, and a rank above 0")
        form = "covariance-weighted" if self._settings.projector == "weighted" else "classic SSP"
        groups = ", ".join(learner.group.name for learner in self._projectors.learners)
        return Stage("projector", True, f"{form} for {groups}" + ", frozen" * self._settings.freeze)
