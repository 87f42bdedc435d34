"""The muscle score and the sensors' scores over a recording, at a resolution fit for a plot."""

import numpy as np

from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Output

_MUSCLE_POINTS = 4000
_SCORE_POINTS = 600


class Timecourses:
    """Keeps the highest value in each of a fixed number of equal stretches."""

    def __init__(self, cleaner: Cleaner, n_times: int) -> None:
        self._cleaner, self._n_times = cleaner, int(n_times)
        self.muscle = np.full(min(n_times, _MUSCLE_POINTS), np.nan)
        self.scores = np.full((len(cleaner.sensors), min(n_times, _SCORE_POINTS)), np.nan)

    def add(self, output: Output) -> None:
        """Take in what the `Cleaner` has just returned."""
        stop = self._cleaner.n_samples
        samples = np.arange(stop - len(output.muscle), stop)
        np.fmax.at(self.muscle, samples * len(self.muscle) // self._n_times, output.muscle)
        first, last = samples[[0, -1]] * self.scores.shape[1] // self._n_times
        stretch = self.scores[:, first : last + 1]
        np.fmax(stretch, self._cleaner.status().scores[:, None], out=stretch)
