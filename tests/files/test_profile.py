from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamclean import Cleaner, InputError, read_profile, write_profile
from tests.support.cleaning import case, feed


@cache
def learned():
    return feed(case().info, case().dirty).cleaner.profile()


@pytest.fixture
def saved(tmp_path):
    write_profile(tmp_path / "p01.profile", learned())
    return tmp_path / "p01.profile"


def test_a_profile_cleans_the_first_blinks_even_at_another_rate_and_order(saved):
    eeg = case(sfreq=500)
    order, end = np.arange(34)[::-1], eeg.times("blink")[1] + 0.5
    run = feed(mne.pick_info(eeg.info, order), eeg.dirty[order], profile=read_profile(saved))
    assert eeg.removed(run.data[order], 0, end) > 8
    assert eeg.removed(feed(eeg.info, eeg.dirty).data, 0, end) < 1


def test_saving_loses_nothing(saved):
    eeg = case()
    runs = [feed(eeg.info, eeg.dirty, profile=p) for p in (learned(), read_profile(saved))]
    assert_array_equal(runs[0].data, runs[1].data)


def test_a_frozen_projector_stays_while_another_goes_on_learning():
    eeg = case(seed=1)
    for freeze in (True, False):
        after = feed(eeg.info, eeg.dirty, profile=learned(), freeze=freeze).cleaner.profile()
        assert np.array_equal(after.patterns["blink"], learned().patterns["blink"]) == freeze


def test_a_frozen_projector_still_drops_a_failing_channel():
    eeg = case(failures=(("Fp1", "noisy", 10),))
    run = feed(eeg.info, eeg.dirty, profile=learned(), freeze=True)
    assert eeg.removed(run.data, 15, picks=list(range(1, 32))) > 6


def test_a_profile_remembers_where_meg_shows_the_heart():
    meg = case("meg", 40, eog=False, ecg=False)
    profile = feed(meg.info, meg.dirty).cleaner.profile()
    run = feed(meg.info, meg.dirty[:, meg.at(0, 5)], profile=profile, meg="separate")
    assert len(run.of("heartbeat")) >= 3
    assert run.cleaner.status().ranks["grad"] >= 2


def test_a_profile_of_nothing_learned_changes_nothing():
    eeg = case()
    with Cleaner(eeg.info) as cleaner:
        empty = cleaner.profile()
    assert_array_equal(
        feed(eeg.info, eeg.dirty, profile=empty).data, feed(eeg.info, eeg.dirty).data
    )


def test_freezing_a_profile_without_patterns_is_reported():
    eeg = case()
    nothing = feed(eeg.info, eeg.ideal[:, :1000]).cleaner.profile()
    stage = feed(eeg.info, eeg.dirty[:, :1], profile=nothing, freeze=True).cleaner.stages[2]
    assert stage == ("projector", False, "frozen on a profile that holds no pattern")


def test_other_channels_are_refused():
    info = case().info.copy()
    mne.rename_channels(info, {name: f"my {name}" for name in info.ch_names[:9]})
    with pytest.raises(
        InputError, match=r"only the profile has 'AF3'.*only the data have 'my AF3'"
    ):
        Cleaner(info, profile=learned())


def test_a_profile_fits_when_electrodes_are_dropped_or_one_is_added():
    eeg = case()
    rows, first = [0, 1, 4, 6, 8, 15, 29], eeg.times("blink")[0]
    info = mne.pick_info(eeg.info, rows)
    mne.rename_channels(info, {"O1": "PO7"})
    few = eeg._replace(info=info, dirty=eeg.dirty[rows], ideal=eeg.ideal[rows])
    cleaned = feed(info, few.dirty, profile=learned()).data
    assert few.removed(cleaned, first - 0.3, first + 0.5) > 8


def test_the_gate_opens_on_a_profile_of_format_1_whichever_way_its_pattern_points():
    profile = read_profile(Path(__file__).with_name("format_1.profile"))
    info = mne.create_info(list(profile.ch_names), 250, "eeg")
    course = np.r_[np.zeros(200), 0.45 * np.hanning(60), np.zeros(20)]
    noise = np.random.default_rng(0).normal(0, 1e-6, (8, len(course)))
    for sign in (1, -1):
        blink = sign * np.outer(profile.patterns["blink"][0], course)
        cleaned = feed(info, blink + noise, profile=profile).data
        assert np.linalg.norm(cleaned - noise) < np.linalg.norm(blink) / 3


def test_a_file_of_format_2_still_cleans():
    profile = read_profile(Path(__file__).with_name("format_2.profile"))
    assert profile.signed
    assert len(profile.patterns["saccade"]) == 1
    blink = np.outer(profile.patterns["blink"][0], np.r_[np.zeros(200), np.hanning(60)])
    noise = np.random.default_rng(0).normal(0, 1e-6, blink.shape)
    info = mne.create_info(list(profile.ch_names), 250, "eeg")
    cleaned = feed(info, blink + noise, profile=profile).data
    assert np.linalg.norm(cleaned - noise) < np.linalg.norm(blink) / 3


def test_a_file_of_format_1_still_cleans():
    profile = read_profile(Path(__file__).with_name("format_1.profile"))
    assert profile.ch_names == ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
    blink = np.outer(profile.patterns["blink"][0], np.r_[np.zeros(200), np.hanning(50)])
    noise = np.random.default_rng(0).normal(0, 1e-7, blink.shape)
    info = mne.create_info(list(profile.ch_names), 250, "eeg")
    cleaned = feed(info, blink + noise, profile=profile, freeze=True).data
    assert np.abs(cleaned).max() < np.abs(blink).max() / 10


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "Upgrade streamclean"),
        ({"covariance": np.eye(3)}, "damaged"),
        ({"seconds": np.nan}, "damaged"),
        ({"ch_names": np.array([{}], object)}, "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(saved, change, words):
    with np.load(saved) as arrays:
        np.savez(saved.with_suffix(".npz"), **dict(arrays) | change)
    with pytest.raises(InputError, match=words):
        read_profile(saved.with_suffix(".npz"))


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(InputError, match="damaged"):
        read_profile(saved)


def test_paths_are_checked(saved):
    with pytest.raises(InputError, match="Check the path"):
        read_profile(saved.with_name("missing"))
    with pytest.raises(InputError, match="overwrite"):
        write_profile(saved, learned())
