"""The live check of MEG sensors against the SSS basis."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.maxwell import maxwell_scores, nearest_sensors, orthonormal_span
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.geometry.meg import (
    has_positions,
    n_patterns,
    sensor_basis,
    sensor_positions,
    was_maxwell_filtered,
)
from streamclean.online.settings import Settings

# With fewer sensors than this, a fit explains nearly anything, a failing sensor included.
_SENSORS_PER_PATTERN = 1.25
# Single precision halves the time. It will do while this share of the sensors see less than this,
# in scaled units (1 nT): rounding then moves a score by under 0.1.
_MOST_SENSORS, _WEAK_FIELD = 0.9, 1e-7


def has_geometry(info: mne.Info, picks: ArrayLike, settings: Settings | None = None) -> bool:
    """Whether SSS, at the orders in `settings`, can check the MEG sensors `picks`."""
    settings = settings or Settings()
    needed = _SENSORS_PER_PATTERN * (
        n_patterns(settings.int_order) + n_patterns(settings.ext_order)
    )
    enough = np.size(picks) >= needed
    return enough and has_positions(info, picks) and not was_maxwell_filtered(info)


class MaxwellCheck:
    """On the worker: scores windows of the MEG sensors `picks`. It keeps no state."""

    def __init__(self, info: mne.Info, picks: ArrayLike, settings: Settings) -> None:
        basis = sensor_basis(info, np.asarray(picks), settings)
        self.detail = basis.detail
        self._scales = basis.scales
        self._span = orthonormal_span(basis.patterns)
        self._neighbours = nearest_sensors(sensor_positions(info, picks))
        self._limit = settings.bad_limit

    def scores(self, window: Floats, good: Bools) -> Floats:
        """Z-scores (n_picks,) of the peak-to-peak residual in `window` (n_times, n_picks), in SI.

        Sensors outside `good` are scored against their reconstruction from the others, so that
        they can be seen to recover. A sensor with a non-finite sample scores infinity.
        """
        scaled = window * self._scales
        peaks = np.abs(scaled).max(axis=0)
        finite = np.isfinite(peaks)
        scaled[:, ~finite] = 0
        if lower_median(peaks, _MOST_SENSORS) < _WEAK_FIELD:
            scaled = scaled.astype(np.float32)
        scores = maxwell_scores(self._span, self._neighbours, scaled, good & finite, self._limit)
        return np.where(finite, scores, np.inf)
