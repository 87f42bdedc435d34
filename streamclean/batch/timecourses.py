"""What a report shows of each moment of a recording, at a resolution fit for a plot."""

import numpy as np

from streamclean.online.cleaner import Cleaner
from streamclean.online.results import UNUSABLE_REASONS, Output

_MUSCLE_POINTS = 4000
_SCORE_POINTS = 600
_STATE_POINTS = 900


class Timecourses:
    """Keeps the highest value in each of a fixed number of equal stretches, and some totals."""

    def __init__(self, cleaner: Cleaner, n_times: int) -> None:
        self._cleaner, self._n_times, self._n_seen = cleaner, int(n_times), 0
        self.muscle = np.full(min(n_times, _MUSCLE_POINTS), np.nan)
        self.scores = np.full((len(cleaner.sensors), min(n_times, _SCORE_POINTS)), np.nan)
        # Samples in each stretch: with an open gate, and with each of UNUSABLE_REASONS.
        self.gated = np.zeros(min(n_times, _STATE_POINTS), int)
        self.reasons = np.zeros((len(UNUSABLE_REASONS), len(self.gated)), int)
        self.signal_loss: dict[str, float] = {}  # the latest of each channel that lost much

    def add(self, output: Output) -> None:
        """Take in the next output."""
        samples = self._n_seen + np.arange(len(output.muscle))
        self._n_seen += len(samples)
        np.fmax.at(self.muscle, samples * len(self.muscle) // self._n_times, output.muscle)
        stretches = samples * len(self.gated) // self._n_times
        np.add.at(self.gated, stretches[output.gated], 1)
        np.add.at(self.reasons, (output.reasons, stretches), 1)
        if self._cleaner.n_samples:  # Else the output is still an earlier Cleaner's.
            status = self._cleaner.status()
            first, last = samples[[0, -1]] * self.scores.shape[1] // self._n_times
            stretch = self.scores[:, first : last + 1]
            np.fmax(stretch, status.scores[:, None], out=stretch)
            self.signal_loss |= status.signal_loss
