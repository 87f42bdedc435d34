"""Which mains frequency, if any, is in the data."""

import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.window_statistics import median

_BESIDE = 4.0  # Hz; clear of a Hann window's main lobe in half a second
_STANDS_OUT = 5.0  # power over that beside it
_LEAST_BLOCKS, _MEMORY = 3, 0.9


def tapered_waves(frequencies: Floats, sfreq: float, length: int) -> Floats:
    """Cosines, then sines (2 n_frequencies, length), whose products with a block are amplitudes."""
    phases = 2 * np.pi * np.outer(frequencies, np.arange(length)) / sfreq
    taper = np.hanning(length)
    return np.vstack([np.cos(phases), np.sin(phases)]) * taper * 2 / taper.sum()


class MainsFinder:
    """Compares the power at 50 and 60 Hz with the power beside them, block by block."""

    def __init__(self, sfreq: float, block_length: int) -> None:
        self.candidates = [line for line in (50.0, 60.0) if line < sfreq / 2]
        frequencies = np.add.outer(self.candidates, [0, -_BESIDE, _BESIDE]).ravel()
        self._waves = tapered_waves(frequencies, sfreq, block_length)
        self._powers: Floats | float = 0.0
        self._n_blocks = 0

    def add(self, block: Floats) -> float | None:
        """Take `block` (block_length, n_channels); return the frequency once it is plain."""
        if not self.candidates:
            return None
        parts = (self._waves @ block).reshape(2, len(self.candidates), 3, -1)
        self._powers = powers = _MEMORY * self._powers + np.sum(parts**2, axis=0)
        self._n_blocks += 1
        ratios = powers[:, 0] / (powers[:, 1:].mean(axis=1) + 1e-300)
        plain = np.array([median(row) > _STANDS_OUT for row in ratios])
        if self._n_blocks < _LEAST_BLOCKS or plain.sum() != 1:
            return None
        return self.candidates[plain.argmax()]
