"""From a group's patterns and background to the weights that read each artifact's size."""

from typing import Any, NamedTuple

import mne
import numpy as np

from streamclean.kernels import subspace
from streamclean.kernels.gate import BLINK_RELEASE, Aim, no_aim
from streamclean.kernels.jit import Floats, Ints
from streamclean.kernels.opening import WIDEST
from streamclean.online.geometry.meg import as_projection
from streamclean.online.learn.groups import Group
from streamclean.online.profile import ARTIFACTS

# Hz up to which a lesser pattern is followed, per share of the first one's power that it has.
_FOLLOWING = 600.0
_MOST_ALIKE = 0.85  # cosine, over the background, beyond which a saccade's pattern is the blink's


class Steady(NamedTuple):
    """What is subtracted at all times."""

    patterns: Floats  # (n_patterns, n_sensors)
    weights: Floats  # (n_patterns, n_sensors)
    predictors: Floats  # (n_sensors, n_sensors)
    losses: Floats  # (n_sensors,) share of each one's calm power that goes with the patterns


class Solution(NamedTuple):
    """A group's filters, in SI units, with zeros for the sensors that they leave alone."""

    patterns: dict[str, Floats]  # (n_patterns, n_sensors) for each of ARTIFACTS
    steady: Steady
    blink: Aim
    saccade: Aim

    @property
    def rank(self) -> int:
        """The number of heartbeat and blink patterns."""
        return sum(map(len, self.patterns.values()))


def no_solution(n_sensors: int) -> Solution:
    """The solution that removes nothing."""
    rows, aim = np.empty((0, n_sensors)), no_aim(n_sensors)
    steady = Steady(rows, rows, rows, np.zeros(n_sensors))
    return Solution(dict.fromkeys(ARTIFACTS, rows), steady, aim, aim)


def as_projections(group: Group, solution: Solution, names: list[str]) -> list[mne.Projection]:
    """A solution's patterns as MNE keeps them: for each artifact and sensor type, orthonormal."""
    projs = []
    for kind, prefix in [("heartbeat", "ECG"), ("blink", "EOG")]:
        patterns = solution.patterns[kind]
        for ch_type, span in group.types.items():
            cleaned = np.flatnonzero(patterns[:, span].any(axis=0))
            col_names = [names[group.span][span][c] for c in cleaned]
            vectors = np.linalg.qr(patterns[:, span][:, cleaned].T)[0].T
            for number, vector in enumerate(vectors, 1):
                projs.append(as_projection(vector, col_names, f"{prefix}-{ch_type}-{number:02d}"))
    return projs


class Background:
    """On the worker: the calm covariance of the sensors that may be read, with types on one scale.

    Patterns are given and returned in SI units, over all the group's sensors.
    """

    def __init__(self, covariance: Floats, n_frames: float, read: Ints, scales: Floats) -> None:
        self.read, self._n, self._scales = read, len(covariance), scales[read]
        self._block: Any = np.s_[:, :] if len(read) == self._n else np.ix_(read, read)
        self._covariance = covariance[self._block] * np.outer(self._scales, self._scales)
        self.precision = subspace.shrunk_precision(self._covariance, n_frames)

    def scaled(self, rows: Floats) -> Floats:
        """`rows` (n_rows, n_sensors) on the sensors that are read."""
        return rows[:, self.read] * self._scales

    def weights(self, patterns: Floats, metric: Floats | None = None) -> Floats:
        """W for `patterns`: each row reads its own pattern and none of the others."""
        weights = np.zeros_like(patterns)
        metric = self.precision if metric is None else metric
        weights[:, self.read] = subspace.unmixing(self.scaled(patterns), metric) * self._scales
        return weights

    def spreads(self, weights: Floats) -> Floats:
        """The standard deviation in calm time of what each row of `weights` reads."""
        scaled = weights[:, self.read] / self._scales
        return np.sqrt(np.maximum(np.sum(scaled @ self._covariance * scaled, axis=1), 1e-200))

    def steady(self, patterns: Floats, others: Floats, is_weighted: bool) -> Steady:
        """The projector that removes `patterns` at all times, and is not moved by `others`."""
        if not len(patterns):
            return no_solution(self._n).steady
        metric = self.precision if is_weighted else np.eye(len(self.read))
        both = np.vstack([patterns, others])
        weights, predictors = self.weights(both, metric), self._predictors(both, metric)[0]
        weights, losses = weights[: len(patterns)], np.zeros(self._n)
        reading, scaled = weights[:, self.read] / self._scales, self.scaled(patterns)
        taken = np.sum((reading @ self._covariance @ reading.T @ scaled) * scaled, axis=0)
        losses[self.read] = np.minimum(1, taken / np.diag(self._covariance))
        return Steady(patterns, weights, predictors, losses)

    def aim(self, patterns: Floats, others: Floats, signed: bool, error: float = 0.0) -> Aim:
        """A gate's aim at `patterns`, the first of which `others` do not open.

        `error` is how far each sensor of the first pattern may be off, in SI units.
        """
        if not len(patterns):
            return no_aim(self._n)
        metric = self.precision
        if error:  # Or a sharp filter would take the true pattern for something else.
            loading = np.diag((error * self._scales) ** 2)
            metric = np.linalg.inv(np.linalg.inv(metric) + loading)
        opening = np.vstack([patterns[:1], others[: len(self.read) - 1]])
        weights = self.weights(patterns, metric)
        weights[0] = self.weights(opening, metric)[0]
        scaled = self.scaled(patterns)
        powers = np.sum(scaled @ metric * scaled, axis=1)
        widest = np.r_[WIDEST, _FOLLOWING * powers[1:] / max(powers[0], 1e-300)]
        spread = float(self.spreads(weights[:1])[0])
        predictors, doubts = self._predictors(opening, metric)
        return Aim(patterns, weights, widest, predictors, doubts, spread, signed, BLINK_RELEASE)

    def are_alike(self, first: Floats, second: Floats) -> bool:
        """Whether two patterns (1, n_sensors) cannot be told apart over the background."""
        scaled = self.scaled(np.vstack([first, second]))
        (own, shared), (_, other) = scaled @ self.precision @ scaled.T
        return bool(shared**2 >= _MOST_ALIKE**2 * own * other)

    def _predictors(self, patterns: Floats, metric: Floats) -> tuple[Floats, Floats]:
        """Each sensor from the others, and the spread of that prediction's error."""
        scaled = self.scaled(patterns)
        rows, errors = subspace.predictors(scaled, subspace.unmixing(scaled, metric), metric)
        rows *= self._scales
        rows *= 1 / self._scales[:, np.newaxis]
        if len(self.read) == self._n:
            return rows, errors / self._scales
        predictors, doubts = np.zeros((self._n, self._n)), np.full(self._n, np.inf)
        predictors[self._block], doubts[self.read] = rows, errors / self._scales
        return predictors, doubts
