"""What a `Cleaner` gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SENSOR_TYPES = ("eeg", "mag", "grad")
# Streams and files store a reason as its position here: add new ones at the end only.
BAD_REASONS = ("marked", "flat", "railed", "non-finite", "noisy", "unpredictable")


class Event(NamedTuple):
    """Something that happened. Samples count from the first one fed.

    Kinds: `heartbeat`, `blink`, `muscle_start`, `muscle_end`, `bad_channel`, `good_channel`,
    `dropout_start` and `dropout_end`.
    """

    kind: str
    sample: int  # when it happened, corrected for filter delay
    reported: int  # when it was decided
    channel: str | None = None
    reason: str | None = None  # one of BAD_REASONS, for `bad_channel`


class Output(NamedTuple):
    """The result of one call of `Cleaner.process`."""

    data: NDArray[np.float64]  # (n_channels, n_times), the caller's to keep
    muscle: NDArray[np.float64]  # (n_times,) z-score
    events: list[Event]  # in the order reported


class Stage(NamedTuple):
    """Whether one part of the chain runs, and on what or why not."""

    name: str  # heartbeats, blinks, projector, muscle, bad_channels or repair
    active: bool
    detail: str


@dataclass(frozen=True)
class Status:
    """The state of a `Cleaner` after the samples fed so far."""

    usable: bool  # warmed up, with no muscle activity or dropout and most sensors good
    warming_up: bool
    dropout: bool
    muscle_score: float
    muscle_active: bool
    pulse: float  # beats a minute; NaN when unknown
    blink_rate: float  # blinks a minute; NaN when the detector is off
    n_heartbeats: int
    n_blinks: int
    ranks: dict[str, int]  # patterns removed from "eeg", "mag" and "grad"
    scores: NDArray[np.float64]  # one for each of `Cleaner.sensors`; 1 or more fails its check
    bads: dict[str, tuple[str, int]]  # channel: (reason, sample from which it was bad)
