"""What a `Cleaner` has learned, in a form that another one can start from."""

from dataclasses import dataclass

import numpy as np

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.wording import a_few

ARTIFACTS = ("heartbeat", "blink")
PATTERNS = (*ARTIFACTS, "lesser_blink", "saccade")  # The last two serve only the gate.
_MOST_NEW = 0.25  # share of the sensors that a profile need not know


@dataclass(frozen=True, eq=False)
class Profile:
    """One participant's artifact patterns and background, in SI units, for any sampling rate."""

    ch_names: tuple[str, ...]  # the sensors
    ch_types: tuple[str, ...]
    covariance: Floats  # (n_sensors, n_sensors) without artifacts; zero for a sensor not learned
    seconds: float  # of data behind the covariance
    patterns: dict[str, Floats]  # (n_patterns, n_sensors) for each of ARTIFACTS, or of PATTERNS
    mixtures: dict[str, Floats]  # (n_sensors,) stand-in for a lead, for each; zero if there is none
    signed: bool = False  # whether each group's first blink pattern is a typical blink's peak

    def matched(self, names: list[str], types: list[str]) -> "Profile":
        """This profile on the sensors `names`: any of its own, and a few that it must learn."""
        ours = {
            sensor: i for i, sensor in enumerate(zip(self.ch_names, self.ch_types, strict=True))
        }
        theirs = list(zip(names, types, strict=True))
        if not theirs or len(set(theirs) - set(ours)) > _MOST_NEW * len(theirs):
            differences = [
                f"only the {side} {_some(sorted(only))}"
                for side, only in [
                    ("profile has", set(ours) - set(theirs)),
                    ("data have", set(theirs) - set(ours)),
                ]
                if only
            ]
            raise InputError(
                f"The profile is for other channels: {'; '.join(differences)}. "
                "Use the montage and options that it was saved with, or leave the profile out."
            )
        order = np.array([ours.get(sensor, -1) for sensor in theirs], int)
        known = order >= 0
        return Profile(
            tuple(names),
            tuple(types),
            self.covariance[np.ix_(order, order)] * np.outer(known, known),
            self.seconds,
            {kind: patterns[:, order] * known for kind, patterns in self.patterns.items()},
            {kind: mixture[order] * known for kind, mixture in self.mixtures.items()},
            self.signed,
        )


def _some(sensors: list[tuple[str, str]]) -> str:
    return a_few([f"{name!r} ({ch_type})" for name, ch_type in sensors])
