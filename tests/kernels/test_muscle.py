import numpy as np
import pytest

from streamclean.kernels.muscle import fit_baseline


def test_missing_envelopes_and_bad_channels_add_nothing_to_the_baseline():
    rng = np.random.default_rng(0)
    levels, recent = rng.uniform(1, 2, (41, 6)), rng.uniform(1, 2, (300, 6))
    good = np.arange(6) != 4
    levels[:, 5], recent[:, 5] = np.nan, np.nan
    levels[:, 4], recent[:, 4] = 1e9, 1e9
    recent[:, 3] = np.sort(levels[:, 3])[19]  # its typical level
    expected = fit_baseline(levels[:, :4], recent[:, :4], good[:4])
    recent[::2, 3] = np.nan
    baseline = fit_baseline(levels, recent, good)
    np.testing.assert_array_equal(baseline.gains, [*expected.gains, 0, 0])
    assert baseline[1:] == pytest.approx(expected[1:])
