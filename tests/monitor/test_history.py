import numpy as np
import pytest

from streamclean.monitor.history import History
from streamclean.monitor.pairing import Pairing
from streamclean.monitor.positions import flatten
from streamclean.simulation.head import eeg_head, meg_head

SFREQ = 100.0


def filled(raw, clean=None, chunk=7):
    history = History(SFREQ, ["eeg"])
    stamps = 1000 + np.arange(len(raw)) / SFREQ
    clean = raw if clean is None else clean
    for start in range(0, len(raw), chunk):
        part = slice(start, start + chunk)
        history.append(raw[part, None], clean[part, None], stamps[part])
    return history


@pytest.mark.parametrize("step", [0.3, 1.0, 7.7])
def test_a_spike_of_one_sample_shows_at_any_zoom_and_only_there(step):
    raw = np.full(7000, 0.05)  # an offset of 50 mV, and more than the ring holds
    raw[6503] += 80e-6
    history = filled(raw, np.full(7000, 0.05))
    end = history.n_columns(step, False)
    first = end - round(1000 / step)
    columns = history.columns([0], step, first, end, False)[:, 0]
    highest = columns[:, 0, 1]
    assert highest.max() == pytest.approx(80e-6, rel=1e-3)
    assert np.abs((first + np.flatnonzero(highest > 1e-9)) * step - 6503).max() <= step + 1
    assert np.abs(columns[:, 1]).max() < 1e-9


def test_columns_are_the_same_however_they_are_fetched():
    history = filled(np.random.default_rng(0).normal(0, 1e-5, 500))
    whole = history.columns([0], 2.6, 0, 190, False)
    parts = [history.columns([0], 2.6, first, first + 10, False) for first in range(0, 190, 10)]
    assert np.array_equal(whole, np.concatenate(parts))
    assert (whole[1:, ..., 0] <= whole[:-1, ..., 1]).all()  # neighbours touch


@pytest.mark.parametrize(("sfreq", "mains"), [(250, 50), (1000, 60)])
def test_smoothing_hides_mains_and_leaves_alpha_in_place(sfreq, mains):
    times = np.arange(8 * sfreq)[:, None] / sfreq
    alpha = 20e-6 * np.sin(2 * np.pi * 10 * times)
    history = History(sfreq, ["eeg"])
    history.append(alpha + 200e-6 * np.sin(2 * np.pi * mains * times), alpha, times[:, 0])
    end = history.n_columns(1.0, True)
    shown = history.columns([0], 1.0, end - sfreq, end, True)[:, 0]
    true = history.columns([0], 1.0, end - sfreq, end, False)[:, 0, 1]
    assert np.abs(shown[:, 1] - true).max() < 0.5e-6
    assert np.ptp(shown[:, 0] - true) < 4e-6


def test_damage_leaves_no_tail_and_overwritten_samples_are_blank():
    raw = np.zeros(7000)
    raw[[6000, 6100]], raw[6200:6300] = (1e300, np.inf), np.nan
    history = filled(raw)
    columns = history.columns([0], 10.0, 0, 699, False)[:, 0, 0, 1]
    assert np.isnan(columns[:99]).all()
    assert np.isnan(columns[621:629]).all()
    assert (columns[np.r_[602:619, 631:699]] == 0).all()


def test_a_drifting_channel_stays_on_its_line():
    history = filled(0.05 + 150e-6 * np.arange(3000) / SFREQ)
    assert np.abs(history.columns([0], 10.0, 250, 299, False)).max() < 2e-6


def test_a_start_on_a_peak_is_soon_forgotten():
    history = filled(np.r_[np.full(7, 9e-4), np.zeros(300)])
    assert np.abs(history.columns([0], 10.0, 10, 29, False)).max() < 1e-4


def test_an_outage_is_left_blank_for_as_long_as_it_lasted():
    history = filled(np.zeros(7000))
    stamps = np.r_[1070 + np.arange(10) / SFREQ, 1083.1 + np.arange(50) / SFREQ]
    assert history.append(np.zeros((60, 1)), np.zeros((60, 1)), stamps) == [(7010, 8310)]
    assert np.isnan(history.columns([0], 10.0, 701, 830, False)).all()
    assert history.sample_at(1065.43) == 6543
    assert history.sample_at(1083.2) == 8320
    assert history.sample_at(1001.0) is None


@pytest.mark.parametrize(
    ("stamp", "silence", "blank"),
    [
        (1002.0, 1.0, 0),  # a second's samples under one stamp
        (1001.0, 5.0, 0),  # they were only late
        (4601.0, 3600.0, 3600),  # longer than the ring
        (3.0, 13.0, 13),  # the source's clock has started anew
        (1.7e9, 0.0, 0),  # or has been set
    ],
)
def test_time_goes_by_the_stamps_unless_their_clock_jumps(stamp, silence, blank):
    history = filled(np.zeros(100))
    history.append(np.zeros((1, 1)), np.zeros((1, 1)), np.array([stamp]), silence)
    assert history.n_samples == pytest.approx(101 + blank * SFREQ, abs=1)
    assert history.sample_at(stamp) == history.n_samples - 1


def test_the_spectrum_is_in_si_units():
    noise = np.random.default_rng(0).normal(0, 1e-5, 1000)
    spectrum = filled(noise, noise / 10).spectrum([0])
    assert np.mean(spectrum["raw"]) == pytest.approx(10 * np.log10(1e-10 / 50), abs=1)
    assert np.subtract(spectrum["raw"], spectrum["clean"]) == pytest.approx(20, abs=0.1)
    assert filled(noise * np.nan, noise).spectrum([0])["raw"] is None
    assert filled(noise[:50]).spectrum([0]) is None


def test_memory_is_bounded_at_any_rate():
    assert History(16_384, ["eeg"] * 256).capacity * 256 * 8 <= 160e6


@pytest.mark.parametrize(
    "stamps",
    [
        np.arange(900) / 300,
        np.arange(900) // 9 * 0.03,
        np.arange(900) // 9 * 0.03 + np.arange(900) % 9 * 1e-5,
    ],
    ids=["even", "shared", "bursts"],
)
@pytest.mark.parametrize("raw_start", [0, 180])
def test_clean_samples_meet_their_raw_ones(stamps, raw_start):
    frames = np.arange(900.0)[:, None]
    pairing, pairs = Pairing(300, 1), []
    for start in range(0, 900, 18):
        if start >= 90:
            pairing.add_clean(frames[start : start + 18], stamps[start : start + 18])
        pairs += pairing.take(wait=True)
        if start >= raw_start:  # late, and by a clock that is a little off
            pairing.add_raw(frames[start : start + 18], stamps[start : start + 18] + 3e-4)
    raw, clean, _ = map(np.concatenate, zip(*pairs, *pairing.take(wait=False), strict=True))
    assert np.array_equal(clean, frames[90:])
    np.testing.assert_array_equal(raw, np.where(clean >= raw_start, clean, np.nan))


def places(info):
    positions = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    return positions, dict(zip(info.ch_names, info.get_channel_types(), strict=True))


def test_the_map_has_the_nose_up_and_the_left_on_the_left():
    positions, roles = places(eeg_head().info)
    flat = flatten(positions | {"Pz": (np.nan, 0, 0)}, roles)
    assert flat["T7"][0] < -0.8 < 0.8 < flat["T8"][0]
    assert flat["Oz"][1] < -0.7 < 0.7 < flat["Fp1"][1]
    assert np.hypot(*flat["Cz"]) < 0.2
    assert "Pz" not in flat
    few = flatten({name: positions[name] for name in ("Fp1", "Fp2", "AF3", "AF4")}, roles)
    assert all(front > 0.6 for _, front in few.values())
    helmet = flatten(*places(meg_head().info))
    assert helmet["MEG 0111"][0] < -0.7 < 0.7 < helmet["MEG 1421"][0]
