"""MNE's private names are used in one place, and their loss is blamed on MNE."""

from functools import partial

import mne
import numpy as np
import pytest
from mne import _transforms_numba

from streamclean import Settings, mne_private
from streamclean.online.geometry.meg import cross_talk_matrix, sensor_basis
from tests.support.meg_arrays import healthy_meg


def test_a_locked_key_can_be_set_and_is_locked_again():
    info = mne.create_info(1, 100.0, "eeg")
    with mne_private.unlocked(info):
        info["lowpass"] = 30.0
    assert info["lowpass"] == 30.0
    with pytest.raises(RuntimeError, match="lowpass"):
        info["lowpass"] = 20.0


@pytest.mark.parametrize("replacement", [None, lambda: None, lambda path: {}])
def test_a_changed_reader_is_not_blamed_on_the_file(replacement, monkeypatch):
    monkeypatch.setattr("mne._fiff.proc_history._read_ctc", replacement)
    with pytest.raises(mne_private.MNEChangedError, match=r"MNE \S+ has changed .*_read_ctc.*pip"):
        cross_talk_matrix("ct_sparse.fif", ["MEG 0113"])


def test_other_changes_are_named(monkeypatch):
    raw = mne.io.RawArray(np.zeros((1, 5)), mne.create_info(1, 100.0, "eeg"), verbose="error")
    with pytest.raises(mne_private.MNEChangedError, match="_raw_extras"):
        mne_private.reader_details(raw, "no such key")
    monkeypatch.setattr("mne.forward._create_meg_coils", None)
    with pytest.raises(mne_private.MNEChangedError, match="_create_meg_coils"):
        mne_private.meg_coils([])
    monkeypatch.setattr("mne.io.BaseRaw._read_segment_file", lambda self, data: None)
    with pytest.raises(mne_private.MNEChangedError, match="_read_segment_file"):
        mne_private.LazyRaw(raw.info, lambda start, stop: raw[:, start:stop][0], 5)
    monkeypatch.delattr("mne.Info._unlock")
    with pytest.raises(mne_private.MNEChangedError, match="_unlock"):
        mne_private.unlocked(raw.info)


def test_a_basis_is_built_without_compiling_rotations(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("This call would compile.")

    info, stand_ins = healthy_meg().info, {}
    for name in ("_one_rot_to_quat", "_quat_to_rot"):
        function = getattr(_transforms_numba, name)
        stand_ins[name] = partial(refuse)
        stand_ins[name].py_func = getattr(function, "py_func", function)
        monkeypatch.setattr(_transforms_numba, name, stand_ins[name])
    settings = Settings(origin=(0.001, 0.002, 0.043))  # which no earlier basis has had
    assert sensor_basis(info, np.arange(306), settings).patterns.shape == (306, 95)
    assert all(getattr(_transforms_numba, name) is own for name, own in stand_ins.items())


def test_rotations_are_put_back_after_nested_use_and_an_error():
    before = dict(vars(_transforms_numba))
    nested = mne_private.uncompiled_rotations
    with pytest.raises(ValueError, match="pure rotation"), nested(), nested():
        mne.transforms.rot_to_quat(2 * np.eye(3))
    assert vars(_transforms_numba) == before
