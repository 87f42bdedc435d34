"""Streams with the headers and habits of real devices, cleaned with no flag."""

import numpy as np
import pytest
from mne_lsl.player import PlayerLSL

from streamclean import LiveCleaner, simulate
from tests.support.lsl import PATIENCE, Amplifier, Client, cleaning, participant, until

CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]


def eeg(sfreq, names=CAP):
    """Microvolts, (n_times, n_channels)."""
    return participant(sfreq).get_data(names).T * 1e6


def typed(label, type, unit):
    return {"label": label, "type": type, "unit": unit}


def counter(n_times):
    return np.arange(n_times, dtype=float)


def trigger(n_times):
    return 7.0 * (np.arange(n_times) % 200 < 5)


def motion(n_times, n_channels):
    return np.random.default_rng(0).normal(0.3, 0.002, (n_times, n_channels))


def in_bursts(amplifier, n_times, length, rate, spacing):
    last = np.arange(n_times) // length * length + length - 1
    lateness = np.random.default_rng(0).exponential(0.002, n_times + length)[last]
    return amplifier.next_stamp + last / rate + lateness - spacing * (last - np.arange(n_times))


def through(amplifier, sent, stamps=None, chunk=1000, **choices):
    """Gives the run, with what came out as `got`; every sample must keep its stamp."""
    with cleaning(amplifier, **choices) as run:
        stamps = amplifier.send(sent, stamps, chunk)
        run.got, got_stamps = run.clean.receive(len(sent))
        run.sent = sent.astype(run.got.dtype)
        until(lambda: run.live.status().n_samples == len(sent))
        until(lambda: len(run.events.of("blink")) == run.live.status().cleaning.n_blinks)
        run.blinks = [event["sample"] for event in run.events.of("blink")]
        run.notices = [event["message"] for event in run.events.of("notice")]
    np.testing.assert_array_equal(got_stamps, stamps)
    run.status, run.roles = run.live.status(), list(run.live.cleaner.roles.values())
    for column, role in enumerate(run.roles):
        if role in ("passed", "eog", "ecg"):
            np.testing.assert_array_equal(run.got[:, column], run.sent[:, column])
    return run


def assert_blinks_are_gone(run, sfreq, column=0, lost=0):
    truth = participant(sfreq).annotations
    blinks = truth.onset[truth.description == "true/blink"]
    peaks = (blinks[(blinks > 25) & (blinks < 39)] * sfreq).astype(int)
    found = [sample for sample in run.blinks if 25 < sample / sfreq < 39]
    assert len(found) >= len(peaks) - 1
    assert np.abs(np.subtract.outer(found, peaks)).min(axis=1).max() < 0.1 * sfreq
    before, after = (
        x[peaks, column] - x[peaks - int(0.3 * sfreq), column] for x in (run.sent, run.got)
    )
    assert abs(after.mean()) < 0.3 * abs(before.mean())
    assert run.status.lost_samples == lost


def test_muse(stream_name):
    labels = ["TP9", "AF7", "AF8", "TP10", "Right AUX"]
    sent = np.column_stack([eeg(256.0, ["T7", "Fp1", "Fp2", "T8"]), 500 * motion(10_240, 1)])
    kept = np.delete(np.arange(len(sent)), range(10_008, 10_020))  # a packet
    namesakes = [Amplifier(stream_name, 3, 52.0, kind) for kind in ("ACC", "GYRO", "PPG")]
    amplifier = Amplifier(stream_name, labels, 256.0)
    run = through(amplifier, sent[kept], 1.8e9 + kept / 256, chunk=12, type=None, source_id=None)
    assert run.roles == ["eeg"] * 4 + ["passed"]
    assert_blinks_are_gone(run, 256.0, column=1, lost=12)
    assert not any(namesake.outlet.have_consumers() for namesake in namesakes)


def test_openbci(stream_name):
    sent = eeg(250.0) + np.linspace(45_000, 75_000, 8)
    sent += 300 * np.sin(2 * np.pi * 60 * np.arange(len(sent)) / 250)[:, None]
    sent[:, 5] = -187_500
    amplifier = Amplifier(stream_name, 8)
    run = through(amplifier, sent, in_bursts(amplifier, len(sent), 250, 250, 1 / 250), chunk=250)
    assert run.live.cleaner.bads == ["Ch6"]
    assert any("assumed µV" in notice for notice in run.notices)
    assert_blinks_are_gone(run, 250.0)


def test_unicorn(stream_name):
    n_times = 10_000
    extras = [motion(n_times, 6), np.full(n_times, 93.3), counter(n_times), np.ones(n_times)]
    sent = np.column_stack([eeg(250.0) + 2e5, *extras])
    run = through(Amplifier(stream_name, 17, type="Data"), sent)
    assert run.roles == ["eeg"] * 8 + ["passed"] * 9
    assert_blinks_are_gone(run, 250.0)


def test_unicorn_with_labels_for_its_eeg_only(stream_name):
    sent = np.column_stack([eeg(250.0)[:500], counter(500), np.ones(500)])
    run = through(Amplifier(stream_name, 10, type="Data"), sent, labels=CAP)
    assert run.live.cleaner.sensors == CAP


def test_brainvision_rda(stream_name):
    sent = np.column_stack([eeg(500.0), trigger(20_000) - 1])
    run = through(Amplifier(stream_name, [*CAP, "MkIdx"], 500.0), sent)
    assert run.roles == ["eeg"] * 8 + ["passed"]
    assert_blinks_are_gone(run, 500.0)


def test_actichamp_and_liveamp(stream_name):
    extras = [typed("AUX1", "AUX", "microvolts"), typed("X", "ACC", "milliG")]
    extras += [typed("Markers", "Trigger", ""), typed("SampleCounter", "SampleCounter", "")]
    sent = np.column_stack([eeg(500.0), 1e3 * motion(20_000, 2), trigger(20_000), counter(20_000)])
    run = through(Amplifier(stream_name, [*CAP, *extras], 500.0), sent)
    assert run.roles == ["eeg"] * 8 + ["passed"] * 4
    assert not any("assumed" in notice for notice in run.notices)
    assert_blinks_are_gone(run, 500.0)


def test_biosemi(stream_name):
    raw = participant(2048.0)
    places = [1000 * raw.info["chs"][raw.ch_names.index(name)]["loc"][:3] for name in CAP]
    cap = [
        typed(f"A{number}", "EEG", "microvolts") | {"location": dict(zip("XYZ", xyz, strict=True))}
        for number, xyz in enumerate(places, 1)
    ]
    common = 100 * np.sin(2 * np.pi * 50 * raw.times)[:, None]  # It has no reference.
    electrodes = eeg(2048.0, [*CAP, "Cz"]) + common + np.linspace(-30_000, 20_000, 9)
    sent = np.column_stack([65_536 + trigger(raw.n_times), electrodes])
    run = through(Amplifier(stream_name, ["Trig1", *cap, "EX1"], 2048.0), sent)
    assert run.roles[:9] == ["passed"] + ["eeg"] * 8
    np.testing.assert_allclose(run.live.cleaner.info["chs"][1]["loc"][:3], places[0] / 1000)
    assert_blinks_are_gone(run, 2048.0, column=1)


def test_emotiv(stream_name):
    labels = ["Timestamp", "Counter", "Interpolate", *CAP, "HardwareMarker", "Markers"]
    n_times = 40 * 128
    clock = 1.8e9 + counter(n_times) / 128
    columns = [clock, counter(n_times) % 128, np.zeros(n_times), eeg(128.0) + 4200]
    sent = np.column_stack([*columns, np.zeros(n_times), trigger(n_times)])
    channels = [typed(label, "EEG", "uV") for label in labels]
    run = through(Amplifier(stream_name, channels, 128.0, format="double64"), sent)
    assert run.roles == ["passed"] * 3 + ["eeg"] * 8 + ["passed"] * 2
    assert run.got.dtype == np.float64
    assert_blinks_are_gone(run, 128.0, column=3)


def test_ant_eego_sending_volts_as_microvolts(stream_name):
    labels = [f"Ch{number}" for number in range(8)]
    run = through(Amplifier(stream_name, labels, 500.0), eeg(500.0) * 1e-6)
    assert any("assumed V" in notice for notice in run.notices)
    assert_blinks_are_gone(run, 500.0)


def test_wearable_sensing_dsi(stream_name):
    amplifier = Amplifier(stream_name, [*CAP, "TRG"], 300.0)
    sent = np.column_stack([eeg(300.0), trigger(12_000)])
    run = through(amplifier, sent, in_bursts(amplifier, len(sent), 9, 300, 1e-5), chunk=9)
    assert run.roles == ["eeg"] * 8 + ["passed"]
    assert_blinks_are_gone(run, 300.0)


def test_neuroelectrics(stream_name):
    channels = [{"name": label, "type": "EEG", "unit": "nanovolts"} for label in CAP]
    run = through(Amplifier(stream_name, channels, 500.0, parent=None), eeg(500.0) * 1e3)
    assert run.live.cleaner.sensors == CAP
    assert not any("assumed" in notice for notice in run.notices)
    assert_blinks_are_gone(run, 500.0)


def test_polar_h10(stream_name):
    channels = [{"name": "ECG", "unit": "microvolts"}]
    amplifier, raw = Amplifier(stream_name, channels, 130.0, "ECG"), participant(128.6)
    sent = raw.get_data("ECG", stop=70 * 73).T * 1e6
    run = through(amplifier, sent, in_bursts(amplifier, len(sent), 73, 128.6, 0.0), chunk=73)
    n_beats = np.sum(raw.annotations.description == "true/heartbeat")
    assert run.roles == ["ecg"]
    assert run.status.cleaning.n_heartbeats == pytest.approx(n_beats, abs=3)
    assert run.status.lost_samples == 0


def test_fieldline_opm(stream_name):
    raw = simulate("meg", 40, 250.0, seed=1, muscle=0, failures=[("MEG 0121", "flat", 30)])
    sent = raw.get_data("mag")[:40].T * 1e15
    channels = [typed(f"00:{number:02}-BZ_CL", "mag", "fT") for number in range(40)]
    run = through(Amplifier(stream_name, channels, type="MEG"), sent)
    assert run.roles == ["mag"] * 40
    assert run.live.cleaner.bads == ["00:01-BZ_CL"]
    assert run.status.cleaning.ranks["mag"] >= 1
    assert run.status.cleaning.pulse == pytest.approx(68, abs=8)


def test_mne_lsl_player(stream_name):
    raw = participant().copy().crop(0, 4).set_annotations(None)
    with (
        PlayerLSL(raw, chunk_size=7, name=stream_name, source_id="player"),
        LiveCleaner(stream_name) as live,
    ):
        assert live.wait_until_connected(PATIENCE)
        got, _ = Client(f"{stream_name}-clean").receive(50)
    assert list(live.cleaner.roles.values()) == raw.get_channel_types()
    for ours, theirs in zip(live.cleaner.info["chs"][:32], raw.info["chs"], strict=False):
        np.testing.assert_allclose(ours["loc"][:3], theirs["loc"][:3], atol=1e-7)
    assert np.isin(got[:, -1], raw.get_data("ECG")).all()
