"""`usable` and its reason, where the run knows more than its `Cleaner`."""

import time

import pytest

from streamclean import Cleaner
from streamclean.lsl.bands import BandsLayout
from streamclean.online.results import ADVICE
from tests.support.lsl import (
    PATIENCE,
    Client,
    QualityClient,
    cleaning,
    headset,
    send_and_await,
    until,
)


def calm_again(run, amplifier, sent):
    """Keep sending until the status is usable."""

    def is_usable():
        send_and_await(run, amplifier, sent[-2500:][run.live.status().n_samples % 2500 :][:25])
        return run.live.status().usable

    until(is_usable)


def test_a_backlog_is_not_usable_and_neither_is_its_band_power(stream_name):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier, bands="alpha") as run:
        send_and_await(run, amplifier, sent[:7500])
        calm_again(run, amplifier, sent)
        quality, bands = QualityClient(stream_name), Client(f"{stream_name}-bands")
        held_up = run.live._session.inbox.ask  # The loop stands still while the backlog arrives.
        stamps = held_up(lambda: (amplifier.send(sent[-2500:]), time.sleep(0.3))[0])
        late = quality.first(lambda q: q.values["lag"] > 0.25)
        run.clean.receive(2500)
        readings, read_at = bands.receive(99)
        calm_again(run, amplifier, sent)
    assert (late.state, late.values["usable"], late.reason) == ("cleaning", 0, "lag")
    layout = BandsLayout.from_xml(bands.info.as_xml())
    stale = readings[(read_at >= stamps[0]) & (read_at < stamps[1250])]
    assert len(stale) > 40
    assert not any(layout.decode(reading)[0] for reading in stale)


def test_a_halt_shorter_than_one_pull_counts_as_lag(stream_name):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        send_and_await(run, amplifier, sent[:100])
        quality = QualityClient(stream_name)
        run.live._session.inbox.ask(lambda: (amplifier.send(sent[100:200]), time.sleep(0.4)))
        assert quality.first(lambda q: q.values["lag"] >= 0.4).reason == "lag"


def test_a_lost_source_is_the_reason_in_the_status_too(stream_name):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        send_and_await(run, amplifier, sent[:7500])
        calm_again(run, amplifier, sent)
        amplifier.close()
        until(lambda: run.live.status().state == "source lost")
        status = run.live.status()
        assert QualityClient(stream_name).first(lambda q: True).reason == "no_source"
    assert (status.usable, status.cleaning.usable, status.reason) == (False, False, "no_source")
    assert status.cleaning.advice == ADVICE["no_source"]


@pytest.mark.parametrize("reason", ["stopped", "failed"])
def test_clients_are_told_when_the_run_ends(stream_name, monkeypatch, reason):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        send_and_await(run, amplifier, sent[:100])
        # liblsl withholds what is queued when a stream closes, so the streams stay up for us.
        outputs, quality = run.live._session.reporter.outputs, QualityClient(stream_name)
        close = outputs.close
        monkeypatch.setattr(outputs, "close", lambda: None)
        if reason == "failed":
            monkeypatch.setattr(Cleaner, "status", lambda self: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                run.live.wait(PATIENCE)
    assert run.events.first("run_end")["reason"] == reason
    assert quality.first(lambda q: q.state == "ended").values["usable"] == 0
    assert (run.live.status().state, run.live.status().usable) == ("ended", False)
    close()
