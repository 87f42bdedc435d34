import numpy as np
import pytest

from tests.support.cleaning import band
from tests.support.faults import EIGHT, judge, montage, noise, sine


def test_mains_drift_and_bridges_are_named_and_end():
    eeg = montage()
    span = eeg.at(10, 35)
    eeg.dirty[2, span] += sine(6250, 200e-6, 50)
    eeg.dirty[3, span] += sine(6250, 500e-6, 0.2)
    eeg.dirty[4:6, span] = eeg.dirty[4:6, span].mean(axis=0) + noise((2, 6250), 1e-6, 0)
    due = [("C3", "bridged"), ("C4", "bridged"), ("F3", "mains"), ("F4", "drift")]
    run = judge(eeg)
    for kind, since in [("electrode_warning", 10), ("electrode_ok", 35)]:
        assert sorted(said[:2] for said in run.said(kind)) == due
        assert all(since < second < since + 13 for *_, second in run.said(kind))
    assert run.said("bad_channel") == []
    assert run.cleaner.status().warnings == {}

    status = judge(eeg._replace(dirty=eeg.dirty[:, : span.stop])).cleaner.status()
    assert status.warnings == {name: (reason,) for name, reason in due}
    assert status.mains[2] == pytest.approx(200e-6, rel=0.05)
    assert status.drift[3] == pytest.approx(500e-6, rel=0.15)
    assert np.delete(status.mains, 2).max() < 5e-6
    assert np.delete(status.drift, 3).max() < 50e-6


def test_a_bridge_that_has_ended_is_not_missed_later():
    eeg = montage(("Fp1", "Fp2", "F7", "F8", "C3", "C4", "O1", "O2"), duration=120)
    span = eeg.at(20, 35)
    eeg.dirty[4:6, span] = eeg.dirty[4:6, span].mean(axis=0) + noise((2, 3750), 0.5e-6, 0)
    assert judge(eeg).said("bad_channel") == []


def test_noise_is_the_size_of_what_lies_between_20_and_40_hz():
    eeg = montage()
    eeg.dirty[6] += sine(15000, 10e-6 * np.sqrt(2), 30)
    status = judge(eeg).cleaner.status()
    assert status.noise[6] == pytest.approx(10e-6, rel=0.15)
    assert np.delete(status.noise, 6).max() < 5e-6


def test_a_flurry_of_large_blinks_over_a_tense_forehead_is_no_fault():
    eeg, frontal = montage(), np.array([[8, 8, 3, 3, 1, 1, 1, 1]]).T
    eeg.dirty[:] += np.sqrt(frontal) * band(noise((8, 15000), 30e-6, 0), 250, 20, 100)
    eeg.dirty[:, eeg.at(30, 40)] += frontal * sine(2500, 25e-6, 3)
    assert judge(eeg).said("bad_channel") == []


def test_one_clipping_electrode_is_railed():
    eeg = montage(EIGHT[:2])
    eeg.dirty[1, 5000:] = np.clip(eeg.dirty[1, 5000:] + sine(10000, 2e-3, 60), -1e-3, 1e-3)
    assert [said[:2] for said in judge(eeg).said("bad_channel")] == [("Fp2", "railed")]


@pytest.mark.parametrize("projector", ["gated", "weighted"])
@pytest.mark.parametrize(("size", "pole"), [(40e-6, 0), (200e-6, 0.9)])
@pytest.mark.parametrize("rows", [[1, 3, 5, 7], [1, 2, 3, 5, 7]], ids=len)
def test_noise_on_half_of_the_electrodes_stays_out_of_the_others(rows, size, pole, projector):
    eeg, names = montage(), tuple(EIGHT[row] for row in rows)
    without = judge(eeg, bads=names, projector=projector)
    eeg.dirty[rows, eeg.at(30)] += noise((len(rows), 7500), size, pole)
    run = judge(eeg, projector=projector)
    ours, least = (
        band(np.delete(x.output.data - eeg.ideal, rows, 0), 250, 1, 40)[:, eeg.at(34)].std()
        for x in (run, without)
    )
    assert ours < 1.3 * least
    assert run.share("", 31) < 0.1
    assert set(run.cleaner.bads) <= set(names)
    assert pole == 0 or set(run.cleaner.bads) == set(names)


@pytest.mark.parametrize("row", [0, 4])
@pytest.mark.parametrize("rise", [1, 8])
def test_a_pop_stays_in_its_electrode(row, rise):
    eeg = montage()
    usual, blinks = judge(eeg).output.data, eeg.times("blink")
    longest = np.diff(blinks)[blinks[:-1] > 25].max()
    start = round((blinks[:-1][np.diff(blinks) == longest][0] + 1.5) * eeg.sfreq)
    lags = np.arange(500)
    eeg.dirty[row, start + lags] += 500e-6 * np.exp(-lags / 75) * np.minimum((lags + 1) / rise, 1)
    run = judge(eeg)
    assert np.abs(np.delete(run.output.data - usual, row, 0)[:, start + lags[:250]]).max() < 25e-6
    assert not run.output.usable[start + 12 : start + 50].any()


@pytest.mark.parametrize("lead", ["EOG", "ECG"])
@pytest.mark.parametrize("reason", ["flat", "non-finite", "noisy"])
def test_a_dead_lead_is_reported_and_taken_back(lead, reason):
    eeg = montage((*EIGHT, "EOG", "ECG"))
    dead = {"flat": 0.1875, "non-finite": np.nan, "noisy": noise(5000, 300e-6)}
    eeg.dirty[eeg.row(lead), eeg.at(20, 40)] = dead[reason]
    run = judge(eeg)
    assert run.said("bad_channel") == [(lead, reason, pytest.approx(30, abs=6))]
    assert run.said("good_channel") == [(lead, None, pytest.approx(47, abs=4))]
    assert run.share("", 25, 40) > 0.8
    assert judge(eeg._replace(dirty=eeg.dirty[:, :9000])).cleaner.bads == [lead]
