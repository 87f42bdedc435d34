"""How much closer cleaning brings a simulated recording to the same one without artifacts."""

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.filters import butterworth, filter_frames, make_filter

BAND = (1.0, 40.0)  # Hz
_NAMES = {"eeg": "EEG", "mag": "magnetometers", "grad": "gradiometers"}


class Reduction:
    """Takes the cleaned samples as they come. Brain signal that is removed counts as error too."""

    def __init__(self, raw: mne.io.BaseRaw, ideal: mne.io.BaseRaw) -> None:
        self.n_samples = 0
        self._raw, self._ideal = raw, ideal
        self._band = make_filter(2 * raw.info["nchan"], butterworth(2, raw.info["sfreq"], *BAND))
        self._errors = np.zeros((2, raw.info["nchan"]))  # squared; before and after cleaning

    def add(self, cleaned: NDArray[np.float64]) -> None:
        """The next samples, (n_channels, n_times)."""
        start, self.n_samples = self.n_samples, self.n_samples + cleaned.shape[1]
        raw, ideal = (
            r.get_data(start=start, stop=self.n_samples) for r in (self._raw, self._ideal)
        )
        errors = np.ascontiguousarray(np.vstack([raw - ideal, cleaned - ideal]).T)
        self._errors += (filter_frames(self._band, errors, 1) ** 2).sum(axis=0).reshape(2, -1)

    def restart(self) -> None:
        """Count from here on only."""
        self._errors[:] = 0

    def decibels(self, without: list[str]) -> dict[str, float]:
        """By type of sensor, leaving the channels `without` out; none if there was no artifact."""
        types = np.array(self._raw.get_channel_types())
        counted = ~np.isin(self._raw.ch_names, without)
        sums = {n: self._errors[:, counted & (types == t)].sum(axis=1) for t, n in _NAMES.items()}
        return {n: float(10 * np.log10(a / b)) for n, (a, b) in sums.items() if a > 0 and b > 0}
