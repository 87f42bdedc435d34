"""What a `Cleaner` gives back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

SENSOR_TYPES = ("eeg", "mag", "grad")
# Streams and files store a reason as its position here: add new ones at the end only.
BAD_REASONS = ("marked", "flat", "railed", "non-finite", "noisy", "unpredictable")
WARNING_REASONS = ("mains", "drift", "bridged")

# Why the output is not usable, and what to do. The order is stored too: add at the end only.
ADVICE = {
    "": "The data are good.",
    "warming_up": "Still learning the artifacts: sit still, and blink a few times.",
    "dropout": "The amplifier sends no signal: check its battery, cable and radio link.",
    "muscle": "Muscles are tense: relax the jaw and forehead, and if it stays, refit the cap.",
    "artifact": "Something large is left in the signal: keep the head and the cables still.",
    "electrode": "A sensor has failed or lost contact: refit it, or mark it as bad.",
    "no_contact": "No electrode shows EEG: refit the cap, the ground and the reference.",
    "reference": "All electrodes carry the same signal: refit the reference and the ground.",
    "clipped": "The amplifier is overloaded: refit the ground, and move away from mains cables.",
    "no_signal": "The signal is too small to be EEG: check for shorted inputs or a wrong unit.",
    "lag": "Cleaning has fallen behind the source: close other programs.",
    "no_source": "No samples are arriving: check the headset and the program that streams it.",
}
UNUSABLE_REASONS = tuple(ADVICE)  # position 0, the empty text, means usable


class Event(NamedTuple):
    """Something that happened. Samples count from the first one fed.

    Kinds: `heartbeat`, `blink`, `saccade`, `muscle_start`, `muscle_end`, `bad_channel`,
    `good_channel`, `electrode_warning`, `electrode_ok`, `dropout_start`, `dropout_end`, `command`.
    """

    kind: str
    sample: int  # when it happened, corrected for filter delay
    reported: int  # when it was decided
    channel: str | None = None
    reason: str | None = None  # one of BAD_REASONS or WARNING_REASONS, or a command's name


class _Unpacked(NamedTuple):
    data: NDArray[np.float64]  # (n_channels, n_times), the caller's to keep
    muscle: NDArray[np.float64]  # (n_times,) z-score
    events: list[Event]  # in the order reported


class Output(_Unpacked):
    """The result of one call of `Cleaner.process`. It unpacks into data, muscle and events."""

    gated: NDArray[np.bool_]  # (n_times,) an eye gate was open
    reasons: NDArray[np.uint8]  # (n_times,) positions in UNUSABLE_REASONS

    def __new__(
        cls,
        data: NDArray[np.float64],
        muscle: NDArray[np.float64],
        events: list[Event],
        gated: NDArray[np.bool_] | None = None,
        reasons: NDArray[np.uint8] | None = None,
    ) -> Self:
        self = tuple.__new__(cls, (data, muscle, events))
        self.gated = np.zeros(len(muscle), bool) if gated is None else gated
        self.reasons = np.zeros(len(muscle), np.uint8) if reasons is None else reasons
        return self

    @property
    def usable(self) -> NDArray[np.bool_]:
        """(n_times,) whether feedback may be given on each sample."""
        return self.reasons == 0

    def _replace(self, **changes: Any) -> Self:  # type: ignore[misc, override]
        return type(self)(**(self._asdict() | vars(self) | changes))


def _no_values() -> NDArray[np.float64]:
    return np.empty(0)


class Stage(NamedTuple):
    """Whether one part of the chain runs, and on what or why not."""

    name: str  # heartbeats, blinks, projector, muscle, bad_channels, repair; others only when on
    active: bool
    detail: str


@dataclass(frozen=True)
class Status:
    """The state of a `Cleaner` after the samples fed so far."""

    usable: bool  # feedback on the latest sample would reward the brain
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
    reason: str = ""  # why it is not usable: one of UNUSABLE_REASONS
    gated_share: float = 0.0  # of the last minute, in which an eye gate was open
    n_saccades: int = 0
    # The share of its calm power that an always-on projector takes, where that is much.
    signal_loss: dict[str, float] = field(default_factory=dict)
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of WARNING_REASONS
    # Amplitudes in SI units, one for each of `Cleaner.sensors`; NaN when unknown.
    mains: NDArray[np.float64] = field(default_factory=_no_values)
    drift: NDArray[np.float64] = field(default_factory=_no_values)
    noise: NDArray[np.float64] = field(default_factory=_no_values)
    frozen: bool = False

    @property
    def advice(self) -> str:
        """One plain line: why the output is not usable, and what to do."""
        return ADVICE[self.reason]
