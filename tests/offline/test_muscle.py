import inspect
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from streamclean import InputError, annotate_muscle_zscore
from tests.support.threads import requested_jobs

BURSTS = [(5.0, 5.6), (12.0, 12.5), (12.9, 13.4)]


def recording(sfreq=500.0, types=("eeg",) * 8, tense="eeg", first_samp=0):
    """30 s of noise on an offset, ten times as strong during `BURSTS` in the type `tense`."""
    times = np.arange(int(30 * sfreq)) / sfreq
    data = np.random.default_rng(0).normal(0, 1e-6, (len(types), len(times)))
    for start, stop in BURSTS:
        data[np.ix_(np.array(types) == tense, (times >= start) & (times < stop))] *= 10
    info = mne.create_info(len(types), sfreq, list(types))
    return mne.io.RawArray(data + 0.05, info, first_samp=first_samp)


def assert_finds_the_bursts(raw, **options):
    notes, scores = annotate_muscle_zscore(raw, **options)
    found = raw.copy().set_annotations(notes).annotations
    onsets = found.onset - raw.first_time
    np.testing.assert_allclose(np.column_stack([onsets, onsets + found.duration]), BURSTS, atol=0.1)
    assert set(found.description) == {"BAD_muscle"}
    return scores


def test_parameters_are_those_of_mne():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (annotate_muscle_zscore, mne.preprocessing.annotate_muscle_zscore)
    )
    assert ours == theirs


def test_agrees_with_mne_around_bad_spans_and_leaves_the_recording_alone():
    raw = recording(first_samp=777).apply_function(lambda x: x - 0.05)
    raw.set_annotations(mne.Annotations([20], [2], ["bad_cough"]))
    before = raw.get_data()
    ours, scores = annotate_muscle_zscore(raw)
    theirs, their_scores = mne.preprocessing.annotate_muscle_zscore(raw)
    assert np.isnan(scores).sum() == 1000
    np.testing.assert_allclose(scores[500:-500], their_scores[500:-500], atol=0.02)
    np.testing.assert_allclose(
        [ours.onset, ours.duration], [theirs.onset, theirs.duration], atol=0.005
    )
    np.testing.assert_array_equal(raw.get_data(), before)


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
def test_onsets_are_right_on_a_cropped_file(tmp_path, date):
    raw = recording(first_samp=1234).set_meas_date(date)
    assert_finds_the_bursts(raw)
    raw.crop(3).save(tmp_path / "cropped_raw.fif", fmt="double")
    cropped = mne.io.read_raw(tmp_path / "cropped_raw.fif")
    cropped.set_annotations(annotate_muscle_zscore(cropped)[0])
    marked = np.isnan(cropped.get_data(0, reject_by_annotation="NaN")[0])
    assert 3 + cropped.times[marked][0] == pytest.approx(BURSTS[0][0], abs=0.1)


@pytest.mark.parametrize("sfreq", [125.0, 128.0, 250.0, 256.0])
@pytest.mark.parametrize("mains", [50.02, 59.97])
def test_low_rates_get_a_lower_band_free_of_the_mains(sfreq, mains):
    raw = recording(sfreq)
    harmonics = np.arange(mains, sfreq / 2, mains)
    hum = 50e-6 * np.sin(2 * np.pi * np.outer(harmonics, raw.times) + 1).sum(axis=0)
    with mne.utils.catch_logging() as log:
        assert_finds_the_bursts(raw.apply_function(lambda x: x + hum))
    assert "scoring muscle activity in" in log.getvalue()


def test_flat_bad_and_missing_channels_are_left_out():
    raw = recording(types=("eeg",) * 12)
    expected = annotate_muscle_zscore(raw.copy().pick(range(4, 12)))[1]
    raw[0, :], raw[1, :], raw[2, :] = 0.0, 0.1875, np.nan
    raw[3, 9000:9500] = 1.0
    raw.info["bads"] = ["3"]
    np.testing.assert_allclose(assert_finds_the_bursts(raw), expected, atol=1e-9)


def test_missing_samples_spoil_nothing_else():
    raw = recording()
    raw[:, 10_000:10_500], raw[0, 100:101] = np.nan, np.inf
    missing = np.isnan(assert_finds_the_bursts(raw))
    assert np.flatnonzero(missing).tolist() == list(range(10_000, 10_500))


def test_the_seam_of_joined_recordings_is_no_muscle():
    first, second = recording(), recording().crop(15).apply_function(lambda x: x + 0.01)
    assert_finds_the_bursts(mne.concatenate_raws([first, second]).set_meas_date(None))


def test_threshold():
    notes, scores = annotate_muscle_zscore(recording(), threshold=11, min_length_good=None)
    assert notes.duration.sum() * 500 == pytest.approx(np.count_nonzero(scores > 11))
    assert 0 < notes.duration.sum() < 1.3
    assert not len(annotate_muscle_zscore(recording(), threshold=100, min_length_good=60)[0])


def test_min_length_good_joins_close_spans():
    notes = annotate_muscle_zscore(recording(), min_length_good=0.5)[0]
    np.testing.assert_allclose(notes.duration, [0.6, 1.4], atol=0.1)


def test_ch_type_and_its_default():
    raw = recording(types=("eeg", "grad", "mag") * 4, tense="grad")
    assert not len(annotate_muscle_zscore(raw)[0])
    assert_finds_the_bursts(raw, ch_type="grad")
    assert_finds_the_bursts(raw.pick(["eeg", "grad"]))


@pytest.mark.parametrize("band", [(110, None), (None, 140), (0, 140), (140, 60), (None, None)])
def test_open_and_stopped_bands_agree_with_mne(band):
    raw = recording().apply_function(lambda x: x - 0.05)
    scores = assert_finds_the_bursts(raw, filter_freq=band)
    theirs = mne.preprocessing.annotate_muscle_zscore(raw, filter_freq=band)[1]
    np.testing.assert_allclose(scores[500:-500], theirs[500:-500], atol=0.05)


def test_filter_freq():
    raw = recording(tense=None)
    inside = sum((raw.times >= start) & (raw.times < stop) for start, stop in BURSTS)
    swell = np.convolve(inside, np.hanning(30), "same") * np.sin(2 * np.pi * 45 * raw.times)
    raw.apply_function(lambda x: x + 2e-7 * swell)
    assert not len(annotate_muscle_zscore(raw)[0])
    assert_finds_the_bursts(raw, filter_freq=(35, 55))


def test_n_jobs_and_verbose_change_no_score():
    with requested_jobs() as requests, mne.utils.catch_logging() as log:
        scores = annotate_muscle_zscore(recording(), n_jobs=2, verbose=True)[1]
    assert requests == [2]
    assert "8 of 8 channels" in log.getvalue()
    np.testing.assert_array_equal(scores, annotate_muscle_zscore(recording())[1])


@pytest.mark.parametrize(
    ("raw", "options", "message"),
    [
        (recording, {"ch_type": "meg"}, "ch_type"),
        (recording, {"ch_type": "mag"}, "no good channel of type mag"),
        (recording, {"threshold": np.nan}, "threshold"),
        (recording, {"filter_freq": (110, 110)}, "filter_freq"),
        (recording, {"n_jobs": 0}, "n_jobs"),
        (lambda: recording(50.0), {}, "At 50 Hz"),
        (lambda: recording().apply_function(lambda x: 0 * x), {}, "every channel is flat"),
        (lambda: np.ones((2, 9)), {}, "expected an mne.io.Raw"),
    ],
)
def test_bad_input_is_explained(raw, options, message):
    with pytest.raises(InputError, match=message):
        annotate_muscle_zscore(raw(), **options)


def test_real_jaw_clenches_at_250_hz(recordings):
    path = recordings / "text/openbci_blinks_jaw.txt"
    table = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    raw = mne.io.RawArray(table.T * 1e-6, mne.create_info(8, 250.0, "eeg"))
    onsets = annotate_muscle_zscore(raw, verbose="error")[0].onset
    assert np.count_nonzero((onsets > 8) & (onsets < 14)) >= 4
    assert not ((onsets > 15) & (onsets < 80)).any()
