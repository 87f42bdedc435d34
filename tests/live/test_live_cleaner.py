"""`LiveCleaner` between a source and its clients, when all goes well."""

import json
from importlib.metadata import version
from xml.etree.ElementTree import fromstring, tostring

import mne
import numpy as np
import pytest
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, resolve_streams

from streamclean import Cleaner, InputError, LiveCleaner, Settings, simulate
from streamclean.lsl.quality import SUMMARY
from tests.support.lsl import (
    PATIENCE,
    Amplifier,
    Client,
    QualityClient,
    cleaning,
    headset,
    microvolts,
    offline,
    participant,
    until,
)


def description(info):
    desc = fromstring(info.as_xml()).find("desc")
    return [tostring(child).strip() for child in desc if child.tag != "streamclean"]


def test_clean_stream_and_events_are_those_of_the_cleaner(stream_name):
    raw = participant()
    sent, amplifier = microvolts(raw), Amplifier(stream_name, raw.ch_names)
    info = mne.create_info(raw.ch_names, 250.0, raw.get_channel_types())
    expected, events = offline(info, sent, 1e-6)
    with cleaning(amplifier) as run:
        stamps = amplifier.send(sent, chunk=37)
        got, got_stamps = run.clean.receive(len(sent))
        kinds = {event.kind for event in events}
        until(lambda: len(run.events.of(*kinds)) == len(events))
        markers = run.events.of(*kinds)
    assert description(run.clean.info) == description(amplifier.outlet.get_info())
    assert (run.clean.info.type(), run.clean.info.nominal_srate()) == ("EEG", 250)
    np.testing.assert_array_equal(got_stamps, stamps)
    np.testing.assert_array_equal(got, expected.astype(np.float32), strict=True)
    assert np.abs(got - sent).max() > 50  # µV of a blink
    assert {"blink", "heartbeat"} <= kinds
    for event, marker in zip(events, markers, strict=True):
        assert [marker[key] for key in event._fields[:4]] == list(event[:4])
        assert marker["stamp"] == stamps[event.sample]
    for client in (run.clean, run.events):
        about = json.loads(client.info.desc().child_value("streamclean"))
        assert Settings(**about["settings"]) == run.live.cleaner.settings
        assert (about["version"], about["profile"]) == (version("streamclean"), None)


def test_each_sample_comes_out_before_the_next_goes_in(stream_name):
    sent, amplifier = np.random.default_rng(0).normal(0, 20, (300, 4)), Amplifier(stream_name, 4)
    with cleaning(amplifier) as run:
        for frame in sent.astype(np.float32):
            amplifier.send(frame[None])
            np.testing.assert_array_equal(run.clean.receive(1)[0][0], frame)


@pytest.mark.parametrize(
    ("sent_as", "dtype", "comes_as"),
    [
        ("double64", np.float64, np.float64),
        ("int16", np.int16, np.float32),
        ("int32", np.int32, np.float64),
    ],
)
def test_untouched_channels_come_out_bit_for_bit(stream_name, sent_as, dtype, comes_as):
    raw = participant()
    largest = np.iinfo(dtype).max if sent_as != "double64" else np.pi * 1e9
    counter = largest - np.arange(raw.n_times)
    sent = np.column_stack([raw.get_data().T * 1e6, counter]).astype(dtype)
    amplifier = Amplifier(stream_name, [*raw.ch_names, "Counter"], format=sent_as)
    with cleaning(amplifier) as run:
        amplifier.send(sent)
        got, _ = run.clean.receive(len(sent))
    assert got.dtype == comes_as
    np.testing.assert_array_equal(got[:, -3:], sent[:, -3:])  # EOG, ECG and the counter
    np.testing.assert_array_equal(got[:250], sent[:250])
    assert np.abs(got - sent).max() > 50


def test_a_late_client_learns_everything_from_the_quality_stream(stream_name):
    raw = simulate("eeg", 30, 250.0, seed=1, muscle=0, failures=[("C3", "flat", 20)])
    amplifier = Amplifier(stream_name, raw.ch_names)
    with cleaning(amplifier) as run:
        early = QualityClient(stream_name).first(lambda quality: True)
        amplifier.send(microvolts(raw))
        until(lambda: run.live.status().n_samples == raw.n_times)
        client = QualityClient(stream_name)
        late = client.first(lambda quality: True)
    assert (early.state, early.values["usable"], early.values["warming_up"]) == ("waiting", 0, 1)
    labels = client.info.get_channel_labels()
    assert labels[: len(SUMMARY) + 32] == [*SUMMARY, *raw.ch_names[:32]]
    assert client.info.nominal_srate() == 10
    assert client.layout.source["name"] == stream_name
    assert client.layout.stages == tuple(run.live.cleaner.stages)
    assert client.layout.positions["C3"][0] < -0.04 < 0.04 < client.layout.positions["C4"][0]
    assert late.bads == {"C3": ("flat", pytest.approx(10, abs=1.5))}
    assert late.values["pulse"] == pytest.approx(68, abs=8)
    assert late.values["blink_rate"] > 5
    assert late.values["rank_eeg"] >= 1
    assert [late.values[key] for key in ("n_bad", "blinks_on", "repair_on")] == [1, 1, 0]
    assert late.scores["C3"] >= 1 > late.scores["C4"]
    assert late.scales["Cz"] == pytest.approx(1e-6)


def test_muscle_activity_ends_usable(stream_name):
    raw = participant(500.0)
    calm, amplifier = microvolts(raw)[:15_000], Amplifier(stream_name, raw.ch_names, 500.0)
    tense = microvolts(raw)[15_000:15_250] + np.random.default_rng(0).normal(0, 60, (250, 34))
    with cleaning(amplifier):
        quality = QualityClient(stream_name)
        for piece in np.split(calm, 3):
            amplifier.send(piece)
        assert quality.first(lambda q: q.values["usable"]).state == "cleaning"
        amplifier.send(tense)
        alarm = quality.first(lambda q: q.values["muscle_active"]).values
    assert alarm["usable"] == 0
    assert alarm["muscle_score"] > alarm["muscle_threshold"] == 4


def test_a_poor_electrode_and_an_always_on_projectors_cost_are_told(stream_name, caplog):
    amplifier, sent = headset(stream_name)
    sent[:, -1] += 150 * np.sin(2 * np.pi * 50 * np.arange(len(sent)) / 250)
    with cleaning(amplifier, Settings(projector="ssp")) as run:
        amplifier.send(sent)
        until(lambda: run.live.status().n_samples == len(sent))
        quality = QualityClient(stream_name).first(lambda q: True)
        warning, loss = run.events.first("electrode_warning"), run.events.first("signal_loss")
    assert (warning["channel"], warning["reason"]) == ("O2", "mains")
    assert quality.warnings == {"O2": ("mains",)}
    assert quality.mains["O2"] == pytest.approx(150e-6, rel=0.1)
    assert loss["channel"] in ("Fp1", "Fp2")
    assert quality.signal_loss[loss["channel"]] > 0.5
    assert "Check O2 (mains). Poor contact" in caplog.text
    assert "--projector gated" in caplog.text


def test_mne_lsl_as_source_and_as_client(stream_name):
    raw = participant()
    description = StreamInfo(stream_name, "", raw.info["nchan"], 250.0, "float64", "mne")
    description.set_channel_info(raw.info)
    outlet, sent = StreamOutlet(description), np.ascontiguousarray(raw.get_data().T)
    with LiveCleaner(stream_name) as live:
        assert live.wait_until_connected(PATIENCE)
        (found,) = until(lambda: resolve_streams(0.5, name=f"{stream_name}-clean"))
        inlet = StreamInlet(found, recover=False)
        inlet.open_stream(PATIENCE)
        info = inlet.get_sinfo(PATIENCE).get_channel_info()
        outlet.push_chunk(sent)
        got = inlet.pull_chunk(PATIENCE, len(sent))[0].copy()
    np.testing.assert_array_equal(got, offline(raw.info, sent, 1.0)[0])
    assert (info.ch_names, info.get_channel_types()) == (raw.ch_names, raw.get_channel_types())
    np.testing.assert_allclose(info["chs"][5]["loc"][:3], raw.info["chs"][5]["loc"][:3], atol=1e-7)


def test_it_waits_for_the_source_and_for_a_client(stream_name):
    output = f"{stream_name}-renamed"
    with LiveCleaner(stream_name, output_name=output, wait_for_client=True) as live:
        assert not live.wait_until_connected(0.1)
        assert live.status().state == "waiting"
        amplifier = Amplifier(stream_name, ["C3", "C4"])
        QualityClient(output).first(lambda quality: quality.state == "waiting")
        assert not amplifier.outlet.have_consumers()
        client = Client(f"{output}-clean")
        stamps = amplifier.send(np.ones((5, 2)))
        np.testing.assert_array_equal(client.receive(5)[1], stamps)


def test_a_profile_cleans_from_the_first_second(stream_name):
    raw = participant()
    with Cleaner(raw.info) as cleaner:
        cleaner.process(raw.get_data())
    blink = raw.annotations.onset[raw.annotations.description == "true/blink"][3]
    sent = microvolts(raw)[int((blink - 0.6) * 250) :][:200]
    amplifier = Amplifier(stream_name, raw.ch_names)
    with cleaning(amplifier, Settings(freeze=True), cleaner.profile()) as run:
        amplifier.send(sent)
        got, _ = run.clean.receive(200)  # Less than a second: nothing is held back.
    fp1 = raw.ch_names.index("Fp1")
    assert np.ptp(got[:, fp1]) < 0.6 * np.ptp(sent[:, fp1])


@pytest.mark.parametrize("n_times", [100, 1000])
def test_output_filters_spare_a_counter_that_only_its_samples_betray(stream_name, n_times):
    sent = np.column_stack([microvolts(participant())[:n_times, :8], np.arange(n_times)])
    amplifier, settings = Amplifier(stream_name, 9), Settings(highpass=1)
    with cleaning(amplifier, settings) as run:
        amplifier.send(sent, chunk=10)
        got, _ = run.clean.receive(n_times)  # A source that falls silent is owed its samples too.
    info = mne.create_info(9, 250.0, ["eeg"] * 8 + ["misc"])
    expected, _ = offline(info, sent, np.array([1e-6] * 8 + [1]), settings)
    np.testing.assert_array_equal(got, expected.astype(np.float32))
    assert not np.array_equal(got[:50], sent[:50])


def test_overrides_give_labels_unit_and_rate(stream_name):
    raw = participant()
    sent, amplifier = microvolts(raw) / 1000, Amplifier(stream_name, 34, sfreq=0.0)
    with cleaning(amplifier, labels=raw.ch_names, unit="mV", sfreq=250) as run:
        amplifier.send(sent)
        got, _ = run.clean.receive(len(sent))
    info = mne.create_info(raw.ch_names, 250.0, raw.get_channel_types())
    np.testing.assert_array_equal(got, offline(info, sent, 1e-3)[0].astype(np.float32))
    assert run.clean.info.get_channel_labels() == raw.ch_names
    assert run.clean.info.nominal_srate() == 250


@pytest.mark.parametrize("sends", [True, False])
def test_a_setting_that_does_not_fit_is_raised_in_the_caller(stream_name, sends):
    amplifier = Amplifier(stream_name, ["Fp1", "Fp2"])
    with cleaning(amplifier, Settings(eog=["VEOG"])) as run:
        if sends:
            amplifier.send(np.ones((250, 2)))
        with pytest.raises(InputError, match="VEOG"):
            run.live.wait(PATIENCE)
