"""The channels and header of `NAME-quality`: written by `run`, read by the monitor."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import count
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from streamclean.lsl.about import describe, read_about
from streamclean.online.results import (
    BAD_REASONS,
    SENSOR_TYPES,
    UNUSABLE_REASONS,
    WARNING_REASONS,
    Stage,
    Status,
)

QUALITY_RATE = 10.0  # Hz
# The `state` and `recording` channels hold positions here: add new ones at the end only.
STATES = ("waiting", "warming up", "cleaning", "source lost", "ended")
RECORDING_STATES = ("off", "recording", "slow", "failed")
STAGES = ("heartbeats", "blinks", "projector", "muscle", "bad_channels", "repair")
# The first channels, with their units. Clients count on each channel's position, so this is fixed.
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
# These follow the channels of single sensors and leads.
MORE_SUMMARY = {
    "reason": "code",
    "gated_share": "ratio",
    "n_saccades": "count",
    "frozen": "flag",
    "recording": "code",
    "recorded_seconds": "seconds",
    **{f"{stage}_on": "flag" for stage in ("saccades", "suppress", "sss")},
}
_LEVELS = ("mains", "drift", "noise")  # arrays of `Status`
_TYPES_AND_UNITS = {
    "score": ("score", "ratio"),
    "bad": ("reason", "code"),
    "bad_for": ("duration", "seconds"),
    "scale": ("scale", "ratio"),
    "warning": ("warning", "bits"),
    **dict.fromkeys(_LEVELS, ("level", "SI")),
    "signal_loss": ("loss", "ratio"),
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
    recording: str = "off"  # one of RECORDING_STATES
    recorded_seconds: float = 0.0

    @property
    def usable(self) -> bool:
        """Whether feedback may be given now."""
        return bool(self.cleaning and self.cleaning.usable)

    @property
    def reason(self) -> str:
        """Why not: one of `UNUSABLE_REASONS`, or "" while usable."""
        return self.cleaning.reason if self.cleaning else "no_source"


@dataclass(frozen=True)
class Quality:
    """One sample of the quality stream."""

    state: str
    values: dict[str, float]  # by the labels in SUMMARY and MORE_SUMMARY; NaN where unknown
    scores: dict[str, float]  # by sensor; 1 or more fails its check; NaN if not checked
    bads: dict[str, tuple[str, float]]  # channel: (reason, seconds for which it has been bad)
    scales: dict[str, float]  # what turns a sensor's or lead's values into SI units
    reason: str = ""  # why `usable` is down
    recording: str = "off"
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of those that have any
    mains: dict[str, float] = field(default_factory=dict)  # by sensor, SI; NaN where unknown
    drift: dict[str, float] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)
    signal_loss: dict[str, float] = field(default_factory=dict)  # of those that lose much


@dataclass(frozen=True)
class QualityLayout:
    """What stays fixed for the life of a quality stream.

    `roles` and `stages` are as the source's header gave them. A channel that then turns out to be
    a counter or the like has NaN for score and scale, and the `..._on` channels follow the stages.
    """

    source: dict[str, str]  # name, type, source_id, host and uid of the raw stream
    sfreq: float
    muscle_threshold: float
    roles: dict[str, str]  # every channel of the source, in order: eeg, mag, grad, eog, ecg, passed
    stages: tuple[Stage, ...]
    positions: dict[str, tuple[float, ...]]  # x, y and z in m, of the sensors that have them
    run_id: str = ""  # tells runs apart; no secret
    projector: str = ""
    record_name: str = ""  # of the file, without its folder
    has_bands: bool = False

    @property
    def sensors(self) -> list[str]:
        return [name for name, role in self.roles.items() if role in SENSOR_TYPES]

    @property
    def watched(self) -> list[str]:
        """The channels that can be bad: sensors and leads."""
        return [name for name, role in self.roles.items() if role != "passed"]

    @property
    def blocks(self) -> dict[str, list[str]]:
        """The runs of channels, in order, each with the names that it covers."""
        sensors, watched = self.sensors, self.watched
        return {
            "summary": list(SUMMARY),
            "score": sensors,
            **dict.fromkeys(("bad", "bad_for", "scale"), watched),
            "more": list(MORE_SUMMARY),
            **dict.fromkeys(("warning", *_LEVELS, "signal_loss"), sensors),
        }

    @property
    def channels(self) -> list[tuple[str, str, str]]:
        """Label, type and unit of each channel of the quality stream."""
        return [_channel(block, name) for block, names in self.blocks.items() for name in names]

    def description(self, provenance: dict[str, object] | None = None) -> Element:
        """The `desc` of the stream's header."""
        return describe(self.channels, (provenance or {}) | asdict(self))

    @classmethod
    def from_xml(cls, xml: str) -> "QualityLayout":
        """Read it back from the stream's full header, `inlet.info().as_xml()`."""
        return read_about(
            xml,
            "quality",
            lambda about: cls(
                {str(key): str(value) for key, value in about["source"].items()},
                float(about["sfreq"]),
                float(about["muscle_threshold"]),
                {name: str(role) for name, role in about["roles"].items()},
                tuple(Stage(str(name), bool(on), str(why)) for name, on, why in about["stages"]),
                {name: tuple(map(float, xyz)) for name, xyz in about["positions"].items()},
                str(about["run_id"]),
                str(about["projector"]),
                str(about["record_name"]),
                bool(about["has_bands"]),
            ),
        )

    def decode(self, sample: Sequence[float] | NDArray[np.floating]) -> Quality:
        numbers = iter(np.asarray(sample, float).tolist())
        got = {
            block: dict(zip(names, numbers, strict=False)) for block, names in self.blocks.items()
        }
        values = got["summary"] | got["more"]
        bads = {
            name: (_named(code - 1, BAD_REASONS), got["bad_for"][name])
            for name, code in got["bad"].items()
            if code >= 1
        }
        warnings = {
            name: tuple(why for bit, why in enumerate(WARNING_REASONS) if int(bits) >> bit & 1)
            for name, bits in got["warning"].items()
            if 1 <= bits < math.inf
        }
        return Quality(
            _named(values["state"], STATES),
            values,
            got["score"],
            bads,
            got["scale"],
            _named(values["reason"], UNUSABLE_REASONS),
            _named(values["recording"], RECORDING_STATES),
            warnings,
            got["mains"],
            got["drift"],
            got["noise"],
            {name: share for name, share in got["signal_loss"].items() if share > 0},
        )


class QualityEncoder:
    """Makes samples of the quality stream, at a cost that hardly grows with the sensors."""

    def __init__(self, layout: QualityLayout) -> None:
        self.layout = layout
        places = count()
        self._at = {
            block: dict(zip(names, places, strict=False)) for block, names in layout.blocks.items()
        }
        self._blank = np.zeros(next(places))
        self._summary = self._at["summary"] | self._at["more"]
        self._summary_places = np.array(list(self._summary.values()))
        self._sensors: tuple[str, ...] | None = None
        self._taken = np.empty(0, int)  # of the arrays of a `Status`
        self._placed: dict[str, NDArray[np.intp]] = {}  # where those go, by block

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
            "recording": RECORDING_STATES.index(live.recording),
            "recorded_seconds": live.recorded_seconds,
        } | {f"{stage.name}_on": stage.active for stage in live.stages}
        if status := live.cleaning:
            values |= vars(status) | {f"rank_{key}": rank for key, rank in status.ranks.items()}
            values["n_bad"] = len(status.bads)
            self._place_sensors(status, live.n_samples, sample)
        values["reason"] = UNUSABLE_REASONS.index(live.reason)
        sample[self._summary_places] = [values.get(label, 0) for label in self._summary]
        return sample

    def _place_sensors(self, status: Status, n_samples: int, sample: NDArray[np.float64]) -> None:
        for block, placed in self._placed.items():
            if len(levels := status.scores if block == "score" else getattr(status, block)):
                sample[placed] = levels[self._taken]

        def put(block: str, name: str, value: float) -> None:
            if at := self._at[block].get(name):
                sample[at] = value

        for name, (reason, since) in status.bads.items():
            put("bad", name, 1 + BAD_REASONS.index(reason))
            put("bad_for", name, (n_samples - since) / self.layout.sfreq)
        for name, reasons in status.warnings.items():
            put("warning", name, sum(1 << WARNING_REASONS.index(why) for why in reasons))
        for name, share in status.signal_loss.items():
            put("signal_loss", name, share)

    def _follow(self, live: LiveStatus) -> None:
        """Take up a new understanding of the channels."""
        known = {name: i for i, name in enumerate(live.sensors) if name in self._at["score"]}
        self._sensors, self._taken = live.sensors, np.array(list(known.values()), int)
        for block in ("score", *_LEVELS):
            self._placed[block] = np.array([self._at[block][name] for name in known], np.intp)
            self._blank[list(self._at[block].values())] = np.nan
        for name, at in self._at["scale"].items():
            self._blank[at] = live.scales.get(name, np.nan)


def _channel(block: str, name: str) -> tuple[str, str, str]:
    if block in ("summary", "more"):
        return name, "summary", (SUMMARY | MORE_SUMMARY)[name]
    return (name if block == "score" else f"{block}:{name}", *_TYPES_AND_UNITS[block])


def _named(code: float, names: tuple[str, ...]) -> str:
    return names[int(code)] if 0 <= code < len(names) else "unknown"
