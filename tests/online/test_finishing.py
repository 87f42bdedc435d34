import mne
import numpy as np
import pytest

from streamclean import Cleaner, InputError, Settings
from tests.support.cleaning import case, feed

OFF = {"blinks": False, "heartbeats": False}


@pytest.mark.parametrize(
    ("setting", "stopped"),
    [({"highpass": 4}, [0.25]), ({"lowpass": 25}, [100, 150]), ({"notch": 50}, [50, 100, 150])],
)
def test_filters_stop_their_band_and_pass_alpha(setting, stopped):
    frequencies, times = np.array([10, *stopped]), np.arange(8000) / 500
    waves = 1e-5 * np.sin(2 * np.pi * np.outer(frequencies, times))
    out = feed(mne.create_info(len(waves), 500, "eeg"), waves, **OFF, **setting).data
    gains = out[:, 4000:].std(axis=1) / waves[:, 4000:].std(axis=1)
    assert gains[0] == pytest.approx(1, abs=0.03)
    assert gains[1:].max() < 0.01


@pytest.mark.parametrize(("setting", "offset"), [({"highpass": 1}, 0), ({"lowpass": 40}, 0.05)])
def test_an_offset_does_not_ring_at_the_start(setting, offset):
    eeg = case()
    out = feed(eeg.info, eeg.ideal + 0.05, **setting).data
    assert np.abs(out[:32] - offset).max() < 3e-4


def test_reference_and_stored_projectors_match_mne_and_skip_bad_channels():
    eeg = case()
    raw = mne.io.RawArray(eeg.dirty, eeg.info.copy())
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1))
    raw.info["bads"] = ["Cz"]
    ours = feed(raw.info, eeg.dirty, **OFF, apply_projs=True, average_reference=True).data
    np.testing.assert_array_equal(feed(raw.info, eeg.dirty, **OFF).data, eeg.dirty)
    theirs = raw.set_eeg_reference(projection=True).apply_proj().get_data()
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_failed_channel_leaves_the_average_reference():
    eeg = case(failures=(("C3", "noisy", 10),))
    out = feed(eeg.info, eeg.dirty, average_reference=True).data[:32, eeg.at(15)]
    np.testing.assert_allclose(np.delete(out, eeg.row("C3"), axis=0).sum(axis=0), 0, atol=1e-15)


@pytest.mark.parametrize(
    ("setting", "words"),
    [({"lowpass": 125}, "less than 125 Hz"), ({"average_reference": True}, "with 1 EEG")],
)
def test_what_the_data_cannot_take_is_refused(setting, words):
    with pytest.raises(InputError, match=words):
        Cleaner(mne.create_info(1, 250, "eeg"), Settings(**setting))


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("stuck", [False, True])
def test_a_jump_in_one_channel_stays_out_of_filters_and_reference(stuck, repair):
    eeg = case(offsets=1)
    data, row = eeg.dirty.copy(), eeg.row("C3")
    data[row, eeg.at(20)] = 0.1875 + (0 if stuck else data[row, eeg.at(20)])
    data[5, 0] = 1.0
    out = feed(eeg.info, data, highpass=0.5, average_reference=True, repair=repair).data[:32]
    assert np.abs(np.delete(out, row, axis=0)).max() < 5e-4
    assert (np.abs(out[row, eeg.at(24)]).max() < 5e-4) == (repair or not stuck)
