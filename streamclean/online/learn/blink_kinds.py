"""Which of the bumps that a detector took for blinks belong together."""

from collections import deque

import numpy as np

from streamclean.kernels.averages import Epoch
from streamclean.kernels.jit import Bools, Floats

_N_BUMPS = 24
_LEAST_ALIKE = 0.75  # cosine between two bumps' heights over the sensors
_LARGEST_COUNTS = 0.1  # share of a kind's largest bump in its weight, or one movement would win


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

    def add(self, epoch: Epoch, height: Floats) -> tuple[list[Epoch], bool]:
        """The epochs to learn from now, and whether they replace all before them."""
        self._epochs.append(epoch)
        self._heights.append(height * epoch.present)
        self._chosen.append(False)
        before = np.array(self._chosen)
        chosen = self._heaviest() if self._is_sorted else np.ones_like(before)
        self._chosen.clear()
        self._chosen.extend(chosen.tolist())
        if before.any() and 2 * (before & chosen).sum() < min(before.sum(), chosen.sum()):
            return [own for own, fits in zip(self._epochs, chosen, strict=True) if fits], True
        return [epoch] if chosen[-1] else [], False

    def _heaviest(self) -> Bools:
        heights = np.array(self._heights)
        powers = heights**2 @ np.array([epoch.present for epoch in self._epochs]).T
        alike = heights @ heights.T >= _LEAST_ALIKE * np.sqrt(powers * powers.T)
        sizes = alike * np.linalg.norm(heights, axis=1)
        weights = sizes.sum(axis=1) - (1 - _LARGEST_COUNTS) * sizes.max(axis=1)
        return np.asarray(alike[weights.argmax()])
