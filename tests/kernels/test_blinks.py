import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from tests.support.leads import NOISES, blink_times, bumps, detect, eog, mistakes, noise

SFREQ, SECONDS = 250.0, 90
TIMES = np.arange(int(SECONDS * SFREQ)) / SFREQ
BLINKS = blink_times(SECONDS)
BETWEEN = (BLINKS[1:] + BLINKS[:-1]) / 2
LEAD = eog(BLINKS, SECONDS, SFREQ)
QUIET = eog([], SECONDS, SFREQ, seed=1)
MIDDLE = (BETWEEN[9] <= TIMES) & (BETWEEN[19] > TIMES)
NONE = ([], [])


def errors(leads, truth=BLINKS, start=0.0, stop=np.inf, **options):
    return mistakes(truth, detect("blink", leads, SFREQ, **options)[:, 0], 0.04, start, stop)


def steps(times, duration):
    """Steps of height 1, up and down in turn, each taking about `duration` seconds."""
    edges = special.expit(6 * (TIMES - np.asarray(times)[:, None]) / duration)
    return (-1.0) ** np.arange(len(times)) @ edges


@pytest.mark.parametrize("sfreq", [100.0, 125.0, 160.0, 199.0, 256.0, 600.615, 2048.0, 16384.0])
@pytest.mark.parametrize("mains", [50.0, 60.0])
def test_every_blink_is_on_time_at_any_rate_under_mains(sfreq, mains):
    blinks = blink_times(20)
    lead = eog(blinks, 20, sfreq)
    phase = 2 * np.pi * (mains + 0.05) * np.arange(len(lead)) / sfreq
    lead += 5 * np.sin(phase) + (sfreq > 4 * mains) * np.sin(2 * phase)
    found = detect("blink", lead, sfreq)
    assert mistakes(blinks, found[:, 0], 0.03) == NONE
    assert (found[:, 1] - found[:, 0]).max() < 0.25


@pytest.mark.parametrize("gain", [-1.0, 1e-15, -1e9])
def test_unit_and_polarity_do_not_matter(gain):
    assert errors(gain * LEAD) == NONE


@pytest.mark.parametrize(("rise", "fall"), [(0.025, 0.04), (0.06, 0.06), (0.08, 0.15)])
def test_quick_and_slow_blinks(rise, fall):
    assert errors(QUIET + bumps(BLINKS, SECONDS, SFREQ, rise, fall)) == NONE


@pytest.mark.parametrize("every", [0.6, 1.0])
def test_someone_who_blinks_all_the_time(every):
    blinks = blink_times(SECONDS, every)
    assert errors(eog(blinks, SECONDS, SFREQ), blinks) == NONE


@pytest.mark.parametrize("every", [1.0, 1.5])
def test_blinking_from_the_first_sample(every):
    blinks = blink_times(SECONDS, every) - 2.4
    assert errors(eog(blinks, SECONDS, SFREQ), blinks, start=13) == NONE


def test_blinks_behind_an_amplifier_s_high_pass():
    lead = signal.sosfilt(signal.butter(2, 1.0, "high", fs=SFREQ, output="sos"), LEAD)
    assert errors(lead) == NONE


NOT_BLINKS = {
    "saccades": steps(BETWEEN, 0.05),
    "glances": steps(np.sort(np.r_[BETWEEN - 0.15, BETWEEN + 0.15]), 0.04),
    "jumps": signal.lfilter([3, -3], [1, -0.97], steps(BETWEEN, 1e-4)),
    "spikes": 4 * bumps(BETWEEN, SECONDS, SFREQ, 0.008),
    "slow movements": 3 * bumps(BETWEEN, SECONDS, SFREQ, 0.3),
    "muscle": bumps(BETWEEN, SECONDS, SFREQ, 0.12) * np.diff(noise("white", 91, SFREQ))[:22500],
}


@pytest.mark.parametrize("name", NOT_BLINKS)
def test_other_movements_are_not_blinks(name):
    assert errors(QUIET + NOT_BLINKS[name], truth=[]) == NONE
    assert errors(LEAD + NOT_BLINKS[name])[1] == []


def test_bumps_against_the_direction_of_blinks_are_left_out():
    assert errors(LEAD - 0.8 * bumps(BETWEEN[1::2], SECONDS, SFREQ, 0.06)) == NONE


@pytest.mark.parametrize("size", [1e4, -1e4])
@pytest.mark.parametrize("when", [0, 10])
def test_a_huge_movement_hides_no_later_blinks(size, when):
    lead = LEAD + size * bumps(BETWEEN[[when]], SECONDS, SFREQ, 0.07)
    assert errors(lead, start=BLINKS[when + 2]) == NONE


@pytest.mark.parametrize("gain", [0.1, 10, -1])
def test_recovery_from_a_change_of_gain(gain):
    assert errors(np.where(BETWEEN[6] > TIMES, 1, gain) * LEAD, start=50) == NONE


@pytest.mark.parametrize("kind", NOISES)
def test_noise_gives_no_blinks(kind):
    for seed in range(40):
        sfreq = (100.0, 160.0, 250.0, 500.0)[seed % 4]
        assert len(detect("blink", noise(kind, 60, sfreq, seed), sfreq)) == 0


@pytest.mark.parametrize(
    "lead",
    [
        0 * TIMES,
        0 * TIMES + 0.1875,
        np.exp(-TIMES / 2),
        np.sin(2 * np.pi * 3 * TIMES),
        np.round(0.17 * noise("white", SECONDS, SFREQ)),
    ],
    ids=["zero", "railed", "settling", "wave", "last bit flickering"],
)
def test_flat_leads_give_no_blinks(lead):
    assert len(detect("blink", lead, SFREQ)) == 0


@pytest.mark.parametrize("kind", ["white", "brown"])
@pytest.mark.parametrize("size", [0.3, 1, 30])
def test_a_loose_lead_gives_next_to_no_blinks(kind, size):
    lead = np.where(MIDDLE, size * noise(kind, SECONDS, SFREQ), LEAD)
    assert len(errors(lead)[1]) <= 1
    assert errors(lead, start=BETWEEN[19] + 13) == NONE


def test_noise_that_sets_in_at_once_is_soon_known():
    for seed in range(5):
        lead = np.where(TIMES < 30, 0.01, 1) * noise("pink", SECONDS, SFREQ, seed)
        assert errors(lead, truth=[], start=33) == NONE


def test_blinks_under_the_floor_are_left_out():
    heights = np.where(np.arange(len(BLINKS)) % 2, 0.6, 1.2)
    lead = eog(BLINKS, SECONDS, SFREQ, heights)
    assert errors(lead) == NONE
    assert errors(lead, BLINKS[::2], floor=0.9) == NONE


def test_nothing_is_learned_or_reported_while_unusable():
    assert errors(LEAD, np.r_[BLINKS[:10], BLINKS[20:]], usable=~MIDDLE) == NONE
    spoiled = detect("blink", np.where(MIDDLE, -1e9 * LEAD, LEAD), SFREQ, usable=~MIDDLE)
    np.testing.assert_array_equal(spoiled, detect("blink", LEAD, SFREQ, usable=~MIDDLE))


def test_each_blink_is_reported_once_however_many_leads_see_it():
    assert errors([(-1) ** k * eog(BLINKS, SECONDS, SFREQ, seed=k) for k in range(6)]) == NONE


def test_a_horizontal_lead_gives_way_to_a_vertical_one():
    darts = 0.5 * bumps(BETWEEN[3::3], SECONDS, SFREQ, 0.06)
    horizontal = QUIET + darts + steps(BETWEEN[1::3], 0.05)
    assert errors([horizontal, LEAD]) == NONE


@pytest.mark.parametrize("failure", ["unusable", "flat", "loose"])
def test_another_lead_takes_over(failure):
    stand_in = noise("white", SECONDS, SFREQ) if failure == "loose" else 0
    best = np.where(MIDDLE, stand_in, eog(BLINKS, SECONDS, SFREQ, noise_level=0.01, seed=3))
    usable = [~MIDDLE | (failure != "unusable"), TIMES >= 0]
    assert errors([best, LEAD], usable=usable) == NONE


@given(st.lists(st.integers(0, 400), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 20))
def test_chunking_changes_nothing(sizes):
    leads = [eog(blink_times(15, 2), 15, 1000.0, seed=seed) for seed in range(2)]
    usable = [np.arange(15000) % 7001 > 3, np.ones(15000, bool)]
    whole = detect("blink", leads, 1000.0, usable)
    assert len(whole) > 4
    np.testing.assert_array_equal(detect("blink", leads, 1000.0, usable, sizes), whole)
