"""The operator's commands to a running `LiveCleaner`."""

from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest

from streamclean import Cleaner, InputError, LiveCleaner, read_profile
from streamclean.cli.controls import Controls
from streamclean.cli.options import ProfileFiles
from streamclean.monitor.pipe import COMMANDS
from tests.support.lsl import QualityClient, cleaning, headset, send_and_await, until


def test_commands_act_at_their_sample_and_can_be_given_again(stream_name):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        live, given, got = run.live, [], []
        steps = [
            lambda: live.mark_bad("c3"),
            live.freeze,
            lambda: live.freeze(False),
            live.reset,
            lambda: live.mark_good("C3"),
        ]
        got.append(send_and_await(run, amplifier, sent[:5000])[0])
        for step, piece in zip(steps, np.split(sent[5000:], 5), strict=True):
            given.append(step())
            got.append(send_and_await(run, amplifier, piece)[0])
            if step == live.freeze:
                state = QualityClient(stream_name).first(lambda q: q.values["frozen"])
        until(lambda: len(run.events.of("command")) == 5)
        said = run.events.of("command")
    assert state.bads["C3"][0] == "marked"
    assert [event.reported for event in given] == [5000, 6000, 7000, 8000, 9000]
    assert [[one[key] for key in given[0]._fields] for one in said] == [list(e) for e in given]

    with Cleaner(mne.create_info(live.cleaner.info.ch_names, 250.0, "eeg")) as cleaner:
        expected = []
        for event, piece in zip(
            [None, *given], np.split(sent, range(5000, 10_000, 1000)), strict=True
        ):
            if event:
                cleaner.replay(event)
            expected.append(cleaner.process(piece.T.astype(float) * 1e-6).data.T / 1e-6)
    np.testing.assert_array_equal(np.vstack(got), np.vstack(expected).astype(np.float32))


def test_a_command_that_cannot_be_obeyed_is_refused_and_ends_nothing(stream_name):
    with LiveCleaner(stream_name) as live, pytest.raises(InputError, match="no source yet"):
        live.freeze()
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        with pytest.raises(InputError, match="did you mean 'Fp1'"):
            run.live.mark_bad("Fp11")
        with pytest.raises(InputError, match="some text"):
            run.live.add_marker(" ")
        send_and_await(run, amplifier, sent[:10])
    with pytest.raises(InputError, match="has ended"):
        run.live.reset()


def test_commands_from_many_threads_are_all_answered_even_as_the_run_stops(stream_name):
    amplifier, _ = headset(stream_name)

    def mark_until_the_end(live):
        with pytest.raises(InputError, match="has ended"):  # noqa: PT012
            while True:
                live.add_marker("again")

    with ThreadPoolExecutor(4) as pool, cleaning(amplifier) as run:
        marking = [pool.submit(mark_until_the_end, run.live) for _ in range(4)]
        until(lambda: len(run.events.of("marker")) >= 8)
    assert [thread.result() for thread in marking] == [None] * 4


def test_the_pages_buttons_and_where_they_save(stream_name, tmp_path):
    amplifier, sent = headset(stream_name)
    with cleaning(amplifier) as run:
        send_and_await(run, amplifier, sent[:7500])
        beside = Controls(run.live, ProfileFiles(), tmp_path / "p01.xdf")
        named = Controls(run.live, ProfileFiles(profile_target=tmp_path / "anna.profile"))
        for controls in (beside, beside, named, named):
            assert str(tmp_path) in controls.obey("save_profile", "")
        assert all(read_profile(path).seconds > 5 for path in tmp_path.iterdir())
        for command in COMMANDS:
            named.obey(command, "O1")
        marker = run.events.first("marker")
        assert str(tmp_path) not in run.events.first("profile_saved")["message"]
    assert len(list(tmp_path.glob("p01-*.profile"))) == 2
    assert [event.reason for event in run.live.cleaner.commands] == list(COMMANDS[:5])
    assert (marker["text"], marker["stream"], marker["sample"]) == ("O1", None, 7500)
