"""What `record` puts into the file."""

import errno
import json
import threading

import numpy as np
import pytest

from streamclean import InputError, LiveCleaner
from streamclean.online.chain import Chain
from tests.support.lsl import (
    PATIENCE,
    Cues,
    QualityClient,
    cleaning,
    headset,
    read_xdf,
    send_and_await,
    until,
)


def test_one_file_holds_the_source_our_streams_and_the_markers(stream_name, tmp_path):
    (amplifier, sent), cues = headset(stream_name), Cues(f"{stream_name}-cues")
    path = tmp_path / "p01.xdf"
    with cleaning(amplifier, record=path, markers=cues.name, bands="alpha") as run:
        got, stamps = send_and_await(run, amplifier, sent[:5000])
        cues.say("go", stamps[-100])
        run.events.first("marker")
        quality = QualityClient(stream_name)
        state = quality.first(lambda q: q.values["recorded_seconds"] == 20).recording
        amplifier.close()
        amplifier, _ = headset(stream_name)
        more, more_stamps = send_and_await(run, amplifier, sent[5000:])
    assert (state, quality.layout.record_name) == ("recording", "p01.xdf")
    streams = read_xdf(path)
    for name, frames in ((stream_name, sent), (f"{stream_name}-clean", np.vstack([got, more]))):
        np.testing.assert_array_equal(streams[name]["time_series"], frames, strict=True)
        np.testing.assert_array_equal(streams[name]["time_stamps"], [*stamps, *more_stamps])
        assert streams[name]["clock_values"][0] == 0
    assert streams[cues.name]["time_series"] == [["go"]]
    assert len(streams[f"{stream_name}-bands"]["time_stamps"]) >= 400
    assert streams[f"{stream_name}-quality"]["time_series"][-1, :2].tolist() == [0, 4]  # ended
    events = [json.loads(text) for (text,) in streams[f"{stream_name}-events"]["time_series"]]
    assert {"blink", "marker", "source_lost", "source_back"} <= {event["kind"] for event in events}
    assert events[-1]["kind"] == "run_end"


class _Disk:
    """Stands between the recorder and its file."""

    def __init__(self, file, trouble):
        self.mended, self._file, self._trouble = threading.Event(), file, trouble

    def write(self, content):
        if self._trouble == "failed" and not self.mended.is_set():
            raise OSError(errno.ENOSPC, "No space left on device")
        self.mended.wait(PATIENCE)
        return self._file.write(content)

    def __getattr__(self, name):
        return getattr(self._file, name)


@pytest.mark.parametrize(("trouble", "words"), [("failed", "is full"), ("slow", "too slow")])
def test_a_full_or_slow_disk_is_shown_and_stalls_nothing(stream_name, tmp_path, trouble, words):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, record=tmp_path / "p01.xdf") as run:
        recorder = run.live._recorder
        recorder._file = disk = _Disk(recorder._file, trouble)
        send_and_await(run, amplifier, sent[:500])
        QualityClient(stream_name).first(lambda q: q.recording == trouble)
        until(lambda: [e for e in run.events.of("recording") if words in e["message"]])
        send_and_await(run, amplifier, sent[500:1000])
        disk.mended.set()
        until(lambda: run.events.of("recording")[-1]["state"] == "recording")
    np.testing.assert_array_equal(read_xdf(recorder.path)[stream_name]["time_series"], sent[:1000])


def test_an_internal_failure_loses_neither_recording_nor_profile(
    stream_name, tmp_path, monkeypatch
):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, record=tmp_path / "p01.xdf") as run:
        send_and_await(run, amplifier, sent[:7500])
        monkeypatch.setattr(Chain, "process", lambda *_: 1 / 0)
        amplifier.send(sent[7500:7501])
        with pytest.raises(ZeroDivisionError):
            run.live.wait(PATIENCE)
    source = read_xdf(tmp_path / "p01.xdf")[stream_name]
    assert source["footer"]["info"]["sample_count"] == ["7500"]
    assert run.live.profile().seconds > 5


def test_a_file_is_never_overwritten_and_an_empty_one_not_kept(stream_name, tmp_path):
    (path := tmp_path / "p01.xdf").write_text("precious")
    with pytest.raises(InputError, match="never overwritten"):
        LiveCleaner(stream_name, record=path)
    LiveCleaner(stream_name, record=tmp_path / "never_started.xdf").stop()
    with LiveCleaner(stream_name, record=tmp_path / "no_source.xdf"):
        pass
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]
