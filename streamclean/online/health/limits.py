"""How large each sensor's output may be before it counts as an artifact."""

import numpy as np

from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.ring import RingBuffer
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns

# The least and the greatest limit. Below the first, a quiet person's own slow waves would count;
# above the second nothing is brain, however restless the recording has been.
_RANGES = {"eeg": (80e-6, 200e-6), "mag": (2e-12, 1.0), "grad": (5e-11, 1.0)}  # V, T, T/m
_TIMES_USUAL = 7.0
_USUAL_SHARE = 0.2  # of the ticks are smaller than the usual one; artifacts may fill the others
_SPAN, _FEWEST = 60.0, 4  # s that are remembered; ticks
_ADMITTED = 4  # of so many unusable ticks one is remembered, so that a lasting change is accepted
_REFRESH = 4  # ticks


class Limits:
    """On the worker: follows the usual size of the output, which `Verdict` measures."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        self._sizes = RingBuffer(pace.ticks(_SPAN), columns.n_sensors)
        self._range = np.empty((2, columns.n_sensors))
        for ch_type, span in columns.sensor_spans.items():
            self._range[:, span] = np.array(_RANGES[ch_type])[:, np.newaxis]
        self.values: Floats = self._range[1]
        self._n_restless = 0

    def add(self, sizes: Floats, working: Bools, good: Bools) -> None:
        """Take one tick's root mean squares; those of sensors that are not `working` are unused."""
        if np.any(working & good & (sizes * _TIMES_USUAL / 3 > self.values)):
            self._n_restless += 1
            if self._n_restless % _ADMITTED:
                return
        if not working.any():
            return
        self._sizes.append(np.where(working, sizes, np.nan)[np.newaxis])
        if self._sizes.stop % _REFRESH == 0:
            kept = np.sort(self._sizes.latest(self._sizes.stop), axis=0)  # NaN goes last.
            counts = np.isfinite(kept).sum(axis=0)
            usual = kept[(counts * _USUAL_SHARE).astype(int), np.arange(len(counts))]
            limits = np.clip(_TIMES_USUAL * usual, *self._range)
            self.values = np.where(counts >= _FEWEST, limits, self.values)
