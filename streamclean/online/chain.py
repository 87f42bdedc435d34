"""The data path: what happens to every sample, and the exchange with the worker at each tick."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter

import mne
import numpy as np

from streamclean.kernels.conditioning import condition_frames
from streamclean.kernels.guard import Damage, guard_frames, make_guard
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.maxwell_filter import maxwell_frames
from streamclean.kernels.steps import Reasons, Steps
from streamclean.kernels.subtract import Repair, repair_frames
from streamclean.online.analysis import Analysis, Plan
from streamclean.online.counts import EventCounts
from streamclean.online.detect.detectors import Detectors
from streamclean.online.finishing import make_conditioner
from streamclean.online.health.dropouts import Dropouts
from streamclean.online.health.muscle_score import MuscleScore, make_muscle_score
from streamclean.online.health.verdict import Verdict
from streamclean.online.history import Tick
from streamclean.online.pace import LOWEST_SFREQ, pace_for
from streamclean.online.profile import Profile
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings
from streamclean.online.subtraction import Subtraction
from streamclean.online.suppress.suppressor import Suppressor
from streamclean.online.worker import Worker, one_blas_thread

_NO_FRAMES = np.empty((0, 0))
_MOST_STEPS = 9  # the guard, three groups of sensors, three detectors, muscle and the verdict
_REPORTED = attrgetter("reported")


class Chain:
    """On the data path: all stages, run on pieces of data that never cross the end of a tick."""

    def __init__(
        self,
        info: mne.Info,
        columns: Columns,
        settings: Settings,
        profile: Profile | None,
        outside_ecg: str | None,
    ) -> None:
        self.pace = pace = pace_for(info["sfreq"])
        self._names = columns.names
        self._guard = make_guard(pace.sfreq, columns.picks, columns.n_sensors)
        self._conditioner = make_conditioner(pace.sfreq, columns, settings)
        self.subtraction = Subtraction(pace, columns, settings)
        self._suppressor = None
        if settings.suppress and columns.n_sensors:
            self._suppressor = Suppressor(pace, columns)
        self.dropouts = Dropouts(pace.sfreq)
        self.detectors = Detectors(info, pace, columns, settings, outside_ecg)
        self._muscle_part = make_muscle_score(pace, columns, settings, info["line_freq"])
        self.muscle = self._muscle_part if isinstance(self._muscle_part, MuscleScore) else None
        self.counts, self.verdict = EventCounts(pace.sfreq), Verdict(pace, columns)

        self._steps = Steps(_MOST_STEPS)
        self._guarding = self._steps.add(guard_frames, self._guard)
        self.subtraction.join(self._steps)
        self._n_cleaning = len(self._steps)
        self.detectors.join(self._steps)
        if self.muscle:
            self.muscle.join(self._steps)
        self.verdict.join(self._steps)
        self._n_steps = len(self._steps)
        self._is_plain = True  # Subtraction is the last stage that changes the frames.

        # The worker reads one tick while the next is written.
        shape = (pace.tick, len(columns.names))
        self._filling = (np.zeros(shape), np.zeros(shape, np.uint8))
        self._spare = (np.zeros(shape), np.zeros(shape, np.uint8))
        self._tick_events: list[Event] = []
        self.given: list[Event] = []  # commands and outside beats that no Output has held yet
        self.n_samples = 0

        self.analysis: Analysis | None = None
        self.plan: Plan | None = None
        if columns.n_sensors or settings.sss:  # which is refused there if it has no sensors
            with one_blas_thread():
                self.analysis = Analysis(
                    info, pace, columns, settings, self.detectors.sources, self.muscle, profile
                )
                self._adopt(self.analysis.first_plan(), [])
                if self.analysis.sss:
                    self._sss = self.analysis.sss.first_state()
        self._load_kernels(info["nchan"], settings)
        self.worker: Worker[Plan] = Worker()

    @property
    def stages(self) -> list[Stage]:
        """Every stage, running or not, in the order of the chain."""
        heartbeats, blinks, saccades = self.detectors.stages.values()
        part = self._muscle_part
        muscle = part if isinstance(part, Stage) else part.stage
        names = ("projector", "bad_channels", "repair")
        idle = [Stage(name, False, "no EEG or MEG sensors") for name in names]
        projector, bad_channels, repair = self.analysis.stages if self.analysis else idle
        if projector.active and self.plan and self.plan.lesson.frozen:
            projector = projector._replace(detail=f"{projector.detail}, frozen")
        stages = [heartbeats, blinks, projector, muscle, bad_channels, repair, saccades]
        if self._suppressor:
            stages.append(self._suppressor.stage)
        if self.analysis and self.analysis.sss:
            stages.append(self.analysis.sss.stage)
        if self.pace.sfreq < LOWEST_SFREQ:
            detail = f"the sampling rate is below {LOWEST_SFREQ:g} Hz"
            return [Stage(stage.name, False, detail) for stage in stages]
        return stages

    @property
    def room(self) -> int:
        """Samples left in this tick."""
        return self.pace.tick - self.n_samples % self.pace.tick

    def command(self, name: str, channel: str | None) -> Event:
        """Pass a command to the worker with this tick; before the first sample, obey it at once."""
        now = self.n_samples
        event = Event("command", now and now + self.room + self.pace.tick, now, channel, name)
        self.given.append(event)
        if self.analysis and not now:
            with one_blas_thread():
                self.analysis.obey(event)
                self._adopt(self.analysis.first_plan(), self.given)
        return event

    def process(
        self,
        frames: Floats,
        scores: Floats,
        gated: Bools,
        reasons: Reasons,
        send: Callable[[Floats], object] | None = None,
    ) -> list[Event]:
        """Clean `frames` (n_times <= room, n_channels) in place, and fill the other arrays.

        `send` gets the frames as soon as they are clean, before they are searched and judged.
        """
        first, n_times, steps = self.n_samples, len(frames), self._steps
        start = first % self.pace.tick
        piece = frames, *self._filling, start, scores, gated, reasons
        if self._is_plain and send is None:
            has_news = steps.run(0, self._n_steps, *piece)
        else:
            has_news = steps.run(0, self._n_cleaning, *piece)
            if not self._is_plain:
                self._finish(frames, start)
            if send:
                send(frames)
            has_news |= steps.run(self._n_cleaning, self._n_steps, *piece)
            if self._suppressor:
                self.verdict.note_cut(self._suppressor.cut, reasons)
        events: list[Event] = []
        if has_news or self.given or not self.dropouts.is_idle:
            events = self._collect(self._filling[1][start : start + n_times])
        self.verdict.process(events, first, reasons)
        self.n_samples += n_times
        if start + n_times == self.pace.tick:
            self._end_tick(events)
            reasons[-1] = self.verdict.code  # as the status now has it
        return events

    def _collect(self, damage: Damage) -> list[Event]:
        """The events of the piece that the steps have just run on."""
        events = self._take_given(len(damage)) if self.given else []
        self.dropouts.process(damage, self._guarding.result, self.n_samples, events)
        self.subtraction.count_gated()
        self.detectors.report(events)
        if self.muscle:
            self.muscle.report(events)
        if events:
            events.sort(key=_REPORTED)
            self._tick_events += events
            self.counts.add(events)
        return events

    def _take_given(self, n_times: int) -> list[Event]:
        """A beat that came before its own sample waits for it."""
        stop = self.n_samples + max(n_times, 1)
        due = [event for event in self.given if event.reported < stop]
        self.given = [event for event in self.given if event.reported >= stop]
        return due

    def _finish(self, out: Floats, elapsed: int) -> None:
        """The stages that are off by default, or that only act while a sensor is bad."""
        plan = self.plan
        assert plan is not None
        rows = slice(elapsed, elapsed + len(out))
        safe, damage = self._filling[0][rows], self._filling[1][rows]
        if self._suppressor:
            self._suppressor.process(damage, elapsed, out)
        if plan.repair is not None:
            cleaned, damage = self.subtraction.cleaned(safe), damage.copy()
            if self._suppressor:
                cleaned[:, : len(plan.sensors.good)] -= self._suppressor.removed
            repair_frames(plan.repair, cleaned, elapsed, out, damage)
        if plan.sss is not None:
            damage = damage.copy()
            maxwell_frames(self._sss, plan.sss, elapsed, out, damage)
        if self._conditioner is not None:
            condition_frames(self._conditioner, plan.fixed_vectors, damage, out)

    def _end_tick(self, events: list[Event]) -> None:
        tick_events, self._tick_events = self._tick_events, []
        if self.analysis is None:
            return
        self.subtraction.end_tick()
        levels = self.muscle.levels() if self.muscle else _NO_FRAMES
        (safe, damage), sizes = self._filling, self.verdict.sizes()
        values, offsets = self._guard.frame.copy(), self._guard.offsets()
        bursts = self._suppressor.end_tick() if self._suppressor else _NO_FRAMES
        tick = Tick(
            self.n_samples, safe, damage, values, offsets, levels, tick_events, sizes, bursts
        )
        if (plan := self.worker.exchange(partial(self.analysis.analyse, tick))) is not None:
            self._adopt(plan, events)
        self._filling, self._spare = self._spare, self._filling

    def _adopt(self, plan: Plan, events: list[Event]) -> None:
        before, self.plan = self.plan, plan
        self.subtraction.adopt(plan.lesson.removals)
        finishing = self._suppressor, plan.repair, plan.sss, self._conditioner
        self._is_plain = all(stage is None for stage in finishing)
        if self.muscle and plan.health.muscle:
            self.muscle.adopt(plan.health.muscle)
        self.detectors.adopt(plan.health.watched, plan.lesson.mixtures, self._filling[0][-1])
        if self._suppressor and plan.bursts:
            self._suppressor.adopt(plan.bursts)
        self.verdict.adopt(plan.health.fault or "warming_up" * plan.warming_up, plan.health.limits)
        if before is not None:
            events += plan.health.changes(before.health, self._names, max(0, self.n_samples - 1))

    def _load_kernels(self, n_channels: int, settings: Settings) -> None:
        """Run every kernel on no samples, so that none is loaded or compiled while data wait."""
        frames, nothing = np.empty((0, n_channels)), np.empty(0, np.int64)
        self.process(frames, np.empty(0), np.empty(0, bool), np.empty(0, np.uint8))
        if self.analysis is None:
            return
        damage = self._filling[1][:0]
        if settings.repair:
            repair = Repair(nothing, nothing, frames, np.empty(0), frames, 1, True)
            repair_frames(repair, frames, 0, frames, damage)
