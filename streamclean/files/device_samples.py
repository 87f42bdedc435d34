"""Samples as a device sent them, which is how XDF files and text exports hold them."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from streamclean.channels.header import Header

_GAP_SECONDS = 0.5  # longer than the pauses between a wireless headset's bursts
_RATE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Recorded:
    """One stream of a file."""

    header: Header
    samples: NDArray[Any]  # (n_times, n_channels), in the recorded units and number type
    annotations: mne.Annotations  # seconds from the first sample, at the rate that is worked with
    notes: tuple[str, ...]


class Timeline:
    """Places times among samples whose stamps come in bursts, drift and leave gaps."""

    def __init__(self, stamps: NDArray[np.float64], sfreq: float) -> None:
        self._sfreq = sfreq
        steps = np.diff(stamps)
        longest = max(_GAP_SECONDS, 3 / sfreq)
        pauses = np.flatnonzero(steps > longest)
        # A device that stamps whole packets pauses as long as a packet lasts, and loses nothing.
        packets = np.diff(pauses, prepend=-1) / sfreq
        regular = len(pauses) > 2 and np.median(packets / steps[pauses]) < 1.25
        self._gaps = pauses[steps[pauses] > (1.5 * packets if regular else 0)] + 1
        self._lost = steps[self._gaps - 1].sum()
        even = np.arange(len(stamps)) / sfreq
        delays = np.split(stamps - stamps[0] - even, self._gaps)
        for _ in range(2):  # a triangular window of two seconds
            delays = [uniform_filter1d(part, int(sfreq) | 1) for part in delays]
        self._times = np.maximum.accumulate(stamps[0] + even + np.concatenate(delays))
        self._span = stamps[-1] - stamps[0] - self._lost

    def onsets(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Seconds into the samples for each of `times`; NaN before the first or after the last."""
        places = np.interp(times, self._times, np.arange(len(self._times)))
        margin = 1 / self._sfreq
        inside = (times >= self._times[0] - margin) & (times <= self._times[-1] + margin)
        return np.where(inside, places / self._sfreq, np.nan)

    def gaps(self) -> mne.Annotations:
        return mne.Annotations(self._gaps / self._sfreq, 0.0, "BAD_gap")

    def notes(self) -> list[str]:
        notes = []
        if len(self._gaps):
            notes.append(
                f"{self._lost:.1f} s are missing in {len(self._gaps)} gap(s), annotated BAD_gap."
            )
        if self._span > 5:
            rate = (len(self._times) - 1 - len(self._gaps)) / self._span
            if abs(rate / self._sfreq - 1) > _RATE_TOLERANCE:
                notes.append(
                    f"The time stamps show {rate:.1f} samples a second, not {self._sfreq:g}; "
                    "if none were lost, give that rate with --sfreq."
                )
        return notes
