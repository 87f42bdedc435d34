"""The worker's job: from one tick of data to the plan for a later one."""

from functools import partial
from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.maxwell_filter import MaxwellOperator
from streamclean.kernels.subtract import Repair
from streamclean.online.detect.sources import Sources
from streamclean.online.finishing import FixedProjection, Repairs
from streamclean.online.geometry.maxwell_filter import MaxwellOperators
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.health.checkup import Checkup, Findings
from streamclean.online.health.muscle_score import MuscleScore
from streamclean.online.history import History, Tick
from streamclean.online.learn.learning import Learning, Lesson
from streamclean.online.pace import Pace
from streamclean.online.profile import Profile
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings
from streamclean.online.suppress.calm import BurstUpdate, CalmWatch

_LONGEST_WARM_UP = 19.5  # s of sound data; someone who does not blink would never finish it


class Plan(NamedTuple):
    """All that the data path needs from the worker. Nothing in it is changed afterwards."""

    sensors: SensorState
    lesson: Lesson
    warming_up: bool
    health: Findings
    repair: Repair | None
    sss: MaxwellOperator | None
    fixed_vectors: Floats
    bursts: list[BurstUpdate] | None = None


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
        self._pace, self._profile = pace, profile
        self._new_learning = partial(Learning, info, pace, columns, settings, sources)
        self._history = History(pace, len(columns.names))
        self._checkup = Checkup(info, pace, columns, settings, muscle)
        self._learning = self._new_learning()
        self._calm = CalmWatch(pace, columns) if settings.suppress else None
        self._fixed = FixedProjection(info, columns, settings)
        self._repairs = Repairs(info, pace, columns, settings) if settings.repair else None
        repairing = self._repairs.stage if self._repairs else Stage("repair", False, "switched off")
        self.stages = [self._learning.stage, self._checkup.stage, repairing]

    @property
    def _sensors(self) -> SensorState:
        return self._checkup.sensors

    def first_plan(self) -> Plan:
        """The plan that holds until the first tick has been analysed."""
        if self._profile is not None:
            self._learning.start_from(self._profile, self._sensors)
            self.stages[0] = self._learning.stage
        if self.sss:
            self.sss.update(self._sensors.trusted)  # so that the plan has nothing to fade from
        plan = self._plan()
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
        self._learning.add(tick, self._history, self._sensors)
        plan = self._plan()
        if self._calm is None:
            return plan
        # An input that is not judged may be open: it must not lower `usable` by being shrunk.
        good = self._sensors.good & np.isfinite(plan.health.limits)
        bursts = self._calm.add(tick.burst_levels, tick.damage, good, plan.health.watched)
        return plan._replace(bursts=bursts)

    def obey(self, command: Event) -> None:
        """Let the next plan follow the operator's `command`."""
        if command.channel is not None:
            self._checkup.mark(command.channel, command.reason == "mark_bad", command.sample)
            return
        if command.reason == "reset":
            self._profile = None
            self._checkup.reset()
            if self._calm:
                self._calm.forget()
            self._learning = self._new_learning()
        self._learning.frozen = command.reason == "freeze"

    def profile(self) -> Profile:
        """What has been learned so far."""
        return self._learning.profile()

    def _plan(self) -> Plan:
        repair, sound = None, self._sensors.good
        if self._repairs and self._repairs.stage.active:
            repair, sound = self._repairs.update(self._sensors), sound.copy()
            sound[list(self._repairs.replaced)] = True
        learned = self._checkup.is_ready and self._learning.is_ready
        return Plan(
            self._sensors,
            self._learning.lesson(),
            not learned and self._checkup.n_teaching < self._pace.ticks(_LONGEST_WARM_UP),
            self._checkup.findings(sound),
            repair,
            self.sss.update(self._sensors.trusted) if self.sss else None,
            self._fixed.vectors(sound),
        )
