"""Short MEG recordings with known faults, and the files that describe a site."""

from functools import cache

import mne
import numpy as np
from scipy import sparse

from streamclean.simulation.recording import simulate

SFREQ = 120.0
NOISY, FLAT = "MEG 0732", "MEG 1831"


@cache
def _healthy(seconds, sfreq):
    return simulate("meg", seconds, sfreq, seed=3, muscle=0, eog=False, ecg=False)


def healthy_meg(seconds=6.0, sfreq=SFREQ):
    """A Neuromag recording with heartbeats and blinks; the caller's to change."""
    return _healthy(seconds, sfreq).copy().set_annotations(None)


def add_noise(raw, names, start=0.0, stop=None, size=8.0):
    """White noise of `size` standard deviations on the channels `names`, in place."""
    span = slice(*(None if t is None else round(t * raw.info["sfreq"]) for t in (start, stop)))
    data = raw[names, span][0]
    noise = np.random.default_rng(0).normal(size=data.shape)
    raw[names, span] = data + size * data.std(axis=1, keepdims=True) * noise
    return raw


def faulty_meg(seconds=6.0):
    """`healthy_meg` in which `NOISY` is noisy and `FLAT` is flat."""
    raw = add_noise(healthy_meg(seconds), [NOISY])
    raw[[FLAT], :] = 0.0
    return raw


def write_calibration(path, info, gains):
    """A fine-calibration file by which a magnetometer reads 1 / `gains[name]` of the field."""
    usual = [1.0 if kind == "mag" else 0.0 for kind in info.get_channel_types()]
    values = [[gains.get(name, value)] for name, value in zip(info.ch_names, usual, strict=True)]
    calibration = {
        "ch_names": [name.replace(" ", "") for name in info.ch_names],
        "locs": np.array([ch["loc"] for ch in info["chs"]]),
        "imb_cals": np.array(values),
    }
    mne.preprocessing.write_fine_calibration(path, calibration)
    return path


def leak(raw, source, target, share):
    """Let `target` pick up `share` of `source`, in place; returns the record that undoes it."""
    raw[[target], :] = raw[[target]][0] + share * raw[[source]][0]
    decoupler = np.eye(len(raw.ch_names))
    decoupler[raw.ch_names.index(source), raw.ch_names.index(target)] = -share
    return {"ch_names": raw.ch_names, "decoupler": sparse.csc_array(decoupler)}


def head_positions(raw, times, shifts):
    """The rows of a .pos file for a head `shifts` (n, 3) m from where it was, at `times` s."""
    transform = raw.info["dev_head_t"]["trans"]
    rows = np.zeros((len(times), 10))
    rows[:, 0] = raw.first_time + np.array(times)
    rows[:, 1:4] = mne.transforms.rot_to_quat(transform[:3, :3])
    rows[:, 4:7] = transform[:3, 3] + shifts
    return rows


def read_meg(recordings, name):
    """One of the real recordings, with no channel marked as bad."""
    options = {"allow_maxshield": "yes"} if name.endswith(".fif") else {}
    raw = mne.io.read_raw(recordings / "meg" / name, preload=True, verbose="error", **options)
    raw.info["bads"] = []
    return raw
