import html
from pathlib import Path

import mne
import numpy as np
import pytest

from streamclean import InputError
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
    assert ("renamed" in notes) == ("filled up" in notes) == (name == "a.edf")
    np.testing.assert_allclose(read.annotations.onset[:2], [1.004, 4.0])
    assert read.annotations.description[0].endswith("a,b: ü眼")


def test_edf_at_a_rate_that_is_no_whole_number(raw, tmp_path):
    info = mne.create_info(raw.ch_names, 128.6, raw.get_channel_types())
    write_recording(mne.io.RawArray(raw.get_data(), info), tmp_path / "a.edf")
    read = mne.io.read_raw(tmp_path / "a.edf", verbose="error")
    assert read.info["sfreq"] == pytest.approx(128.6, rel=1e-5)
    np.testing.assert_array_equal(read.get_data("Trigger", stop=1100)[0], CODES)
    assert read.annotations[0]["onset"] == pytest.approx(1100 / 128.6)


def test_what_a_format_cannot_hold(raw, tmp_path):
    raw[0, 5] = np.nan
    with pytest.raises(InputError, match="NaN"):
        write_recording(raw, tmp_path / "a.edf")
    with pytest.raises(InputError, match="cannot hold MEG"):
        check_format(Path("a.vhdr"), mne.create_info(1, 100.0, "mag"))
