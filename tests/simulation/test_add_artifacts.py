import mne
import numpy as np
import pytest
from scipy import signal

from streamclean import InputError, add_ecg, add_eog
from streamclean.simulation.head import EEG_LABELS, eeg_head
from tests.support.meg_arrays import head_positions, healthy_meg, read_meg
from tests.support.threads import requested_jobs

SFREQ = 200.0
SHIFTS = [[0.01, 0, 0], [0, -0.01, 0.005]]
both = pytest.mark.parametrize("add", [add_ecg, add_eog])


def silence(info, seconds=12):
    return mne.io.RawArray(np.zeros((info["nchan"], int(seconds * SFREQ))), info, first_samp=600)


def blank(step=10):
    """Every `step`th sensor of a Neuromag helmet and an ECG and an EOG lead, all silent."""
    helmet = healthy_meg().info
    picks = range(0, 306, step)
    names = [*(helmet.ch_names[pick] for pick in picks), "ECG", "EOG"]
    info = mne.create_info(names, SFREQ, [*helmet.get_channel_types(picks), "ecg", "eog"])
    for ch, pick in zip(info["chs"], picks, strict=False):
        ch.update(loc=helmet["chs"][pick]["loc"], coil_type=helmet["chs"][pick]["coil_type"])
    info["dev_head_t"] = helmet["dev_head_t"]
    with info._unlock():
        info["dig"] = helmet["dig"]
    return silence(info)


def assert_as_mne(add, raw, picks=slice(None), **options):
    theirs = raw.copy()
    assert add(raw, random_state=1, **options) is raw
    getattr(mne.simulation, add.__name__)(theirs, random_state=1, verbose="error", **options)
    ours, theirs = raw.get_data(picks), theirs.get_data(picks)
    assert ours[:5].any()
    assert (np.abs(ours - theirs).max(axis=1) <= 1e-3 * np.abs(theirs).max(axis=1)).all()


@both
def test_the_same_seed_gives_what_mne_gives(add):
    assert_as_mne(add, blank())


@both
@pytest.mark.parametrize("interp", ["cos2", "hann", "linear", "zero"])
def test_a_moving_head(add, interp):
    raw = blank()
    assert_as_mne(add, raw, head_pos=head_positions(raw, [3, 11], SHIFTS), interp=interp)


def test_all_forms_of_head_pos_agree(tmp_path):
    rows = head_positions(blank(), [3, 11], SHIFTS)
    mne.chpi.write_head_pos(tmp_path / "head.pos", rows)
    parts = mne.chpi.head_pos_to_trans_rot_t(rows)
    by_time = {
        time: np.block([[rotation, shift[:, None]], [np.eye(4)[3:]]])
        for shift, rotation, time in zip(*parts[:2], [3, 11], strict=True)
    }
    transforms = {time: mne.Transform("meg", "head", matrix) for time, matrix in by_time.items()}
    expected = add_ecg(blank(), rows, random_state=0).get_data("meg")
    for form in (tmp_path / "head.pos", str(tmp_path / "head.pos"), parts, by_time, transforms):
        found = add_ecg(blank(), form, random_state=0).get_data("meg")
        assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
    still = add_ecg(blank(), random_state=0).get_data("meg")
    assert np.linalg.norm(still - expected) > 0.02 * np.linalg.norm(expected)


def test_head_pos_of_the_whole_recording_serves_a_cropped_part():
    rows = head_positions(blank(), [1, 2, 20], [SHIFTS[0], SHIFTS[1], SHIFTS[1]])
    cropped = add_ecg(blank().crop(4), rows, random_state=0)
    moved = blank().crop(4)
    moved.info["dev_head_t"]["trans"][:3, 3] += SHIFTS[1]
    np.testing.assert_allclose(cropped.get_data(), add_ecg(moved, random_state=0).get_data(), 1e-5)


def test_without_meg_only_the_lead_gets_the_heartbeats():
    raw = silence(mne.create_info(["Cz", "ECG"], SFREQ, ["eeg", "ecg"]), seconds=300)
    eeg, lead = add_ecg(raw, random_state=0).get_data()
    rates = 60 * SFREQ / np.diff(signal.find_peaks(lead, height=150e-6, distance=20)[0])
    assert not eeg.any()
    assert 39.5 < rates.min() < 42
    assert 76 < rates.max() < 81
    assert np.median(np.abs(lead)) > 2e-6  # the noise


@both
def test_without_a_digitised_or_located_head_a_usual_one_is_assumed(add):
    expected = add(blank(), random_state=1).get_data("meg").ravel()
    bare = blank()
    with bare.info._unlock():
        bare.info.update(dig=None, dev_head_t=None)
    found = add(bare, random_state=1).get_data("meg").ravel()
    assert np.corrcoef(found, expected)[0, 1] > 0.8
    assert 0.3 < np.linalg.norm(found) / np.linalg.norm(expected) < 3


def test_blinks_in_eeg_with_positions_or_only_with_labels():
    placed = mne.create_info(list(EEG_LABELS), SFREQ, "eeg")
    labelled = add_eog(silence(placed.copy()), random_state=1).get_data()
    raw = silence(placed.set_montage(eeg_head().info.get_montage()))
    assert_as_mne(add_eog, raw)
    for data in (raw.get_data(), labelled):
        assert EEG_LABELS[np.ptp(data, axis=1).argmax()].startswith(("F", "AF"))
        assert 20e-6 < np.ptp(data) < 2e-3


@both
def test_seeds_jobs_and_verbosity(add):
    def added(**options):
        return add(blank(), **options).get_data()

    with requested_jobs() as requests, mne.utils.catch_logging() as log:
        first = added(random_state=1, n_jobs=2, verbose=True)
    assert requests == [2]
    assert "to 31 sensors" in log.getvalue()
    assert np.array_equal(first, added(random_state=np.random.RandomState(1)))
    assert np.array_equal(added(rng=1), added(rng=np.random.default_rng(1)))
    assert not np.array_equal(first, added(random_state=2))
    assert not np.array_equal(added(), added())


@both
def test_the_artifact_is_added_to_what_was_there(add):
    raw = blank()
    raw[:, :] = 1e-12
    expected = add(blank(), random_state=1).get_data("meg") + 1e-12
    np.testing.assert_array_equal(add(raw, random_state=1).get_data("meg"), expected)


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interp": "cubic"}, "interp"),
        ({"head_pos": "missing.pos"}, "head_pos cannot be read"),
        ({"head_pos": [1, 2]}, "head_pos cannot be read"),
        ({"head_pos": {99.0: np.eye(4)}}, "outside the recording"),
        ({"head_pos": {1.0: np.full((4, 4), np.nan)}}, "NaN"),
        ({"head_pos": {1.0: np.full((4, 4), 40.0)}}, "in metres"),
        ({"head_pos": np.zeros((2, 10))}, "do not rise"),
        ({"random_state": -1}, "seed"),
        ({"random_state": 0, "rng": 0}, "give one"),
    ],
)
def test_bad_arguments_leave_the_recording_unchanged(add, options, message):
    raw = blank(step=100)
    with pytest.raises(InputError, match=message):
        add(raw, **options)
    assert not raw.get_data().any()


@both
def test_unsuitable_recordings_are_explained(add, tmp_path):
    with pytest.raises(InputError, match="neither"):
        add(silence(mne.create_info(2, SFREQ, "eeg")))
    blank().save(tmp_path / "blank_raw.fif")
    with pytest.raises(InputError, match="load_data"):
        add(mne.io.read_raw(tmp_path / "blank_raw.fif"))


def test_ctf_gets_the_field_at_its_grade_of_compensation(recordings):
    info = read_meg(recordings, "ctf_comp_raw.fif").pick(["meg", "ref_meg"]).info
    compensated = add_ecg(silence(info), random_state=0).get_data()
    plain = add_ecg(silence(info).apply_gradient_compensation(0), random_state=0)
    assert np.linalg.norm(plain.get_data() - compensated) > 0.05 * np.linalg.norm(compensated)
    np.testing.assert_allclose(plain.apply_gradient_compensation(3).get_data(), compensated, 1e-6)
