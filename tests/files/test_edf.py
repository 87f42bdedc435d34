import mne
import numpy as np
import pytest

from streamclean import InputError, read_recording
from streamclean.files.reading import open_recording
from tests.support.headers import microvolts

EEG = np.round(10 * microvolts(2, 1280).T) / 10  # ten seconds, in the file's steps of 0.1 µV
SIGNALS = {"Fp1": ("uV", EEG[0]), "Cz": ("uV", EEG[1])}


def edf_bytes(signals=SIGNALS, texts=None, count=10, variant="", n_bytes=2, patient="X"):
    """Ten records of a second. `texts` holds what the annotation channel says in each."""
    labels, units = list(signals), [unit for unit, _ in signals.values()]
    digits = [
        np.round(10 * values).astype("<i4").reshape(10, -1, 1) for _, values in signals.values()
    ]
    parts = [[record.view("u1")[:, :n_bytes].tobytes() for record in part] for part in digits]
    if texts:
        labels.append("EDF Annotations" if n_bytes == 2 else "BDF Annotations")
        units.append("")
        parts.append([text.ljust(120, b"\0") for text in texts])
    n = len(labels)
    fields = [(8, ["0" if n_bytes == 2 else "\xffBIOSEMI"]), (80, [patient, "Startdate X X X X"])]
    fields += [(8, ["05.03.24", "10.00.00", 256 * (n + 1)]), (44, [variant]), (8, [count, 1])]
    fields += [(4, [n]), (16, labels), (80, [""] * n), (8, units)]
    fields += [(8, [end] * n) for end in (-3000, 3000, -30000, 30000)]
    fields += [(80, [""] * n), (8, [len(part[0]) // n_bytes for part in parts]), (32, [""] * n)]
    header = "".join(str(value).ljust(width) for width, values in fields for value in values)
    return header.encode("latin-1") + b"".join(part[k] for k in range(10) for part in parts)


@pytest.fixture
def save(tmp_path):
    def save(content, name="a.edf"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


def timed(starts, notes=b""):
    return [f"+{start:g}\x14\x14\0".encode() + notes * (k == 0) for k, start in enumerate(starts)]


def marks(raw):
    return [(a["description"], a["onset"], a["duration"]) for a in raw.annotations]


@pytest.mark.parametrize(("name", "n_bytes"), [("a.edf", 2), ("a.bdf", 3)])
def test_an_ordinary_file_is_read_as_mne_reads_it(save, name, n_bytes):
    signals = SIGNALS | {"AUX1": ("mV", EEG[0]), "Status": ("Boolean", np.arange(1280) // 99 * 1.0)}
    texts = timed(np.arange(10) + 0.25, b"+3.25\x150.5\x14a\x14b@@Cz\x14\0")
    path = save(edf_bytes(signals, texts, variant="EDF+C", n_bytes=n_bytes), name)
    ours, theirs = read_recording(path), mne.io.read_raw(path, verbose="error")
    assert not ours.preload
    assert ours.get_channel_types() == ["eeg", "eeg", "misc", "stim"]
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=1e-12, atol=1e-18)
    assert marks(ours) == marks(theirs) == [("a", 3, 0.5), ("b", 3, 0.5)]
    assert list(ours.annotations.ch_names) == [(), ("Cz",)]
    assert ours.info["meas_date"] == theirs.info["meas_date"]


@pytest.mark.parametrize("unit", ["UV", "uv", "", "µV", "Âµv", "\x83\xcaV", "microV"])
def test_any_spelling_of_a_unit(save, unit):
    raw = read_recording(save(edf_bytes(SIGNALS | {"Fp1": (unit, EEG[0])})))
    np.testing.assert_allclose(raw.get_data(), EEG * 1e-6, atol=1e-15)


@pytest.mark.parametrize("fast", [256, 200, 1000])
def test_mixed_rates_give_the_same_true_wave_whole_or_in_pieces(save, fast):
    def wave(rate):
        return 2000 + 100 * np.sin(2 * np.pi * 40.3 * np.arange(10 * rate) / rate)

    codes = np.where(np.arange(640) == 333, 7.0, 0)
    signals = {"Fp1": ("uV", wave(128)), "EMG": ("uV", wave(fast)), "Trigger": ("", codes)}
    raw = read_recording(save(edf_bytes(signals | {"Pulse": ("bpm", 60.0 + np.arange(10))})))
    whole = raw.get_data()
    pieces = [raw.get_data(start=k, stop=k + 77) for k in range(0, raw.n_times, 77)]
    np.testing.assert_array_equal(np.hstack(pieces), whole)
    np.testing.assert_allclose(whole[0, fast:-fast] * 1e6, wave(fast)[fast:-fast], rtol=0, atol=0.2)
    assert (set(whole[2]), whole[2].argmax()) == ({0, 7}, np.ceil(333 * fast / 64))
    np.testing.assert_allclose(whole[3], np.repeat(60 + np.arange(10), fast))
    assert raw.get_channel_types() == ["eeg", "emg", "stim", "misc"]


def test_a_trigger_that_is_faster_than_the_signal_loses_no_code(save):
    codes = np.where(np.arange(5000) == 2501, 7.0, 0)
    raw = read_recording(save(edf_bytes(SIGNALS | {"Trigger": ("", codes)})))
    assert mne.find_events(raw).tolist() == [[640, 0, 7]]


@pytest.mark.parametrize("variant", ["EDF+D", "EDF+C"])
def test_pauses_are_gaps_and_notes_stay_with_their_samples(save, variant):
    notes = b"+2\x14before\x14\0+3.5\x156\x14over\x14\0+6\x14within\x14\0+15\x14late\x14\0"
    starts = np.arange(10) + 5 * (np.arange(10) >= 4) + 0.5 * (np.arange(10) >= 8)
    raw = read_recording(save(edf_bytes(texts=timed(starts, notes), variant=variant)))
    np.testing.assert_allclose(raw.get_data(), EEG * 1e-6, atol=1e-15)
    assert sorted(marks(raw)) == [
        *[("BAD_gap", 4, 0), ("BAD_gap", 8, 0)],
        *[("before", 2, 0), ("late", 9.5, 0), ("over", 3.5, 1), ("within", 4, 0)],
    ]


@pytest.mark.parametrize("starts", [np.zeros(10), 2 * np.arange(10)])
def test_careless_times_in_a_continuous_file_are_no_pauses(save, starts):
    content = edf_bytes(texts=timed(starts, b"+7\x14a\x14\0"), variant="EDF+C")
    assert marks(read_recording(save(content))) == [("a", 7, 0)]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_notes_in_either_encoding(save, encoding):
    texts = timed(range(10), "+1\x14„geöffnet“\x14\0".encode(encoding))
    assert marks(read_recording(save(edf_bytes(texts=texts)))) == [("„geöffnet“", 1, 0)]


@pytest.mark.parametrize(
    ("count", "n_cut", "n_records", "note"),
    [(9, 0, 10, "counts 9 records"), (10, 700, 8, "8 of its 10"), (-1, 9, 9, "no whole record")],
)
def test_miscounted_and_cut_files_give_every_whole_record(save, count, n_cut, n_records, note):
    recording = open_recording(save(edf_bytes(count=count)[: -n_cut or None]))
    np.testing.assert_allclose(recording.raw.get_data() * 1e6, EEG[:, : 128 * n_records], atol=1e-9)
    assert note in recording.layout.notes[0]


def test_free_text_for_the_participant(save):
    assert read_recording(save(edf_bytes(patient="a b c d e==f"))).n_times == 1280


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (edf_bytes()[:500], "cut short within its header"),
        (edf_bytes()[:900], "no whole record"),
        (edf_bytes({}, timed(range(10))), "no signal, only notes"),
        (b"some words " * 99, "not a recording"),
    ],
    ids=range(4),
)
def test_refusals(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(save(content))


@pytest.mark.parametrize("name", ["S001R03.edf", "openbci_sleep.bdf"])
def test_real_files_as_mne_reads_them(recordings, name):
    path = recordings / "eeg" / name
    ours, theirs = read_recording(path), mne.io.read_raw(path, verbose="error")
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    assert marks(ours) == marks(theirs)
