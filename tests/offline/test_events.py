import inspect

import mne
import numpy as np
import pytest

from streamclean import InputError, find_ecg_events, find_eog_events, simulate
from tests.support.leads import beat_times, blink_times, bumps, ecg, eog, mistakes, noise

SFREQ, SECONDS = 250.0, 40
BEATS = beat_times(SECONDS) - 0.35
BLINKS = blink_times(SECONDS + 2) - 2.2
ECG, EOG = 1e-3 * ecg(BEATS, SECONDS, SFREQ), 2e-4 * eog(BLINKS, SECONDS, SFREQ)
NONE = ([], [])


def recording(types=("ecg", "eog"), first_samp=0, **channels):
    channels = channels or {"heart": ECG, "eye": EOG}
    info = mne.create_info(list(channels), SFREQ, list(types))
    return mne.io.RawArray(np.array(list(channels.values())), info, first_samp)


def beats_of(raw, **options):
    return find_ecg_events(raw, **options)[0]


def errors(find, truth, raw=None, **options):
    raw = raw or recording()
    found = (find(raw, **options)[:, 0] - raw.first_samp) / raw.info["sfreq"]
    return mistakes(truth, found, 0.008 if find is beats_of else 0.04)


both = pytest.mark.parametrize(
    ("find", "truth"), [(beats_of, BEATS), (find_eog_events, BLINKS)], ids=["ecg", "eog"]
)
either = pytest.mark.parametrize("find", [beats_of, find_eog_events], ids=["ecg", "eog"])


@pytest.mark.parametrize("ours", [find_ecg_events, find_eog_events])
def test_parameters_are_mne_s(ours):
    def defaults(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()]

    assert defaults(ours) == defaults(getattr(mne.preprocessing, ours.__name__))


@both
def test_every_event_is_found_from_the_first_moment(find, truth):
    raw = recording(first_samp=1234)
    assert truth[0] < 0.35
    assert errors(find, truth, raw) == NONE
    assert len(mne.Epochs(raw, find(raw), tmin=0, tmax=0.1, baseline=None).drop_bad()) == len(truth)
    np.testing.assert_array_equal(raw.get_data(), [ECG, EOG])


@both
def test_a_file_that_is_not_loaded(find, truth, tmp_path):
    recording().save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif").crop(BLINKS[3] + 0.9)
    assert errors(find, truth[truth > raw.first_time] - raw.first_time, raw) == NONE
    assert not raw.preload


def test_channel_pulse_and_signal_are_mne_s():
    raw = recording(("eog", "ecg"), eye=EOG, heart=ECG)
    _, channel, pulse, signal = find_ecg_events(raw, return_ecg=True)
    assert (channel, pulse) == (1, pytest.approx(len(BEATS) * 60 / SECONDS))
    expected = mne.preprocessing.find_ecg_events(raw, return_ecg=True)[3]
    np.testing.assert_allclose(signal, expected, atol=1e-7)
    assert len(find_ecg_events(raw)) == 3


@either
def test_event_id(find):
    assert {tuple(row) for row in find(recording(), event_id=7)[:, 1:]} == {(0, 7)}


@both
def test_tstart(find, truth):
    assert errors(find, truth[truth > 12.2], tstart=12.2) == NONE


def test_pulse_counts_only_the_time_searched():
    raw = recording().set_annotations(mne.Annotations(20, 10, "BAD_move"))
    assert find_ecg_events(raw, tstart=5)[2] == pytest.approx(70, abs=3)


@both
def test_ch_name(find, truth):
    lead = ECG if find is beats_of else EOG
    raw = recording(("ecg", "eog", "eeg"), heart=ECG, eye=EOG, other=np.roll(lead, 50))
    assert errors(find, truth + 0.2, raw, ch_name="other") == NONE


@both
def test_leads_are_known_by_label_and_bad_ones_are_passed_over(find, truth):
    wrong = {"a": np.roll(ECG, 50), "b": np.roll(EOG, 50)}
    raw = recording(("ecg", "eog", "eeg", "eeg"), **wrong, EKG=ECG, VEOG=EOG)
    raw.info["bads"] = ["a", "b"]
    assert errors(find, truth, raw) == NONE


def test_a_dead_lead_gives_way_to_a_live_one():
    raw = recording(("ecg", "ecg", "eog", "eog"), a=0 * ECG, b=ECG, c=0 * EOG, d=EOG)
    assert find_ecg_events(raw)[1] == 1
    assert errors(find_eog_events, BLINKS, raw, ch_name=["c", "d"]) == NONE


def test_blinks_come_from_frontal_eeg_without_a_lead():
    raw = recording(("eeg", "eeg"), Oz=np.roll(EOG, 99), Fp1=EOG)
    assert errors(find_eog_events, BLINKS, raw) == NONE


@pytest.mark.parametrize("sensors", ["mag", "grad"])
def test_beats_come_from_meg_without_a_lead(sensors):
    raw = simulate("meg", 20, 200.0, muscle=0).pick(sensors)
    truth = raw.annotations.onset[raw.annotations.description == "true/heartbeat"]
    events, channel, _ = find_ecg_events(raw)
    assert channel is None
    assert mistakes(truth, events[:, 0] / 200, 0.05) == NONE


@both
def test_reject_by_annotation(find, truth):
    raw = recording().set_annotations(mne.Annotations([12.2, 5], [7.5, 1], ["bad_move", "rest"]))
    outside = truth[(truth < 12.2) | (truth > 19.7)]
    assert errors(find, outside, raw, reject_by_annotation=True) == NONE
    assert errors(find, truth, raw, reject_by_annotation=False) == NONE
    raw.set_annotations(mne.Annotations(0, SECONDS, "bad"))
    assert find(raw, reject_by_annotation=True).shape == (0, 3)


@both
def test_joined_recordings_with_different_offsets(find, truth):
    raw = mne.concatenate_raws([recording(), recording(heart=ECG + 0.05, eye=EOG - 0.05)])
    assert errors(find, np.r_[truth, truth + SECONDS], raw) == NONE


@both
def test_missing_samples_cost_only_their_neighbourhood(find, truth):
    raw = recording()
    raw[:, 5000:5500] = np.nan
    raw[:, 5600] = np.inf
    missed, spare = errors(find, truth, raw)
    assert all(19.7 < time < 23.1 for time in missed)
    assert spare == []


@both
def test_a_huge_movement_hides_nothing(find, truth):
    movement = 0.05 * bumps([(BLINKS[1] + BLINKS[2]) / 2], SECONDS, SFREQ, 0.15)
    missed, spare = errors(find, truth, recording(heart=ECG + movement, eye=EOG + movement))
    assert len(missed) + len(spare) <= 3


def test_a_fast_heart():
    beats = beat_times(SECONDS, 200)
    assert errors(beats_of, beats, recording(["ecg"], a=ecg(beats, SECONDS, SFREQ))) == NONE


@either
@pytest.mark.parametrize("kind", ["white", "pink", "brown", "constant", "missing"])
def test_no_signal_gives_no_events(find, kind):
    for seed in range(4):
        level = {"constant": 0.1234 * seed, "missing": np.nan}.get(kind)
        lead = noise(kind, 60, SFREQ, seed) if level is None else np.full(5000, level)
        events = find(recording(heart=lead, eye=lead))
        assert (events.shape, events.dtype.kind) == ((0, 3), "i")


@pytest.mark.parametrize(("hum", "band"), [(9, {"l_freq": 13}), (26, {"h_freq": 20})])
def test_the_ecg_band_keeps_interference_out(hum, band):
    wave = 2e-3 * np.sin(2 * np.pi * hum * np.arange(len(ECG)) / SFREQ)
    raw = recording(["ecg"], heart=ECG + wave * np.hanning(len(ECG)) ** 0.5)
    assert len(errors(beats_of, BEATS, raw)[0]) > 20
    assert len(errors(beats_of, BEATS, raw, **band)[0]) < 4


@pytest.mark.parametrize("band", [(1, 8), (1, 12), (8, 16), (None, 20), (10, None), (60, 40)])
def test_any_band_gives_each_beat_once_and_on_the_same_side(band):
    swing = 1 + 0.25 * np.sin(BEATS)  # Breathing makes now R and now S the larger.
    lead = ecg(BEATS, SECONDS, SFREQ, t_wave=0.7)
    lead -= 0.75 * bumps(BEATS + 0.035, SECONDS, SFREQ, 0.011, heights=swing)
    for options in ({}, {"l_freq": band[0], "h_freq": band[1]}):
        found = beats_of(recording(["ecg"], heart=lead), **options)[:, 0] / SFREQ
        assert len(found) == len(BEATS)
        assert np.ptp(found - BEATS) < 0.015
        assert np.abs(found - BEATS).max() < 0.06


def test_t_waves_do_not_count_where_only_a_low_band_shows_the_heart():
    hum = 5 * np.sin(2 * np.pi * 22 * np.arange(len(ECG)) / SFREQ)
    raw = recording(["ecg"], heart=ecg(BEATS, SECONDS, SFREQ, t_wave=0.7) + hum)
    missed, spare = mistakes(BEATS, beats_of(raw, l_freq=1, h_freq=14)[:, 0] / SFREQ, 0.03, 2, 38)
    assert (len(missed) <= 2, spare) == (True, [])


def test_a_beat_of_the_other_polarity_keeps_its_own_peak():
    normal, ectopic = np.delete(BEATS, [9, 20]), BEATS[[9, 20]]
    lead = ecg(normal, SECONDS, SFREQ) - 2 * bumps(ectopic, SECONDS, SFREQ, 0.015)
    assert errors(beats_of, BEATS, recording(["ecg"], heart=lead)) == NONE


@pytest.mark.parametrize("band", [{"l_freq": 4}, {"h_freq": 2}, {"filter_length": "0.2s"}])
def test_the_eog_filter_sets_the_height_that_thresh_sees(band):
    raw, thresh = recording(), 1.45e-4
    assert len(find_eog_events(raw, thresh=thresh)) == len(BLINKS)
    assert len(find_eog_events(raw, thresh=thresh, **band)) < len(BLINKS) / 2


def test_filter_length_shapes_the_ecg():
    short, long = (
        find_ecg_events(recording(), filter_length=n, return_ecg=True) for n in (51, 999)
    )
    assert np.abs(short[3] - long[3]).max() > 1e-5


def test_thresholds_leave_out_small_events():
    def halved(times):
        return np.where(np.arange(len(times)) % 4 == 3, 0.55, 1.0)

    heart, eye = (
        ecg(BEATS, SECONDS, SFREQ, halved(BEATS)),
        eog(BLINKS, SECONDS, SFREQ, halved(BLINKS)),
    )
    raw = recording(heart=heart, eye=eye)
    assert errors(beats_of, BEATS, raw, qrs_threshold=0.3) == NONE
    assert errors(beats_of, BEATS[halved(BEATS) == 1], raw, qrs_threshold=0.75) == NONE
    assert errors(find_eog_events, BLINKS, raw, thresh=0.3) == NONE
    assert errors(find_eog_events, BLINKS[halved(BLINKS) == 1], raw, thresh=0.7) == NONE


@either
def test_verbose(find):
    for verbose, speaks in [(True, True), (False, False)]:
        with mne.utils.catch_logging() as log:
            find(recording(), verbose=verbose)
        assert ("Found" in log.getvalue()) == speaks


@either
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ch_name": "hearth"}, "did you mean 'heart'"),
        ({"ch_name": 3}, "expected a channel's name"),
        ({"tstart": 40}, "expected 0 to 40 s"),
        ({"h_freq": 125}, "h_freq is 125"),
        ({"l_freq": 9, "h_freq": 9}, "expected a band"),
        ({"filter_length": "long"}, "filter_length='long'"),
        ({"event_id": "blink"}, "whole number"),
    ],
)
def test_bad_arguments(find, options, message):
    with pytest.raises(InputError, match=message):
        find(recording(), **options)


@pytest.mark.parametrize("threshold", ["high", -1, None])
def test_a_bad_qrs_threshold(threshold):
    with pytest.raises(InputError, match="qrs_threshold is"):
        find_ecg_events(recording(), qrs_threshold=threshold)


@either
def test_no_lead_at_all(find):
    with pytest.raises(InputError, match="with ch_name"):
        find(recording(["eeg"], Oz=EOG))
