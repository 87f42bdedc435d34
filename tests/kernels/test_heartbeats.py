import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.motion import electrode_motion
from streamclean.kernels.heartbeats import find_heartbeats, make_heartbeat_detector
from tests.support.leads import NOISES, beat_times, bumps, detect, ecg, mistakes, noise

SFREQ, SECONDS = 250.0, 60
TIMES = np.arange(int(SECONDS * SFREQ)) / SFREQ
BEATS = beat_times(SECONDS)
LEAD = ecg(BEATS, SECONDS, SFREQ)
MIDDLE = (TIMES >= 20) & (TIMES < 40)
NONE = ([], [])


def errors(leads, truth=BEATS, start=3.0, stop=np.inf, sfreq=SFREQ, **options):
    return mistakes(truth, detect("heartbeat", leads, sfreq, **options)[:, 0], 0.01, start, stop)


@pytest.mark.parametrize("sfreq", [100.0, 125.0, 128.6, 256.0, 499.0, 600.615, 2048.0, 16384.0])
@pytest.mark.parametrize("mains", [50.0, 60.0])
def test_r_peaks_are_on_time_at_any_rate_under_mains(sfreq, mains):
    beats = beat_times(20)
    lead = ecg(beats, 20, sfreq)
    phase = 2 * np.pi * (mains + 0.05) * np.arange(len(lead)) / sfreq
    lead += 3 * np.sin(phase) + (sfreq > 6 * mains) * np.sin(3 * phase)
    found = detect("heartbeat", lead, sfreq)
    assert mistakes(beats, found[:, 0], 0.003 + 0.6 / sfreq, start=3) == NONE
    assert np.percentile(found[:, 1] - found[:, 0], 95) < 0.2


@pytest.mark.parametrize("pulse", [30, 45, 100, 150, 190, 220])
def test_slow_and_fast_hearts(pulse):
    beats = beat_times(SECONDS, pulse)
    assert errors(ecg(beats, SECONDS, SFREQ), beats, start=beats[5]) == NONE


def test_a_pulse_that_doubles_and_halves_at_once():
    beats = np.r_[np.arange(0.5, 20, 0.9), np.arange(20.7, 40, 0.33), np.arange(41, 59, 1.3)]
    assert errors(ecg(beats, SECONDS, SFREQ), beats) == NONE


@pytest.mark.parametrize("gain", [-1.0, 1e-15, -1e9])
def test_unit_and_polarity_do_not_matter(gain):
    expected = detect("heartbeat", LEAD, SFREQ)
    assert len(expected) >= len(BEATS) - 3
    np.testing.assert_array_equal(detect("heartbeat", gain * LEAD, SFREQ), expected)


@pytest.mark.parametrize("waves", [{"t_wave": 1.2}, {"t_wave": -1.0}, {"p_wave": 0.55}])
@pytest.mark.parametrize("pulse", [45, 90])
def test_tall_t_and_p_waves_are_not_beats(waves, pulse):
    beats = beat_times(SECONDS, pulse)
    assert errors(ecg(beats, SECONDS, SFREQ, **waves), beats, start=5) == NONE


def test_small_beats_between_large_ectopic_ones():
    normal = np.arange(0.5, 58, 1.7)
    ectopic = normal[8:] + 0.55
    lead = ecg(normal, SECONDS, SFREQ) - 5 * bumps(ectopic, SECONDS, SFREQ, 0.025)
    assert errors(lead, np.sort(np.r_[normal, ectopic]), start=5) == NONE


def test_pauses_hold_no_beats_and_cost_none():
    beats = BEATS[(BEATS % 15) < 9]
    assert errors(ecg(beats, SECONDS, SFREQ), beats) == NONE


@pytest.mark.parametrize("onset", [0, 20])
@pytest.mark.parametrize("length", [0.05, 1, 10])
@pytest.mark.parametrize("size", [5, 1e6])
def test_recovery_from_an_artifact(onset, length, size):
    during = (onset <= TIMES) & (onset + length > TIMES)
    lead = LEAD + size * during * noise("pink", SECONDS, SFREQ, seed=1)
    assert errors(lead, start=onset + length + (3 if onset else 6)) == NONE


@pytest.mark.parametrize("gain", [1e-3, 0.2, 5, 1e3, -1, -0.05])
def test_recovery_from_a_change_of_gain(gain):
    assert errors(np.where(TIMES < 20, 1, gain) * LEAD, start=27) == NONE


@pytest.mark.parametrize("size", [0, 0.02, 0.5, 50])
def test_a_loose_lead_falls_silent_and_comes_back(size):
    lead = np.where(MIDDLE, size * noise("white", SECONDS, SFREQ, seed=2), LEAD)
    assert errors(lead, truth=[], start=25, stop=39.9) == NONE
    assert errors(lead, start=43) == NONE


def test_a_moving_electrode_adds_few_beats_and_hides_few():
    n_wrong = 0
    for seed in range(5):
        lead = LEAD + (TIMES > 10) * 0.4 * electrode_motion(SECONDS, SFREQ, seed)
        n_wrong += sum(map(len, mistakes(BEATS, detect("heartbeat", lead, SFREQ)[:, 0], 0.05, 10)))
    assert n_wrong < 0.12 * 5 * len(BEATS)


@pytest.mark.parametrize("kind", NOISES)
def test_noise_gives_no_beats(kind):
    for seed in range(40):
        sfreq = (100.0, 160.0, 250.0, 500.0)[seed % 4]
        assert len(detect("heartbeat", noise(kind, 60, sfreq, seed), sfreq)) == 0


@pytest.mark.parametrize(
    "lead",
    [
        0 * TIMES,
        0 * TIMES + 0.1875,
        np.exp(-TIMES / 2),
        np.sin(2 * np.pi * 1.2 * TIMES),
        np.sin(2 * np.pi * 50 * TIMES),
        np.round(0.17 * noise("white", SECONDS, SFREQ)),
    ],
    ids=["zero", "railed", "settling", "slow wave", "mains", "last bit flickering"],
)
def test_flat_leads_give_no_beats(lead):
    assert len(detect("heartbeat", lead, SFREQ)) == 0


def test_nothing_is_learned_or_reported_while_unusable():
    found = detect("heartbeat", LEAD, SFREQ, usable=~MIDDLE)
    assert mistakes(BEATS[(BEATS < 19.8) | (BEATS > 40.3)], found[:, 0], 0.01, 3) == NONE
    spoiled = detect("heartbeat", np.where(MIDDLE, 1e9 * LEAD, LEAD), SFREQ, usable=~MIDDLE)
    np.testing.assert_array_equal(spoiled, found)


def test_a_lead_that_is_only_available_later():
    assert errors(LEAD, usable=TIMES > 30, start=33.5) == NONE


def test_the_preferred_lead_reports_each_beat_once():
    found = detect("heartbeat", [LEAD, -2 * np.roll(LEAD, -5)], SFREQ)
    assert mistakes(BEATS, found[:, 0], 0.01, 5) == NONE
    assert not found[3:, 2].any()


@pytest.mark.parametrize("failure", ["unusable", "flat", "loose"])
def test_another_lead_takes_over_and_hands_back(failure):
    stand_in = noise("white", SECONDS, SFREQ) if failure == "loose" else 0
    usable = [~MIDDLE | (failure != "unusable"), TIMES >= 0]
    found = detect("heartbeat", [np.where(MIDDLE, stand_in, LEAD), LEAD], SFREQ, usable=usable)
    missed, spare = mistakes(BEATS, found[:, 0], 0.01, 3)
    assert len(missed) + len(spare) <= {"unusable": 1, "flat": 2, "loose": 6}[failure]
    assert found[(found[:, 0] > 23) & (found[:, 0] < 40), 2].all()
    assert found[-1, 2] == 0


@given(st.lists(st.integers(0, 400), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 20))
def test_chunking_changes_nothing(sizes):
    lead = ecg(beat_times(12), 12, 1000.0)
    leads, usable = [lead, np.roll(lead, 9)], [np.arange(12000) % 7001 > 3, lead < 9]
    whole = detect("heartbeat", leads, 1000.0, usable)
    assert len(whole) > 8
    np.testing.assert_array_equal(detect("heartbeat", leads, 1000.0, usable, sizes), whole)


def test_a_full_table_is_not_overrun():
    table, frames = np.full((4, 3), -1), LEAD[:, None].copy()
    detector = make_heartbeat_detector(SFREQ, 1)
    assert find_heartbeats(detector, frames, np.isfinite(frames), table[:2]) == 2
    assert (table[2:] == -1).all()
