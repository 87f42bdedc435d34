"""Which of the bumps that a detector took for blinks belong together."""

from collections import deque

import numpy as np

from streamclean.kernels.averages import Epoch
from streamclean.kernels.jit import Bools, Floats

_N_BUMPS = 24
_LEAST_ALIKE = 0.75  # cosine between two bumps' heights over the sensors
_LARGEST_COUNTS = 0.1  # share of a kind's largest bump in its weight, or one movement would win
# Blinks plainly show on a sensor if so many have this share of the largest height, with at most
# this much scatter.
_FEWEST_SHOWING, _LEAST_SHOWING, _MOST_SCATTER = 3, 0.5, 0.4
_N_SHOWING = 9  # the last blinks only, since an electrode can come off
_SMALLEST = 0.2  # of a typical blink; smaller sizes would only divide noise by noise


class BlinkKinds:
    """On the worker: takes the kind of bump that weighs most, in number and size, for the blinks.

    A lead alone cannot tell a blink from a pop, or from a saccade behind a headband's high-pass.
    Their patterns can.
    """

    def __init__(self, is_sorted: bool) -> None:
        self._is_sorted = is_sorted
        self._epochs: deque[Epoch] = deque(maxlen=_N_BUMPS)
        self._heights: deque[Floats] = deque(maxlen=_N_BUMPS)
        self._chosen: deque[bool] = deque(maxlen=_N_BUMPS)

    @property
    def heights(self) -> Floats:
        """Those of the blinks, (n_blinks, n_sensors)."""
        return np.array(self._heights)[np.array(self._chosen, bool)]

    def shown(self, reading: Floats) -> Floats:
        """The blink's pattern (n_sensors,) on the sensors where it plainly shows, trusted or not.

        `reading` (n_sensors,) gives a blink's size, 1 for a typical one.
        """
        if len(self._heights) < _FEWEST_SHOWING or len(heights := self.heights) < _FEWEST_SHOWING:
            return np.zeros_like(reading)
        heights = heights[-_N_SHOWING:]
        patterns = heights / np.maximum(heights @ reading, _SMALLEST)[:, np.newaxis]
        pattern = np.median(patterns, axis=0)
        is_steady = np.median(np.abs(patterns - pattern), axis=0) < _MOST_SCATTER * np.abs(pattern)
        is_large = np.abs(pattern) > _LEAST_SHOWING * np.abs(pattern[reading != 0]).max(initial=0)
        return np.asarray(pattern * (is_steady & is_large))

    def add(self, epoch: Epoch, height: Floats) -> tuple[list[Epoch], bool]:
        """The epochs to learn from now, and whether they replace all before them."""
        self._epochs.append(epoch)
        self._heights.append(height)
        self._chosen.append(False)
        before = np.array(self._chosen)
        chosen = self._heaviest() if self._is_sorted else np.ones_like(before)
        self._chosen.clear()
        self._chosen.extend(chosen.tolist())
        if before.any() and 2 * (before & chosen).sum() < min(before.sum(), chosen.sum()):
            return [own for own, fits in zip(self._epochs, chosen, strict=True) if fits], True
        return [epoch] if chosen[-1] else [], False

    def _heaviest(self) -> Bools:
        present = np.array([epoch.present for epoch in self._epochs])
        heights = np.array(self._heights) * present
        powers = heights**2 @ present.T
        alike = heights @ heights.T >= _LEAST_ALIKE * np.sqrt(powers * powers.T)
        sizes = alike * np.linalg.norm(heights, axis=1)
        weights = sizes.sum(axis=1) - (1 - _LARGEST_COUNTS) * sizes.max(axis=1)
        return np.asarray(alike[weights.argmax()])
