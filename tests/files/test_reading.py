import mne
import numpy as np
import pytest

from streamclean import InputError, read_recording
from streamclean.files.reading import open_recording
from streamclean.files.writing import write_recording
from tests.support.headers import microvolts


@pytest.fixture
def raw():
    info = mne.create_info(["Fp1", "Cz", "EKG", "acc1"], 250.0, "eeg")
    raw = mne.io.RawArray(microvolts(4, 2500).T * 1e-6, info, first_samp=500)
    return raw.set_annotations(mne.Annotations([2.0], [1.0], ["cue"], ch_names=[["Cz"]]))


@pytest.mark.parametrize("date", [None, 1.7e9])
def test_a_fif_is_typed_but_not_loaded_or_shifted(raw, tmp_path, date):
    raw.set_meas_date(date).save(tmp_path / "a_raw.fif", fmt="double")
    read = read_recording(tmp_path / "a_raw.fif")
    assert not read.preload
    assert read.get_channel_types() == ["eeg", "eeg", "ecg", "misc"]
    assert (read.first_samp, list(read.annotations.onset)) == (500, [4])
    np.testing.assert_array_equal(read.copy().pick([2, 0]).crop(1).get_data(), raw[[2, 0], 250:][0])
    referred = read.set_eeg_reference(projection=True).apply_proj().get_data([0])
    np.testing.assert_allclose(referred, (raw[0][0] - raw[1][0]) / 2, atol=1e-18)


def test_overrides_and_microvolts_saved_as_volts(raw, tmp_path):
    raw.apply_function(lambda data: data * 1e6).save(tmp_path / "a_raw.fif", fmt="double")
    read = read_recording(tmp_path / "a_raw.fif", labels=["A", "B", "C", "D"], sfreq=500)
    np.testing.assert_array_equal(read.get_data(), raw.get_data() * 1e-6)
    (cue,) = read.annotations
    assert (cue["onset"] - read.first_time, cue["duration"], cue["ch_names"]) == (1, 0.5, ("B",))


def test_active_shielding(raw, tmp_path):
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with pytest.raises(ValueError, match="Active Shielding"):
        mne.io.read_raw(tmp_path / "a_raw.fif")
    assert read_recording(tmp_path / "a_raw.fif").n_times == 2500


def cut(raw, path, share):
    write_recording(raw, path)
    samples = path.with_name(path.name.replace(".vhdr", ".eeg"))
    content = samples.read_bytes()
    samples.write_bytes(content[: int(share * len(content)) | 1])
    return path


@pytest.mark.parametrize("share", [0.3, 0.6, 0.95])
@pytest.mark.parametrize("name", ["a.fif", "a.edf", "a.vhdr"])
def test_a_truncated_file_gives_all_that_is_whole(raw, tmp_path, name, share):
    recording = open_recording(cut(raw, tmp_path / name, share))
    n_times = recording.raw.n_times
    assert 2500 * share - 500 < n_times <= 2500 * share
    np.testing.assert_allclose(recording.raw.get_data(), raw.get_data(stop=n_times), atol=2e-9)
    assert "cut short" in recording.layout.notes[0]


@pytest.mark.parametrize("name", ["a.fif", "a.fif.gz", "a.edf"])
def test_a_file_with_nothing_whole_is_refused(raw, tmp_path, name):
    with pytest.raises(InputError, match="cut short"):
        read_recording(cut(raw, tmp_path / name, 0.01))


def test_a_new_segment_of_brainvision_is_a_gap(raw, tmp_path):
    write_recording(raw.set_annotations(None), tmp_path / "a.vhdr")
    with (tmp_path / "a.vmrk").open("a") as markers:
        markers.write("Mk2=New Segment,,1001,1,0\n")
    notes = read_recording(tmp_path / "a.vhdr").annotations
    assert list(notes.onset[notes.description == "BAD_gap"]) == [4]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fif", None, "does not exist"),
        ("a.edf", b"", "is empty"),
        ("a.pdf", b"%PDF", "not of a known type"),
        ("a.fif", b"some words, and no recording", "not a recording"),
        ("a.xdf", b"some words", "not an XDF file"),
    ],
)
def test_wrong_files(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "sfreq", "n_eeg"),
    [
        ("text/muselsl.csv", 256, 4),
        ("text/openbci_blinks_jaw.txt", 250, 8),
        ("xdf/ant_eego_129ch.xdf", 1000, 124),
        ("xdf/muse_MuseLSL2.xdf", 256, 4),
        ("xdf/openbci_gui_ekg_markers.xdf", 250, 8),
        ("xdf/unicorn_lsl_17ch.xdf", 250, 8),
        ("xdf/wearablesensing_dsi7.xdf", 300, 7),
        ("eeg/openbci_sleep.bdf", 125, 12),
    ],
)
def test_real_devices(recordings, name, sfreq, n_eeg):
    raw = read_recording(recordings / name)
    assert (raw.info["sfreq"], raw.get_channel_types().count("eeg")) == (sfreq, n_eeg)
    assert 1e-6 < np.abs(raw.get_data("eeg", stop=sfreq)).max() < 5
