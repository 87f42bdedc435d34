"""What the monitor knows of one run of the cleaner, in the form that the page asks for."""

import base64
import json
import math
import time
import uuid
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pylsl

from streamclean.lsl.quality import QUALITY_RATE, Quality, QualityLayout
from streamclean.monitor.band_history import BandHistory
from streamclean.monitor.history import OUTAGE_SECONDS, TREND_SECONDS, Array, History
from streamclean.monitor.journal import Journal
from streamclean.monitor.json_numbers import finite
from streamclean.monitor.marks import Marks
from streamclean.monitor.pairing import Pairing
from streamclean.monitor.positions import flatten
from streamclean.monitor.sensors import describe_sensor
from streamclean.monitor.verdict import Verdict, alerts, judge, stopped
from streamclean.online.results import SENSOR_TYPES

_MARKED_KINDS = ("blink", "saccade", "heartbeat", "muscle_start", "muscle_end")
_READING_SECONDS = 1.0  # for which a reason stays up, however briefly `usable` fell


class Session:
    """Holds a bounded past. The page starts afresh when `id` changes."""

    def __init__(self, layout: QualityLayout, quality: Quality) -> None:
        self.id = uuid.uuid4().hex
        self.layout, self.quality = layout, quality
        self.names = shown_channels(quality)
        self.history = History(layout.sfreq, [layout.roles[name] for name in self.names])
        self.bands: BandHistory | None = None
        self.source_uid = layout.source.get("uid")
        self.failure = ""  # why the run ended, unless it was stopped
        self._pairing = Pairing(layout.sfreq, len(self.names))
        self._marks, self._journal = Marks(self.history), Journal()
        order = {name: column for column, name in enumerate(layout.roles)}
        self._columns = [order[name] for name in self.names]
        self._stages = {stage.name: (stage.active, stage.detail) for stage in layout.stages}
        self._bad_since: dict[str, float] = {}
        self._muscle: deque[tuple[float, float]] = deque(maxlen=2 * int(QUALITY_RATE * 60))
        self._lags: deque[float] = deque(maxlen=int(QUALITY_RATE))
        self._calm = 0  # quality samples in a row without muscle activity
        self._heard = time.monotonic()  # when the history last grew
        self._reason, self._reason_at = "", -math.inf  # why `usable` was last down, and when
        self._recording_messages: dict[str, str] = {}  # by state

    @property
    def is_cleaning(self) -> bool:
        return self.quality.state in ("warming up", "cleaning")

    @property
    def behind(self) -> float:
        """How many seconds ago the newest sample of the history left the source."""
        return time.monotonic() - self._heard + (finite(self.quality.values["lag"]) or 0.0)

    def add_quality(self, quality: Quality, stamp: float) -> None:
        self.quality, values = quality, quality.values
        self._bad_since = {
            name: self._bad_since.get(name, time.time() - seconds)
            for name, (reason, seconds) in quality.bads.items()
            if reason != "marked"  # perhaps before the run, at a time unknown
        }
        if not self.is_cleaning:
            return
        self._lags.append(values["lag"])
        self._marks.switch("unusable", values["usable"] != 1)
        if quality.reason not in ("", "warming_up"):
            self._reason, self._reason_at = quality.reason, time.monotonic()
        # Until a source counts as lost, its last score is repeated.
        is_fresh = time.monotonic() - self._heard < OUTAGE_SECONDS
        if is_fresh and values["muscle_on"] and math.isfinite(values["muscle_score"]):
            self._muscle.append((stamp, round(values["muscle_score"], 2)))
        # Should the event that ends a span be lost, the span must not stay open for ever.
        self._calm = 0 if values["muscle_active"] else self._calm + 1
        if self._calm and self._calm % (2 * QUALITY_RATE) == 0:
            self._marks.switch("muscle", False)

    def add_raw(self, frames: Array, stamps: Array) -> None:
        self._pairing.add_raw(frames[:, self._columns], stamps)

    def add_clean(self, frames: Array, stamps: Array) -> None:
        self._pairing.add_clean(frames[:, self._columns], stamps)

    def add_event(self, text: str, stamp: float) -> None:
        try:
            self._note(json.loads(text), stamp)
        except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError):
            return  # not an event of ours, so nothing to show

    def advance(self, wait_for_raw: bool) -> None:
        """Move what has arrived into the history, and put events on their samples."""
        if ready := self._pairing.take(wait_for_raw and self.is_cleaning):
            raw, clean, stamps = (np.concatenate(part) for part in zip(*ready, strict=True))
            scales = np.array([self.quality.scales[name] for name in self.names])
            silence, self._heard = time.monotonic() - self._heard, time.monotonic()
            for outage in self.history.append(raw * scales, clean * scales, stamps, silence):
                self._marks.add_outage(*outage)
        self._marks.settle(self.behind)

    def verdict(self) -> Verdict:
        quality = self.quality
        if quality.state == "ended":
            return stopped(self.failure)
        if quality.reason in ("", "warming_up") and (
            time.monotonic() - self._reason_at < _READING_SECONDS
        ):
            quality = replace(quality, reason=self._reason)
        return judge(quality, self.layout.source.get("name", "the source"))

    def describe(self) -> dict[str, Any]:
        """What stays the same for the whole session."""
        roles = {name: self.layout.roles[name] for name in self.names}
        flat = flatten(self.layout.positions, roles)
        return {
            "session": self.id,
            "sfreq": self.layout.sfreq,
            "history": self.history.capacity / self.layout.sfreq,
            "muscle_threshold": finite(self.layout.muscle_threshold),
            "has_bands": self.layout.has_bands,
            "channels": [
                {"index": index, "name": name, "role": role, "position": flat.get(name)}
                for index, (name, role) in enumerate(roles.items())
            ],
        }

    def readings(self) -> dict[str, Any]:
        """What changes; unknown numbers are `None`."""
        values, scores = self.quality.values, self.quality.scores
        bads: list[dict[str, Any]] = [
            {"name": name, "reason": reason, "since": finite(self._bad_since.get(name))}
            for name, (reason, _) in self.quality.bads.items()
        ]
        now, recording = pylsl.local_clock(), self.quality.recording
        is_gated = self.layout.projector == "gated" and values["projector_on"]
        ages = ((now - stamp, score) for stamp, score in self._muscle)
        return {
            "session": self.id,
            "pulse": finite(values["pulse"]),
            "blink_rate": finite(values["blink_rate"]),
            "lag_ms": finite(1000 * max(self._lags, default=math.nan)),
            "lost_samples": finite(values["lost_samples"]),
            "muscle": [[round(age, 2), score] for age, score in ages if age <= TREND_SECONDS],
            # A score is infinite for a channel of NaN, which JSON cannot say.
            "scores": [finite(min(scores.get(name, math.nan), 999)) for name in self.names],
            "bads": sorted(bads, key=lambda bad: -(bad["since"] or 0)),
            "stages": [self._stage(name) for name in self._stages],
            "gated_share": finite(values["gated_share"]) if is_gated else None,
            "n_saccades": finite(values["n_saccades"]),
            "frozen": values["frozen"] == 1,
            "recording": {
                "state": recording,
                "name": self.layout.record_name,
                "seconds": finite(values["recorded_seconds"], 0),
            },
            "alerts": alerts(
                self.quality, self.layout, self._recording_messages.get(recording, "")
            ),
            "journal": list(self._journal.lines),
        }

    def sensors(self) -> list[dict[str, Any]]:
        return [describe_sensor(name, self.layout.roles[name], self.quality) for name in self.names]

    def traces(
        self,
        picks: list[int],
        step: float,
        count: int,
        first: int | None,
        end: int | None,
        smooth: bool,
    ) -> dict[str, Any]:
        """At most `count` columns of `step` samples, from `first` to `end` or to the newest."""
        complete = self.history.n_columns(step, smooth)
        end = complete if end is None else min(end, complete)
        first = max(end - count, 0 if first is None else min(first, end))
        columns = self.history.columns(picks, step, first, end, smooth)
        return {
            "first": first,
            "end": end,
            "data": base64.b64encode(columns.astype("<f4").tobytes()).decode(),
            "marks": self._marks.between((end - 1.1 * count) * step, (end + 0.1 * count) * step),
            "behind": round(self.behind, 3),
        }

    def _note(self, event: dict[str, Any], stamp: float) -> None:
        kind, line = event["kind"], self._journal.add(event)
        if kind in _MARKED_KINDS:
            self._marks.add(kind, stamp)
            self._calm = 0 if kind == "muscle_start" else self._calm
        elif kind in ("marker", "command"):
            self._marks.add(kind, stamp, line)
        elif kind == "gap" and (seconds := event["lost"] / self.layout.sfreq) <= OUTAGE_SECONDS:
            self._marks.add(kind, stamp, f"{1000 * seconds:.0f} ms lost")
        elif kind == "stage" and event["name"] in self._stages:
            self._stages[event["name"]] = (bool(event["active"]), str(event["detail"]))
        elif kind == "source_back":
            self.source_uid = event["uid"]
        elif kind == "recording":
            self._recording_messages[event["state"]] = line
        elif kind == "run_end" and event["reason"] == "failed":
            self.failure = line

    def _stage(self, name: str) -> dict[str, Any]:
        announced, detail = self._stages[name]
        active = bool(self.quality.values.get(f"{name}_on", announced))
        if active != announced:
            detail = "changed before the monitor joined; the cleaner printed why"
        if name == "projector" and active:
            ranks = {kind: self.quality.values[f"rank_{kind}"] for kind in SENSOR_TYPES}
            ranks = {kind: rank for kind, rank in ranks.items() if rank}
            texts = [f"{r:g} ({kind})" if len(ranks) > 1 else f"{r:g}" for kind, r in ranks.items()]
            detail += f"; rank {', '.join(texts)}" if ranks else "; nothing to remove yet"
        return {"name": name, "active": active, "detail": detail}


def shown_channels(quality: Quality) -> list[str]:
    """Sensors and leads, without those that turned out to be counters or the like."""
    return [name for name, scale in quality.scales.items() if math.isfinite(scale)]
