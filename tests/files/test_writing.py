import errno
import html
import tracemalloc
from datetime import UTC, date, datetime
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from streamclean import InputError, read_recording
from streamclean.files.atomic import atomic_path
from streamclean.files.lazy_raw import LazyRaw
from streamclean.files.writing import check_format, write_recording
from tests.support.headers import microvolts

K = np.arange(1100)
CODES, CLOCK = 5 * (K % 100 == 0) + 13 * (K == 7), 1.7e12 + 4 * K


@pytest.fixture
def raw():
    names = ["00:Fp1", "EEG électrode très longue 2", "Trigger", "Timestamp"]
    info = mne.create_info(names, 250.0, ["eeg", "eeg", "stim", "misc"])
    raw = mne.io.RawArray([*microvolts(2, 1100).T * 1e-6, CODES, CLOCK], info, first_samp=123)
    cues = mne.Annotations([1.004, 4.0], [0, 0.4], ["a,b: ü眼", "end"], ch_names=[[], [names[1]]])
    return raw.set_annotations(cues)


def test_fif_keeps_everything_but_accents_in_names(raw, tmp_path):
    raw.info["bads"] = raw.ch_names[:2]
    (note,) = write_recording(raw, tmp_path / "a_raw.fif")
    read = mne.io.read_raw(tmp_path / "a_raw.fif")
    np.testing.assert_array_equal(read.get_data(), raw.get_data())
    assert read.ch_names[:2] == read.info["bads"] == ["00:Fp1", "EEG electrode tres longue 2"]
    assert note.endswith("renamed EEG électrode très longue 2 to EEG electrode tres longue 2.")
    assert [html.unescape(text) for text in read.annotations.description] == ["a,b: ü眼", "end"]
    assert read.annotations.ch_names[1] == (read.ch_names[1],)


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr"])
def test_other_formats_keep_codes_and_times_and_say_what_changed(raw, tmp_path, name):
    notes = " ".join(write_recording(raw, tmp_path / name))
    read = mne.io.read_raw(tmp_path / name, verbose="error")
    data = read.get_data(stop=1100)
    np.testing.assert_allclose(data[:2], raw.get_data("eeg"), atol=2e-9)
    np.testing.assert_allclose(data[2:], [CODES, CLOCK - CLOCK[0]], rtol=1e-7)
    assert "Timestamp is too large for this format: 1700000000000 was subtracted" in notes
    assert ("renamed" in notes) == (name == "a.edf")
    assert read.n_times == 1100
    np.testing.assert_allclose(read.annotations.onset[:2], [1.004, 4.0])
    assert read.annotations.description[0].endswith("a,b: ü眼")


def test_edf_at_a_rate_that_is_no_whole_number(raw, tmp_path):
    info = mne.create_info(raw.ch_names, 128.6, raw.get_channel_types())
    write_recording(mne.io.RawArray(raw.get_data(), info), tmp_path / "a.edf")
    read = mne.io.read_raw(tmp_path / "a.edf", verbose="error")
    assert read.info["sfreq"] == pytest.approx(128.6, rel=1e-5)
    np.testing.assert_array_equal(read.get_data("Trigger", stop=1100)[0], CODES)
    assert read.annotations[0]["onset"] == pytest.approx(1100 / 128.6, rel=1e-5)


def test_what_a_format_cannot_hold(raw, tmp_path):
    raw[0, 5] = np.nan
    with pytest.raises(InputError, match="NaN"):
        write_recording(raw, tmp_path / "a.edf")
    with pytest.raises(InputError, match="cannot hold MEG"):
        check_format(Path("a.vhdr"), mne.create_info(1, 100.0, "mag"))


def written(raw, path):
    notes = " ".join(write_recording(raw, path))
    return mne.io.read_raw(path, verbose="error"), notes


def with_codes(codes, n_times=1000):
    data = np.zeros((2, n_times))
    data[0], data[1, 100::100][: len(codes)] = microvolts(1, n_times)[:, 0] * 1e-6, codes
    return mne.io.RawArray(data, mne.create_info(["Cz", "STI"], 250.0, ["eeg", "stim"]))


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr"])
def test_trigger_codes_come_back_exactly(tmp_path, name):
    codes = [1, 217, 255, 4097, 40_000, 65_535]
    read, _ = written(with_codes(codes), tmp_path / name)
    assert list(mne.find_events(read, "STI")[:, 2]) == codes


def test_codes_beyond_edf_are_kept_as_annotations(tmp_path):
    read, notes = written(with_codes([3, 100_001]), tmp_path / "a.edf")
    assert list(read.annotations.description) == ["STI/3", "STI/100001"]
    assert list(read.annotations.onset) == [0.4, 0.8]
    assert "STI: its codes exceed EDF's 16 bits" in notes


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr"])
def test_mne_still_rejects_bad_spans(tmp_path, name):
    texts = ["BAD_muscle", "BAD_gap", "Stimulus/S  7", "blink"]
    raw = with_codes([1, 1, 1, 1])
    raw.set_annotations(mne.Annotations([0.42, 0.85, 1.25, 1.65], [0.1, 0, 0, 0], texts))
    raw.info["bads"] = ["Cz"]
    read, notes = written(raw, tmp_path / name)
    epochs = mne.Epochs(read, mne.find_events(read, "STI"), tmin=0, tmax=0.2, baseline=None)
    assert list(epochs.drop_bad().selection) == [2, 3]
    assert list(read_recording(tmp_path / name).annotations.description[:3]) == texts[:3]
    assert "cannot mark bad channels; they are Cz" in notes
    assert ("'blink' as 'Comment/blink'" in notes) == (name == "a.vhdr")


def test_edf_keeps_the_date_the_participant_and_the_filters(raw, tmp_path):
    raw.set_meas_date(datetime(2024, 3, 5, 10, 0, 0, tzinfo=UTC)).filter(1, 40, verbose="error")
    subject = {"his_id": "P 7", "sex": 2, "birthday": date(1990, 5, 1), "last_name": "Müller"}
    raw.info["subject_info"] = subject
    read, _ = written(raw, tmp_path / "a.edf")
    assert read.info["meas_date"] == raw.info["meas_date"]
    assert read.info["subject_info"] == subject | {"his_id": "P_7", "last_name": "Muller"}
    assert (read.info["highpass"], read.info["lowpass"]) == (1, 40)
    assert read.annotations.ch_names[1] == (read.ch_names[1],)
    other = edfio.read_edf(tmp_path / "a.edf")  # a strict reader
    assert other.is_continuous
    assert other.startdate == date(2024, 3, 5)
    np.testing.assert_allclose(other.signals[0].data, raw.get_data([0])[0] * 1e6, atol=0.01)


def test_the_description_is_kept_where_there_is_room(raw, tmp_path):
    raw.info["description"] = '{"a": 1}\nCleaned by streamclean 0.1.0 with the default settings'
    written(raw, tmp_path / "a.vhdr")
    assert raw.info["description"] in (tmp_path / "a.vhdr").read_text("utf-8")
    assert "no room for the description" in written(raw, tmp_path / "a.edf")[1]
    assert edfio.read_edf(tmp_path / "a.edf").recording.equipment_code == "streamclean_0.1.0"


@pytest.mark.parametrize(("sfreq", "n_times"), [(256, 1001), (250, 997), (16384, 99), (0.5, 7)])
def test_edf_keeps_the_rate_and_fills_up_only_if_it_must(tmp_path, sfreq, n_times):
    data = microvolts(1, n_times).T * 1e-6 - 0.17
    read, notes = written(
        mne.io.RawArray(data, mne.create_info(1, sfreq, "eeg")), tmp_path / "a.edf"
    )
    assert read.info["sfreq"] == sfreq
    np.testing.assert_allclose(read.get_data(stop=n_times), data, rtol=0, atol=2e-9)
    assert ("filled up" in notes) == (read.n_times > n_times) == (sfreq > 1)


@pytest.mark.parametrize("size", [1e-5, 0.5, 1e7, 1e13])
def test_edf_holds_other_channels_of_any_size(tmp_path, size):
    data = size * np.sin(np.arange(500.0))[None]
    data[0, 9] = np.nan
    read, notes = written(
        mne.io.RawArray(data, mne.create_info(1, 250, "misc")), tmp_path / "a.edf"
    )
    np.testing.assert_allclose(read.get_data(), np.nan_to_num(data), rtol=0, atol=size * 2e-5)
    assert "missing values, so these are 0" in notes


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr"])
def test_memory_does_not_grow_with_the_recording(tmp_path, name):
    def read(start, stop):
        return np.tile(1e-7 * (np.arange(start, stop) % 100), (64, 1))

    peaks = []
    for n_times in (40_000, 160_000):
        tracemalloc.start()
        write_recording(LazyRaw(mne.create_info(64, 1000, "eeg"), read, n_times), tmp_path / name)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("name", ["a.fif", "a.edf", "a.vhdr"])
def test_a_disk_that_fills_under_the_waiting_samples_is_not_called_damage(raw, tmp_path, name):
    def read(start, stop):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InputError, match="disk is full"), atomic_path(tmp_path / name) as path:
        write_recording(LazyRaw(raw.info, read, 1000), path)
