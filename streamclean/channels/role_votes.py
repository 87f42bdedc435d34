"""Which channels are no electrodes although the header calls them so, second by second."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.behaviour import AFTER_MOTION, MOTION, find_auxiliaries, wanders
from streamclean.channels.labels import scalp_position
from streamclean.channels.sizes import LARGEST

UNUSED = "unused input or silent trigger"

_NAMELESS = re.compile(r"(?i)(ch(an(nel)?)?[ _]?\d+)?")
_USUAL_COUNTS = (4, 8, 16, 32, 64)
_OVERTURN = 3  # seconds in a row that overturn a role, if as many have spoken for it
_FINAL_ELECTRODE = 30  # seconds; by then the head has been still enough to show an accelerometer
_FINAL_MOTION = 3  # A shaken accelerometer looks like an electrode, but never the reverse.


class RoleVotes:
    """Follows the channels typed EEG whose `labels` are no scalp positions."""

    def __init__(self, labels: Sequence[str], types: Sequence[str], sfreq: float) -> None:
        self._sfreq = sfreq
        self._eeg = [index for index, ch_type in enumerate(types) if ch_type == "eeg"]
        self._picks = [index for index in self._eeg if not scalp_position(labels[index])]
        self.kinds: dict[int, str] = {}  # of the channels that are no electrodes
        self._open = list(self._picks)  # those whose role may yet change
        self._blank = {pick for pick in self._picks if _NAMELESS.fullmatch(labels[pick])}
        self._support = dict.fromkeys(self._picks, 0)
        self._against = dict.fromkeys(self._picks, 0)
        self.has_seen = False  # a second with a signal in it

    @property
    def is_final(self) -> bool:
        return not self._open

    def add(self, window: NDArray[np.float64]) -> None:
        """Take in the next second, (n_times, n_channels)."""
        if self.is_final or (self.has_seen and _is_flat(window[:, self._open])):
            return
        probe = _without_damage(window)
        if 2 * len(probe) < len(window) or len(probe) < 2:
            return
        found, is_lively = find_auxiliaries(probe, self._sfreq, self._picks), wanders(probe)
        for pick in self._open:
            if pick in found or is_lively[pick]:
                self._vote(pick, found.get(pick))
        self._blank -= set(np.flatnonzero(probe.any(axis=0)).tolist())
        if any(is_lively[index] and index not in self.kinds for index in self._eeg):
            self.has_seen = True
            self._set_unused_aside()
        self._open = [pick for pick in self._open if not self._is_certain(pick)]

    def _vote(self, pick: int, kind: str | None) -> None:
        """This second shows the channel to be of `kind`; `None` is an electrode."""
        present = self.kinds.get(pick)
        if present == UNUSED or (present is None) != (kind is None):
            self._against[pick] += 1
            if self._against[pick] < min(self._support[pick], _OVERTURN):
                return
            self._support[pick] = 0
            self.kinds.pop(pick, None)
            if kind:
                self.kinds[pick] = kind
        self._support[pick] += 1
        self._against[pick] = 0

    def _set_unused_aside(self) -> None:
        """Devices send electrodes first, so nameless zeros after the last one are no electrode."""
        last = max(i for i in self._eeg if i not in self.kinds and i not in self._blank)
        trailing = [i for i in self._eeg if i > last]
        n_electrodes = sum(i <= last and i not in self.kinds for i in self._eeg)
        # Except those that make up an amplifier's usual number: its inputs can be switched off.
        adjoining = list(takewhile(self._blank.__contains__, trailing))
        is_usual = n_electrodes + len(adjoining) in _USUAL_COUNTS
        for index in trailing[len(adjoining) if is_usual else 0 :]:
            if index in self._blank:
                self.kinds.setdefault(index, UNUSED)

    def _is_certain(self, pick: int) -> bool:
        kind, support = self.kinds.get(pick), self._support[pick]
        if kind is None:
            return support >= _FINAL_ELECTRODE
        return kind in (MOTION, AFTER_MOTION) and support >= _FINAL_MOTION


def _is_flat(window: NDArray[np.float64]) -> bool:
    return bool(((window == window[0]).all(axis=0) | np.isnan(window).all(axis=0)).all())


def _without_damage(window: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without the rows of lost packets. Empty cells become 0; other holes take the value before."""
    present = np.abs(window) < LARGEST
    rows = (present & (window != 0)).any(axis=1)
    probe, present = np.where(present, window, 0.0)[rows], present[rows]
    for column in np.flatnonzero(~present.all(axis=0) & (2 * present.sum(axis=0) > len(probe))):
        known = np.flatnonzero(present[:, column])
        before = np.searchsorted(known, np.arange(len(probe)), "right") - 1
        probe[:, column] = probe[known[np.maximum(before, 0)], column]
    return probe
