"""A stream whose first seconds mislead, against the file of the same samples."""

import itertools
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from streamclean import Cleaner, InputError, Settings
from streamclean.channels.header import Channel, make_header
from streamclean.channels.layout import Overrides, interpret
from streamclean.live.pipeline import Pipeline
from streamclean.lsl.outlet import Outlet
from tests.support.lsl import participant

CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
SFREQ = 250


def eeg(seconds=40):
    """Microvolts, (n_times, 8)."""
    return np.resize(participant().get_data(CAP).T * 1e6, (seconds * SFREQ, 8))


def header_of(labels, unit=""):
    return make_header(
        "amp", "EEG", SFREQ, "double64", [Channel(name, "", unit) for name in labels]
    )


@pytest.fixture
def live(stream_name):
    def run(header, sent, sizes=(37,), settings=None, actions=(), labels=None, outside_ecg=None):
        """`actions`: {sample: what to do with the pipeline before it}."""
        outputs, start, sizes = [], 0, itertools.cycle(sizes)
        outlet = Outlet(stream_name, "EEG", stream_name, sent.shape[1], SFREQ, "double64")
        pipeline = Pipeline(header, Overrides(labels), settings or Settings(), None, outside_ecg)
        with closing(outlet), closing(pipeline):
            while start < len(sent):
                if start in actions:
                    actions[start](pipeline)
                stop = min(start + next(sizes), len(sent), *(at for at in actions if at > start))
                outputs += pipeline.feed(sent[start:stop], np.ones(stop - start), 0.0, outlet)
                start = stop
            outputs += pipeline.settle(outlet)
        data = np.hstack([output.data for output in outputs])
        events = [event for output in outputs for event in output.events]
        return SimpleNamespace(pipeline=pipeline, data=data, events=events)

    return run


def as_file(header, sent, settings=None):
    layout = interpret(header, None, sent)
    with Cleaner(layout.info, settings) as cleaner:
        return cleaner.process((sent * layout.scales).T)


def of(kind, events):
    return [event for event in events if event.kind == kind]


def test_after_a_revision_the_bits_are_those_of_the_file_for_any_chunks(live):
    header, sent = header_of(CAP, "microvolts"), eeg() * 1e-6
    sent[:800] = 0
    expected, runs = as_file(header, sent), [live(header, sent, s) for s in [(37,), (3, 1100, 250)]]
    np.testing.assert_array_equal(runs[0].data, runs[1].data)
    assert runs[0].events == runs[1].events
    run = runs[0]
    assert (run.pipeline.first_sample, run.pipeline.since) == (0, 5 * SFREQ)
    np.testing.assert_array_equal(run.data[:, 5 * SFREQ :], expected.data[:, 5 * SFREQ :])
    assert of("blink", run.events) == of("blink", expected.events) != []
    assert [note for note in run.pipeline.notes if "revised after 4 s" in note]
    assert "assumed V" in run.pipeline.notes[-1]


def test_a_sound_start_keeps_the_first_cleaner(live):
    run = live(header_of(CAP, "microvolts"), eeg(8))
    assert (run.pipeline.since, run.pipeline.notes) == (0, ())


def test_a_trigger_that_starts_late_needs_no_new_cleaner_and_is_never_filtered(live):
    trigger = 5.0 * (np.arange(8 * SFREQ) // 10 == 150)
    header, sent = header_of([""] * 9), np.column_stack([eeg(8), trigger])
    settings = Settings(highpass=1, average_reference=True)
    run = live(header, sent, settings=settings)
    np.testing.assert_array_equal(run.data, as_file(header, sent, settings).data)
    np.testing.assert_array_equal(run.data[8], trigger)


def test_after_long_cap_fitting_the_samples_still_count_from_the_first(live):
    sent = np.vstack([1000 * eeg(35), eeg()])
    marks = {
        SFREQ: lambda p: p.cleaner.mark_bad("O1"),
        20 * SFREQ: lambda p: p.cleaner.mark_bad("O2"),
    }
    run = live(header_of(CAP), sent, (250,), actions=marks)
    assert run.pipeline.first_sample == 35 * SFREQ
    assert run.pipeline.n_samples == run.data.shape[1] == len(sent)
    assert list(run.pipeline.layout.scales) == [1e-6] * 8
    assert run.pipeline.cleaner.bads == ["O1", "O2"]
    assert run.pipeline.status().bads["O2"][1] == run.pipeline.first_sample
    assert len(of("command", run.events)) == 2
    truth = participant().annotations
    blinks = 35 + truth.onset[truth.description == "true/blink"]
    found = np.array([event.sample for event in of("blink", run.events)]) / SFREQ
    assert np.abs(np.subtract.outer(blinks[blinks > 45], found)).min(axis=1).max() < 0.1


def test_a_channel_that_was_bad_and_is_no_sensor_is_said_to_be_good_again(live):
    trigger = 5.0 * (np.arange(14 * SFREQ) // 10 == 255)
    run = live(header_of([""] * 9), np.column_stack([trigger, eeg(14)]))
    said = [
        event.kind for event in run.events if event.channel == "Ch1" and "channel" in event.kind
    ]
    assert said == ["bad_channel", "good_channel"]
    assert run.pipeline.cleaner.roles["Ch1"] == "passed"


def test_commands_and_outside_beats_reach_the_new_cleaner_at_their_samples(live):
    header, sent = header_of(CAP, "microvolts"), eeg(12) * 1e-6
    sent[:800] = 0
    actions = {
        300: lambda pipeline: pipeline.cleaner.mark_bad("O1"),
        900: lambda pipeline: pipeline.cleaner.add_heartbeats([850]),
        1100: lambda pipeline: pipeline.cleaner.freeze(),
    }
    run = live(header, sent, actions=actions, outside_ecg="strap")
    given = [(event.reported, event.reason or event.kind) for event in run.pipeline.given]
    assert sorted(given) == [(300, "mark_bad"), (900, "heartbeat"), (1100, "freeze")]
    assert run.pipeline.status().frozen
    assert len(of("heartbeat", run.events)) == run.pipeline.status().n_heartbeats == 1


def test_labels_for_the_eeg_wait_for_a_signal_but_not_for_ever(live):
    header, sent = header_of([""] * 9), np.column_stack([eeg(12), np.arange(12.0 * SFREQ)])
    sent[:600] = 0
    run = live(header, sent, labels=CAP)
    assert (run.pipeline.cleaner.sensors, run.data.shape[1]) == (CAP, len(sent))
    with pytest.raises(InputError, match="8 names"):
        live(header, 0 * sent, labels=CAP)
