"""Heartbeats from a stream of their own, such as a chest strap's."""

import math
from typing import Self

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Header
from streamclean.channels.layout import interpret
from streamclean.errors import InputError
from streamclean.online.cleaner import Cleaner
from streamclean.online.pace import LOWEST_SFREQ
from streamclean.online.stamps import time_of

_KEPT_SECONDS = 60.0  # of stamps, to measure the true rate


class StrapBeats:
    """Finds the times of R peaks in an ECG stream. It runs beside the data path; close it."""

    def __init__(self, header: Header) -> None:
        if header.format == "string" or header.sfreq < LOWEST_SFREQ:
            raise InputError(
                f"Stream {header.name!r} has no ECG waveform of {LOWEST_SFREQ:g} Hz or more; "
                "give --ecg-stream the raw ECG, not the pulse or its intervals."
            )
        layout = interpret(header)
        self._picks = mne.pick_types(layout.info, ecg=True, exclude=()).tolist()
        if not self._picks and len(header.channels) > 1:
            raise InputError(
                f"None of the {len(header.channels)} channels of stream {header.name!r} is typed "
                "or labelled ECG; label the lead so in its app, or send it alone."
            )
        self._picks = self._picks or [0]
        self._scales, self._sfreq = layout.scales[self._picks], header.sfreq
        self._cleaner = Cleaner(mne.create_info(len(self._picks), header.sfreq, "ecg"))
        self._stamps = np.empty(0)

    def feed(self, frames: NDArray[np.floating], stamps: NDArray[np.float64]) -> list[float]:
        """The beats decided within `frames` (n_times, n_channels), on the clock of `stamps`."""
        times = []
        # A second at a time, so that the stamps are looked at alike for a packet and for a file.
        for start in range(0, len(stamps), step := math.ceil(self._sfreq)):
            piece = slice(start, start + step)
            events = self._cleaner.process((frames[piece, self._picks] * self._scales).T).events
            kept = self._stamps[-int(_KEPT_SECONDS * self._sfreq) :]
            self._stamps = np.concatenate([kept, stamps[piece]])
            first = self._cleaner.n_samples - len(self._stamps)
            beats = [event.sample - first for event in events if event.kind == "heartbeat"]
            times += [time_of(self._stamps, beat, self._sfreq) for beat in beats]
        return [time for time in times if math.isfinite(time)]

    def close(self) -> None:
        self._cleaner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
