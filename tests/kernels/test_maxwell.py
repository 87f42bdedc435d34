import numpy as np
import pytest

from streamclean.kernels.maxwell import (
    drop_worst,
    maxwell_scores,
    nearest_sensors,
    orthonormal_span,
    robust_z_scores,
    z_scores,
)


def test_a_robust_score_is_not_capped_by_the_size_of_the_array():
    ranges = np.r_[50.0, np.random.default_rng(0).uniform(0.8, 1.2, 19)]
    good = np.ones(20, bool)
    assert z_scores(ranges, good)[0] < np.sqrt(19)
    assert robust_z_scores(ranges, good)[0] > 100


def test_equal_ranges_score_zero():
    assert not robust_z_scores(np.zeros(5), np.ones(5, bool)).any()


def test_the_worst_sensor_hides_the_next_only_until_it_is_dropped():
    ranges = np.r_[1000.0, 10.0, np.random.default_rng(0).uniform(0.8, 1.2, 98)]
    scores, dropped = drop_worst(lambda used: z_scores(ranges, used), np.ones(100, bool), 7)
    assert np.flatnonzero(dropped).tolist() == [0, 1]
    assert scores[0] == pytest.approx(np.sqrt(99), rel=0.01)


def test_rank_one_updates_equal_a_fit_from_scratch():
    rng = np.random.default_rng(0)
    basis, window = rng.normal(size=(60, 12)), rng.normal(size=(100, 60))
    neighbours = nearest_sensors(rng.normal(size=(60, 3)))
    good = np.arange(60) % 7 > 0
    updated = maxwell_scores(orthonormal_span(basis), neighbours, window, good, 7)

    hat = basis[good] @ np.linalg.pinv(basis[good])
    ranges = np.ptp(window[:, good] - window[:, good] @ hat, axis=0) / np.sqrt(1 - np.diag(hat))
    np.testing.assert_allclose(updated[good], (ranges - ranges.mean()) / ranges.std(), atol=1e-6)
