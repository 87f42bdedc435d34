import numpy as np
import pytest

from streamclean.files.timeline import Timeline, find_gaps, measured_rate

K = np.arange(5120)
RNG = np.random.default_rng(0)
# How each kind of device stamps sample k at 256 Hz, and the shortest loss that must show.
HABITS = {
    "exact": (lambda k: k / 256, 1),
    "a slow clock": (lambda k: k / 254, 1),
    "whole milliseconds": (lambda k: (k / 256).round(3), 1),
    "a coarse timer": (lambda k: k / 256 // 0.0156 * 0.0156, 12),
    "jitter": (lambda k: k / 256 + RNG.uniform(0, 0.02, len(k)), 24),
    "late chunks": (lambda k: k / 256 + RNG.exponential(0.005, 999)[k // 32], 24),
    "packets": (lambda k: k // 12 * 12 / 256 + 1e-5 * (k % 12), 36),
    "packets of a second": (lambda k: k // 256 * 1.0, 768),
}


@pytest.mark.parametrize("habit", HABITS)
def test_losses_are_found_and_nothing_else(habit):
    stamp, n_lost = HABITS[habit]
    assert not len(find_gaps(stamp(K), 256))
    stamps = stamp(K + n_lost * (K >= 1536) + n_lost * (K >= 3840))
    assert list(find_gaps(stamps, 256)) == [1536, 3840]
    assert measured_rate(stamps) == pytest.approx(256, rel=0.01)


def test_frequent_losses_do_not_change_the_rate():
    stamps = ((K + 12 * (K // 200)) / 256).round(3)
    assert list(find_gaps(stamps, 256)) == list(range(200, 5120, 200))
    assert measured_rate(stamps) == pytest.approx(256, rel=1e-3)


def test_rounding_at_a_kilohertz_is_no_loss():
    assert list(find_gaps(((K + 2 * (K >= 999)) / 998).round(3), 1000)) == [999]


def test_samples_that_come_late_and_catch_up_are_no_gap():
    stamps = K / 256
    stamps[1000:1256] = stamps[1256]
    assert not len(find_gaps(stamps, 256))


@pytest.mark.parametrize("place", [0, 1000, -1])
def test_one_wild_stamp_moves_nothing(place):
    stamps = 500 + K / 256
    stamps[place] = 0
    timeline = Timeline(stamps, 256)
    assert not len(timeline.gaps())
    np.testing.assert_allclose(timeline.onsets(np.array([501.0, 519.0])), [1, 19])


def test_a_clock_that_starts_again_is_a_gap():
    assert list(find_gaps(K % 3000 / 256, 256)) == [3000]
