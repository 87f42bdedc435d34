"""Heartbeats from a stream of their own, such as a chest strap's."""

import math

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Header
from streamclean.channels.layout import interpret
from streamclean.errors import InputError
from streamclean.online.outside_ecg import BeatFinder
from streamclean.online.stamps import time_of

_KEPT_SECONDS = 60.0  # of stamps, to measure the true rate


class StrapBeats:
    """Finds the times of R peaks in an ECG stream. It runs beside the data path."""

    def __init__(self, header: Header) -> None:
        if header.format == "string" or not header.sfreq:
            raise InputError(
                f"Stream {header.name!r} has no sampling rate; give --ecg-stream the stream with "
                "the ECG's waveform, not the one with the heart rate."
            )
        self._picks = mne.pick_types(interpret(header).info, ecg=True, exclude=()).tolist()
        if not self._picks and len(header.channels) > 1:
            raise InputError(
                f"None of the {len(header.channels)} channels of stream {header.name!r} is typed "
                "or labelled ECG; label the lead so in its app, or send it alone."
            )
        self._picks = self._picks or [0]
        self._finder, self._sfreq = BeatFinder(header.sfreq, len(self._picks)), header.sfreq
        self._stamps = np.empty(0)

    def feed(self, frames: NDArray[np.floating], stamps: NDArray[np.float64]) -> list[float]:
        """The beats decided within `frames` (n_times, n_channels), on the clock of `stamps`."""
        times = []
        # A second at a time, so that the stamps are looked at alike for a packet and for a file.
        for start in range(0, len(stamps), step := math.ceil(self._sfreq)):
            piece = slice(start, start + step)
            beats = self._finder.process(frames[piece, self._picks].T)
            kept = self._stamps[-int(_KEPT_SECONDS * self._sfreq) :]
            self._stamps = np.concatenate([kept, stamps[piece]])
            first = self._finder.n_samples - len(self._stamps)
            times += [time_of(self._stamps, beat - first, self._sfreq) for beat in beats.tolist()]
        return [time for time in times if math.isfinite(time)]
