"""Electrodes that have turned noisy by themselves, however many of them do so at once.

Noise on half of a cap raises the median that sensors are compared with, and sets off the muscle
alarm, under which comparisons are lenient. So each electrode is compared with its own past.
"""

import numpy as np

from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.window_statistics import correlations, lower_median, step_to_median

_RISE, _LEAST_NOISE = 2.2, 8e-6  # fast activity over the electrode's usual; V
_UNCHANGED = 1.6  # the quietest quarter of the electrodes rise by less, as they do not in a clench
_MOST_ALIKE = 0.7  # correlation of its fast activity with any other's; a muscle reaches several
_CONFIRMING = 3  # ticks, to start and to end; a brief clench on one side is over sooner
_USUAL_STEP, _USUAL_STEP_WHILE_NOISY = 0.03, 0.002  # per tick, in the logarithm


class OwnNoise:
    """On the worker: finds the electrodes that others must not be cleaned with for now."""

    def __init__(self, n: int) -> None:
        self._usual = np.full(n, np.nan)
        self._evidence = np.zeros(n, int)  # ticks
        self.rises = np.zeros(n)  # over the limit, for those that are noisy by themselves
        self.noisy = np.zeros(n, bool)

    def add(self, frames: Floats, noise: Floats, in_use: Bools, plausible: Bools) -> None:
        """Take one tick's `frames` (n_times, n), whose fast activity has the size `noise`."""
        limits = np.maximum(_RISE * self._usual, _LEAST_NOISE)
        raised = noise > limits
        self.rises = np.zeros(len(noise))
        known = in_use & ~np.isnan(limits)
        if raised.any() and known.any():
            quiet = lower_median(noise[known] / self._usual[known], 0.25)
            alone = np.abs(correlations(np.diff(frames, axis=0))).max(axis=0) < _MOST_ALIKE
            self.rises = np.where(raised & alone & (quiet < _UNCHANGED), noise / limits, 0)
        self._evidence = np.clip(self._evidence + np.where(self.rises > 0, 1, -1), 0, _CONFIRMING)
        self.noisy = np.where(self.noisy, self._evidence > 0, self._evidence == _CONFIRMING)
        steps = np.where(raised, _USUAL_STEP_WHILE_NOISY, _USUAL_STEP * plausible)
        self._usual = step_to_median(self._usual, noise, steps)
