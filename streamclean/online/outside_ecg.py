"""Heartbeats in a signal that does not come with the EEG, such as a chest strap's."""

import numpy as np
from numpy.typing import ArrayLike

from streamclean.errors import InputError
from streamclean.kernels.guard import SOUND, guard_frames, make_guard
from streamclean.kernels.heartbeats import find_heartbeats, make_heartbeat_detector
from streamclean.kernels.jit import Ints
from streamclean.online.pace import LOWEST_SFREQ, pace_for

_MOST_BEATS = 16  # in half a second, with room to spare


class BeatFinder:
    """On the caller's thread: finds beats at the ECG's own rate, for `Cleaner.add_heartbeats`.

    The leads may have any unit, offset and polarity. The chunk sizes do not matter.
    """

    def __init__(self, sfreq: float, n_leads: int = 1) -> None:
        if not sfreq >= LOWEST_SFREQ:
            raise InputError(
                f"The ECG is sampled at {sfreq:g} Hz; expected at least {LOWEST_SFREQ:g}. "
                "Choose the stream with the waveform, not the one with the heart rate."
            )
        self._piece, self._n_leads = pace_for(sfreq).tick, n_leads
        self._guard = make_guard(sfreq, np.arange(n_leads, dtype=np.int64), 0)
        self._detector = make_heartbeat_detector(sfreq, n_leads)
        self._found = np.zeros((_MOST_BEATS, 3), np.int64)
        self.n_samples = 0
        self._find(np.empty((0, n_leads)))  # loads the kernels

    def process(self, chunk: ArrayLike) -> Ints:
        """The R peaks decided during `chunk` (n_leads, n_times), counted from the first sample fed.

        A peak is decided some tenths of a second late, so it may lie in an earlier chunk.
        """
        frames = np.array(np.atleast_2d(chunk).T, np.float64, order="C")
        if frames.shape[1:] != (self._n_leads,):
            raise InputError(
                f"The ECG has shape {frames.T.shape}; expected ({self._n_leads}, n_times)."
            )
        starts = range(0, len(frames), self._piece)
        beats = [beat for at in starts for beat in self._find(frames[at : at + self._piece])]
        self.n_samples += len(frames)
        return np.array(beats, np.int64)

    def _find(self, frames: np.ndarray) -> list[int]:
        safe, damage = np.empty(frames.shape), np.empty(frames.shape, np.uint8)
        guard_frames(self._guard, frames, safe, damage)
        n_found = find_heartbeats(self._detector, safe, damage == SOUND, self._found)
        return self._found[:n_found, 0].tolist()
