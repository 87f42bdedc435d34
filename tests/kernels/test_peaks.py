import numpy as np
import pytest
from scipy import signal

from streamclean.kernels.peaks import find_peaks, half_widths


@pytest.mark.parametrize("distance", [1, 2.5, 31])
@pytest.mark.parametrize("n_times", [0, 2, 7, 1500])
def test_peaks_and_widths_are_scipys(n_times, distance):
    rng = np.random.default_rng(n_times)
    course = np.repeat(rng.normal(0.5, 1, n_times), rng.integers(1, 4, n_times))  # flat tops too
    for height in (-np.inf, 0):
        expected = signal.find_peaks(course, height=height, distance=distance)[0]
        np.testing.assert_array_equal(peaks := find_peaks(course, distance, height), expected)
    if len(peaks):
        bases = (course[peaks], np.zeros_like(peaks), np.full_like(peaks, len(course) - 1))
        widths = signal.peak_widths(course, peaks, 0.5, bases)[0]
        np.testing.assert_allclose(half_widths(course, peaks), widths)
