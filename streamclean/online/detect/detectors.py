"""The heartbeat and blink stages: which leads each watches, and its events."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamclean.channels.labels import scalp_position
from streamclean.kernels.blinks import make_blink_detector
from streamclean.kernels.guard import Damage, high_pass_decay
from streamclean.kernels.heartbeats import make_heartbeat_detector
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.leads import Leads, watch_blinks, watch_heartbeats
from streamclean.online.pace import Pace
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

# Nearest to the eyes first. The second row serves only in montages that have none of the first.
_NEAR_EYES = ("FP1", "FP2", "FPZ", "AF7", "AF8", "AFP1", "AFP2", "AF3", "AF4", "AFZ", "AF1", "AF2")
_FRONTAL = ("FZ", "F3", "F4", "F7", "F8", "F1", "F2", "F5", "F6")
_MOST_LEADS, _MOST_EEG_LEADS = 4, 3
LEAST_EEG_BLINK = 40e-6  # V
_LEAST_MIXTURE_BLINK = 0.3  # a mixture's typical peak is 1
_FEWEST_TO_MIX = 3
_PULSE_BEATS, _PULSE_LOST, _BLINK_SPAN = 9, 5.0, 60.0  # beats, s, s


class Sources(NamedTuple):
    """Where an artifact is looked for."""

    columns: list[int]  # real leads, in order of preference
    mixed: slice | None  # sensors of which a mixture is tried while the real leads show nothing


def choose_sources(kind: str, columns: Columns) -> Sources:
    """Reference leads first, then frontal EEG for blinks, then a mixture of the sensors."""
    span = columns.span("ecg" if kind == "heartbeat" else "eog")
    leads = [c for c in range(span.start, span.stop) if not columns.marked[c]][:_MOST_LEADS]
    mixed = columns.span("mag", "grad")
    if kind == "blink":
        eeg = columns.span("eeg")
        places = {scalp_position(columns.names[c]): c for c in range(eeg.start, eeg.stop)}
        usable = {place: c for place, c in places.items() if not columns.marked[c]}
        frontal = [usable[place] for place in _NEAR_EYES if place in usable]
        frontal = frontal or [usable[place] for place in _FRONTAL if place in usable]
        leads += frontal[:_MOST_EEG_LEADS]
        # Labels that place every electrode far from the eyes leave nothing to look for.
        if mixed.stop == 0 and not frontal and None in places:
            mixed = eeg
    return Sources(leads, mixed if mixed.stop - mixed.start >= _FEWEST_TO_MIX else None)


class Detector:
    """Runs one detector kernel on its leads."""

    def __init__(self, kind: str, sources: Sources, pace: Pace, columns: Columns) -> None:
        self.kind, self.sources, self._sfreq = kind, sources, pace.sfreq
        self._names: list[str | None] = [columns.names[c] for c in sources.columns]
        floors = [LEAST_EEG_BLINK * (c < columns.n_sensors) for c in sources.columns]
        self._mixed_name = "EEG" if sources.mixed == columns.span("eeg") else "MEG"
        if sources.mixed:
            self._names.append(None)
            floors.append(_LEAST_MIXTURE_BLINK)
        self._find: Callable[..., int]
        self._state: Any
        if kind == "heartbeat":
            self._find = watch_heartbeats
            self._state = make_heartbeat_detector(pace.sfreq, len(floors))
        else:
            self._find = watch_blinks
            self._state = make_blink_detector(pace.sfreq, np.array(floors))
        self._leads = Leads(
            np.array(sources.columns, np.int64),
            np.array([name is not None for name in self._names]),
            np.zeros(columns.n_sensors),
            np.zeros(1),
            high_pass_decay(pace.sfreq),
            np.zeros((pace.tick, len(floors))),
            np.zeros((pace.tick, len(floors)), bool),
        )
        self._found = np.zeros((16, 3), np.int64)
        self._recent: deque[int] = deque(maxlen=_PULSE_BEATS if kind == "heartbeat" else 300)
        self.count = 0

    @property
    def stage(self) -> Stage:
        """The leads in use."""
        parts = [", ".join(name for name in self._names if name is not None)]
        if self.sources.mixed:
            parts.append(f"the {self._mixed_name} sensors together")
        return Stage(f"{self.kind}s", True, "from " + ", else from ".join(filter(None, parts)))

    def process(self, safe: Floats, damage: Damage, events: list[Event]) -> None:
        """Add what is found in these samples to `events`."""
        if n_found := self._find(self._leads, self._state, safe, damage, self._found):
            self.count += n_found
            for sample, reported, lead in self._found[:n_found].tolist():
                self._recent.append(sample)
                events.append(Event(self.kind, sample, reported, self._names[lead]))

    def use_sensors(self, good: Bools) -> None:
        """Stop watching a sensor while it is not `good`."""
        for lead, column in enumerate(self.sources.columns):
            if column < len(good):
                self._leads.working[lead] = good[column]

    def use_mixture(self, mixture: Floats, last_frame: Floats) -> None:
        """Switch to `mixture` (n_sensors,), without a step from the one before."""
        leads = self._leads
        leads.seam[0] += np.sum((leads.mixture - mixture) * last_frame[: len(mixture)])
        leads.mixture[:], leads.working[-1] = mixture, mixture.any()

    def rate(self, now: int) -> float:
        """Events a minute; for the pulse, NaN when no beat has been seen lately."""
        recent = list(self._recent)
        if self.kind == "blink":
            span = _BLINK_SPAN * self._sfreq
            n_blinks = sum(sample >= now - span for sample in recent)
            return 60 * self._sfreq * n_blinks / min(span, max(now, span / 6))
        if len(recent) < 3 or now - recent[-1] > _PULSE_LOST * self._sfreq:
            return np.nan
        intervals = sorted(b - a for a, b in pairwise(recent))
        return 60 * self._sfreq / max(1, intervals[len(intervals) // 2])


def make_detector(kind: str, pace: Pace, columns: Columns, settings: Settings) -> Detector | Stage:
    """The stage for `heartbeat` or `blink`, or the reason why it is off."""
    if not getattr(settings, f"{kind}s"):
        return Stage(f"{kind}s", False, "switched off")
    sources = choose_sources(kind, columns)
    if sources.columns or sources.mixed:
        return Detector(kind, sources, pace, columns)
    if kind == "heartbeat":
        return Stage("heartbeats", False, "no ECG lead; name one with --ecg")
    return Stage("blinks", False, "no EOG lead or frontal EEG; name a channel with --eog")
