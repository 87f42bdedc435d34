"""Samples as a device sent them, which is how XDF files and text exports hold them."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Header
from streamclean.files.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Recorded:
    """One stream of a file."""

    header: Header
    samples: NDArray[Any]  # (n_times, n_channels), in the recorded units and number type
    annotations: mne.Annotations  # seconds from the first sample, at the rate that is worked with
    notes: tuple[str, ...]
    # Only XDF files have these.
    stamps: NDArray[np.float64] | None = None  # seconds on the recorder's clock, not smoothed
    number: int | None = None  # of the stream
    timeline: Timeline | None = None
