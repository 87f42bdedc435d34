import numpy as np
import pytest

from streamclean.kernels import subspace


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def covariance(rng):
    mixing = rng.normal(size=(12, 12)) * np.logspace(0, -1.5, 12)
    return mixing @ mixing.T


def test_weighting_removes_the_patterns_with_less_brain_than_ssp(rng, covariance):
    patterns = rng.normal(size=(2, 12))
    leaks = []
    for metric in (np.linalg.inv(covariance), np.eye(12)):
        weights = subspace.unmixing(patterns, metric)
        np.testing.assert_allclose(weights @ patterns.T, np.eye(2), atol=1e-9)
        leaks.append(np.trace(weights @ covariance @ weights.T))
    assert leaks[0] < leaks[1] / 10


def test_predicting_a_channel_equals_solving_without_it(rng, covariance):
    patterns, frame = rng.normal(size=(2, 12)), rng.normal(size=12)
    precision = np.linalg.inv(covariance)
    weights = subspace.unmixing(patterns, precision)
    without = subspace.unmixing(patterns[:, 1:], np.linalg.inv(covariance[1:, 1:]))
    frame[0] = subspace.predictors(patterns, weights, precision)[0][0] @ frame
    np.testing.assert_allclose(weights @ frame, without @ frame[1:], rtol=1e-7)


@pytest.mark.parametrize(
    ("peaks", "noise_level", "rank"),
    [((), 3, 0), ((30,), 0.3, 1), ((30, 10), 0.3, 2), ((30, 1), 0.01, 1), ((6,), 3, 0)],
)
def test_the_rank_counts_components_that_are_both_clear_and_large(rng, peaks, noise_level, rank):
    average, noise = noise_level * rng.normal(size=(2, 40, 12))
    for k, peak in enumerate(peaks):
        average[:, k] += peak * np.exp(-0.5 * ((np.arange(40) - 10 - 15 * k) / 3) ** 2)
    evidence = subspace.weigh_evidence(average, noise, np.eye(12), np.empty((0, 12)))
    assert evidence.rank(previous=0) == rank


def test_a_pattern_that_is_already_removed_is_not_counted_again(rng):
    pattern = rng.normal(size=(1, 12))
    average, noise = 0.1 * rng.normal(size=(2, 40, 12))
    average += 30 * np.hanning(40)[:, np.newaxis] * pattern
    assert subspace.weigh_evidence(average, noise, np.eye(12), pattern).rank(previous=0) == 0
