"""Times from the stamps of devices, against the true ones."""

import numpy as np
import pytest

from streamclean.online.stamps import sample_at, time_of

SFREQ, PACKET = 130.0, 73


def stamped(style, true_rate=128.6, lost=()):
    """A minute's true times, and its stamps. Packets arrive 0 to 60 ms late."""
    times = 1000 + np.arange(100 * PACKET).reshape(-1, PACKET) / true_rate
    arrivals = times[:, -1:] + np.random.default_rng(0).exponential(0.015, (100, 1)).clip(0, 0.06)
    stamps = {
        "exact": times,
        "shared": arrivals + np.zeros(PACKET),
        "backdated": arrivals + np.arange(1 - PACKET, 1) / SFREQ,
    }[style]
    return np.delete(times, lost, 0).ravel(), np.delete(stamps, lost, 0).ravel()


@pytest.mark.parametrize("lost", [[], [20, 21, 50, 57]])
@pytest.mark.parametrize(
    ("style", "most"), [("exact", 1e-9), ("shared", 0.01), ("backdated", 0.01)]
)
def test_times_are_true_whatever_the_stamps_style(style, most, lost):
    times, stamps = stamped(style, lost=lost)
    samples = np.arange(300, len(times), 37)
    errors = np.array([time_of(stamps, sample, SFREQ) for sample in samples]) - times[samples]
    assert np.percentile(np.abs(errors), 90) < most
    found = np.array([sample_at(stamps, time, SFREQ) for time in times[samples]])
    assert np.percentile(np.abs(found - samples), 90) <= np.ceil(most * SFREQ - 1e-3)


def test_a_time_outside_the_samples_or_within_a_gap_has_no_sample():
    times, stamps = stamped("exact", lost=[20, 21])
    for time in (times[0] - 1, times[-1] + 0.01, times[20 * PACKET - 1] + 0.5, np.nan):
        assert sample_at(stamps, time, SFREQ) is None


@pytest.mark.parametrize("stamps", [[], [5.0], [np.nan] * 9, [np.inf] * 9, [3.0, 2, 1, 9, 9, 0]])
def test_senseless_stamps_give_a_sample_in_range_or_none(stamps):
    assert sample_at(np.array(stamps), 2.0, SFREQ) in (None, *range(len(stamps)))
