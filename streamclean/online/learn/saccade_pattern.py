"""The pattern of a look to the side, from a first guess and the steps that have been seen."""

from collections import deque

import numpy as np

from streamclean.kernels.jit import Bools, Floats

_N_STEPS = 40
_LEAST_ALIKE = 0.8  # cosine of a step with the guess; the rest are upward looks, pops or movement
_GUESS_WEIGHT, _PROFILE_WEIGHT = 3.0, 10.0  # in typical saccades
_GUESS_ERROR = 0.15  # of its largest value, on each sensor
_FEWEST_AGREEING = 3  # steps, where there is no guess
_LEAST_SIDEWAYS = 0.6  # share of a step that the blink's pattern must leave unexplained


class SaccadePattern:
    """On the worker: keeps the last steps of one group of sensors."""

    def __init__(self, guess: Floats | None) -> None:
        self._guess, self._weight = guess, _GUESS_WEIGHT
        self._steps: deque[tuple[Floats, Bools]] = deque(maxlen=_N_STEPS)

    @property
    def has_guess(self) -> bool:
        return self._guess is not None

    def start_from(self, pattern: Floats) -> None:
        """Take a profile's pattern as the guess."""
        self._guess, self._weight = pattern, _PROFILE_WEIGHT

    def add(self, step: Floats, present: Bools) -> None:
        """Take the change (n_sensors,) across one saccade."""
        self._steps.append((step * present, present))

    def estimate(self, blinks: Floats, scales: Floats) -> tuple[Floats, float]:
        """A typical saccade (0 or 1, n_sensors), and how far each of its values may be off.

        `blinks` holds the blink's pattern if it is known; `scales` level the sensor types.
        """
        shape = (len(self._steps), len(scales))
        steps = np.array([step for step, _ in self._steps]).reshape(shape)
        present = np.array([present for _, present in self._steps]).reshape(shape)
        guess, weight = self._guess, self._weight
        if guess is None:
            guess, weight = _commonest(steps, blinks, scales), 1e-9
        if guess is None:
            return steps[:0], 0.0
        # The reference adds the same to every electrode, and a guess cannot know what.
        means = np.sum(steps * scales, axis=1) / np.maximum(np.sum(present * (scales > 0), 1), 1)
        centred = (steps * scales - means[:, np.newaxis]) * present * (scales > 0)
        wanted = (guess * scales - np.mean((guess * scales)[scales > 0])) * present * (scales > 0)
        products, powers = np.sum(centred * wanted, axis=1), np.sum(wanted**2, axis=1)
        alike = products**2 > _LEAST_ALIKE**2 * powers * np.sum(centred**2, axis=1)
        sizes = np.where(alike, products / np.maximum(powers, 1e-300), 0.0)
        pattern = (weight * guess + sizes @ steps) / (weight + sizes**2 @ present)
        trust = min(1, _GUESS_WEIGHT / (weight + sizes @ sizes))
        error = _GUESS_ERROR * np.abs(guess).max() * trust**0.5 * self.has_guess
        return pattern[np.newaxis], float(error)


def _commonest(steps: Floats, blinks: Floats, scales: Floats) -> Floats | None:
    """The step that most others are like, of those that are unlike a blink."""
    scaled = steps * scales
    sizes = np.linalg.norm(scaled, axis=1)
    for blink in blinks * scales:
        scaled = scaled - np.outer(scaled @ blink, blink) / max(blink @ blink, 1e-300)
    rests = np.linalg.norm(scaled, axis=1)
    directions = scaled / np.where(rests > _LEAST_SIDEWAYS * sizes, rests, np.inf)[:, np.newaxis]
    alike = np.abs(directions @ directions.T) > _LEAST_ALIKE
    counts = alike.sum(axis=1)
    if counts.max(initial=0) < _FEWEST_AGREEING:
        return None
    best = counts.argmax()
    return np.asarray(steps[best] * np.median(sizes[alike[best]]) / sizes[best])
