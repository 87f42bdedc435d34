"""Artifact patterns from event-locked averages, and the projector that removes them.

With patterns U and the covariance C of artifact-free data, the artifact's sources are estimated as
W x, where W = (Uᵀ C⁻¹ U)⁻¹ Uᵀ C⁻¹: of all W with W U = I, the one that lets least brain through.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats

MOST_PATTERNS = 4  # per artifact, when the rank is left to the evidence
_OVER_NOISE = 2.0  # a component's size over that of the largest in the average's own noise
_LEAST_PEAK = 4.0  # its peak, in standard deviations of the brain signal that would go with it
_SHRINKAGE, _SHRINKAGE_PER_RATIO = 0.03, 0.05  # the second, per channels over samples
_HYSTERESIS = 0.75  # share of both limits that keeps a component already in use
_INVERTED_WHOLE = 64  # channels


def principal_patterns(scatter: Floats, n_patterns: int) -> tuple[Floats, Floats]:
    """The leading unit eigenvectors (n_patterns, n) of `scatter` (n, n), and their shares of it."""
    variances, vectors = np.linalg.eigh(scatter)
    leading = np.argsort(variances)[::-1][:n_patterns]
    return vectors.T[leading], variances[leading] / max(variances.sum(), 1e-300)


class Evidence(NamedTuple):
    """The components of an event-locked average, largest first."""

    courses: Floats  # (n_components, n_times) orthonormal
    over_noise: Floats  # (n_components,)
    peaks: Floats  # (n_components,) in standard deviations of the background
    costs: Floats  # (n_components,) share of the background's power that would go with each

    def rank(self, previous: int, may_be_low: Bools | bool = False) -> int:
        """How many components stand clear of the noise and are worth what removing them costs.

        Those that `may_be_low` need only half the peak.
        """
        leniency = np.where(np.arange(len(self.peaks)) < previous, _HYSTERESIS, 1.0)
        large = self.peaks > leniency * _LEAST_PEAK * np.where(may_be_low, 0.5, 1.0)
        clear = large & (self.over_noise > leniency * _OVER_NOISE)
        return min(int(np.cumprod(clear).sum()), MOST_PATTERNS)

    def n_clear(self) -> int:
        """How many components stand clear of the noise, however small they are."""
        return int(np.cumprod(self.over_noise > _HYSTERESIS * _OVER_NOISE).sum())


def weigh_evidence(average: Floats, noise: Floats, precision: Floats, known: Floats) -> Evidence:
    """Decompose `average` (n_times, n) in the metric `precision` (n, n), beside its `noise`.

    The channels must have a variance of about 1. What the patterns `known` (n_known, n) already
    explain does not count.
    """
    both = np.vstack([average, noise])
    if len(known):
        both = both - both @ unmixing(known, precision).T @ known
    n_times = len(average)
    products = both @ precision @ both.T
    powers, courses = np.linalg.eigh(products[:n_times, :n_times])
    sizes, courses = np.sqrt(np.maximum(powers[::-1], 1e-300)), courses.T[::-1]
    noise_products, over_noise = products[n_times:, n_times:], np.zeros(n_times)
    for k in range(min(MOST_PATTERNS, n_times)):
        along = products[n_times:, :n_times] @ courses[k] / sizes[k]
        noise_products = noise_products - np.outer(along, along)
        across = np.sqrt(max(np.linalg.eigvalsh(noise_products)[-1], 1e-300))
        # Along the main pattern, much of the noise is only that no two blinks are alike.
        over_noise[k] = sizes[k] / max(across, np.linalg.norm(along) * (1 if k else 0.5))
        if over_noise[k] < _HYSTERESIS * _OVER_NOISE:
            break
    costs = np.mean((courses @ both[:n_times]) ** 2, axis=1) / sizes**2
    return Evidence(courses, over_noise, sizes * np.abs(courses).max(axis=1), costs)


def shrunk_precision(covariance: Floats, n_samples: float) -> Floats:
    """The inverse of `covariance` (n, n), drawn towards the identity by more when data are few.

    The channels must have a variance of about 1. Shrinking also makes rank-deficient data safe.
    """
    shrinkage = min(0.5, _SHRINKAGE + _SHRINKAGE_PER_RATIO * len(covariance) / max(n_samples, 1.0))
    shrunk = (1 - shrinkage) * covariance
    shrunk[np.diag_indices_from(shrunk)] += shrinkage
    return _positive_inverse(shrunk)


def _positive_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, by halves: products are quicker than pivoting."""
    half = len(matrix) // 2
    if len(matrix) <= _INVERTED_WHOLE:
        return np.asarray(np.linalg.inv(matrix), float)
    inverse, first = np.empty(matrix.shape), _positive_inverse(matrix[:half, :half])
    coupling = first @ matrix[:half, half:]
    second = _positive_inverse(matrix[half:, half:] - matrix[half:, :half] @ coupling)
    across = -coupling @ second
    inverse[:half, :half], inverse[:half, half:] = first - across @ coupling.T, across
    inverse[half:, :half], inverse[half:, half:] = across.T, second
    return inverse


def unmixing(patterns: Floats, precision: Floats) -> Floats:
    """W (n_patterns, n) for `patterns` (n_patterns, n). An identity `precision` gives SSP."""
    weighted = patterns @ precision
    gram = weighted @ patterns.T
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))[:, np.newaxis]
    if len(patterns) == 1:  # as most are; a pseudo-inverse would take longer than all the rest
        return weighted / sizes / sizes
    return np.linalg.pinv(gram / sizes / sizes.T, 1e-8, hermitian=True) @ (weighted / sizes) / sizes


def predictors(patterns: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Rows (n, n) that predict each channel from the others, whatever the artifacts are doing,
    and the standard deviations (n,) of their errors.

    Applying `weights` with a channel so predicted equals solving again without that channel.
    """
    residual = (patterns @ precision).T @ weights
    np.subtract(precision, residual, out=residual)
    diagonal = np.diag(residual).copy()
    # A channel that is itself a pattern cannot be predicted.
    diagonal[diagonal <= 1e-9 * np.diag(precision)] = np.inf
    residual *= -1 / diagonal[:, np.newaxis]
    np.fill_diagonal(residual, 0)
    return residual, np.where(np.isinf(diagonal), np.inf, diagonal**-0.5)
