"""The head's position over a recording, and cross-fades from one position to the next."""

import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats, Ints
from streamclean.online.geometry.meg import UNREADABLE

# The weight of the next position, given the share of the way to it.
_FADES: dict[str, Callable[[Floats], Floats]] = {
    "cos2": lambda way: np.sin(np.pi / 2 * way) ** 2,
    "hann": lambda way: np.sin(np.pi / 2 * way) ** 2,
    "linear": lambda way: way,
    "zero": np.zeros_like,
}
_FORMS = (
    "expected a .pos file, the (n, 10) array of mne.chpi.read_head_pos, the tuple of "
    "mne.chpi.head_pos_to_trans_rot_t, or a dict of 4 × 4 transforms by time"
)


class Movement(NamedTuple):
    """Positions of the head; the last one holds to the end."""

    samples: Ints  # (n_positions,) rising; the first is at or before sample 0
    transforms: Floats  # (n_positions, 4, 4) from device to head
    fade: str

    def weights(self, start: int, stop: int) -> Iterator[tuple[int, slice, Floats]]:
        """For each position that counts from `start` to `stop`: its index, where, and how much.

        The slice counts from `start`. At each sample the weights sum to 1.
        """
        samples, last = self.samples, len(self.samples) - 1
        first = int(np.searchsorted(samples, start, "right")) - 1
        for index in range(first, min(int(np.searchsorted(samples, stop - 1)), last) + 1):
            begin = max(start, samples[max(index - 1, 0)])
            end = stop if index == last else min(stop, samples[index + 1])
            place = np.interp(np.arange(begin, end), samples, np.arange(len(samples)))
            onward = _FADES[self.fade](place % 1)
            weights = np.where(place < index, onward, 1 - onward)
            if weights.any():
                yield index, slice(begin - start, end - start), weights


def read_movement(
    raw: mne.io.BaseRaw, head_pos: Any, initial: Floats, fade: str, fade_name: str
) -> Movement:
    """The movement in `head_pos`, in any of MNE's forms, starting from the transform `initial`."""
    if not isinstance(fade, str) or fade not in _FADES:
        raise InputError(f"{fade_name} is {fade!r}; expected one of {', '.join(_FADES)}.")
    try:
        times, transforms = _timed_transforms(head_pos, raw.first_time)
    except UNREADABLE as error:
        raise InputError(f"head_pos cannot be read ({error}); {_FORMS}.") from error
    if not (np.isfinite(times).all() and np.isfinite(transforms).all()):
        raise InputError("head_pos holds NaN or infinity; remove those rows.")
    if (np.diff(times) <= 0).any():
        raise InputError("The times in head_pos do not rise; sort them and remove repeats.")
    if np.abs(transforms[:, :3, 3]).max(initial=0) > 1:
        raise InputError("head_pos puts the head over 1 m from the device; give it in metres.")
    sfreq = raw.info["sfreq"]
    # Files give times to the millisecond, so the first may fall just before the first sample.
    if len(times) and (times[-1] < -0.001 or times[0] > raw.n_times / sfreq):
        raise InputError(
            f"head_pos runs from {times[0]:.1f} to {times[-1]:.1f} s after the first sample, "
            f"outside the recording's {raw.n_times / sfreq:.1f} s; give the positions that belong "
            "to it. Times in a dict count from the first sample; others include raw.first_time."
        )
    samples = np.round(times * sfreq).astype(np.int64)
    if not len(samples) or samples[0] > 0:
        samples, transforms = np.r_[0, samples], np.concatenate([[initial], transforms])
    latest = np.diff(samples, append=samples[-1] + 1) > 0  # of those that share a sample
    return Movement(samples[latest], transforms[latest], fade)


def _timed_transforms(head_pos: Any, first_time: float) -> tuple[Floats, Floats]:
    """Seconds from the first sample (n,), and the transforms (n, 4, 4) at those times."""
    if head_pos is None:
        head_pos = {}
    if isinstance(head_pos, dict):
        times = sorted(head_pos)
        given = [head_pos[time] for time in times]
        matrices = [each["trans"] if isinstance(each, dict) else each for each in given]
        return np.array(times, float), np.array(matrices, float).reshape(len(times), 4, 4)
    if isinstance(head_pos, str | os.PathLike):
        head_pos = mne.chpi.read_head_pos(head_pos)
    if isinstance(head_pos, np.ndarray):
        if head_pos.ndim != 2 or head_pos.shape[1] != 10:
            raise ValueError(f"its shape is {head_pos.shape}")
        head_pos = mne.chpi.head_pos_to_trans_rot_t(head_pos)
    if not isinstance(head_pos, tuple):
        raise TypeError(f"it is a {type(head_pos).__name__}")
    translations, rotations, seconds = head_pos
    transforms = np.tile(np.eye(4), (len(seconds), 1, 1))
    transforms[:, :3, :3], transforms[:, :3, 3] = rotations, translations
    return np.array(seconds, float) - first_time, transforms
