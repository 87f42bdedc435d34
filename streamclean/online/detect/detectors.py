"""The heartbeat, blink and saccade stages: the leads that each watches, and its events."""

from collections import deque
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from streamclean.kernels.blinks import make_blink_detector
from streamclean.kernels.guard import high_pass_decay
from streamclean.kernels.heartbeats import make_heartbeat_detector
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.leads import Leads, watch_blinks, watch_heartbeats, watch_saccades
from streamclean.kernels.saccades import make_saccade_detector
from streamclean.kernels.steps import Steps
from streamclean.online.detect.sources import (
    LEAST_EEG_BLINK,
    LEAST_MIXED_BLINK,
    Sources,
    blink_sources,
    heartbeat_sources,
    saccade_sources,
)
from streamclean.online.pace import Pace
from streamclean.online.results import Event, Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

# A mixture's unit is its typical artifact.
_LEAST_SIDEWAYS, _LEAST_UPWARD = 0.35, 0.2
_LEAST_EOG_SACCADE = 35e-6  # V
_LOST_PACKET = 0.15  # s; the blink detector looks across damage this short
_LIDS = 0.3  # s around a blink's peak in which a step is the lids' doing
_MOST_FOUND = 16  # events of one kind in a tick


class Detector:
    """On the data path: runs one detector kernel on its real leads, then its mixtures."""

    def __init__(
        self,
        kind: str,
        pace: Pace,
        columns: Columns,
        real: list[int],
        find: Callable[..., int],
        state: Any,
    ) -> None:
        self.kind, self._find, self._state = kind, find, state
        n_leads = len(state.tracks)
        n_mixtures = n_leads - len(real)
        self._names = [*(columns.names[c] for c in real), *[None] * n_mixtures]
        self._leads = Leads(
            np.array(real, np.int64),
            np.arange(n_leads) < len(real),
            np.zeros((n_mixtures, columns.n_sensors)),
            np.zeros(n_mixtures),
            high_pass_decay(pace.sfreq),
            np.zeros(n_leads, np.int64),
            round(_LOST_PACKET * pace.sfreq) if kind == "blink" else 0,
            np.zeros((pace.tick, n_leads)),
            np.zeros((pace.tick, n_leads), bool),
        )
        self._found = np.zeros((_MOST_FOUND, 3), np.int64)
        self._mixtures: Floats | None = None
        self._watched = b""

    def join(self, steps: Steps) -> None:
        self._step = steps.add(self._find, self._leads, self._state, self._found)

    def found(self) -> list[Event]:
        """What was found in the last piece."""
        if not (n_found := self._step.result):
            return []
        rows = self._found[:n_found].tolist()
        return [Event(self.kind, at, reported, self._names[lead]) for at, reported, lead in rows]

    def adopt(self, watched: Bools, mixtures: Floats, last_frame: Floats) -> None:
        """Use only the `watched` columns, and switch to `mixtures` without a step."""
        before, self._watched = self._watched, watched.tobytes()
        if mixtures is self._mixtures and self._watched == before:  # as at most ticks
            return
        leads, n_real = self._leads, len(self._leads.columns)
        leads.working[:n_real] = watched[leads.columns]
        if mixtures is not self._mixtures:
            self._mixtures, mixtures = mixtures, mixtures[: len(leads.mixtures)]
            change = (leads.mixtures - mixtures) * last_frame[: mixtures.shape[1]]
            leads.seams[:] += change.sum(axis=1)
            leads.mixtures[:] = mixtures
        leads.working[n_real:] = leads.mixtures[:, watched[: leads.mixtures.shape[1]]].any(axis=1)


class Detectors:
    """On the data path: the detectors that the settings ask for and the channels allow."""

    def __init__(
        self,
        info: mne.Info,
        pace: Pace,
        columns: Columns,
        settings: Settings,
        outside_ecg: str | None,
    ) -> None:
        self._pace, self._columns = pace, columns
        self._running: list[Detector] = []
        self._blinks: deque[Event] = deque(maxlen=_MOST_FOUND)
        self.sources: dict[str, Sources] = {}  # of the artifacts that are looked for
        self.stages = {
            name: Stage(name, False, "switched off")
            for name in ("heartbeats", "blinks", "saccades")
        }
        if outside_ecg is not None:
            self.sources["heartbeat"] = Sources([], None)
            self.stages["heartbeats"] = Stage("heartbeats", True, f"from the stream {outside_ecg}")
        elif settings.heartbeats:
            self._seek_heartbeats(heartbeat_sources(columns))
        if settings.blinks:
            self._seek_blinks(blink_sources(columns))
        if settings.saccades:
            self._seek_saccades(saccade_sources(info, columns, settings.montage), settings)

    def join(self, steps: Steps) -> None:
        """Add a step for each detector."""
        for detector in self._running:
            detector.join(steps)

    def report(self, events: list[Event]) -> None:
        """Add what was found in the last piece to `events`."""
        for detector in self._running:
            for event in detector.found():
                if event.kind == "blink":
                    self._blinks.append(event)
                if event.kind != "saccade" or not self._is_lids(event):
                    events.append(event)

    def adopt(self, watched: Bools, mixtures: dict[str, Floats], last_frame: Floats) -> None:
        """Follow a new plan from after `last_frame` of the safe signal."""
        for detector in self._running:
            detector.adopt(watched, mixtures[detector.kind], last_frame)

    def _is_lids(self, step: Event) -> bool:
        # A later blink of the same chunk must not count, or the chunk's length would matter.
        known = (blink for blink in self._blinks if blink.reported <= step.reported)
        return any(abs(blink.sample - step.sample) < _LIDS * self._pace.sfreq for blink in known)

    def _seek_heartbeats(self, sources: Sources) -> None:
        if n_leads := len(sources.columns) + bool(sources.mixed):
            state = make_heartbeat_detector(self._pace.sfreq, n_leads)
            self._start("heartbeat", sources, watch_heartbeats, state)
        else:
            self._decline("heartbeats", "no ECG lead; name one with --ecg")

    def _seek_blinks(self, sources: Sources) -> None:
        if not (sources.columns or sources.mixed):
            self._decline("blinks", "no EOG lead or EEG; name a channel with --eog")
            return
        n_sensors = self._columns.n_sensors
        floors = [LEAST_EEG_BLINK * (c < n_sensors) for c in sources.columns]
        floors += [LEAST_MIXED_BLINK] * (2 if n_sensors > 1 else 0)  # searched, and learned
        state = make_blink_detector(self._pace.sfreq, np.array(floors))
        self._start("blink", sources, watch_blinks, state)

    def _seek_saccades(self, sources: Sources, settings: Settings) -> None:
        if not sources.columns and sources.pattern is None:
            self._decline(
                "saccades",
                "this montage cannot see them; they need an EOG lead, or electrodes of known "
                "place beside both eyes, such as F7 and F8",
            )
            return
        n_real = len(sources.columns)
        floors = np.array([*[_LEAST_EOG_SACCADE] * n_real, _LEAST_SIDEWAYS, _LEAST_UPWARD])
        state = make_saccade_detector(self._pace.sfreq, floors, np.arange(n_real + 2) != n_real)
        note = "" if settings.projector == "gated" else "; only the gate removes them"
        self._start("saccade", sources, watch_saccades, state, note)

    def _start(
        self, kind: str, sources: Sources, find: Callable[..., int], state: Any, note: str = ""
    ) -> None:
        columns, real = self._columns, sources.columns
        self._running.append(Detector(kind, self._pace, columns, real, find, state))
        parts = [", ".join(columns.names[c] for c in real)]
        if sources.mixed or sources.pattern is not None:
            is_meg = sources.mixed == columns.span("mag", "grad")
            parts.append(f"the {'MEG' if is_meg else 'EEG'} sensors together")
        detail = "from " + ", else from ".join(filter(None, parts)) + note
        self.sources[kind], self.stages[f"{kind}s"] = sources, Stage(f"{kind}s", True, detail)

    def _decline(self, name: str, reason: str) -> None:
        self.stages[name] = Stage(name, False, reason)
