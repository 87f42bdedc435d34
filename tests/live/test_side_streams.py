"""Markers and an ECG from streams of their own."""

import time

import mne
import numpy as np
import pylsl
import pytest

from streamclean import clean_files, simulate
from streamclean.live import side_streams
from tests.support.lsl import (
    Amplifier,
    Cues,
    cleaning,
    headset,
    participant,
    read_xdf,
    send_and_await,
    until,
)

PACKET, TRUE_RATE = 73, 128.6  # of a chest strap that declares 130 Hz


def said(caplog, words):
    until(lambda: words in caplog.text)


@pytest.mark.parametrize("epoch", ["LSL", "Unix"])
def test_markers_are_placed_at_their_samples(stream_name, epoch):
    (amplifier, sent), cues = headset(stream_name), Cues(f"{stream_name}-cues")
    shift = (time.time() - pylsl.local_clock()) * (epoch == "Unix")
    amplifier.next_stamp += shift
    with cleaning(amplifier, markers=cues.name) as run:
        until(cues.outlet.have_consumers)
        _, stamps = send_and_await(run, amplifier, sent[:500])
        cues.say("Übung <1>", stamps[123] - shift)
        cues.say(b"\xdcbung 2", stamps[-1] + 0.2 - shift)  # ahead of the samples, and not UTF-8
        send_and_await(run, amplifier, sent[500:600])
        until(lambda: len(run.events.of("marker")) == 2)
        markers = run.events.of("marker")
    assert [(m["text"], m["stream"]) for m in markers] == [
        ("Übung <1>", cues.name),
        ("Übung 2", cues.name),
    ]
    assert [m["sample"] for m in markers] == pytest.approx([123, 549], abs=epoch == "Unix")
    assert markers[0]["stamp"] == pytest.approx(stamps[123], abs=0.005)


def test_marker_streams_may_come_late_start_again_and_hold_numbers(
    stream_name, monkeypatch, caplog
):
    monkeypatch.setattr(side_streams, "_HINT_SECONDS", 1.0)
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, markers=[name := f"{stream_name}-cues", stream_name]) as run:
        _, stamps = send_and_await(run, amplifier, sent[:500])
        said(caplog, f"no marker stream {name!r} yet")
        said(caplog, "carries a signal")
        cues = Cues(name, "int32")
        cues.say(7, stamps[10])
        run.events.first("marker")
        cues.close()
        line = Cues(name, "float32", sfreq=250.0)
        line.send(np.float32([[0], [0], [3], [3], [0], [3], [4.5]]), stamps[100:107])
        until(lambda: len(run.events.of("marker")) == 4)
        markers = [(m["text"], m["sample"]) for m in run.events.of("marker")]
    assert markers == [("7", 10), ("3", 102), ("3", 105), ("4.5", 106)]


def strap(name, source_id="ours"):
    channel = {"name": "ECG", "unit": "microvolts"}
    return Amplifier(name, [channel], 130.0, "ECG", source_id=source_id)


def packets(raw, start):
    """The ECG as a strap sends it: when each packet is complete, its values and its stamps."""
    times = np.arange(0, raw.times[-1], 1 / TRUE_RATE)
    ecg = np.interp(times, raw.times, raw.get_data("ECG")[0] * 1e6).astype(np.float32)
    delays = np.random.default_rng(0).exponential(0.015, len(times))
    for end in range(PACKET, len(times), PACKET):
        stamp = start + times[end - 1] + delays[end]
        yield times[end - 1], ecg[end - PACKET : end, None], np.full(PACKET, stamp)


def test_a_chest_strap_gives_beats_pulse_and_learning_that_the_recording_repeats(
    stream_name, tmp_path
):
    raw = simulate("eeg", 40, 250.0, seed=1, muscle=0, blinks=0, heartbeats=3)
    amplifier, chest = Amplifier(stream_name, raw.ch_names[:32]), strap(f"{stream_name}-strap")
    motion = Amplifier(chest.name, 3, 200.0, "ACC", source_id="ours")
    sent, n_sent = np.float32(raw.get_data("eeg").T * 1e6), 0
    with cleaning(amplifier, ecg_stream=chest.name, record=tmp_path / "p01.xdf") as run:
        until(chest.outlet.have_consumers)
        track = until(lambda: [t for t in run.live._recorder.tracks if t.name == chest.name])[0]
        for number, (due, ecg, stamps) in enumerate(packets(raw, amplifier.next_stamp)):
            send_and_await(run, amplifier, sent[n_sent : (n_sent := int(250 * due))])
            chest.send(ecg, stamps)
            if number == 40:
                run.live.mark_bad("T7")
            if number % 3 == 0:  # The beats come as late as they would in real time.
                until(lambda number=number: track.n_kept > PACKET * number)
                until(lambda n_sent=n_sent: run.live.status().n_samples == n_sent)
        beats, status = run.events.of("heartbeat"), run.live.status().cleaning
        chest.close()
        run.events.first("ecg_lost")
        send_and_await(run, amplifier, sent[n_sent:])
    truth = 250 * raw.annotations.onset[raw.annotations.description == "true/heartbeat"]
    errors = np.array([np.abs(truth - beat["sample"]).min() for beat in beats]) / 250
    assert len(beats) > 0.8 * len(truth)
    assert np.percentile(errors, 90) < 0.02
    assert {beat["channel"] for beat in beats} == {chest.name}
    assert status.pulse == pytest.approx(68, abs=6)
    assert status.ranks["eeg"] >= 1  # There are no blinks, so this is the heart.
    assert not motion.outlet.have_consumers()

    streams = read_xdf(tmp_path / "p01.xdf")
    assert len(streams[chest.name]["time_stamps"]) == PACKET * (number + 1)
    (result,) = clean_files(tmp_path / "p01.xdf", tmp_path / "p01_raw.fif")
    again = mne.io.read_raw(result.output).get_data().T * 1e6
    published = streams[f"{stream_name}-clean"]["time_series"]
    assert np.abs(published - sent).max() > 10  # µV of the heart
    np.testing.assert_allclose(again, published, rtol=1e-6, atol=1e-6)


def test_another_persons_strap_is_never_taken_but_ours_is_again(stream_name):
    (amplifier, _), ours = headset(stream_name), strap(name := f"{stream_name}-strap")
    beating = np.float32(participant().get_data("ECG").T[:10] * 1e6)
    with cleaning(amplifier, ecg_stream=name) as run:
        ours.send(beating)
        theirs, (follower,) = strap(name, "theirs"), run.live._session._riders
        until(lambda: len(ours.send(beating)) and follower._namesakes.strangers)
        ours.close()
        run.events.first("ecg_lost")
        ours = strap(name)
        ours.send(beating)
        until(lambda: run.events.of("ecg_lost", "ecg_back")[-1]["kind"] == "ecg_back")
        assert not theirs.outlet.have_consumers()


def test_a_stream_that_holds_no_ecg_is_named_and_stops_nothing(stream_name, caplog):
    amplifier, sent = headset(stream_name)
    pulse = Amplifier(f"{stream_name}-pulse", 1, 1.0, "HR")
    with cleaning(amplifier, ecg_stream=pulse.name) as run:
        said(caplog, "not the one with the heart rate")
        send_and_await(run, amplifier, sent[:100])
        waveform = strap(pulse.name)
        until(waveform.outlet.have_consumers)
