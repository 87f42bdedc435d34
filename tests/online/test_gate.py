"""The gate against known truth: what it removes, and what it leaves alone."""

import dataclasses

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, signal

from streamclean import Cleaner, Settings, clean_raw
from tests.support.cleaning import Case, band, case, decibels, f1, feed

HEADBAND = ["TP9", "AF7", "AF8", "TP10"]


def eyes_only(**options):
    return case(heartbeats=0, eog=False, ecg=False, **options)


def wearing(names, labels=None, **options):
    eeg = eyes_only(**options)
    rows = [eeg.row(name) for name in names]
    info = mne.create_info(labels or names, eeg.sfreq, "eeg")
    return Case(info, eeg.dirty[rows], eeg.ideal[rows], eeg.annotations)


def headband():
    """Referred to the forehead, so that blinks go down at the ears and hardly show in front."""
    eeg = wearing(["T7", "AF3", "AF4", "T8", "Fp1", "Fp2"])
    dirty, ideal = (x[:4] - x[4:].mean(axis=0) for x in (eeg.dirty, eeg.ideal))
    return Case(mne.create_info(HEADBAND, eeg.sfreq, "eeg"), dirty, ideal, eeg.annotations)


def kept(eeg, cleaned):
    """On the worst channel, away from blinks."""
    peaks = np.isin(np.arange(cleaned.shape[1]), np.round(eeg.times("blink") * eeg.sfreq))
    calm = ~ndimage.maximum_filter1d(peaks, round(1.4 * eeg.sfreq))
    brain, error = (band(x, eeg.sfreq, 4, 30)[:, calm] for x in (eeg.ideal, cleaned - eeg.ideal))
    return min(map(decibels, brain, error))


def gated(info, data, **settings):
    with Cleaner(info, Settings(**settings)) as cleaner:
        return cleaner.process(data), cleaner.status()


MONTAGES = {
    "cap": eyes_only,
    "two electrodes": lambda: wearing(["Fp1", "Fp2"]),
    "one electrode": lambda: wearing(["Fp1"]),
    "one without a label": lambda: wearing(["Fp1"], ["Ch1"]),
    "headband": headband,
    "upside down": lambda: Case(headband().info, *(-x for x in headband()[1:3]), headband()[3]),
    "no labels": lambda: wearing(["O1", "P7", "C3", "Fp1", "Fp2", "C4"], list("abcdef")),
    "pins for labels": lambda: wearing(
        ["O1", "O2", "P3", "P4", "Fp1", "Fp2"], ["F3", "F4", "F7", "F8", "C3", "C4"]
    ),
}


@pytest.mark.parametrize("montage", MONTAGES)
def test_blinks_go_and_the_rhythms_between_them_stay(montage):
    eeg = MONTAGES[montage]()
    run = feed(eeg.info, eeg.dirty)
    truth, found = eeg.times("blink"), run.times("blink")
    assert f1(truth[truth > 20], found[found > 20]) > 0.95
    assert eeg.removed(run.data, 20) > 11
    assert kept(eeg, run.data) > 25


def test_a_projector_that_is_always_on_takes_those_rhythms_and_says_so():
    eeg = wearing(["Fp1", "Fp2"])
    always, gate = (feed(eeg.info, eeg.dirty, projector=form) for form in ("weighted", "gated"))
    assert kept(eeg, always.data) < 5
    assert min(always.cleaner.status().signal_loss[name] for name in ("Fp1", "Fp2")) > 0.7
    assert always.cleaner.status().gated_share == 0
    assert gate.cleaner.status().signal_loss == {}


@pytest.mark.parametrize("sfreq", [128, 2048])
def test_the_gate_leaves_no_step_or_click(sfreq):
    eeg = wearing(["Fp1"], sfreq=sfreq)
    cleaned, lag = feed(eeg.info, eeg.dirty).data[0, eeg.at(10)], round(0.008 * sfreq)
    steepest = [np.abs(x[lag:] - x[:-lag]).max() for x in (cleaned, eeg.ideal[0])]
    assert steepest[0] < 1.5 * steepest[1]


def test_the_output_tells_when_the_gate_was_open_and_the_status_how_long():
    eeg = eyes_only()
    out, status = gated(eeg.info, eeg.dirty)
    peaks = np.round(eeg.times("blink") * eeg.sfreq).astype(int)
    assert out.gated[peaks[peaks > 10 * eeg.sfreq]].all()
    assert 0.05 < out.gated.mean() < 0.3
    assert status.gated_share == pytest.approx(out.gated.mean(), abs=0.005)
    # While it is shut, what was taken only fades.
    taken, shut = np.abs(eeg.dirty - out.data)[0], ~out.gated[1:]
    assert (np.diff(taken)[shut] < 1e-15).all()


def test_long_after_a_blink_the_output_is_the_input_to_the_bit():
    eeg = eyes_only()
    data = np.hstack([eeg.dirty[:, eeg.at(0, 30)], eeg.ideal[:, eeg.at(30)]])
    cleaned = feed(eeg.info, data).data
    assert eeg.removed(cleaned, 10, 29) > 11
    assert_array_equal(cleaned[:, eeg.at(50)], data[:, eeg.at(50)])


@pytest.mark.parametrize("names", [["Fp1"], ["Fp1", "Fp2", "F7", "F8", "Cz", "O1"]])
@pytest.mark.parametrize("wave", ["theta", "alpha", "evoked"])
def test_what_the_brain_does_in_the_blinks_pattern_opens_no_gate(names, wave):
    eeg = wearing(names)
    pattern = (eeg.dirty - eeg.ideal).max(axis=1, keepdims=True)
    times = np.arange(30 * 250) / 250
    course = {
        "theta": 35e-6 * np.sin(2 * np.pi * 6 * times) * np.sin(np.pi * times / 2) ** 2,
        "alpha": 60e-6 * np.sin(2 * np.pi * 10 * times) * np.minimum(1, 3 * (times % 10)),
        "evoked": 15e-6 * np.exp(-0.5 * ((times % 1.5 - 0.7) / 0.06) ** 2),
    }[wave]
    added = pattern / pattern.max() * course
    data = np.hstack([eeg.dirty[:, eeg.at(0, 30)], eeg.ideal[:, eeg.at(30)] + added])
    run = feed(eeg.info, data)
    assert decibels(added[:, 500:], (run.data - data)[:, eeg.at(32)]) > 20
    assert (run.times("blink") > 32).sum() <= 4 * (wave == "theta")  # of its 160 crests


@pytest.mark.parametrize("sfreq", [160, 250, 1000])
@pytest.mark.parametrize(("eyes", "name", "size"), [("blinks", "Fp1", 25), ("saccades", "F7", 50)])
def test_muscle_in_the_eyes_pattern_hardly_opens_a_gate(eyes, name, size, sfreq):
    options = {"blinks": 0, "saccades": 0, eyes: 1, "muscle": 0, "sfreq": sfreq, "duration": 90}
    eeg = wearing(["Fp1", "Fp2", "F7", "F8", "Cz", "O1"], **options)
    artifact = eeg.dirty - eeg.ideal
    pattern = artifact[:, np.abs(artifact[eeg.row(name)]).argmax(), np.newaxis]
    tension = band(np.random.default_rng(0).normal(size=30 * sfreq), sfreq, 20, 75)
    tension *= 1e-6 * size / tension.std() * np.sin(np.pi * np.arange(30 * sfreq) / sfreq / 3) ** 8
    added = pattern / np.abs(pattern).max() * tension
    data = np.hstack([eeg.dirty[:, eeg.at(0, 60)], eeg.ideal[:, eeg.at(60)] + added])
    late = eeg.row(name), eeg.at(64)
    brain, error = (band(x, sfreq, 1, 12)[late] for x in (data, feed(eeg.info, data).data - data))
    assert decibels(brain, error) > 40


def test_one_blink_is_enough_to_learn_from():
    eeg = eyes_only(blink_rate=12)
    run = feed(eeg.info, eeg.dirty)
    first = run.times("blink")[0]
    second = eeg.times("blink")[eeg.times("blink") > first + 2.7][0]
    assert eeg.removed(run.data, second - 0.3, second + 0.5) > 9


@pytest.mark.parametrize("names", [["Fp1"], ["Fp1", "Fp2", "F7", "F8", "Cz", "O1"]])
def test_with_a_profile_or_two_passes_the_first_blink_goes_too(names):
    eeg = wearing(names)
    first = eeg.times("blink")[0]
    unaided = feed(eeg.info, eeg.dirty)
    aided = feed(eeg.info, eeg.dirty, profile=unaided.cleaner.profile()).data
    twice = clean_raw(mne.io.RawArray(eeg.dirty, eeg.info), two_pass=True).get_data()
    scores = [eeg.removed(x, first - 0.3, first + 0.5) for x in (unaided.data, aided, twice)]
    assert scores[0] < 1
    assert min(scores[1:]) > 9


@pytest.mark.parametrize("when", [0, 30])
def test_blinks_are_followed_to_other_electrodes_when_the_frontal_ones_die(when):
    eeg = eyes_only(duration=90)
    data = eeg.dirty.copy()
    data[:4, eeg.at(when)] = 0
    run = feed(eeg.info, data)
    truth, found = eeg.times("blink"), run.times("blink")
    assert f1(truth[truth > when + 25], found[found > when + 25]) > 0.9
    assert eeg.removed(run.data, when + 25, picks=range(4, 32)) > 7


def test_a_frontal_electrode_that_muscle_makes_noisy_still_loses_its_blinks():
    eeg = wearing(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"])
    noise = np.zeros_like(eeg.dirty)
    noise[0] = 60e-6 * np.diff(np.random.default_rng(0).normal(size=noise.shape[1] + 1))
    eeg = eeg._replace(dirty=eeg.dirty + noise, ideal=eeg.ideal + noise)
    run = feed(eeg.info, eeg.dirty)
    assert run.cleaner.bads == ["Fp1"]
    assert eeg.removed(run.data, 25, picks=[0]) > 9


def test_lost_packets_hide_no_blink_beside_them():
    eeg = headband()
    data, blinks = eeg.dirty.copy(), eeg.times("blink")
    for number, time in enumerate(blinks):
        data[:, eeg.at(time - 0.25 - (0.05, 0.35)[number % 2], time - 0.25)] = np.nan
    found = feed(eeg.info, data).times("blink")
    assert f1(blinks[blinks > 20], found[found > 20]) == 1


def test_a_fast_run_of_blinks_is_found_and_removed():
    eeg = headband()
    pattern = (eeg.dirty - eeg.ideal)[:, round(eeg.times("blink")[0] * 250), np.newaxis]
    peaks, times = 32 + 0.3 * np.arange(12), np.arange(eeg.dirty.shape[1]) / 250
    flutter = pattern * np.exp(-0.5 * ((times - peaks[:, np.newaxis]) / 0.045) ** 2).sum(axis=0)
    eeg = eeg._replace(dirty=np.where(times < 30, eeg.dirty, eeg.ideal + flutter))
    run = feed(eeg.info, eeg.dirty)
    assert f1(peaks, run.times("blink")[run.times("blink") > 31]) > 0.9
    assert eeg.removed(run.data, 31.5, 36) > 10


def test_pops_on_a_frontal_electrode_teach_nothing_and_hardly_reach_the_others():
    eeg = eyes_only()
    data, blinks = eeg.dirty.copy(), eeg.times("blink")
    pops = (blinks[1:] + blinks[:-1])[np.diff(blinks) > 3][1:] / 2
    for time in pops:
        data[0, eeg.at(time, time + 0.2)] += 2.5e-4 * np.hanning(50)
    usual, run = feed(eeg.info, eeg.dirty), feed(eeg.info, data)
    assert np.abs(run.data - usual.data)[1:, eeg.at(pops[0], pops[0] + 0.4)].max() < 40e-6
    assert eeg.removed(run.data, 30, picks=range(1, 32)) > 10


@pytest.mark.parametrize("sfreq", [250, 1000])
def test_something_large_in_another_pattern_is_not_copied_to_quiet_electrodes(sfreq):
    eeg = wearing(["Fp1", "Fp2", "F7", "F8", "F3", "F4", "Cz", "O1"], sfreq=sfreq)
    data = np.hstack([eeg.dirty[:, eeg.at(0, 30)], eeg.ideal[:, eeg.at(30)]])
    data[:2, eeg.at(40, 40.3)] += 6e-4 * np.hanning(round(0.3 * sfreq))  # as when a band is nudged
    out, quiet = gated(eeg.info, data)[0], (slice(2, None), eeg.at(39.5, 42))
    assert out.gated[eeg.at(40.1, 40.2)].all()
    assert np.abs(out.data - data)[quiet].max() < 60e-6


def test_frontal_electrodes_that_are_in_doubt_for_a_moment_get_no_noise_from_the_others():
    eeg = wearing(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"], blink_rate=30)
    data = eeg.dirty.copy()
    data[:2, eeg.at(40, 40.5)] = np.nan
    with Cleaner(eeg.info) as cleaner:
        cleaner.process(data[:, eeg.at(0, 41.5)])
        lesser = cleaner._chain.plan.lesson.removals[0].blink.patterns[1:]
        assert cleaner.bads == []
    assert lesser[:, 2:].all()
    assert len(lesser) > 0
    assert not lesser[:, :2].any()


@pytest.mark.parametrize("sfreq", [160, 1000])
def test_a_rare_small_saccade_goes_only_if_that_is_asked_for(sfreq):
    often = wearing(["Fp1", "Fp2", "F7", "F8", "Cz", "O1"], blinks=0, saccades=1, sfreq=sfreq)
    looks, times = often.dirty - often.ideal, np.arange(often.dirty.shape[1]) / sfreq
    pattern = looks[:, np.abs(looks[3]).argmax(), np.newaxis]
    look = np.tanh((times - 30) / 0.015) - np.tanh((times - 30.8) / 0.015)
    eeg = often._replace(dirty=often.ideal + 45e-6 * look * pattern / (pattern[3] - pattern[2]))
    usual, asked = (feed(eeg.info, eeg.dirty, rare_saccades=on).data for on in (False, True))
    assert eeg.removed(usual, 29, 32) < 3
    assert eeg.removed(asked, 29, 32) > 6


@pytest.mark.parametrize("labels", [True, False])
def test_saccades_are_reported_as_such_and_removed_by_labels_or_by_a_lead(labels):
    eeg = case(heartbeats=0, ecg=False, eog=not labels, saccades=1, duration=90)
    info = eeg.info if labels else mne.create_info(33, eeg.sfreq, ["eeg"] * 32 + ["eog"])
    run, without = (feed(info, eeg.dirty, saccades=on) for on in (True, False))
    truth, blinks, found = eeg.times("saccade"), eeg.times("blink"), run.times("saccade")
    clear = truth[np.abs(truth[:, np.newaxis] - blinks).min(axis=1) > 0.6]
    assert np.mean([np.abs(found - time).min() < 0.025 for time in clear]) > 0.85
    assert max(np.abs(truth - time).min() for time in found) < 0.1
    assert max(np.abs(blinks - time).min() for time in run.times("blink")) < 0.1
    assert run.cleaner.status().n_saccades == len(found)
    sides = [eeg.row("F7"), eeg.row("F8")]
    assert eeg.removed(run.data, 35, picks=sides) > eeg.removed(without.data, 35, picks=sides) + 6
    assert without.of("saccade") == []


def test_a_saccade_behind_an_amplifiers_high_pass_leaves_no_slow_wave():
    eeg = eyes_only(saccades=1, duration=90, blinks=0)
    high_pass = signal.butter(1, 0.7, "high", fs=eeg.sfreq)
    dirty, ideal = (signal.lfilter(*high_pass, x) for x in (eeg.dirty, eeg.ideal))
    cleaned, late = feed(eeg.info, dirty).data, (eeg.row("F8"), eeg.at(35))
    assert decibels((dirty - ideal)[late], (cleaned - ideal)[late]) > 6


def test_a_profile_carries_the_saccades_pattern():
    eeg = case(heartbeats=0, ecg=False, eog=True, saccades=1, duration=90)
    info = mne.create_info(33, eeg.sfreq, ["eeg"] * 32 + ["eog"])
    unaided = feed(info, eeg.dirty)
    aided = feed(info, eeg.dirty, profile=unaided.cleaner.profile())
    first, sides = eeg.times("saccade")[2], [eeg.row("F7"), eeg.row("F8")]
    scores = [eeg.removed(run.data, first - 0.3, first + 1.5, sides) for run in (unaided, aided)]
    assert scores[1] > scores[0] + 4


@pytest.mark.parametrize(
    ("names", "sees"),
    [(["Fp1", "Fp2"], False), (["Fz", "C3", "C4"], False), (HEADBAND, True), (["F7", "F8"], True)],
)
def test_the_stages_say_whether_a_montage_can_see_saccades(names, sees):
    with Cleaner(mne.create_info(names, 250.0, "eeg")) as cleaner:
        (stage,) = (stage for stage in cleaner.stages if stage.name == "saccades")
    assert stage.active == sees
    assert ("cannot see" in stage.detail) != sees


def test_freeze_gives_one_fixed_filter_unless_the_gate_is_named():
    assert Settings().projector == "gated"
    assert Settings(freeze=True).projector == "weighted"
    assert dataclasses.replace(Settings(), freeze=True).projector == "weighted"
    assert Settings(freeze=True, projector="gated").projector == "gated"
