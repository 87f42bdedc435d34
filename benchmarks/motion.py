"""A model of what a moving electrode adds to an ECG lead."""

import numpy as np
from scipy import signal

_SLIPS = 2.0  # a second
_EDGES = (0.012, 0.09)  # s; from as steep as a QRS complex to as slow as a T wave


def electrode_motion(seconds: float, sfreq: float, seed: int = 0) -> np.ndarray:
    """Unit variance: lopsided bumps, swelling noise below 5 Hz, and a wandering baseline."""
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)

    def waves(low: float, high: float) -> np.ndarray:
        sections = signal.butter(2, [low, high], "band", fs=sfreq, output="sos")
        noise = signal.sosfilt(sections, rng.normal(size=n_times))
        return noise / noise.std()

    lags = np.arange(-round(sfreq / 2), round(sfreq / 2)) / sfreq
    slips = np.zeros(n_times + len(lags))
    for start in rng.integers(0, n_times, round(_SLIPS * seconds)):
        widths = np.where(lags < 0, *np.exp(rng.uniform(*np.log(_EDGES), 2)))
        slips[start : start + len(lags)] += rng.normal() * np.exp(-0.5 * (lags / widths) ** 2)
    swelling = waves(0.7, 5) * np.exp(waves(0.1, 1.5) / 2)
    motion = slips[:n_times] / slips.std() + swelling / swelling.std() + waves(0.2, 2)
    return motion / motion.std()
