"""What goes wrong in a lab."""

import gc
import socket
import subprocess
import sys
import threading
from dataclasses import replace

import mne
import numpy as np
import psutil
import pylsl
import pytest

from streamclean import Cleaner, InputError, LiveCleaner, Settings
from streamclean.lsl import buffers
from streamclean.lsl.discovery import Wanted, find_source
from streamclean.lsl.inlet import Inlet, SourceLost
from tests.support.lsl import (
    PATIENCE,
    Amplifier,
    Client,
    QualityClient,
    cleaning,
    microvolts,
    offline,
    participant,
    resolve,
    until,
)

LABELS = ["C3", "C4", "P3", "P4"]
SOURCE_PROCESS = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EEG", 4, 250, "float32", "doomed"))
for _ in range(30_000):
    outlet.push_sample([1, 2, 3, 4])
    time.sleep(0.004)
"""


def noise(n_times, n_channels=4):
    return np.random.default_rng(0).normal(0, 20, (n_times, n_channels)).astype(np.float32)


def test_a_source_that_returns_with_a_new_id_finds_what_was_learned(stream_name):
    raw = participant()
    sent, amplifier = microvolts(raw), Amplifier(stream_name, raw.ch_names)
    with cleaning(amplifier, source_id=None) as run:
        quality = QualityClient(stream_name)
        amplifier.send(sent[:7500])
        before, _ = run.clean.receive(7500)
        amplifier.close()
        assert run.events.first("source_lost")["sample"] == 7500
        assert quality.first(lambda q: q.state == "source lost").values["usable"] == 0
        amplifier = Amplifier(stream_name, raw.ch_names, source_id="another")
        amplifier.send(sent[7500:])
        after, _ = run.clean.receive(2500)  # The same inlet: the outlets were kept.
        assert run.events.first("source_back")["seconds"] > 0
        quality.first(lambda q: q.state == "cleaning")
    info = mne.create_info(raw.ch_names, 250.0, raw.get_channel_types())
    expected = offline(info, sent, 1e-6)[0].astype(np.float32)
    np.testing.assert_array_equal(np.vstack([before, after]), expected)
    assert run.live.status().lost_samples == 0


def test_a_killed_source_is_reported_as_closed(stream_name):
    with subprocess.Popen([sys.executable, "-c", SOURCE_PROCESS, stream_name]) as process:
        try:
            amplifier = Amplifier(f"{stream_name}-unused", 4)
            with cleaning(amplifier, name=stream_name, source_id="doomed") as run:
                run.clean.receive(10)
                process.kill()
                assert run.events.first("source_lost")["reason"] == "closed"
        finally:
            process.kill()


def test_a_stalled_source_resumes(stream_name):
    amplifier = Amplifier(stream_name, LABELS)
    with cleaning(amplifier) as run:
        amplifier.send(noise(300))
        assert run.events.first("source_lost")["reason"] == "stalled"
        stamps = amplifier.send(noise(100))
        run.events.first("source_back")
        np.testing.assert_array_equal(run.clean.receive(400)[1][300:], stamps)


@pytest.mark.parametrize(("order", "sfreq"), [(-1, 250.0), (1, 500.0)])
def test_the_old_projector_never_meets_other_channels_or_another_rate(stream_name, order, sfreq):
    raw = participant()
    sent, amplifier = microvolts(raw), Amplifier(stream_name, raw.ch_names)
    with cleaning(amplifier) as run:
        amplifier.send(sent)
        assert not np.array_equal(run.clean.receive(len(sent))[0][-250:], sent[-250:])
        amplifier.close()
        amplifier = Amplifier(stream_name, raw.ch_names[::order], sfreq)
        run.events.first("source_changed")
        until(amplifier.outlet.have_consumers)
        client = Client(f"{stream_name}-clean")
        amplifier.send(sent[-400:, ::order])
        np.testing.assert_array_equal(client.receive(400)[0], sent[-400:, ::order])
    assert client.info.get_channel_labels() == raw.ch_names[::order]
    assert client.info.nominal_srate() == sfreq
    assert client.info.source_id() != run.clean.info.source_id()


@pytest.mark.parametrize("freeze", [False, True])
def test_a_profile_is_not_carried_over_to_other_channels(stream_name, freeze):
    raw = participant()
    with Cleaner(raw.info) as cleaner:
        cleaner.process(raw.get_data())
    sent, amplifier = microvolts(raw)[:300], Amplifier(stream_name, raw.ch_names)
    always_on = Settings(projector="weighted", freeze=freeze)
    with cleaning(amplifier, always_on, cleaner.profile()) as run:
        amplifier.send(sent)
        assert not np.array_equal(run.clean.receive(300)[0], sent)
        amplifier.close()
        amplifier = Amplifier(stream_name, [f"E{number}" for number in range(8)])
        if freeze:
            assert "Still waiting" in run.events.first("notice")["message"]
        else:
            until(amplifier.outlet.have_consumers)
            client = Client(f"{stream_name}-clean")
            amplifier.send(sent[:, :8])
            np.testing.assert_array_equal(client.receive(300)[0], sent[:, :8])
    assert bool(run.live.cleaner.projs) == freeze


def test_a_source_that_returns_unusable_is_waited_out(stream_name):
    amplifier = Amplifier(stream_name, LABELS)
    with cleaning(amplifier) as run:
        amplifier.send(noise(300))
        run.clean.receive(300)
        amplifier.close()
        without_rate = Amplifier(stream_name, LABELS, sfreq=0.0)
        assert "--sfreq" in run.events.first("notice")["message"]
        without_rate.close()
        amplifier = Amplifier(stream_name, LABELS)
        stamps = amplifier.send(noise(10))
        np.testing.assert_array_equal(run.clean.receive(10)[1], stamps)


def test_lost_samples_are_a_gap_and_are_not_invented(stream_name):
    amplifier = Amplifier(stream_name, LABELS)
    stamps = np.delete(amplifier.next_stamp + np.arange(1024) / 250, range(500, 524))
    with cleaning(amplifier) as run:
        amplifier.send(noise(1000), stamps)
        gap = run.events.first("gap")
        QualityClient(stream_name).first(lambda q: q.values["lost_samples"] == 24)
        np.testing.assert_array_equal(run.clean.receive(1000)[1], stamps)
    assert (gap["sample"], gap["lost"], gap["stamp"]) == (500, 24, stamps[500])
    assert run.live.status().n_samples == 1000


def test_unix_repeated_and_backward_stamps_do_no_harm(stream_name):
    raw = participant()
    sent, amplifier = microvolts(raw), Amplifier(stream_name, raw.ch_names)
    stamps = 1.8e9 + np.arange(len(sent)) / 250
    stamps[2000:2100], stamps[5000:] = stamps[2000], stamps[5000:] - 3600
    with cleaning(amplifier) as run:
        amplifier.send(sent, stamps)
        got, got_stamps = run.clean.receive(len(sent))
    info = mne.create_info(raw.ch_names, 250.0, raw.get_channel_types())
    np.testing.assert_array_equal(got, offline(info, sent, 1e-6)[0].astype(np.float32))
    np.testing.assert_array_equal(got_stamps, stamps)
    assert run.live.status().lost_samples == 0


def test_a_true_rate_far_from_the_declared_one_gets_a_warning(stream_name):
    amplifier = Amplifier(stream_name, LABELS, sfreq=250.0)
    with cleaning(amplifier) as run:
        for second in range(6):
            amplifier.send(noise(500), 1000 + second + np.arange(500) / 490)
            until(lambda second=second: run.live.status().n_samples == 500 * (second + 1))
        assert "stamped at 500 Hz" in run.events.first("notice")["message"]


def test_a_client_that_never_reads_or_vanishes_holds_nobody_up(stream_name):
    sent, amplifier = noise(40_000, 128), Amplifier(stream_name, 128, 2000.0, format="double64")
    labels = [f"AUX{index}" for index in range(128)]
    with cleaning(amplifier, labels=labels) as run:
        found = resolve(f"{stream_name}-clean")
        port = int(found.as_xml().partition("<v4data_port>")[2].partition("<")[0])
        # An inlet always reads in the background, so the stuck client is a bare socket.
        with socket.create_connection(("127.0.0.1", port)) as stuck:
            stuck.sendall(f"LSL:streamfeed/110 {found.uid()}\r\n".encode())
            stuck.sendall(b"Max-Buffer-Length: 100000\r\n\r\n")
            assert stuck.recv(11) == b"LSL/110 200"
            vanishing = Client(f"{stream_name}-clean")
            amplifier.send(sent[:20_000])
            del vanishing
            amplifier.send(sent[20_000:])  # 40 MB: far more than a socket holds
            np.testing.assert_array_equal(run.clean.receive(len(sent))[0], sent)
            run.live.stop()


def test_falling_behind_shows_as_lag(stream_name):
    amplifier = Amplifier(stream_name, 32)
    with cleaning(amplifier) as run:
        quality = QualityClient(stream_name)
        amplifier.send(noise(15_000, 32), chunk=15_000)
        quality.first(lambda q: q.values["lag"] > 2)
        run.clean.receive(15_000)
        quality.first(lambda q: q.values["lag"] < 1)
    assert run.live.status().lost_samples == 0


def test_the_backlog_is_bounded_and_what_it_drops_is_counted(stream_name, monkeypatch):
    monkeypatch.setattr(buffers, "MAX_BYTES", 8 * 1000)  # 1000 samples: 4 s
    amplifier = Amplifier(stream_name, 1)
    sent, got = np.arange(1.0, 3501)[:, None], []
    with Inlet(find_source(Wanted(stream_name), 0.5)) as inlet:
        inlet.open()
        for piece in np.split(sent, 5):  # More arrives than is read.
            waiting = inlet.unread()
            amplifier.send(piece)
            until(lambda waiting=waiting: inlet.unread() == waiting + 700)
            got += inlet.pull(0.0)[0][:, 0].tolist()
            assert inlet.backlog <= 1000
        amplifier.close()
        with pytest.raises(SourceLost):  # noqa: PT012
            while True:
                got += inlet.pull(1.0)[0][:, 0].tolist()
    assert inlet.dropped > 0
    assert len(got) + inlet.dropped == len(sent)
    assert got == sorted(set(got))
    assert got[-1] == 3500


def test_samples_that_liblsl_withholds_from_a_closed_source_are_counted(stream_name):
    amplifier = Amplifier(stream_name, 4)
    with Inlet(find_source(Wanted(stream_name), 0.5)) as inlet:
        inlet.open()
        amplifier.send(noise(100))
        until(lambda: inlet.unread() == 100)
        amplifier.close()
        until(lambda: inlet.unread() != 100)
        assert len(inlet.pull(0.0)[1]) + inlet.dropped == 100


def test_the_clock_of_another_host_is_measured(stream_name):
    amplifier = Amplifier(stream_name, 4)
    with Inlet(replace(find_source(Wanted(amplifier.name), 0.5), host="elsewhere")) as inlet:
        inlet.open()
        assert 0 < abs(inlet.offset) < 0.25


def test_fifty_starts_and_stops_leave_no_thread_behind(stream_name):
    amplifier, process = Amplifier(stream_name, LABELS), psutil.Process()

    def start_and_stop(connects):
        with LiveCleaner(stream_name, type="EEG", source_id="amplifier") as live:
            if connects:
                assert live.wait_until_connected(PATIENCE)
                amplifier.send(noise(20))

    start_and_stop(connects=True)
    gc.collect()
    python_threads, all_threads = set(threading.enumerate()), process.num_threads()
    for round_ in range(50):
        start_and_stop(connects=round_ % 5 > 0)
    assert set(threading.enumerate()) <= python_threads
    # The amplifier ends the thread of a client that has left when it next has something to send.
    until(lambda: amplifier.outlet.push_chunk(noise(1)) or process.num_threads() <= all_threads)


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "depth", "message"),
    [
        (5000, 1.0, 0, "5000 channels"),
        (1, 200_000.0, 0, "200000 Hz"),
        (1001, 10_000.0, 0, "values a second"),
        (1, 250.0, 100, "nested"),
        (4, 0.0, 0, "--sfreq"),
    ],
)
def test_a_stream_beyond_the_limits_is_refused(stream_name, n_channels, sfreq, depth, message):
    info = pylsl.StreamInfo(stream_name, "EEG", n_channels, sfreq, "float32", "odd")
    node = info.desc()
    for _ in range(depth):
        node = node.append_child("deeper")
    outlet = pylsl.StreamOutlet(info, max_buffered=1)
    with (
        LiveCleaner(stream_name, type="EEG", source_id="odd") as live,
        pytest.raises(InputError, match=message),
    ):
        live.wait(PATIENCE)
    assert not outlet.have_consumers()


def test_names_stay_text(stream_name):
    name = f"{stream_name} Bob's \"cap\" <b>&amp;] or '1'='1"
    labels = ["<script>", "&lt;", "a'b", "\x1b[2J"]
    amplifier = Amplifier(name, labels, source_id="it's")
    with cleaning(amplifier) as run:
        assert list(QualityClient(name).layout.roles)[:3] == labels[:3]
    assert run.clean.info.name() == f"{name}-clean"
    assert run.clean.info.get_channel_labels()[:3] == labels[:3]
