"""All that the worker knows of the data's health, gathered once in every tick."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels.jit import Bools, Floats
from streamclean.online.health.bad_sensors import SensorWatch, first_state, with_mark
from streamclean.online.health.contact import Contact, is_chopped
from streamclean.online.health.dead_leads import DeadLeads
from streamclean.online.health.limits import Limits
from streamclean.online.health.muscle_baseline import MuscleBaseline, MuscleUpdate
from streamclean.online.health.muscle_score import MuscleScore
from streamclean.online.health.poor_electrodes import Electrodes, PoorElectrodes, unknown_electrodes
from streamclean.online.health.window_scores import SensorChecks
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_PROVEN = 4.0  # s of sound signal in a row, after which an input is known to be plugged in
_STEADY, _LATELY = 1.5, 10.0  # s
_ON_THE_HEAD = 0.4  # share of that time with a plausible signal; an open input has next to none
_FEW_SENSORS = 24  # up to this many, each of them matters
_MOST_LOST = 0.25  # share of a larger array
_MOST_DROPPED = 0.25  # share of a tick; with more it is not judged


class Findings(NamedTuple):
    """The part of a plan that concerns health. Nothing in it is changed afterwards."""

    fault: str  # what makes the data unusable for now: one of UNUSABLE_REASONS
    limits: Floats  # (n_sensors,) for what is left in the output; infinite where it is not judged
    watched: Bools  # (n_columns,) the sensors and leads that detectors may use
    bads: dict[int, tuple[str, int]]  # column: reason, first sample; sensors, and dead leads
    electrodes: Electrodes
    muscle: MuscleUpdate | None

    def changes(self, before: "Findings", names: list[str], now: int) -> list[Event]:
        """The events that lead from `before` to these findings."""
        events = []
        for column in sorted(self.bads.keys() ^ before.bads.keys()):
            if column in self.bads:
                reason, onset = self.bads[column]
                events.append(Event("bad_channel", onset, now, names[column], reason))
            else:
                events.append(Event("good_channel", now, now, names[column]))
        warnings = self.electrodes.warnings
        for column, reason in sorted(warnings ^ before.electrodes.warnings):
            kind = "electrode_warning" if (column, reason) in warnings else "electrode_ok"
            events.append(Event(kind, now, now, names[column], reason))
        return events


class Checkup:
    """On the worker: runs every check, and keeps the standing of the sensors."""

    def __init__(
        self,
        info: mne.Info,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        muscle: MuscleScore | None,
    ) -> None:
        self._pace, self._columns, self._marked = pace, columns, columns.marked.copy()
        self._n, self._n_eeg = columns.n_sensors, columns.span("eeg").stop
        self._muscle_span = muscle.span if muscle else None
        self._line_freq = settings.line_freq or info["line_freq"]
        self.sensors = first_state(columns)
        self.stage = Stage("bad_channels", False, "switched off")
        self._watch, self._poor, self._leads = None, None, None
        if settings.bad_channels:
            checks = SensorChecks(info, columns, settings)
            self._watch = SensorWatch(checks, pace, columns, settings)
            self.stage = Stage("bad_channels", True, checks.detail)
            if self._n_eeg:
                self._poor = PoorElectrodes(pace, self._n_eeg, self._n, self._line_freq)
            if len(columns.names) > self._n:
                self._leads = DeadLeads(pace, columns)
        self.reset()

    def reset(self) -> None:
        """Forget what was usual, and which inputs were plugged in."""
        pace, span = self._pace, self._muscle_span
        self._muscle = MuscleBaseline(pace, span, self._line_freq) if span else None
        self._muscle_update: MuscleUpdate | None = None
        self._contact = Contact(pace, self._n_eeg) if self._n_eeg else None
        self._limits = Limits(pace, self._columns)
        self._n_sound = np.zeros(self._n, int)  # ticks in a row
        self._proven = np.zeros(self._n, bool)
        self._plausible = np.ones(self._n, bool)
        self._n_plausible = np.zeros(self._n, int)  # ticks in a row; MEG has none
        self._plausible_share = np.zeros(self._n)  # of the last seconds
        self.n_teaching = 0  # ticks that held neither a dropout nor a fault of all electrodes

    @property
    def is_ready(self) -> bool:
        """Whether muscle can be scored, if it is to be."""
        update = self._muscle_update
        return self._muscle is None or (update is not None and update.baseline is not None)

    def add(self, tick: Tick, history: History) -> None:
        """Take in the next tick, which `history` already holds."""
        contact, eeg = self._contact, slice(self._n_eeg)
        is_live = history.dropped(self._pace.slow_tick).mean() <= _MOST_DROPPED
        if contact and (is_live or is_chopped(tick, self._pace)):
            is_tense = bool(self._muscle and self._muscle.is_alarmed)
            contact.add(tick, history, self._in_use(), is_tense)
            self._plausible[eeg] = contact.plausible
            self._n_plausible[eeg] = (self._n_plausible[eeg] + 1) * contact.plausible
            shares = self._plausible_share[eeg]
            shares += (contact.plausible - shares) / self._pace.ticks(_LATELY)
        is_doubtful = bool(contact and contact.is_doubtful)
        if self._muscle:
            self._muscle.add(tick, is_doubtful and self._muscle_span == self._columns.span("eeg"))
        if self._watch:
            self._watch.add(tick, history, bool(self._muscle and self._muscle.widespread), contact)
            self.sensors = self._watch.state
        if self._muscle:
            self._muscle_update = self._muscle.update(tick, self.sensors.trusted)
        # Only now: were it a muscle after all, the score must go on seeing it.
        if self._watch and contact and contact.unreadable.any():
            trusted = self.sensors.trusted.copy()
            trusted[eeg] &= ~contact.unreadable
            self.sensors = self.sensors._replace(trusted=trusted)
        if not is_live:
            return
        if self._poor and contact:
            self._poor.add(tick, history, contact, self.sensors.good[eeg])
        if self._leads:
            self._leads.add(tick, history)
        sound = self._plausible.copy()
        sound[eeg] &= not is_doubtful
        sound[self._n_eeg :] &= self.sensors.trusted[self._n_eeg :]
        n_sound = (self._n_sound + 1) * (sound & self.sensors.trusted)
        if is_doubtful:  # With two frontal electrodes, any blink can look like a fault of all.
            n_sound[eeg] = self._n_sound[eeg]
        self._n_sound = n_sound
        self._proven |= self._n_sound >= self._pace.ticks(_PROVEN)
        self._limits.add(tick.output_sizes, sound, self.sensors.good)
        self.n_teaching += not (is_doubtful and self._shared_fault())

    def mark(self, name: str, is_bad: bool, sample: int) -> None:
        """Take the operator's word for one channel, from `sample` on."""
        if name not in self._columns.names:
            return
        column = self._columns.names.index(name)
        self._marked[column] = is_bad
        if column >= self._n:
            return
        if self._watch:
            self._watch.mark(column, is_bad, sample)
            self.sensors = self._watch.state
        else:
            self.sensors = with_mark(self.sensors, column, is_bad, sample)

    def findings(self, whole: Bools) -> Findings:
        """The findings so far. `whole` marks the sensors that are good or rebuilt from others."""
        sensors = self.sensors
        bads = {c: (reason, sensors.onsets[c]) for c, reason in sensors.reasons.items()}
        if self._leads:
            bads |= {c: why for c, why in self._leads.dead.items() if not self._marked[c]}
        watched = np.concatenate([sensors.good, ~self._marked[self._n :]])
        if self._contact and self._contact.is_lost:
            watched[: self._n_eeg] = False
        on_the_head = (self._plausible_share > _ON_THE_HEAD) | self._is_steady()
        judged = sensors.good & (self._proven | self._plausible | on_the_head)
        if sensors.reasons and self._is_small():  # Blinks pass whole through a bad electrode.
            judged |= ~whole & ~self._marked[: self._n] & on_the_head
        return Findings(
            self._shared_fault() or "electrode" * self._lacks_sensors(whole),
            np.where(judged, self._limits.values, np.inf),
            watched,
            bads,
            self._poor.state if self._poor else unknown_electrodes(self._n),
            self._muscle_update,
        )

    def _in_use(self) -> Bools:
        """The good electrodes, without inputs that were never plugged in if others were."""
        good = self.sensors.good[: self._n_eeg]
        if not good.any():  # Or their recovery could never end the fault.
            return ~self._marked[: self._n_eeg]
        proven = good & self._proven[: self._n_eeg]
        return proven if proven.any() else good

    def _shared_fault(self) -> str:
        """Beside MEG, a cap that nobody wears is no fault."""
        is_worn = self._n_eeg == self._n or self._expected()[: self._n_eeg].any()
        return self._contact.fault if self._contact and is_worn else ""

    def _lacks_sensors(self, whole: Bools) -> bool:
        expected, good = self._expected(), self.sensors.good
        if not good.any() or (expected & ~good).sum() > _MOST_LOST * max(expected.sum(), 4):
            return True
        steady = self._is_steady()
        # One that is only rough, as over a tense forehead, or is sound again, goes by its output.
        return self._is_small() and any(
            not steady[column] or (reason == "unpredictable" and self.sensors.scores[column] >= 1)
            for column, reason in self.sensors.reasons.items()
            if expected[column] and not whole[column]
        )

    def _is_small(self) -> bool:
        return bool(self._expected().sum() <= _FEW_SENSORS)

    def _is_steady(self) -> Bools:
        """The electrodes whose signal has lately been one that EEG can have."""
        return self._n_plausible >= self._pace.ticks(_STEADY)

    def _expected(self) -> Bools:
        return self._proven & ~self._marked[: self._n]
