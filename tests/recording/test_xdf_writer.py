import errno
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
import pyxdf

from streamclean import InputError
from streamclean.channels.header import Channel, make_header
from streamclean.recording import xdf_writer
from streamclean.recording.xdf_writer import XdfWriter


def header(name="amp", value_format="float32", n_channels=3, sfreq=100):
    return make_header(name, "EEG", sfreq, value_format, [Channel("a")] * n_channels).xml


def load(path, **options):
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, **options)
    return {stream["info"]["name"][0]: stream for stream in streams}


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Disk:
    """A real file on a disk that fills up or hangs."""

    def __init__(self, file):
        self.file, self.room, self.awake = file, None, threading.Event()
        self.awake.set()

    def write(self, content):
        self.awake.wait()
        if self.room is not None and not (content := content[: self.room - self.file.tell()]):
            raise OSError(errno.ENOSPC, "No space left on device")
        return self.file.write(content)

    def __getattr__(self, name):
        return getattr(self.file, name)


@pytest.fixture
def writer(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf", time.monotonic)
    writer._file = Disk(writer._file)
    yield writer
    writer._file.awake.set()
    writer.finish()


@pytest.mark.parametrize("value_format", ["float32", "double64", "int8", "int16", "int32", "int64"])
def test_pyxdf_reads_back_every_sample_and_stamp(writer, value_format):
    rng = np.random.default_rng(0)
    frames = rng.integers(-100, 100, (500, 3)).astype(float)
    stamps = 50 + np.cumsum(rng.uniform(0, 0.02, 500))
    track, reused = writer.add_stream(header(value_format=value_format)), np.empty((50, 3))
    for start in range(0, 500, 50):
        reused[:] = frames[start : start + 50]
        track.write(reused, stamps[start : start + 50])
    assert writer.finish()
    stream = load(writer.path, synchronize_clocks=False)["amp"]
    np.testing.assert_array_equal(stream["time_series"], frames)
    np.testing.assert_array_equal(stream["time_stamps"], stamps)
    assert stream["footer"]["info"]["sample_count"] == ["500"]


def test_texts_stay_text_and_offsets_put_them_on_the_recorders_clock(writer):
    track = writer.add_stream(header("cues", "string", 2, 0).replace("EEG", "E\x01G"))
    track.offset = 1000.0
    rows = [["<go> é\n", ""], ["x" * 300, "\x00"]]
    track.write_texts(rows, [1.0, 2.5])
    writer.add_stream(header("silent"))
    writer.finish()
    streams = load(writer.path)
    assert streams["cues"]["time_series"] == rows
    np.testing.assert_allclose(streams["cues"]["time_stamps"], [1001, 1002.5])
    assert not len(streams["silent"]["time_stamps"])


def test_an_existing_file_and_bad_places_are_refused(tmp_path):
    (tmp_path / "old.xdf").write_text("precious")
    for name, cause in [("old.xdf", "never overwritten"), ("a.fif", "xdf"), ("no/a.xdf", "folder")]:
        with pytest.raises(InputError, match=cause):
            XdfWriter(tmp_path / name, time.monotonic)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_full_disk_is_named_leaves_a_whole_file_and_loses_nothing_if_room_is_made(writer):
    track, frames = writer.add_stream(header()), np.arange(600.0).reshape(200, 3)
    track.write(frames[:100], np.arange(100.0))
    until(lambda: track.n_written == 100)
    writer._file.room = writer.path.stat().st_size + 700
    track.write(frames[100:], np.arange(100.0, 200))
    until(lambda: writer.state == "failed")
    assert writer.cause == "the disk is full"
    writer._file.room = None
    until(lambda: writer.state == "recording")
    assert writer.finish()
    np.testing.assert_array_equal(load(writer.path)["amp"]["time_series"], frames)


def test_a_disk_that_stays_full_keeps_what_was_written(writer):
    track = writer.add_stream(header())
    track.write(np.ones((100, 3)), np.arange(100.0))
    until(lambda: track.n_written == 100)
    writer._file.room = writer.path.stat().st_size + 700
    track.write(np.ones((100, 3)), np.arange(100.0, 200))
    assert not writer.finish()
    assert track.n_written == len(load(writer.path)["amp"]["time_series"]) == 100


def test_a_hanging_disk_is_reported_and_neither_stalls_nor_fills_the_memory(writer, monkeypatch):
    monkeypatch.setattr(xdf_writer, "_MOST_WAITING", 1_000_000)
    track, frames = writer.add_stream(header(n_channels=50)), np.ones((10, 50))
    writer._file.awake.clear()
    until(lambda: writer.state == "slow")
    tracemalloc.start()
    for start in range(0, 50_000, 10):  # 20 MB
        track.write(frames, np.arange(start, start + 10.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_500_000
    assert track.n_lost + track.n_kept == 50_000
    writer._file.awake.set()
    until(lambda: writer.state == "recording")
    writer.finish()
    assert len(load(writer.path)["amp"]["time_series"]) == track.n_kept


def test_what_was_written_survives_a_kill(tmp_path):
    script = f"""
import sys, time, numpy as np
from streamclean.recording.xdf_writer import XdfWriter
track = XdfWriter(sys.argv[1], time.monotonic).add_stream({header()!r})
for n in range(6000):
    track.write(np.full((1, 3), n), [n / 100])
    print(track.n_written, flush=True)
    time.sleep(0.01)
"""
    command = [sys.executable, "-c", script, tmp_path / "a.xdf"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        n_written = next(n for n in map(int, child.stdout) if n > 50)
        child.kill()
    values = load(tmp_path / "a.xdf")["amp"]["time_series"][:, 0]
    assert len(values) >= n_written
    np.testing.assert_array_equal(values, np.arange(len(values)))


def test_a_stream_stamped_with_unix_time_is_put_on_the_recorders_clock(writer):
    now = time.monotonic()
    writer.add_stream(header()).write(np.ones((2, 3)), time.time() + np.arange(2.0))
    writer.finish()
    np.testing.assert_allclose(load(writer.path)["amp"]["time_stamps"], [now, now + 1], atol=30)
