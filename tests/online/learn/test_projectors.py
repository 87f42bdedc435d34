import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.cleaning import band, case, decibels, f1, feed


def n_dimensions(run, dirty, rows):
    """The rank of what was taken from `rows` in the last samples, under one projector."""
    taken = (dirty - run.data)[rows, -40:]
    sizes = np.linalg.svd(taken, compute_uv=False)
    return int(np.sum(sizes > 1e-6 * sizes[0]))


@pytest.mark.parametrize("sfreq", [128, 250, 2048])
def test_blinks_leave_eeg_at_any_rate(sfreq):
    eeg = case(sfreq=sfreq)
    run = feed(eeg.info, eeg.dirty)
    assert eeg.removed(run.data, 20) > 9
    assert f1(eeg.times("blink"), run.times("blink")) > 0.95
    assert f1(eeg.times("heartbeat"), run.times("heartbeat"), 0.02) > 0.95
    status = run.cleaner.status()
    assert status.pulse == pytest.approx(68, abs=8)
    assert status.blink_rate == pytest.approx(len(eeg.times("blink")), abs=1)
    assert status.usable


@pytest.mark.parametrize("leads", [True, False])
def test_heartbeats_and_blinks_leave_meg_with_or_without_leads(leads):
    meg = case("meg", 40, eog=leads, ecg=leads)
    run = feed(meg.info, meg.dirty)
    for ch_type in ("mag", "grad"):
        assert meg.removed(run.data, 25, picks=ch_type) > 9
    for kind in ("heartbeat", "blink"):
        truth, found = meg.times(kind), run.times(kind)
        assert f1(truth[truth > 20], found[found > 20]) > 0.9


def test_blinks_are_found_and_removed_with_no_labels_at_all():
    eeg = case(eog=False, ecg=False)
    run = feed(mne.create_info(len(eeg.dirty), eeg.sfreq, "eeg"), eeg.dirty)
    assert eeg.removed(run.data, 30) > 8
    assert {event.channel for event in run.of("blink")} == {None}


def test_the_weighted_projector_spares_more_brain_than_ssp():
    eeg = case(heartbeats=0)
    errors = [
        band(feed(eeg.info, eeg.dirty, projector=form).data - eeg.ideal, eeg.sfreq, 8, 30)
        for form in ("ssp", "weighted")
    ]
    assert decibels(*(error[:32, eeg.at(20)] for error in errors)) > 3


def test_ssp_is_the_orthogonal_projection_of_its_projs(tmp_path):
    eeg = case()
    run = feed(eeg.info, eeg.dirty, projector="ssp", n_eeg=2, heartbeats=False)
    mne.write_proj(tmp_path / "eog-proj.fif", run.cleaner.projs)
    projs = mne.read_proj(tmp_path / "eog-proj.fif")
    assert [proj["desc"] for proj in projs] == ["EOG-eeg-01", "EOG-eeg-02"]
    theirs = mne.io.RawArray(eeg.dirty, eeg.info).add_proj(projs).apply_proj().get_data()
    ours, theirs = (np.diff(x[:32, -100:]) for x in (run.data, theirs))
    assert decibels(theirs, ours - theirs) > 25


@pytest.mark.parametrize(
    ("options", "ranks", "in_all"),
    [
        ({"n_mag": 1, "n_grad": 2}, (2, 4), 6),
        ({"n_mag": 1, "n_grad": 1, "meg": "combined"}, (2, 2), 2),
        ({"n_mag": 0, "n_grad": 1, "blinks": False}, (0, 1), 1),
    ],
)
def test_meg_ranks_can_be_chosen(options, ranks, in_all):
    meg = case("meg", 40, eog=True, ecg=True)
    data = meg.dirty[:, meg.at(0, 20)]
    run = feed(meg.info, data, bad_channels=False, projector="weighted", **options)
    assert run.cleaner.status().ranks == {"eeg": 0, "mag": ranks[0], "grad": ranks[1]}
    # A fade between two projectors adds the patterns that have changed.
    assert in_all <= n_dimensions(run, data, slice(306)) <= 2 * in_all


def test_a_pattern_that_changes_midway_is_followed():
    eeg = case(duration=120, heartbeats=0)
    artifact, later = eeg.dirty - eeg.ideal, eeg.at(60)
    artifact[:32, later] = np.roll(artifact[:32, later], 2, axis=0)
    artifact[:2, later] = (eeg.dirty - eeg.ideal)[:2, later] / 2
    moved = eeg._replace(dirty=eeg.ideal + artifact)
    cleaned = feed(eeg.info, moved.dirty).data
    assert moved.removed(cleaned, 60, 68) < 6
    assert moved.removed(cleaned, 95) > moved.removed(cleaned, 30, 60) - 3


def test_a_short_memory_follows_a_slow_drift_better():
    eeg = case(duration=120, heartbeats=0)
    artifact = eeg.dirty - eeg.ideal
    drift = np.linspace(0, 0.25, artifact.shape[1])
    artifact[eeg.row("Oz")] += drift * artifact[eeg.row("Fp1")]
    drifting = eeg._replace(dirty=eeg.ideal + artifact)
    short, long = (
        drifting.removed(feed(eeg.info, drifting.dirty, memory=s).data, 90, picks=[eeg.row("Oz")])
        for s in (10, 1000)
    )
    assert short > long + 2


@pytest.mark.parametrize("kind", ["blink", "heartbeat"])
def test_only_the_window_around_an_event_is_learned(kind):
    eeg = case()
    data, row = eeg.dirty.copy(), eeg.row("O1")
    for time in eeg.times(kind)[:-1]:
        data[row : row + 2, eeg.at(time + 0.5, time + 0.6)] += (
            4e-4 if kind == "blink" else 8e-5
        ) * np.hanning(25)
    only = {"blinks": kind == "blink", "heartbeats": kind == "heartbeat", "n_eeg": 1}
    for window, learned in [((-0.1, 0.2), False), ((-0.1, 0.8), True)]:
        run = feed(eeg.info, data, projector="ssp", **only, **{f"{kind}_window": window})
        assert (abs(run.cleaner.projs[0]["data"]["data"][0, row]) > 0.4) == learned


def test_an_outlying_event_is_left_out():
    eeg = case()
    data, time = eeg.dirty.copy(), eeg.times("blink")[6]
    data[10:20, eeg.at(time - 0.1, time + 0.1)] += 2e-3 * np.hanning(50)
    usual, hit = (feed(eeg.info, x, bad_channels=False).data for x in (eeg.dirty, data))
    assert eeg.removed(hit, time + 5) > eeg.removed(usual, time + 5) - 1


def test_the_first_projector_fades_in():
    eeg = case()
    data = eeg.dirty + np.random.default_rng(0).normal(0, 3e-4, (34, 1)) * np.arange(15000) / 250
    taken = np.abs(data - feed(eeg.info, data, projector="weighted").data).max(axis=0)
    first = np.flatnonzero(taken)[0]
    assert taken[first] < taken[first + 125] / 50


def test_marked_channels_are_neither_read_nor_changed():
    eeg = case()
    info, row = eeg.info.copy(), eeg.row("Fp2")
    info["bads"] = ["Fp2"]
    data = eeg.dirty.copy()
    data[row] = 1e-3 * np.random.default_rng(0).normal(size=data.shape[1])
    run, usual = feed(info, data), feed(info, eeg.dirty)
    assert_array_equal(run.data[row], data[row])
    np.testing.assert_allclose(np.delete(run.data - usual.data, row, axis=0), 0, atol=1e-9)
    assert run.cleaner.bads == ["Fp2"]
    assert "Fp2" not in run.cleaner.projs[0]["data"]["col_names"]


def test_average_referenced_data_are_cleaned_though_they_lack_a_dimension():
    eeg = case()
    dirty, ideal = (np.vstack([x[:32] - x[:32].mean(axis=0), x[32:]]) for x in eeg[1:3])
    assert eeg._replace(dirty=dirty, ideal=ideal).removed(feed(eeg.info, dirty).data, 20) > 9


@pytest.mark.parametrize("name", ["S001R03.edf", "S001R04.edf"])
def test_real_blinks_shrink_while_the_rear_keeps_its_rhythms(recordings, name):
    raw = mne.io.read_raw(recordings / "eeg" / name)
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    run = feed(raw.info, data)
    blinks = np.array([event.sample for event in run.of("blink") if event.sample > 30 * sfreq])
    around, fp1 = blinks[:, np.newaxis] + np.arange(-32, 32), raw.ch_names.index("Fp1.")
    before, after = (band(x[fp1], sfreq, 1, 30)[around].mean(axis=0) for x in (data, run.data))
    assert decibels(before, after) > 15
    rear = [i for i, label in enumerate(raw.ch_names) if label[0] in "PO"]
    assert decibels(*(band(x[rear], sfreq, 8, 30) for x in (data, run.data - data))) > 18
    assert run.of("bad_channel") == []


def test_a_start_in_noise_is_soon_forgotten():
    eeg = case()
    data = eeg.dirty.copy()
    data[:, :2500] += 1e-3 * np.random.default_rng(0).normal(size=(34, 2500))
    assert eeg.removed(feed(eeg.info, data).data, 40) > 8


def test_one_electrodes_mains_stays_on_that_electrode():
    eeg = case()
    data = eeg.dirty.copy()
    data[0] += 3e-4 * np.sin(2 * np.pi * 60 * np.arange(15000) / eeg.sfreq)
    others = band(feed(eeg.info, data).data[1:32], eeg.sfreq, 58, 62)
    assert np.abs(others[:, eeg.at(20, 58)]).max() < 1e-5
