import gzip
import struct

import numpy as np
import pytest

from streamclean import InputError, read_recording
from streamclean.files.reading import open_recording
from tests.support.headers import header_xml, microvolts

EEG = microvolts(2, 1000).astype("<f4")
STAMPS = 100 + np.arange(1000) / 250
CHANNELS = [("Fp1", "EEG", "microvolts"), ("Cz", "EEG", "microvolts")]
MARKERS = header_xml(1, 0, name="cues", kind="Markers", fmt="string")


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, xml, stamps=STAMPS, samples=EEG, clock_offset=0.0):
    start = struct.pack("<I", number)
    body = struct.pack("<BI", 4, len(stamps))
    for stamp, sample in zip(stamps, samples, strict=True):
        is_text = isinstance(sample, bytes)
        values = bytes([1, len(sample)]) + sample if is_text else sample.tobytes()
        body += struct.pack("<Bd", 8, stamp) + values
    offsets = (chunk(4, start + struct.pack("<dd", time, clock_offset)) for time in (90, 110))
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


WHOLE = stream(1, header_xml(2))
REFUSED = {
    "cut short": WHOLE[:-3],
    "damaged near byte": WHOLE + b"\x07rubbish",
    "samples of stream 1 are damaged": stream(1, header_xml(2), STAMPS * np.nan),
    "no signal": stream(1, MARKERS, [1], [b"a"]),
    "entities": WHOLE + chunk(6, b'\1\0\0\0<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    "--sfreq": stream(1, header_xml(2, 0)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(xdf, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(xdf(REFUSED[cause]))
