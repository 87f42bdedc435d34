import mne
import numpy as np
import pytest

from streamclean import Cleaner, InputError, Settings
from tests.support.cleaning import band, case, feed


def detail(cleaner):
    return next(stage.detail for stage in cleaner.stages if stage.name == "muscle")


def with_bursts(eeg, spans, size=20e-6, frequencies=(30, 0.49)):
    data, rng = eeg.dirty.copy(), np.random.default_rng(1)
    low, high = frequencies
    noise = band(rng.normal(size=(16, data.shape[1])), eeg.sfreq, low, high * eeg.sfreq)
    for start, stop in spans:
        data[:16, eeg.at(start, stop)] += size * noise[:, eeg.at(start, stop)]
    return data


@pytest.mark.parametrize(
    ("sfreq", "words"), [(125, "38-58 Hz"), (256, "90-120 Hz"), (1000, "110-140 Hz")]
)
def test_bursts_are_reported_promptly_in_the_highest_band_that_fits(sfreq, words):
    eeg, spans = case(duration=30, sfreq=sfreq, mains=1), np.array([(10, 11), (20, 20.4)])
    run = feed(eeg.info, with_bursts(eeg, spans))
    np.testing.assert_allclose(run.times("muscle_start"), spans[:, 0], atol=0.06)
    np.testing.assert_allclose(run.times("muscle_end"), spans[:, 1], atol=0.2)
    reported = np.array([event.reported for event in run.of("muscle_start")]) / sfreq
    assert (reported - spans[:, 0] < 0.12).all()
    assert words in detail(run.cleaner)


def test_a_long_clench_does_not_become_normal_or_teach_the_projector():
    eeg = case(duration=120)
    run = feed(eeg.info, with_bursts(eeg, [(15, 105)], 60e-6))
    assert len(run.of("muscle_start")) == 1
    assert run.times("muscle_end") == pytest.approx([105], abs=0.5)
    early, late = (np.median(run.muscle[eeg.at(t, t + 5)]) for t in (16, 99))
    assert late == pytest.approx(early, rel=0.2)
    assert run.of("bad_channel") == []
    assert eeg.removed(run.data, 107) > 7


def test_data_are_not_usable_during_a_burst():
    eeg = case()
    data = with_bursts(eeg, [(25, 27)])
    with Cleaner(eeg.info) as cleaner:
        assert cleaner.status().warming_up
        states = []
        for start, stop in [(0, 24), (24, 26), (26, 28)]:
            cleaner.process(data[:, eeg.at(start, stop)])
            states.append(cleaner.status())
    assert [state.usable for state in states] == [True, False, True]
    assert states[1].muscle_score > 4


def test_threshold_band_and_shortest_gap_are_settings():
    eeg = case()
    data = with_bursts(eeg, [(10, 11), (11.6, 12)], frequencies=(80, 0.49))
    changes = [{}, {"min_length_good": 1}, {"muscle_threshold": 500}, {"muscle_band": (22, 32)}]
    counts = [len(feed(eeg.info, data, **change).of("muscle_start")) for change in changes]
    assert counts == [2, 1, 0, 0]


@pytest.mark.parametrize("line_freq", [50, 60])
def test_mains_are_found_and_raise_no_alarm_when_they_swell(line_freq):
    eeg = case(duration=30, sfreq=1000, mains=1, line_freq=line_freq)
    times = np.arange(30_000) / 1000
    hum = sum(np.sin(2 * np.pi * k * line_freq * times) for k in (1, 2, 3))
    data = eeg.dirty + 1e-5 * hum * np.clip((times - 12) / 5, 0, 1)
    run = feed(eeg.info, data)
    assert f", {line_freq} Hz mains" in detail(run.cleaner)
    assert run.of("muscle_start") == []
    assert feed(eeg.info, data, line_freq=45).of("muscle_start")


@pytest.mark.parametrize("sfreq", [128, 500])
def test_heartbeats_raise_no_alarm_even_where_they_reach_the_band(sfreq):
    eeg = case(sfreq=sfreq)
    data = eeg.dirty.copy()
    for time in eeg.times("heartbeat"):
        start = round(time * sfreq)
        data[:32, start : start + round(0.03 * sfreq)] += 25e-6
    run = feed(eeg.info, data)
    assert run.muscle.max() > 4
    assert run.of("muscle_start") == []


def test_flat_and_noisy_channels_are_left_out():
    failing = case(failures=(("C3", "noisy", 10), ("C4", "flat", 0), ("Pz", "non-finite", 15)))
    run = feed(failing.info, with_bursts(failing, [(30, 31)]))
    assert run.times("muscle_start") == pytest.approx([30], abs=0.06)
    assert np.isfinite(run.muscle).all()


@pytest.mark.parametrize(
    ("ch_types", "chosen", "words"),
    [
        (["eeg", "grad", "mag"], "auto", "magnetometers"),
        (["eeg", "grad"], "auto", "gradiometers"),
        (["eeg", "grad", "mag"], "eeg", "EEG"),
    ],
)
def test_the_sensor_type_is_chosen_or_named(ch_types, chosen, words):
    info = mne.create_info(len(ch_types), 1000, ch_types)
    with Cleaner(info, Settings(muscle_type=chosen)) as cleaner:
        assert detail(cleaner).startswith(words)


def test_a_missing_sensor_type_is_refused():
    with pytest.raises(InputError, match="expected one of auto, eeg"):
        Cleaner(case().info, Settings(muscle_type="mag"))


def test_real_jaw_clenches(recordings):
    path = recordings / "text/openbci_blinks_jaw.txt"
    data = 1e-6 * np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9)).T
    starts = feed(mne.create_info(8, 250, "eeg"), data).times("muscle_start")
    # The spans are model-labelled.
    in_first, in_second = (starts > 8) & (starts < 14.5), (starts > 81.5) & (starts < 90)
    assert in_first.sum() >= 3
    assert in_second.sum() >= 3
    assert (in_first | in_second).all()
