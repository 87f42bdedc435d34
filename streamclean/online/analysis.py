"""The worker's job: from one tick of data to the plan for a later one."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.maxwell_filter import MaxwellOperator
from streamclean.kernels.subtract import Projection, Repair
from streamclean.online.detect.detectors import Sources
from streamclean.online.detect.mixtures import Mixtures
from streamclean.online.finishing import FixedProjection, Repairs
from streamclean.online.geometry.maxwell_filter import MaxwellOperators
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.health.checkup import Checkup, Findings
from streamclean.online.health.muscle_score import MuscleScore
from streamclean.online.history import History, Tick
from streamclean.online.learn.learner import Group, Solution
from streamclean.online.learn.projectors import Projectors
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, Profile
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_LONGEST_WARM_UP = 19.5  # s of sound data; someone who does not blink would never finish it


class Plan(NamedTuple):
    """All that the data path needs from the worker. Nothing in it is changed afterwards."""

    sensors: SensorState
    projections: list[Projection]
    solutions: list[tuple[Group, Solution]]
    warming_up: bool
    mixtures: dict[str, Floats]
    health: Findings
    repair: Repair | None
    sss: MaxwellOperator | None
    fixed_vectors: Floats
    frozen: bool


class Analysis:
    """On the worker: the slow half of every stage. Only one thread uses it at a time."""

    def __init__(
        self,
        info: mne.Info,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        sources: dict[str, Sources],
        muscle: MuscleScore | None,
        profile: Profile | None,
    ) -> None:
        self.sss = MaxwellOperators(info, pace, columns, settings) if settings.sss else None
        self._info, self._pace, self._sources, self._profile = info, pace, sources, profile
        self._frozen = settings.freeze
        self._columns, self._settings, self._kinds = columns, settings, list(sources)
        self._history = History(pace, len(columns.names))
        self._checkup = Checkup(info, pace, columns, settings, muscle)
        self._projectors = Projectors(pace, columns, settings, self._kinds)
        self._mixtures = Mixtures(info, pace, columns, sources)
        self._fixed = FixedProjection(info, columns, settings)
        self._repairs = Repairs(info, pace, columns, settings) if settings.repair else None
        repairing = self._repairs.stage if self._repairs else Stage("repair", False, "switched off")
        self.stages = [self._projector_stage(), self._checkup.stage, repairing]

    @property
    def _sensors(self) -> SensorState:
        return self._checkup.sensors

    def first_plan(self) -> Plan:
        """The plan that holds until the first tick has been analysed."""
        if (profile := self._profile) is not None:
            self._projectors.start_from(profile, self._sensors)
            for kind in self._mixtures.weights:
                self._mixtures.weights[kind] = profile.mixtures[kind] * self._sensors.trusted
        if self.sss:
            self.sss.update(self._sensors.trusted)  # so that the plan has nothing to fade from
        plan = self._plan()
        if self._settings.freeze and not plan.solutions:
            self.stages[0] = Stage("projector", False, "frozen on a profile that holds no pattern")
        if plan.repair is not None:  # A sensor marked as bad has no good past to fade from.
            plan.repair.fades[:] = 1
        return plan

    def analyse(self, tick: Tick) -> Plan:
        """Take in the next tick."""
        self._history.add(tick)
        for event in tick.events:
            if event.kind == "command" and event.sample:
                self.obey(event)
        self._checkup.add(tick, self._history)
        trusted = self._sensors.trusted
        missed = self._mixtures.add(tick, self._history, trusted, self._frozen)
        self._projectors.add(tick, self._history, self._sensors, missed)
        return self._plan()

    def obey(self, command: Event) -> None:
        """Let the next plan follow the operator's `command`."""
        if command.channel is not None:
            self._checkup.mark(command.channel, command.reason == "mark_bad", command.sample)
            return
        self._frozen = command.reason == "freeze"
        if command.reason == "reset":
            self._profile = None
            self._checkup.reset()
            self._projectors = Projectors(self._pace, self._columns, self._settings, self._kinds)
            self._mixtures = Mixtures(self._info, self._pace, self._columns, self._sources)
        self._projectors._frozen = self._frozen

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

    def _plan(self) -> Plan:
        repair, sound = None, self._sensors.good
        if self._repairs and self._repairs.stage.active:
            repair, sound = self._repairs.update(self._sensors), sound.copy()
            sound[list(self._repairs.replaced)] = True
        learners = self._projectors.learners
        pairs = zip(learners, self._projectors.solutions, strict=True)
        learned = all(learner.weighed.issuperset(self._kinds) for learner in learners)
        has_pattern = any(solution is not None for solution in self._projectors.solutions)
        learned = self._checkup.is_ready and (learned or (bool(self._profile) and has_pattern))
        return Plan(
            self._sensors,
            self._projectors.projections,
            [(learner.group, solution) for learner, solution in pairs if solution is not None],
            not learned and self._checkup.n_teaching < self._pace.ticks(_LONGEST_WARM_UP),
            dict(self._mixtures.weights),
            self._checkup.findings(sound),
            repair,
            self.sss.update(self._sensors.trusted) if self.sss else None,
            self._fixed.vectors(sound),
            self._frozen,
        )

    def _projector_stage(self) -> Stage:
        if not self._kinds:
            return Stage("projector", False, "neither heartbeats nor blinks are looked for")
        if not self._projectors.learners:
            return Stage("projector", False, "it needs two sensors of a type, and a rank above 0")
        form = "covariance-weighted" if self._settings.projector == "weighted" else "classic SSP"
        groups = ", ".join(learner.group.name for learner in self._projectors.learners)
        return Stage("projector", True, f"{form} for {groups}")
