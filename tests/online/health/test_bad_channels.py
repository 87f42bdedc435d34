import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.cleaning import band, case, decibels, f1, feed

REASONS = ["noisy", "flat", "railed", "non-finite", "unpredictable"]


def verdicts(run):
    return [(e.kind, e.channel, e.reason) for e in run.events if e.kind.endswith("channel")]


@pytest.mark.parametrize("reason", REASONS)
def test_a_failure_is_flagged_with_its_reason_and_released(reason):
    eeg = case(failures=(("C3", reason, 20, 35),))
    run = feed(eeg.info, eeg.dirty)
    assert verdicts(run) == [("bad_channel", "C3", reason), ("good_channel", "C3", None)]
    bad, good = run.of("bad_channel")[0], run.of("good_channel")[0]
    assert bad.sample / eeg.sfreq == pytest.approx(20, abs=2.1)
    assert bad.reported / eeg.sfreq < 26
    assert 39 < good.reported / eeg.sfreq < 46
    row, span = eeg.row("C3"), slice(bad.reported + 126, good.reported)
    assert_allclose(run.data[row, span], eeg.dirty[row, span], atol=1e-7)  # A gate dies away.
    assert run.cleaner.bads == []


@pytest.mark.parametrize("reason", REASONS[:4])
def test_a_failing_frontal_channel_leaves_the_others_as_good_as_without_it(reason):
    usual, failing = case(), case(failures=(("Fp1", reason, 30),))
    marked = usual.info.copy()
    marked["bads"] = ["Fp1"]
    others = [row for row in range(32) if row != usual.row("Fp1")]
    run, without = feed(failing.info, failing.dirty), feed(marked, usual.dirty)
    for span in [(30, 34), (34, 60)]:
        expected = usual.removed(without.data, *span, others)
        assert usual.removed(run.data, *span, others) > expected - 2
    status = run.cleaner.status()
    assert status.bads == {"Fp1": (reason, pytest.approx(30 * usual.sfreq, abs=usual.sfreq))}
    assert [run.cleaner.sensors[i] for i in np.flatnonzero(status.scores >= 1)] == ["Fp1"]


@pytest.mark.parametrize("names", [["Fp1", "C3", "C4", "O1"], ["Fp1", "P3", "Pz", "P4", "Oz"]])
def test_four_channels_suffice_and_blinking_is_no_fault(names):
    eeg = case(blinks=2, blink_rate=40, failures=((names[1], "noisy", 40),))
    rows = [eeg.row(name) for name in names]
    run = feed(mne.pick_info(eeg.info, rows), eeg.dirty[rows])
    assert verdicts(run) == [("bad_channel", names[1], "noisy")]


def test_mains_alone_are_no_fault():
    eeg = case()
    data = eeg.dirty.copy()
    data[5] += 3e-4 * np.sin(2 * np.pi * 50 * np.arange(data.shape[1]) / eeg.sfreq)
    assert verdicts(feed(eeg.info, data)) == []


def test_limit_window_and_count_are_settings():
    eeg = case(failures=(("C3", "flat", 20),))

    def flagged_at(data=eeg.dirty, **settings):
        return [e.reported / eeg.sfreq for e in feed(eeg.info, data, **settings).of("bad_channel")]

    assert flagged_at() == pytest.approx([23.5], abs=0.3)
    assert flagged_at(bad_count=1) == pytest.approx([21.5], abs=0.3)
    assert flagged_at(bad_window=2) == pytest.approx([26.5], abs=0.8)
    assert flagged_at(bad_channels=False) == []
    loud = case().dirty * np.where(np.arange(34) == 12, 5, 1)[:, np.newaxis]
    assert [len(flagged_at(loud, bad_limit=limit)) for limit in (3, 7)] == [1, 0]


@pytest.mark.parametrize("located", [True, False])
def test_meg_sensors_are_checked_with_or_without_geometry(located):
    failures = (("MEG 1312", "noisy", 8), ("MEG 0231", "unpredictable", 8), ("MEG 2011", "flat", 8))
    meg = case("meg", 20, failures=failures, muscle=1)
    bare = mne.create_info(meg.info.ch_names, meg.sfreq, meg.info.get_channel_types())
    cleaner = feed(meg.info if located else bare, meg.dirty).cleaner
    assert cleaner.bads == ["MEG 0231", "MEG 1312", "MEG 2011"]
    detail = next(stage.detail for stage in cleaner.stages if stage.name == "bad_channels")
    assert ("against the others" in detail) != located


@pytest.mark.parametrize(
    ("kind", "lead", "event"), [("eeg", "EOG", "blink"), ("meg", "ECG", "heartbeat")]
)
def test_a_dead_lead_is_replaced(kind, lead, event):
    recording = case(kind, 40, eog=True, ecg=True)
    data = recording.dirty.copy()
    data[recording.row(lead), recording.at(12)] = 0
    truth, found = recording.times(event), feed(recording.info, data).times(event)
    assert f1(truth[truth > 26], found[found > 26]) > 0.9


@pytest.mark.parametrize(("kind", "name"), [("eeg", "CP1"), ("meg", "MEG 1311")])
def test_a_repaired_channel_follows_the_true_one(kind, name):
    truth = case(kind, 40, eog=True, ecg=True)
    data, row = truth.dirty.copy(), truth.row(name)
    data[row, truth.at(20)] = np.nan
    run = feed(truth.info, data, repair=True)
    true, repaired = (
        band(x[row, truth.at(25)], truth.sfreq, 1, 40) for x in (truth.ideal, run.data)
    )
    assert decibels(true, repaired - true) > 6
    assert run.cleaner.bads == [name]


def test_repair_fades_in_and_out_and_keeps_the_amplifiers_offset():
    truth, eeg = case(offsets=1), case(offsets=1, failures=(("C3", "railed", 20, 35),))
    run, row = feed(eeg.info, eeg.dirty, repair=True), eeg.row("C3")
    error = np.abs(run.data[row] - truth.ideal[row])
    start = run.of("bad_channel")[0].reported
    assert error[start + 62] == pytest.approx(error[start] / 2, rel=0.05)
    assert error[start + 126 :].max() < 3e-4
    assert error[eeg.at(50)].max() < 5e-5
