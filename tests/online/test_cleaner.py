import threading

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamclean import Cleaner, InputError, Settings
from streamclean.online.history import History
from tests.support.cleaning import case, f1, feed


def stages(names, ch_types="eeg", sfreq=250, **settings):
    with Cleaner(mne.create_info(names, sfreq, ch_types), Settings(**settings)) as cleaner:
        return {stage.name: stage for stage in cleaner.stages}


@pytest.mark.parametrize(
    ("chunk", "words"),
    [
        (np.zeros((10, 34)), r"\(10, 34\); expected \(34, n_times\), so transpose"),
        (np.zeros(34), r"shape \(34,\); expected"),
        (np.zeros((34, 10), np.int16), "int16; expected real floats"),
        (np.zeros((34, 10), complex), "complex128; expected real floats"),
        ([[0.0], [0.0, 1.0]], "different lengths"),
        (None, "object; expected real floats"),
    ],
)
def test_a_wrong_chunk_is_explained_and_changes_nothing(chunk, words):
    eeg = case()
    with Cleaner(eeg.info) as cleaner:
        cleaner.process(eeg.dirty[:, :4001])
        with pytest.raises(InputError, match=words):
            cleaner.process(chunk)
        rest = cleaner.process(eeg.dirty[:, 4001:5000]).data
    assert_array_equal(rest, feed(eeg.info, eeg.dirty[:, :5000]).data[:, 4001:])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"projector": "ica"}, "projector is 'ica'; expected one of gated, weighted, ssp"),
        ({"n_eeg": 1.5}, "n_eeg is 1.5; expected a whole number"),
        ({"memory": np.nan}, "memory is nan; expected a number"),
        ({"blinks": "no"}, "expected true or false"),
        ({"origin": (0, 0)}, "expected 3 numbers"),
        ({"blink_window": (0.1, 0.3)}, "a start before the event"),
        ({"highpass": 40, "lowpass": 1}, "expected less than lowpass"),
        ({"meg": "combined", "n_mag": 1}, "give both the same number"),
        ({"eog": "Fp11"}, "did you mean 'Fp1'"),
        ({"eog": "Fp1", "exclude": "fp1"}, "in both eog and exclude"),
        ({"freeze": True}, "no profile"),
    ],
)
def test_a_wrong_setting_is_explained(settings, words):
    with pytest.raises(InputError, match=words):
        Cleaner(case().info, Settings(**settings))


def test_wrong_arguments_are_explained():
    with pytest.raises(InputError, match="info is a list; expected mne\\.Info"):
        Cleaner(["Fp1"])
    with pytest.raises(InputError, match="settings is a dict; expected streamclean\\.Settings"):
        Cleaner(case().info, {})


def test_a_raw_is_sent_to_clean_raw():
    eeg = case()
    with Cleaner(eeg.info) as cleaner, pytest.raises(InputError, match=r"clean_raw\(raw\)"):
        cleaner.process(mne.io.RawArray(eeg.dirty[:, :10], eeg.info, verbose="error"))


def test_the_repr_says_what_runs_and_how_it_goes():
    eeg = case()
    with Cleaner(eeg.info, Settings(bads=("O1",))) as cleaner:
        cleaner.process(eeg.dirty[:, :250])
        text = repr(cleaner)
    assert text.startswith("<Cleaner | 32 eeg, 1 eog, 1 ecg at 250 Hz | heartbeats, blinks, ")
    assert text.endswith(" | 1.0 s | not usable (warming_up) | bad: O1>")
    assert "closed" in repr(cleaner)


def test_a_failure_in_the_worker_is_raised_in_process_and_loses_nothing(monkeypatch):
    eeg = case()
    with Cleaner(eeg.info) as cleaner:
        cleaner.process(eeg.dirty[:, :6000])
        monkeypatch.setattr(History, "add", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cleaner.process(eeg.dirty)
        with pytest.raises(RuntimeError, match="has failed"):
            cleaner.process(eeg.dirty[:, :1])
        assert len(cleaner.profile().patterns["blink"])


def test_closing_ends_the_thread_and_keeps_what_was_learned():
    eeg, before = case(), set(threading.enumerate())
    cleaner = feed(eeg.info, eeg.dirty).cleaner
    assert set(threading.enumerate()) <= before
    assert cleaner.projs
    assert len(cleaner.profile().patterns["blink"]) == 1
    with pytest.raises(InputError, match="closed"):
        cleaner.process(eeg.dirty)


@pytest.mark.parametrize(("lead", "kind"), [("ECG", "heartbeat"), ("EOG", "blink")])
def test_a_lead_alone_gives_events(lead, kind):
    eeg = case()
    data = eeg.dirty[[eeg.row(lead)]]
    run = feed(mne.pick_info(eeg.info, [eeg.row(lead)]), data)
    assert_array_equal(run.data, data)
    assert {(event.kind, event.channel) for event in run.events} == {(kind, lead)}
    assert f1(eeg.times(kind), run.times(kind)) > 0.95
    assert run.cleaner.status().usable


def test_leads_are_known_by_label_or_by_the_users_word():
    names = ["EEG Fp1-Ref", "Cz", "VEOG", "EKG", "acc1", "EX1"]
    with Cleaner(mne.create_info(names, 250, "eeg"), Settings(eog="ex1")) as cleaner:
        assert list(cleaner.roles.values()) == ["eeg", "eeg", "eog", "ecg", "passed", "eog"]
        assert cleaner.stages[1].detail.startswith("from EX1, VEOG, EEG Fp1-Ref")


def test_a_stage_that_is_off_says_why():
    rear = stages(["C3", "Cz", "O1"])
    assert rear["heartbeats"] == ("heartbeats", False, "no ECG lead; name one with --ecg")
    assert not stages(["C3", "Cz", "O1"], blinks=False, saccades=False)["projector"].active
    assert stages(["Fp1", "Cz"], muscle=False)["muscle"] == ("muscle", False, "switched off")
    assert "fits a rate of 50 Hz" in stages(["Fp1", "Cz"], sfreq=50)["muscle"].detail


@pytest.mark.parametrize(("ch_type", "sfreq"), [("misc", 250), ("eeg", 10), ("eeg", 0.5)])
def test_data_that_are_not_meeg_pass_through(ch_type, sfreq):
    data = np.random.default_rng(0).normal(size=(3, 500))
    run = feed(mne.create_info(3, sfreq, ch_type), data)
    assert_array_equal(run.data, data)
    assert not any(stage.active for stage in run.cleaner.stages)


@pytest.mark.parametrize("value", [0.0, np.nan, 1e300])
def test_a_dead_amplifier_gives_one_event(value):
    info = case().info
    run = feed(info, np.full((info["nchan"], 5000), value), repair=True, highpass=1)
    assert [event.kind for event in run.events] == ["dropout_start"]
    assert not run.cleaner.status().usable
