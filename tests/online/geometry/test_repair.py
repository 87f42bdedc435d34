import mne
import numpy as np
import pytest

from streamclean import InputError, Settings
from streamclean.online.geometry.repair import Repairer
from streamclean.simulation.recording import simulate
from tests.support.meg_arrays import healthy_meg, read_meg


def repairer(info, **settings):
    eeg = mne.pick_types(info, eeg=True, exclude=())
    meg = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    return Repairer(info, eeg, meg, Settings(**settings))


def explained(repair, data, lost):
    """The share of the variance of each of the channels `lost` that its repair restores."""
    data = data - data.mean(axis=1, keepdims=True)
    bad = np.isin(np.arange(len(data)), lost)
    targets, weights = repair.weights(bad)
    assert targets.tolist() == sorted(lost)
    assert not weights[:, bad].any()
    return 1 - ((weights @ data - data[targets]) ** 2).sum(axis=1) / (data[targets] ** 2).sum(
        axis=1
    )


def unplaced(labels):
    return mne.create_info(list(labels), 250.0, "eeg")


@pytest.fixture(scope="module")
def eeg():
    return simulate("eeg", 10, 250, muscle=0, eog=False, ecg=False)


def test_repaired_meg_follows_the_true_channels():
    raw = healthy_meg()
    shares = explained(repairer(raw.info), raw.get_data(), list(range(0, 306, 10)))
    is_mag = np.array(raw.get_channel_types()[::10]) == "mag"
    assert shares[is_mag].min() > 0.9
    assert np.median(shares[~is_mag]) > 0.6  # The rest is mostly the sensor's own noise.


def test_a_small_meg_array_is_repaired_at_lower_orders():
    raw = healthy_meg().pick(range(2, 306, 6))
    assert np.median(explained(repairer(raw.info), raw.get_data(), [8, 20, 33])) > 0.7


@pytest.mark.parametrize("name", ["sample_audvis_2s_raw.fif", "ctf_comp_raw.fif", "kit.sqd"])
def test_repaired_meg_follows_real_channels(recordings, name):
    raw = read_meg(recordings, name)
    picks = mne.pick_types(raw.info, meg="mag", ref_meg=False)
    shares = explained(repairer(raw.info), raw.get_data(), picks[::15].tolist())
    assert np.median(shares) > 0.9


def test_repaired_eeg_follows_the_true_channels_wherever_positions_come_from(eeg):
    lost = [eeg.ch_names.index(name) for name in ("F3", "Cz", "P4")]
    renamed = [f"EEG {name.upper().replace('T7', 'T3')}-Ref" for name in eeg.ch_names]
    for info, settings, source in [
        (eeg.info, {}, "the data"),
        (unplaced(renamed), {}, "standard labels"),
        (unplaced(renamed), {"montage": "BioSemi32"}, "montage BioSemi32"),
    ]:
        repair = repairer(info, **settings)
        assert repair.detail.endswith(source)
        assert explained(repair, eeg.get_data(), lost).min() > 0.85


def test_splines_agree_with_mne(eeg):
    raw = eeg.copy()
    raw.info["bads"] = ["C3", "O1"]
    targets, weights = repairer(raw.info).weights(np.isin(raw.ch_names, raw.info["bads"]))
    theirs = raw.interpolate_bads(verbose="error").get_data(targets)
    assert np.linalg.norm(weights @ eeg.get_data() - theirs) < 0.02 * np.linalg.norm(theirs)
    np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_montage_file_places_numbered_channels(eeg, tmp_path, encoding):
    labels = [f"E{number}" for number in range(len(eeg.ch_names))]
    places = [" ".join(map(str, 100 * ch["loc"][:3])) for ch in eeg.info["chs"]]
    lines = [f"{label} {place}\n" for label, place in zip(labels, places, strict=True)]
    path = tmp_path / "cap.SFP"
    path.write_text("".join(lines) + "\n", encoding, newline="\r\n")
    bad = np.arange(len(labels)) == 0
    assert not repairer(unplaced(labels)).active
    np.testing.assert_allclose(
        repairer(unplaced(labels), montage=str(path)).weights(bad)[1],
        repairer(eeg.info).weights(bad)[1],
        atol=1e-4,
    )


def test_a_montage_from_a_spreadsheet_with_a_stray_point(eeg, tmp_path):
    rows = [("name", "x", "y", "z"), ("Chest", 0.0, 0.05, -0.4)]
    rows += [(ch["ch_name"], *ch["loc"][:3]) for ch in eeg.info["chs"]]
    path = tmp_path / "cap.csv"
    path.write_text("".join(";".join(map(str, row)).replace(".", ",") + "\n" for row in rows))
    bad = np.arange(len(eeg.ch_names)) == 5
    from_file = repairer(unplaced(eeg.ch_names), montage=str(path)).weights(bad)[1]
    np.testing.assert_allclose(from_file, repairer(eeg.info).weights(bad)[1], atol=1e-4)


def test_only_channels_with_a_position_give_or_get_a_repair():
    repair = repairer(unplaced(["F3", "F4", "Cz", "P3", "P4", "Ear"]))
    assert "5 of 6" in repair.detail
    assert repair.weights(np.array([0, 0, 0, 0, 0, 1], bool))[1].shape == (0, 6)
    targets, weights = repair.weights(np.array([0, 0, 1, 0, 0, 0], bool))
    assert targets.tolist() == [2]
    assert weights[0, 5] == 0
    assert not len(repair.weights(np.array([1, 1, 1, 0, 0, 0], bool))[0])


def test_eeg_and_meg_do_not_mix(eeg):
    raw = healthy_meg(10.0, 250.0).add_channels([eeg], force_update_info=True)
    targets, weights = repairer(raw.info).weights(np.isin(np.arange(338), [7, 320]))
    assert targets.tolist() == [7, 320]
    assert np.flatnonzero(weights[0]).max() < 306 <= np.flatnonzero(weights[1]).min()


@pytest.mark.parametrize(
    "info",
    [
        unplaced(f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)),
        unplaced(["Fp1-F7", "F7-T7", "T7-P7", "P7-O1", "Fz-Cz", "Cz-Pz"]),
        mne.create_info(64, 1000.0, "mag"),
    ],
    ids=["BioSemi banks", "bipolar", "OPM"],
)
def test_unknown_positions_are_not_guessed(info):
    repair = repairer(info)
    assert not repair.active
    assert "not repaired" in repair.detail


def test_a_wrong_montage_is_explained(eeg, tmp_path):
    (tmp_path / "cap.elc").write_text("hello")
    for montage, message in [
        ("biosemi-32", "did you mean 'biosemi32'"),
        ("GSN-HydroCel-32", "none of the EEG channels"),
        (str(tmp_path / "cap.elc"), "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            repairer(unplaced(["F3", "F4", "P3", "P4"]), montage=montage)
