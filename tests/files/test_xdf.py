import gzip
import struct
import tracemalloc

import numpy as np
import pytest
import pyxdf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamclean import InputError, read_recording
from streamclean.channels.layout import Overrides
from streamclean.files.reading import open_recording
from streamclean.files.xdf import read_xdf
from streamclean.files.xdf_file import XdfFile
from tests.support.headers import header_xml, microvolts

EEG = microvolts(2, 1000).astype("<f4")
STAMPS = 100 + np.arange(1000) / 250
CHANNELS = [("Fp1", "EEG", "microvolts"), ("Cz", "EEG", "microvolts")]
MARKERS = header_xml(1, 0, name="cues", kind="Markers", fmt="string")


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, xml, stamps=STAMPS, samples=EEG, clock_offset=0.0, offset_times=(90, 110)):
    start = struct.pack("<I", number)
    body = bytearray(struct.pack("<BI", 4, len(stamps)))
    for stamp, sample in zip(stamps, samples, strict=True):
        is_text = isinstance(sample, bytes)
        values = bytes([1, len(sample)]) + sample if is_text else sample.tobytes()
        body += (b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)) + values
    offsets = (chunk(4, start + struct.pack("<dd", time, clock_offset)) for time in offset_times)
    return chunk(2, start + xml.encode()) + b"".join(offsets) + chunk(3, start + body)


@pytest.fixture
def xdf(tmp_path):
    def write(*streams):
        path = tmp_path / "a.xdf"
        path.write_bytes(b"XDF:" + chunk(1, b"<info/>") + b"".join(streams))
        return path

    return write


def test_the_signal_its_header_and_markers_from_another_clock(xdf):
    codes = header_xml(1, 0, name="codes", kind="Markers", fmt="int32")
    path = xdf(
        stream(1, header_xml(2, kind="GYRO")),
        stream(2, header_xml(CHANNELS)),
        stream(3, MARKERS, [0, 96, 97.5], [b"early", "gö".encode(), b"stop"], clock_offset=5),
        stream(4, codes, [103], np.array([[7]], "<i4")),
        stream(5, header_xml(CHANNELS, name="amp-clean")),
    )
    recording = open_recording(path)
    assert recording.recorded.header.xml == header_xml(CHANNELS)
    np.testing.assert_array_equal(recording.recorded.samples, EEG, strict=True)
    np.testing.assert_array_equal(recording.raw.get_data(), EEG.T.astype(float) * 1e-6)
    assert list(recording.raw.annotations.description) == ["gö", "stop", "7"]
    np.testing.assert_allclose(recording.raw.annotations.onset, [1, 2.5, 3], atol=1e-4)
    assert "1 marker(s) of 'cues' lie outside" in recording.layout.notes[1]


@pytest.mark.parametrize(
    ("stamps", "gaps"),
    [
        (STAMPS + 10 * (STAMPS >= 102), [2]),
        (STAMPS + np.random.default_rng(0).uniform(-0.03, 0.03, 1000), []),
        (100.398 + np.arange(1000) // 200 * 0.8, []),
    ],
    ids=["gap", "jitter", "packets"],
)
def test_markers_stay_with_their_samples(xdf, stamps, gaps):
    cue = stream(2, MARKERS, [103 + 10 * len(gaps)], [b"cue"])
    annotations = read_recording(xdf(stream(1, header_xml(2), stamps), cue)).annotations
    assert list(annotations.description) == ["BAD_gap"] * len(gaps) + ["cue"]
    np.testing.assert_allclose(annotations.onset, [*gaps, 3], atol=0.02)


def test_two_amplifiers_need_a_choice(xdf):
    path = xdf(stream(1, header_xml(CHANNELS)), stream(7, header_xml(2, name="Other")))
    with pytest.raises(InputError, match=r"--stream NUMBER: 1 \('amp'.*7 \('Other'"):
        read_recording(path)
    for choice in (7, "7", "other"):
        assert read_recording(path, stream=choice).ch_names == ["Ch1", "Ch2"]
    with pytest.raises(InputError, match=r"no stream is 'x'\. The streams: 1"):
        read_recording(path, stream="x")


def test_compressed(xdf, tmp_path):
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(xdf(stream(1, header_xml(2))).read_bytes()))
    assert read_recording(tmp_path / "a.xdfz").n_times == 1000


def marks(raw):
    return [(a["description"], round(a["onset"] * 250)) for a in raw.annotations]


WHOLE = stream(1, header_xml(2))


@pytest.mark.parametrize(
    ("xml", "values", "texts"),
    [
        (header_xml(1, 100, kind="Markers", fmt="int32"), [[1], [2]], ["1", "2"]),
        (header_xml(1, 1000, kind="", name="task", fmt="int32"), [[0], [217]], ["0", "217"]),
        (header_xml(1, 100, kind="EEG", fmt="int32"), [[1], [2]], ["1", "2"]),
        (header_xml(2, 0, kind="", name="task", fmt="int32"), [[1, 5], [2, 6]], ["1/5", "2/6"]),
        (header_xml(1, 10, kind="Events", fmt="string"), [b"a", b"\xf6ffnen"], ["a", "öffnen"]),
    ],
    ids=["with a rate", "with no type", "typed EEG", "two channels", "Latin-1"],
)
def test_kinds_of_marker_streams(xdf, xml, values, texts):
    values = values if isinstance(values[0], bytes) else np.array(values, "<i4")
    raw = read_recording(xdf(WHOLE, stream(2, xml, [101, 103], values)))
    assert marks(raw) == list(zip(texts, [250, 750], strict=True))


def test_a_sampled_trigger_line_marks_its_onsets(xdf):
    line = np.zeros((400, 1), "<f4")
    line[100:110], line[110:120], line[300] = 3, 4, 3
    xml = header_xml(1, 100, kind="Trigger")
    raw = read_recording(xdf(WHOLE, stream(2, xml, 100 + np.arange(400) / 100, line)))
    assert marks(raw) == [("3", 250), ("4", 275), ("3", 750)]


@pytest.mark.parametrize("origin", [0, 1.7e9])
@pytest.mark.parametrize(("ticks", "cue_ticks"), [(1e3, 1e3), (1e3, 1), (1e6, 1e6)])
def test_stamps_in_other_units(xdf, origin, ticks, cue_ticks):
    signal = stream(1, header_xml(2), (origin + STAMPS) * ticks)
    cue = stream(2, MARKERS, [(origin + 102) * cue_ticks], [b"cue"])
    assert marks(read_recording(xdf(signal, cue))) == [("cue", 500)]


def test_markers_by_another_clock_are_said_to_be_so(xdf):
    path = xdf(stream(1, header_xml(2), STAMPS + 1.7e9), stream(2, MARKERS, [102], [b"cue"]))
    assert "'cues' are stamped by another clock" in open_recording(path).layout.notes[0]


def test_stamps_that_are_left_out_follow_from_the_rate(xdf):
    stamps = [100, *[None] * 499, 110, *[None] * 499]
    recording = open_recording(xdf(stream(1, header_xml(2), stamps)))
    np.testing.assert_allclose(recording.recorded.stamps, STAMPS + 8 * (STAMPS >= 102))
    assert marks(recording.raw) == [("BAD_gap", 500)]


def test_a_clock_that_drifts_and_starts_again(xdf):
    true = np.append(1000 + np.arange(500) / 10, 1100 + np.arange(500) / 10)

    def offset(time):
        return np.where(time < 1075, 980, 1090) + 1e-4 * (time - 1000)

    measured = true[::50]
    errors = 0.05 * (measured == 1020)  # one slow measurement
    offsets = (
        chunk(4, struct.pack("<Idd", 1, time - offset(time), offset(time) + error))
        for time, error in zip(measured, errors, strict=True)
    )
    signal = stream(1, header_xml(2, 10), true - offset(true), offset_times=())
    np.testing.assert_allclose(
        open_recording(xdf(signal, *offsets)).recorded.stamps, true, rtol=0, atol=1e-5
    )


def test_our_events_are_left_out_only_beside_a_session(xdf):
    events = stream(2, MARKERS.replace("cues", "amp-events"), [101], [b"{}"])
    session = stream(3, header_xml(1, 0, kind="streamclean-session", fmt="string"), [101], [b"x"])
    assert marks(read_recording(xdf(WHOLE, events))) == [("{}", 250)]
    assert marks(read_recording(xdf(WHOLE, events, session))) == []


@pytest.mark.parametrize(
    ("content", "n_whole"),
    [
        (WHOLE[:-3], 999),
        (WHOLE[: -17 * 400], 600),
        (WHOLE + b"\x04\x01", 1000),
        (WHOLE + bytes(4096), 1000),
        (WHOLE[: -17 * 400] + bytes(17 * 400), 600),
        (WHOLE + chunk(6, b"\1\0\0\0<info><sample_count>1000</sample_count></info>")[:-9], 1000),
    ],
    ids=["in a sample", "in a chunk", "in a length", "zeros", "unwritten", "in a footer"],
)
def test_a_file_that_was_cut_off_gives_all_that_is_whole(xdf, content, n_whole):
    recording = open_recording(xdf(content))
    np.testing.assert_array_equal(recording.recorded.samples, EEG[:n_whole])
    assert "cut short" in recording.layout.notes[0]


def test_reading_goes_on_at_the_boundary_after_damage(xdf):
    boundary = chunk(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    later = stream(1, header_xml(2), STAMPS + 10)
    recording = open_recording(xdf(WHOLE, b"\x07rubbish", boundary, later))
    assert (recording.raw.n_times, marks(recording.raw)) == (2000, [("BAD_gap", 1000)])
    assert "damaged from byte" in recording.layout.notes[0]


@pytest.mark.filterwarnings("ignore:invalid value encountered")  # a sample may become any NaN
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(st.data())
def test_damage_gives_a_recording_or_a_clear_error(xdf, data):
    content = bytearray(
        stream(1, header_xml(2), STAMPS[:20], EEG[:20]) + stream(2, MARKERS, [100.01], [b"a"])
    )
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] = data.draw(st.sampled_from([0, 1, 8, 127, 255]))
    try:
        raw = read_recording(xdf(content[: data.draw(st.integers(place, len(content)))]))
    except InputError:
        return
    assert 0 < raw.n_times <= 40


def test_a_long_file_needs_little_more_memory_than_its_samples(xdf):
    samples = np.tile(microvolts(512, 1000).astype("<f4"), (12, 1))
    path = xdf(stream(1, header_xml(512), np.arange(len(samples)) / 250, samples))
    tracemalloc.start()
    try:
        recorded = read_xdf(path, Overrides())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(recorded.samples, samples)
    assert peak < 1.5 * samples.nbytes


@pytest.mark.parametrize("name", ["example_clock_resets", "example_minimal", "muse_MuseLSL2"])
def test_real_files_as_pyxdf_reads_them(recordings, name):
    path = recordings / "xdf" / f"{name}.xdf"
    with XdfFile(path) as file:
        for other in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]:
            ours = file.load(other["info"]["stream_id"])
            np.testing.assert_array_equal(ours.samples, other["time_series"])
            np.testing.assert_allclose(ours.times(), other["time_stamps"], rtol=0, atol=1e-4)


REFUSED = {
    "no signal with samples. The file is cut short": WHOLE[:100],
    "no signal": stream(1, MARKERS, [1], [b"a"]),
    "entities": chunk(2, b'\1\0\0\0<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    "--sfreq": stream(1, header_xml(2, 0)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(xdf, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(xdf(REFUSED[cause]))
