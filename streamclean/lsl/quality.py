"""The channels and header of `NAME-quality`: written by `run`, read by the monitor."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from defusedxml.ElementTree import fromstring
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.online.results import BAD_REASONS, SENSOR_TYPES, Stage, Status

QUALITY_RATE = 10.0  # Hz
# The `state` channel holds a position here: add new ones at the end only.
STATES = ("waiting", "warming up", "cleaning", "source lost")
STAGES = ("heartbeats", "blinks", "projector", "muscle", "bad_channels", "repair")
# The first channels, with their units.
SUMMARY = {
    "usable": "flag",
    "state": "code",
    "warming_up": "flag",
    "dropout": "flag",
    "muscle_score": "z",
    "muscle_threshold": "z",
    "muscle_active": "flag",
    "pulse": "per minute",
    "blink_rate": "per minute",
    "n_heartbeats": "count",
    "n_blinks": "count",
    "n_bad": "count",
    **{f"rank_{sensors}": "count" for sensors in SENSOR_TYPES},
    "lag": "seconds",
    "lost_samples": "count",
    **{f"{stage}_on": "flag" for stage in STAGES},
}


@dataclass(frozen=True)
class LiveStatus:
    """The state of a `LiveCleaner`; the quality stream carries it."""

    state: str = "waiting"  # one of STATES
    lag: float = 0.0  # the longest wait of a sample since the last status, s
    lost_samples: int = 0
    n_samples: int = 0  # cleaned so far
    sensors: tuple[str, ...] = ()  # the order of `cleaning.scores`
    scales: dict[str, float] = field(default_factory=dict)  # to SI units, for sensors and leads
    stages: tuple[Stage, ...] = ()
    cleaning: Status | None = None  # the Cleaner's own status, once there is one


@dataclass(frozen=True)
class Quality:
    """One sample of the quality stream."""

    state: str
    values: dict[str, float]  # by the labels in SUMMARY; NaN where unknown
    scores: dict[str, float]  # by sensor; 1 or more fails its check; NaN if not checked
    bads: dict[str, tuple[str, float]]  # channel: (reason, seconds for which it has been bad)
    scales: dict[str, float]  # what turns a sensor's or lead's values into SI units


@dataclass(frozen=True)
class QualityLayout:
    """What stays fixed for the life of a quality stream.

    `roles` and `stages` are as the source's header gave them. A channel that then turns out to be
    a counter or the like has NaN for score and scale, and the `..._on` channels follow the stages.
    """

    source: dict[str, str]  # name, type, source_id and host of the raw stream
    sfreq: float
    muscle_threshold: float
    roles: dict[str, str]  # every channel of the source, in order: eeg, mag, grad, eog, ecg, passed
    stages: tuple[Stage, ...]
    positions: dict[str, tuple[float, ...]]  # x, y and z in m, of the sensors that have them

    @property
    def sensors(self) -> list[str]:
        return [name for name, role in self.roles.items() if role in SENSOR_TYPES]

    @property
    def watched(self) -> list[str]:
        """The channels that can be bad: sensors and leads."""
        return [name for name, role in self.roles.items() if role != "passed"]

    @property
    def channels(self) -> list[tuple[str, str, str]]:
        """Label, type and unit of each channel of the quality stream."""
        return [
            *((label, "summary", unit) for label, unit in SUMMARY.items()),
            *((name, "score", "ratio") for name in self.sensors),
            *((f"bad:{name}", "reason", "code") for name in self.watched),
            *((f"bad_for:{name}", "duration", "seconds") for name in self.watched),
            *((f"scale:{name}", "scale", "ratio") for name in self.watched),
        ]

    def description(self) -> Element:
        """The `desc` of the stream's header."""
        desc = Element("desc")
        channels = SubElement(desc, "channels")
        for texts in self.channels:
            channel = SubElement(channels, "channel")
            for tag, text in zip(("label", "type", "unit"), texts, strict=True):
                SubElement(channel, tag).text = text
        SubElement(desc, "streamclean").text = json.dumps(asdict(self))
        return desc

    @classmethod
    def from_xml(cls, xml: str) -> "QualityLayout":
        """Read it back from the stream's full header, `inlet.info().as_xml()`."""
        try:
            root = fromstring(xml)
            about = json.loads(root.findtext("desc/streamclean") or "")
            layout = cls(
                {str(key): str(value) for key, value in about["source"].items()},
                float(about["sfreq"]),
                float(about["muscle_threshold"]),
                {name: str(role) for name, role in about["roles"].items()},
                tuple(Stage(str(name), bool(on), str(why)) for name, on, why in about["stages"]),
                {name: tuple(map(float, xyz)) for name, xyz in about["positions"].items()},
            )
            if int(root.findtext("channel_count") or 0) == len(layout.channels):
                return layout
        except (AttributeError, KeyError, RecursionError, SyntaxError, TypeError, ValueError):
            pass
        raise InputError("This is not a quality stream from this version of `streamclean run`.")

    def decode(self, sample: Sequence[float] | NDArray[np.floating]) -> Quality:
        numbers = iter(np.asarray(sample, float).tolist())
        watched = self.watched
        values, scores, reasons, durations, scales = (
            dict(zip(labels, numbers, strict=False))
            for labels in (SUMMARY, self.sensors, watched, watched, watched)
        )
        bads = {
            name: (_named(code - 1, BAD_REASONS), durations[name])
            for name, code in reasons.items()
            if code >= 1
        }
        return Quality(_named(values["state"], STATES), values, scores, bads, scales)


class QualityEncoder:
    """Makes samples of the quality stream, at a cost that hardly grows with the sensors."""

    def __init__(self, layout: QualityLayout) -> None:
        self.layout = layout
        self._blank = np.zeros(len(layout.channels))
        self._score_at = {name: len(SUMMARY) + i for i, name in enumerate(layout.sensors)}
        self._first_reason = len(SUMMARY) + len(self._score_at)
        self._reason_at = {name: self._first_reason + i for i, name in enumerate(layout.watched)}
        self._sensors: tuple[str, ...] | None = None
        self._taken = self._placed = np.empty(0, int)

    def encode(self, live: LiveStatus) -> NDArray[np.float64]:
        if live.sensors is not self._sensors:
            self._follow(live)
        sample = self._blank.copy()
        values = {
            "state": STATES.index(live.state),
            "warming_up": True,
            "muscle_threshold": self.layout.muscle_threshold,
            "pulse": math.nan,
            "blink_rate": math.nan,
            "lag": live.lag,
            "lost_samples": live.lost_samples,
        } | {f"{stage.name}_on": stage.active for stage in live.stages}
        if status := live.cleaning:
            values |= vars(status) | {f"rank_{key}": rank for key, rank in status.ranks.items()}
            values |= {"usable": status.usable and live.state == "cleaning"}
            values |= {"n_bad": len(status.bads)}
            sample[self._placed] = status.scores[self._taken]
            for name, (reason, since) in status.bads.items():
                if at := self._reason_at.get(name):
                    sample[at] = 1 + BAD_REASONS.index(reason)
                    sample[at + len(self._reason_at)] = (live.n_samples - since) / self.layout.sfreq
        sample[: len(SUMMARY)] = [values.get(label, 0) for label in SUMMARY]
        return sample

    def _follow(self, live: LiveStatus) -> None:
        """Take up a new understanding of the channels."""
        known = [i for i, name in enumerate(live.sensors) if name in self._score_at]
        self._sensors, self._taken = live.sensors, np.array(known, int)
        self._placed = np.array([self._score_at[live.sensors[i]] for i in known], int)
        self._blank[len(SUMMARY) : self._first_reason] = np.nan
        first_scale = len(self._blank) - len(self._reason_at)
        self._blank[first_scale:] = [live.scales.get(name, np.nan) for name in self._reason_at]


def _named(code: float, names: tuple[str, ...]) -> str:
    return names[int(code)] if 0 <= code < len(names) else "unknown"
