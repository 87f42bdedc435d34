"""Band power from a run, as `NAME-bands` and as OSC."""

import json
import socket

import mne
import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from streamclean import Cleaner, InputError, LiveCleaner
from streamclean.feedback.band_power import BandPower
from streamclean.feedback.bands import Bands
from streamclean.lsl.bands import BandsLayout
from tests.support.lsl import (
    PATIENCE,
    Amplifier,
    Client,
    cleaning,
    headset,
    send_and_await,
    until,
)


@pytest.fixture
def game():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        yield receiver


def heard(game, address):
    """The values of the next message to `address`."""
    while (message := OscMessage(game.recv(65_536))).address != f"/streamclean/{address}":
        pass
    return message.params


def test_the_stream_has_the_readings_of_band_power_at_their_stamps(stream_name):
    amplifier, sent = headset(stream_name)
    bands = Bands("alpha,theta/beta", channels=["O1", "Fp1"])
    with cleaning(amplifier, bands=bands) as run:
        client = Client(f"{stream_name}-bands")
        _, stamps = send_and_await(run, amplifier, sent)
        got, got_stamps = client.receive(400)
    with Cleaner(mne.create_info(run.live.cleaner.info.ch_names, 250.0, "eeg")) as cleaner:
        expected = BandPower(cleaner, bands).process(cleaner.process(sent.T.astype(float) * 1e-6))
    layout = BandsLayout.from_xml(client.info.as_xml())
    usable, values = map(np.array, zip(*map(layout.decode, got), strict=True))
    np.testing.assert_array_equal(values, np.float32([reading.values for reading in expected]))
    np.testing.assert_array_equal(got_stamps, stamps[[reading.sample for reading in expected]])
    assert usable.any()
    assert not (usable & [not reading.usable for reading in expected]).any()  # Lag may clear it.
    assert client.info.get_channel_labels()[:3] == ["usable", "alpha:O1", "alpha:Fp1"]
    assert client.info.get_channel_units()[1] == "µV²"
    assert json.loads(client.info.desc().child_value("streamclean"))["run_id"] == run.live.run_id


def test_osc_alone_sends_the_usual_bands_and_withdraws_them_with_the_source(stream_name, game):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, osc=f"127.0.0.1:{game.getsockname()[1]}") as run:
        client = Client(f"{stream_name}-bands")
        layout, n_sent, usable = BandsLayout.from_xml(client.info.as_xml()), 0, False
        while not usable:
            send_and_await(run, amplifier, sent[n_sent : (n_sent := n_sent + 25)])
            usable, values = layout.decode(client.receive(1)[0][0])
            alpha = heard(game, "each/alpha")
        amplifier.close()
        assert not layout.decode(client.receive(1)[0][0])[0]
        assert heard(game, "usable") == [0]
    assert list(layout.rows) == ["delta", "theta", "alpha", "beta", "gamma"]
    np.testing.assert_array_equal(alpha, values[2])


def test_a_channel_that_turns_out_to_be_a_counter_keeps_its_place(stream_name):
    sent = np.random.default_rng(0).normal(0, 20, (1000, 4)).astype(np.float32)
    sent[:, 1] = np.arange(1000)
    amplifier = Amplifier(stream_name, 4)
    with cleaning(amplifier, bands="alpha") as run:
        client = Client(f"{stream_name}-bands")
        send_and_await(run, amplifier, sent)
        last = client.receive(40)[0][-1]
    assert np.isnan(last).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize(
    ("bands", "message"),
    [("fast=100-200", "half the sampling rate"), (Bands(channels=["Cz"]), "not a sensor")],
)
def test_bands_that_do_not_fit_the_source_end_the_run_at_once(
    stream_name, tmp_path, bands, message
):
    amplifier, _ = headset(stream_name)
    pinned = {"type": "EEG", "source_id": amplifier.source_id, "record": tmp_path / "p01.xdf"}
    with (
        LiveCleaner(stream_name, bands=bands, **pinned) as live,
        pytest.raises(InputError, match=message),
    ):
        live.wait(PATIENCE)
    assert not list(tmp_path.iterdir())  # so that the command can be given again


def test_bands_that_no_longer_fit_leave_the_cleaning_running(stream_name):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, bands=Bands(channels=["O1"])) as run:
        send_and_await(run, amplifier, sent[:100])
        amplifier.close()
        amplifier, sent = headset(stream_name, ["C3", "C4"])
        until(lambda: any("No band power" in e["message"] for e in run.events.of("notice")))
        client = Client(f"{stream_name}-clean")
        amplifier.send(sent[:100])
        client.receive(100)
