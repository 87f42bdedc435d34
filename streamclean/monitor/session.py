"""What the monitor knows of one run of the cleaner, in the form that the page asks for."""

import base64
import json
import math
import time
import uuid
from collections import deque
from typing import Any

import numpy as np

from streamclean.lsl.quality import QUALITY_RATE, Quality, QualityLayout
from streamclean.monitor.history import Array, History
from streamclean.monitor.pairing import Pairing
from streamclean.monitor.positions import flatten
from streamclean.online.results import SENSOR_TYPES

_MUSCLE_SECONDS = 60
_MAX_MARKS = 2000
_MARKED_KINDS = ("blink", "heartbeat", "muscle_start", "muscle_end")


class Session:
    """Holds a bounded past. The page starts afresh when `id` changes."""

    def __init__(self, layout: QualityLayout, quality: Quality) -> None:
        self.id = uuid.uuid4().hex
        self.layout, self.quality = layout, quality
        self.names = shown_channels(quality)
        self.history = History(layout.sfreq, [layout.roles[name] for name in self.names])
        self._pairing = Pairing(layout.sfreq, len(self.names))
        order = {name: column for column, name in enumerate(layout.roles)}
        self._columns = [order[name] for name in self.names]
        self._stages = {stage.name: (stage.active, stage.detail) for stage in layout.stages}
        self._bad_since: dict[str, float] = {}
        self._muscle: deque[tuple[float, float]] = deque(maxlen=2 * int(QUALITY_RATE * 60))
        self._lags: deque[float] = deque(maxlen=int(QUALITY_RATE))
        self._quality_stamp = 0.0
        self._unplaced: deque[tuple[str, float]] = deque(maxlen=_MAX_MARKS)
        self._marks: deque[dict[str, Any]] = deque(maxlen=_MAX_MARKS)
        self._open_span: dict[str, Any] | None = None
        self._calm = 0  # quality samples in a row without muscle activity

    def add_quality(self, quality: Quality, stamp: float) -> None:
        self.quality, self._quality_stamp = quality, stamp
        values = quality.values
        self._bad_since = {
            name: self._bad_since.get(name, time.time() - seconds)
            for name, (reason, seconds) in quality.bads.items()
            if reason != "marked"  # before the run, at a time unknown
        }
        if quality.state not in ("warming up", "cleaning"):
            return
        self._lags.append(values["lag"])
        if values["muscle_on"] and math.isfinite(values["muscle_score"]):
            self._muscle.append((stamp, round(values["muscle_score"], 2)))
        # Should the event that ends a span be lost, the span must not stay open for ever.
        self._calm = 0 if values["muscle_active"] else self._calm + 1
        if self._calm == 2 * QUALITY_RATE:
            self._place("muscle_end", self.history.n_samples)

    def add_raw(self, frames: Array, stamps: Array) -> None:
        self._pairing.add_raw(frames[:, self._columns], stamps)

    def add_clean(self, frames: Array, stamps: Array) -> None:
        self._pairing.add_clean(frames[:, self._columns], stamps)

    def add_event(self, text: str, stamp: float) -> None:
        try:
            event = json.loads(text)
            if event["kind"] in _MARKED_KINDS:
                self._unplaced.append((event["kind"], stamp))
            elif event["kind"] == "stage" and event["name"] in self._stages:
                self._stages[event["name"]] = (bool(event["active"]), str(event["detail"]))
        except (KeyError, RecursionError, TypeError, ValueError):
            pass  # not an event of ours, so nothing to show

    def advance(self, wait_for_raw: bool) -> None:
        """Move what has arrived into the history, and put events on their samples."""
        if ready := self._pairing.take(wait_for_raw):
            raw, clean, stamps = (np.concatenate(part) for part in zip(*ready, strict=True))
            scales = np.array([self.quality.scales[name] for name in self.names])
            self.history.append(raw * scales, clean * scales, stamps)
        while self._unplaced and self.history.n_samples:
            kind, stamp = self._unplaced[0]
            if 0 < stamp - self.history.newest_stamp < 5:
                break  # its sample is on the way
            self._unplaced.popleft()
            if (sample := self.history.sample_at(stamp)) is not None:
                self._place(kind, sample)

    def describe(self) -> dict[str, Any]:
        """What stays the same for the whole session."""
        roles = {name: self.layout.roles[name] for name in self.names}
        flat = flatten(self.layout.positions, roles)
        return {
            "session": self.id,
            "sfreq": self.layout.sfreq,
            "history": self.history.capacity / self.layout.sfreq,
            "muscle_threshold": _finite(self.layout.muscle_threshold),
            "channels": [
                {"index": index, "name": name, "role": role, "position": flat.get(name)}
                for index, (name, role) in enumerate(roles.items())
            ],
        }

    def readings(self) -> dict[str, Any]:
        """What changes; unknown numbers are `None`."""
        values, scores = self.quality.values, self.quality.scores
        bads: list[dict[str, Any]] = [
            {"name": name, "reason": reason, "since": _finite(self._bad_since.get(name, math.nan))}
            for name, (reason, _) in self.quality.bads.items()
        ]
        ages = ((self._quality_stamp - stamp, score) for stamp, score in self._muscle)
        return {
            "session": self.id,
            "pulse": _finite(values["pulse"]),
            "blink_rate": _finite(values["blink_rate"]),
            "lag_ms": _finite(1000 * max(self._lags, default=math.nan)),
            "lost_samples": _finite(values["lost_samples"]),
            "muscle": [[round(age, 2), score] for age, score in ages if age <= _MUSCLE_SECONDS],
            # A score is infinite for a channel of NaN, which JSON cannot say.
            "scores": [_finite(min(scores.get(name, math.nan), 999)) for name in self.names],
            "bads": sorted(bads, key=lambda bad: -(bad["since"] or 0)),
            "stages": [self._stage(name) for name in self._stages],
        }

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
        left, right = (end - 1.1 * count) * step, end * step
        return {
            "first": first,
            "end": end,
            "data": base64.b64encode(columns.astype("<f4").tobytes()).decode(),
            "marks": [
                dict(mark)
                for mark in self._marks
                if mark["start"] <= right and (mark["stop"] is None or mark["stop"] >= left)
            ],
        }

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

    def _place(self, kind: str, sample: int) -> None:
        if kind.startswith("muscle") and self._open_span:
            self._open_span["stop"], self._open_span = sample, None
        if kind == "muscle_start":
            self._open_span, self._calm = {"kind": "muscle", "start": sample, "stop": None}, 0
            self._marks.append(self._open_span)
        elif kind != "muscle_end":
            self._marks.append({"kind": kind, "start": sample, "stop": sample})


def shown_channels(quality: Quality) -> list[str]:
    """Sensors and leads, without those that turned out to be counters or the like."""
    return [name for name, scale in quality.scales.items() if math.isfinite(scale)]


def _finite(value: float) -> float | None:
    return round(value, 3) if math.isfinite(value) else None
