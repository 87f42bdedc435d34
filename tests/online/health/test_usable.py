import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamclean import Cleaner
from streamclean.online.results import ADVICE
from tests.support.cleaning import case
from tests.support.faults import EIGHT, judge, montage, noise, sine, wander

SHARED_FAULTS = {
    "no_contact": lambda x: x + noise(x.shape, 200e-6),
    "reference": lambda x: wander(x.shape[1], 300e-6) + noise(x.shape, 2e-6, 0),
    "no_signal": lambda x: noise(x.shape, 0.5e-6, 0),
    "clipped": lambda x: np.clip(x + sine(x.shape[1], 2e-3, 50), -1e-3, 1e-3),
}


@pytest.mark.parametrize("names", [EIGHT, EIGHT[:2], EIGHT[:1]], ids=len)
@pytest.mark.parametrize("reason", SHARED_FAULTS)
def test_a_fault_of_all_electrodes_is_named_ends_promptly_and_teaches_nothing(reason, names):
    eeg, usual = montage(names), montage(names)
    span = eeg.at(25, 40)
    eeg.dirty[:, span] = SHARED_FAULTS[reason](eeg.dirty[:, span])
    run = judge(eeg)
    reason = "no_contact" if (reason, len(names)) == ("reference", 1) else reason
    assert run.share("", 27, 40) == 0
    assert run.share(reason, 28, 40) > 0.9
    assert run.share("", 43) > 0.9
    assert run.said("bad_channel", "electrode_warning") == []
    expected = usual.removed(judge(usual).output.data, 50)
    assert eeg.removed(run.output.data, 50) > expected - 1.5


@pytest.mark.parametrize("reason", SHARED_FAULTS)
def test_a_recording_that_starts_with_such_a_fault_warms_up_after_it(reason):
    eeg = montage()
    eeg.dirty[:, eeg.at(0, 25)] = SHARED_FAULTS[reason](eeg.dirty[:, eeg.at(0, 25)])
    run = judge(eeg)
    assert run.share("", 0, 28) == 0
    assert run.share("", 47) > 0.9
    assert eeg.removed(run.output.data, 47) > 6


def test_loud_white_noise_is_not_called_muscle_for_long():
    eeg = montage()
    eeg.dirty[:, eeg.at(30)] += noise((8, 7500), 200e-6, 0)
    run = judge(eeg)
    assert (run.share("muscle", 31, 33), run.share("no_contact", 36)) == (1, 1)


def test_blinks_lower_it_only_if_they_are_left():
    eeg = montage(blinks=2)
    peaks = (eeg.times("blink") * eeg.sfreq).astype(int)
    peaks = peaks[peaks > 25 * eeg.sfreq]
    left = judge(eeg, blinks=False, saccades=False)
    assert not left.output.usable[peaks].any()
    assert left.share("artifact", 25) == pytest.approx(1 - left.share("", 25))
    assert left.share("", 25) > 0.7
    assert judge(eeg).output.usable[peaks].mean() > 0.8


@pytest.mark.parametrize(("kind", "size"), [("eeg", 300e-6), ("meg", 1e-11)])
def test_a_movement_lowers_it_at_once_and_briefly(kind, size):
    recording = case(kind, 40, eog=True, ecg=True)
    recording = recording._replace(dirty=recording.dirty.copy())
    row = recording.info.get_channel_types().index("eeg" if kind == "eeg" else "mag", 20)
    recording.dirty[row, recording.at(30, 30.4)] += size * np.hanning(100)
    run = judge(recording)
    assert run.share("", 29, 30) == run.share("artifact", 30.15, 30.4) == 1
    assert run.share("", 31.5, 33) == 1


def test_strong_alpha_is_usable():
    eeg = montage(("O1", "O2"), blinks=0)
    eeg.dirty[:, eeg.at(30)] += np.outer([1, 0.7], sine(7500, 100e-6, 10)) * np.hanning(7500) ** 0.1
    assert judge(eeg).share("", 21) == 1


def test_a_damaged_sample_is_not_usable_unless_its_channel_is_marked():
    eeg = montage()
    eeg.dirty[4, 7500] = np.nan
    assert not judge(eeg).output.usable[7500]
    assert judge(eeg, bads=("C3",)).output.usable[7500]


@pytest.mark.parametrize("fault", [lambda x: 0 * x, lambda x: x + noise(x.shape, 200e-6)])
def test_one_electrode_without_contact_holds_it_down_until_mended_marked_or_repaired(fault):
    eeg = montage()
    eeg.dirty[4, eeg.at(22, 40)] = fault(eeg.dirty[4, eeg.at(22, 40)])
    run = judge(eeg)
    assert run.share("", 22.5, 40) < 0.05
    assert run.share("electrode", 27, 40) == 1
    assert run.share("", 43) > 0.85
    assert judge(eeg, repair=True).share("", 28, 40) > 0.9
    with Cleaner(eeg.info) as cleaner:
        cleaner.process(eeg.dirty[:, eeg.at(0, 30)])
        assert cleaner.status().advice == ADVICE["electrode"]
        cleaner.mark_bad("C3")
        assert cleaner.process(eeg.dirty[:, eeg.at(30, 40)]).usable[250:].mean() > 0.9


def test_electrodes_that_have_all_failed_in_turn_come_back():
    eeg = montage(EIGHT[:2])
    eeg.dirty[0, eeg.at(10, 35)] += noise(6250, 300e-6)
    eeg.dirty[1, eeg.at(20, 35)] = 0
    run = judge(eeg)
    assert len(run.said("bad_channel")) == len(run.said("good_channel")) == 2
    assert run.share("", 50) > 0.8


def test_a_large_cap_can_spare_a_few():
    eeg = case(failures=(("C3", "flat", 20), ("P4", "noisy", 20)))
    assert judge(eeg).share("", 26) > 0.9


@pytest.mark.parametrize("checks", [True, False])
def test_inputs_that_were_never_plugged_in_do_not_hold_it_down(checks):
    eeg = montage()
    eeg.dirty[2:5], eeg.dirty[5:] = 0.1875, noise(eeg.dirty[5:].shape, 1e-3)
    run = judge(eeg, bad_channels=checks)
    assert run.share("", 25) > 0.8
    assert run.cleaner.bads == list(EIGHT[2:] * checks)


def test_the_status_and_every_split_agree_on_each_sample():
    eeg = montage(muscle=1)
    eeg.dirty[:, eeg.at(30, 35)] = SHARED_FAULTS["reference"](eeg.dirty[:, eeg.at(30, 35)])
    eeg.dirty[:, eeg.at(50, 51)] = np.nan
    whole, parts = judge(eeg).output.reasons, []
    with Cleaner(eeg.info) as cleaner:
        for start in range(0, 15000, 31):
            parts.append(cleaner.process(eeg.dirty[:, start : start + 31]))
            assert cleaner.status().usable == parts[-1].usable[-1]
    assert len(set(whole)) >= 6
    assert_array_equal(np.hstack([part.reasons for part in parts]), whole)
