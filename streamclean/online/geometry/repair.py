"""Replacements for bad channels, as weighted sums of the good ones."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import ArrayLike

from streamclean.kernels import interpolation
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.geometry.meg import (
    has_positions,
    sensor_basis,
)
from streamclean.online.settings import Settings

_FEWEST_ELECTRODES = 3  # good ones; fewer span no surface
_FEWEST_MEG_SENSORS = 20  # good ones; fewer cannot tell the brain from the room


class _Group(NamedTuple):
    """Channels that can stand in for one another."""

    picks: Ints
    scales: Floats  # (n_picks,) from SI to the units of `solve`
    solve: Callable[[Bools], Floats]  # bad (n_picks,) -> weights (n_bad, n_good)
    fewest_good: int


class Repairer:
    """SSS reconstruction for MEG and spherical splines for EEG, wherever positions are known."""

    def __init__(
        self, info: mne.Info, eeg_picks: ArrayLike, meg_picks: ArrayLike, settings: Settings
    ) -> None:
        parts = [
            make(info, np.asarray(picks, np.int64), settings)
            for make, picks in [(_meg_group, meg_picks), (_eeg_group, eeg_picks)]
            if np.size(picks)
        ]
        self._groups = [group for group, _ in parts if group is not None]
        self.active = bool(self._groups)
        self.detail = "; ".join(words for _, words in parts) or "no EEG or MEG sensors"

    def weights(self, bad: Bools) -> tuple[Ints, Floats]:
        """Those of the `bad` (n_channels,) channels that can be repaired, and their weights.

        The weights are (n_targets, n_channels), in SI units, and zero on every bad channel.
        """
        repairable = [
            group
            for group in self._groups
            if bad[group.picks].any() and np.count_nonzero(~bad[group.picks]) >= group.fewest_good
        ]
        weights = np.zeros((np.count_nonzero(bad), len(bad)))
        rows, repaired = np.cumsum(bad) - 1, np.zeros(len(bad), bool)
        for picks, scales, solve, _ in repairable:
            lost = bad[picks]
            block = solve(lost) * scales[~lost] / scales[lost, np.newaxis]
            weights[np.ix_(rows[picks[lost]], picks[~lost])] = block
            repaired[picks[lost]] = True
        return np.flatnonzero(repaired), weights[repaired[bad]]


def _meg_group(info: mne.Info, picks: Ints, settings: Settings) -> tuple[_Group | None, str]:
    if not has_positions(info, picks):
        return None, "MEG is not repaired: no sensor positions (give --info)"
    if len(picks) <= _FEWEST_MEG_SENSORS:
        return None, "MEG is not repaired: too few sensors"
    basis = sensor_basis(info, picks, settings)
    precision = interpolation.field_precision(basis.patterns, basis.int_order)
    solve = partial(interpolation.field_weights, precision)
    return _Group(picks, basis.scales, solve, _FEWEST_MEG_SENSORS), "MEG by SSS reconstruction"


def _eeg_group(info: mne.Info, picks: Ints, settings: Settings) -> tuple[_Group | None, str]:
    directions, source = electrode_directions(info, picks, settings.montage)
    placed = np.isfinite(directions).all(axis=1)
    if placed.sum() <= _FEWEST_ELECTRODES:
        reason = "too few electrodes" if placed.all() else "too few positions (give --montage)"
        return None, f"EEG is not repaired: {reason}"
    solve = partial(interpolation.spline_weights, interpolation.spline_kernel(directions[placed]))
    words = f"EEG by spherical splines, positions from {source}"
    if not placed.all():
        words += f" ({placed.sum()} of {len(picks)} channels have one)"
    return _Group(picks[placed], np.ones(placed.sum()), solve, _FEWEST_ELECTRODES), words
