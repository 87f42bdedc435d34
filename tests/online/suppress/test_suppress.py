"""Muscle, pops and movement of known shape, added to a calm recording."""

from functools import cache

import mne
import numpy as np
import pytest
from scipy import signal

from streamclean import Cleaner, Settings, simulate

SFREQ = 250
CAP = ["C3", "C4", "P3", "P4", "O1", "O2", "T7", "T8"]
MONTAGES = {"eight": CAP, "two": CAP[:2], "one": CAP[:1]}


@cache
def calm(kind="eeg"):
    return simulate(kind, 30, SFREQ, seed=1, muscle=0)


def recording(montage):
    raw = calm().copy().pick(MONTAGES[montage])
    return raw.info, raw.get_data()


def run(info, data, size=10**6, **settings):
    quiet = {"blinks": False, "heartbeats": False, "saccades": False}
    with Cleaner(info, Settings(**quiet | {"suppress": True} | settings)) as cleaner:
        parts = [cleaner.process(data[:, at : at + size]) for at in range(0, data.shape[1], size)]
    return parts[0]._replace(
        data=np.hstack([part.data for part in parts]),
        muscle=np.hstack([part.muscle for part in parts]),
        events=[event for part in parts for event in part.events],
        reasons=np.hstack([part.reasons for part in parts]),
    )


def during(start, stop):
    return slice(round(start * SFREQ), round(stop * SFREQ))


def band(data, low, high):
    return signal.sosfiltfilt(signal.butter(4, [low, high], "band", fs=SFREQ, output="sos"), data)


def decibels(numerator, denominator):
    return 10 * np.log10(np.sum(numerator**2) / np.sum(denominator**2))


def noise(data, starts, seconds, edges, size, n_sources=2):
    """Bursts from fixed places, `size` on the first channel and less on the others."""
    rng, n_times = np.random.default_rng(0), seconds * SFREQ
    mixing = rng.normal(size=(len(data), n_sources))
    mixing *= (np.geomspace(1, 0.1, len(data)) / np.linalg.norm(mixing, axis=1))[:, None]
    added = np.zeros_like(data)
    for start in starts:
        sources = band(rng.normal(size=(n_sources, 5 * n_times)), *edges)[:, n_times : 2 * n_times]
        shaped = size * sources / sources.std() * signal.windows.tukey(n_times, 0.3)
        added[:, during(start, start + seconds)] = mixing @ shaped
    return added


def muscle(data, size=50e-6):
    return noise(data, [12, 16, 20, 24], 1, (15, 110), size)


def pop(data, size=500e-6):
    added, seconds = np.zeros_like(data), np.arange(10 * SFREQ) / SFREQ
    added[0, during(20, 30)] = size * np.exp(-seconds / 0.3)
    return added


@pytest.mark.parametrize("montage", MONTAGES)
def test_calm_time_and_strong_rhythms_keep_their_bits(montage):
    info, data = recording(montage)
    for start, hertz, size in [(12, 10, 90e-6), (16, 6, 50e-6), (20, 20, 10e-6)]:
        wave = np.sin(2 * np.pi * hertz * np.arange(2 * SFREQ) / SFREQ)
        data[:, during(start, start + 2)] += size * wave * signal.windows.tukey(2 * SFREQ, 0.5)
    np.testing.assert_array_equal(run(info, data + 0.05).data, data + 0.05)


@pytest.mark.parametrize("montage", MONTAGES)
@pytest.mark.parametrize("mains", [0, 200e-6])
def test_muscle_shrinks_and_is_still_reported(montage, mains):
    info, data = recording(montage)
    data += mains * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / SFREQ)
    added = muscle(data)
    out, plain = run(info, data + added), run(info, data + added, suppress=False)
    hit = added[0] != 0
    assert decibels(*(band(x, 1, 40)[:, hit] for x in (added, out.data - data))) > 7
    before, after = (
        decibels(*(band(x[0], 15, 30)[hit] for x in (y, data))) for y in (data + added, out.data)
    )
    assert abs(after) < 6 < 13 < before
    np.testing.assert_array_equal(out.data[:, during(26, 30)], data[:, during(26, 30)])
    np.testing.assert_array_equal(out.muscle, plain.muscle)
    assert out.events == plain.events
    assert not out.usable[during(24.3, 24.8)].any()


def test_muscle_in_meg_shrinks():
    raw = calm("meg").copy().pick("meg").pick(range(90))
    data, is_mag = raw.get_data(), np.array(raw.get_channel_types()) == "mag"
    added = muscle(data, 1.0) * np.where(is_mag, 2e-12, 5e-11)[:, None]
    error = run(raw.info, data + added).data - data
    for rows in (is_mag, ~is_mag):
        assert decibels(added[rows], error[rows]) > 10


@pytest.mark.parametrize("montage", MONTAGES)
def test_a_pop_shrinks_and_stays_in_its_channel(montage):
    info, data = recording(montage)
    added = pop(data)
    out = run(info, data + added)
    assert decibels(added[0], (out.data - data)[0]) > 12
    assert np.abs(out.data - data)[1:].max(initial=0) < 0.04 * added.max()
    assert not out.usable[during(20.05, 20.6)].any()
    assert out.usable[during(23, 30)].all()


@pytest.mark.parametrize("montage", MONTAGES)
def test_movement_shrinks_and_is_not_usable(montage):
    info, data = recording(montage)
    added = noise(data, [20], 2, (0.5, 4), 400e-6)
    out = run(info, data + added)
    assert decibels(added[0], (out.data - data)[0]) > 10
    assert not out.usable[during(20.5, 22)].any()
    np.testing.assert_array_equal(out.data[:, during(25, 30)], (data + added)[:, during(25, 30)])


def test_a_new_offset_comes_through():
    info, data = recording("two")
    data[0, during(15, 30)] += 1e-3
    data[1, during(20, 30)] += 0.1
    out = run(info, data).data
    np.testing.assert_array_equal(out[0, during(19, 20)], data[0, during(19, 20)])
    np.testing.assert_array_equal(out[1, during(20.02, 30)], data[1, during(20.02, 30)])


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e18, 2e-3])
@pytest.mark.parametrize("sample", [0, 100, 15 * SFREQ])
def test_damage_stays_in_its_sample(value, sample):
    info, data = recording("eight")
    data += noise(data, [24], 1, (15, 110), 50e-6)
    expected, data[2, sample] = run(info, data).data, value
    out = run(info, data).data
    assert np.isfinite(out[2, sample]) == np.isfinite(value)
    out[2, sample] = expected[2, sample]
    np.testing.assert_array_equal(out[:, : 24 * SFREQ], expected[:, : 24 * SFREQ])
    np.testing.assert_allclose(out, expected, atol=5e-6)


def test_the_bits_are_the_same_for_any_chunks():
    info, data = recording("eight")
    data += muscle(data) + pop(data) + noise(data, [8], 2, (0.5, 4), 400e-6)
    data[:, during(12.4, 12.5)], data[3, during(16.2, 16.3)] = 0, np.nan
    whole, pieces = run(info, data), run(info, data, size=7)
    np.testing.assert_array_equal(pieces.data, whole.data)
    np.testing.assert_array_equal(pieces.reasons, whole.reasons)


def test_a_noisy_start_is_forgotten():
    info, data = recording("eight")
    data[:, during(0, 8)] += np.random.default_rng(0).normal(0, 30e-6, (8, 8 * SFREQ))
    added = noise(data, [20, 24], 1, (15, 110), 50e-6)
    assert decibels(added, run(info, data + added).data - data) > 7


def test_a_bad_channel_passes_through_or_is_repaired_from_what_is_left():
    info, data = recording("eight")
    added = muscle(data)
    np.testing.assert_array_equal(run(info, data + added, bads=["C4"]).data[1], (data + added)[1])
    errors = [
        run(info, data + added, **settings).data[1] - run(info, data, **settings).data[1]
        for settings in [{"bads": ["C4"], "repair": True, "suppress": on} for on in (False, True)]
    ]
    assert decibels(*errors) > 6


def test_a_low_rate_leaves_out_muscle_and_says_so():
    with Cleaner(mne.create_info(["C3"], 64.0, "eeg"), Settings(suppress=True)) as cleaner:
        cleaner.process(np.random.default_rng(0).normal(0, 1e-5, (1, 640)))
        (stage,) = (stage for stage in cleaner.stages if stage.name == "suppress")
    assert "muscle needs" in stage.detail
