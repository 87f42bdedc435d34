"""The pattern of a look to the side, from a first guess and the steps that have been seen."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats

LATER = 0.2  # s; most fixations last that long
_N_STEPS = 40
_LEAST_ALIKE = 0.8  # cosine of a step with the guess; the rest are upward looks, pops or movement
_GUESS_WEIGHT, _PROFILE_WEIGHT = 8.0, 20.0  # in typical saccades
# The guess errs smoothly over the head, which more sensors do not average out: so on each, by this
# share of its largest value times the root of their number.
_GUESS_ERROR = 0.03
_FEWEST_AGREEING = 3  # steps, where there is no guess
_UNIT = 0.6  # of the usual step, which is a large one if a lead alone has shown it
_LEAST_SIDEWAYS = 0.6  # share of a step that the blink's pattern must leave unexplained
# An amplifier's high-pass lets a step fade. Per s: until steps show it, and its limits.
_USUAL_FADING, _LEAST_FADING, _MOST_FADING = 0.8, 0.5, 10.0
_UNRETURNED = 0.35  # quantile of the steps' fading: a look back makes some seem to fade fast


class Step(NamedTuple):
    """One saccade."""

    change: Floats  # (n_sensors,) just after it
    later: Floats  # (n_sensors,) what is left of that change after `LATER` more seconds
    present: Bools


class Saccade(NamedTuple):
    """A typical saccade."""

    pattern: Floats  # (0 or 1, n_sensors)
    error: float = 0.0  # how far each of its values may be off
    release: float = 1 / _USUAL_FADING  # s in which it fades to a third


class SaccadePattern:
    """On the worker: keeps the last steps of one group of sensors."""

    def __init__(self, guess: Floats | None) -> None:
        self._guess, self._weight = guess, _GUESS_WEIGHT
        self._steps: deque[Step] = deque(maxlen=_N_STEPS)

    @property
    def has_guess(self) -> bool:
        return self._guess is not None

    def start_from(self, pattern: Floats) -> None:
        """Take a profile's pattern as the guess."""
        self._guess, self._weight = pattern, _PROFILE_WEIGHT

    def add(self, step: Step) -> None:
        """Take one saccade."""
        self._steps.append(step)

    def estimate(self, blinks: Floats, scales: Floats) -> Saccade:
        """`blinks` holds the blink's pattern if it is known; `scales` level the sensor types."""
        steps, later, present = np.reshape(self._steps, (-1, 3, len(scales))).swapaxes(0, 1)
        steps, compared = steps * present, present * (scales > 0)
        guess, weight = self._guess, self._weight
        if guess is None:
            guess, weight = _commonest(steps, blinks, scales), 1e-9
        if guess is None:
            return Saccade(steps[:0])
        # The reference adds the same to every electrode, and a guess cannot know what.
        means = np.sum(steps * scales, axis=1) / np.maximum(compared.sum(axis=1), 1)
        centred = (steps * scales - means[:, np.newaxis]) * compared
        wanted = (guess * scales - np.mean((guess * scales)[scales > 0])) * compared
        products, powers = np.sum(centred * wanted, axis=1), np.sum(wanted**2, axis=1)
        alike = products**2 > _LEAST_ALIKE**2 * powers * np.sum(centred**2, axis=1)
        sizes = np.where(alike, products / np.maximum(powers, 1e-300), 0.0)
        pattern = (weight * guess + sizes @ steps) / (weight + sizes**2 @ present)
        error = (
            _GUESS_ERROR * np.abs(guess).max() * np.count_nonzero(scales) ** 0.5 * self.has_guess
        )
        left = np.sum(later * scales * wanted, axis=1)[alike] / products[alike]
        fadings = -np.log(np.maximum(left, np.exp(-_MOST_FADING * LATER))) / LATER
        fading = max(np.quantile([*[_USUAL_FADING] * 2, *fadings], _UNRETURNED), _LEAST_FADING)
        return Saccade(pattern[np.newaxis], float(error), float(1 / fading))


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
    return np.asarray(_UNIT * steps[best] * np.median(sizes[alike[best]]) / sizes[best])
