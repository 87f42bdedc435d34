"""Measures of sensor quality that need no geometry."""

import numpy as np

from streamclean.kernels.guard import NON_FINITE, STUCK, WILD, Damage
from streamclean.kernels.jit import Floats, kernel

N_NON_FINITE, N_WILD, N_STUCK, ROUGHNESS = range(4)
_MEDIAN_SIZE = 0.675  # of a standard normal value


@kernel
def tally(safe: Floats, damage: Damage, totals: Floats) -> None:
    """Add to `totals` (4, n_sensors) each kind of damage, and the size of all steps."""
    non_finite, wild, stuck = totals[N_NON_FINITE], totals[N_WILD], totals[N_STUCK]
    roughness = totals[ROUGHNESS]
    for t in range(len(safe)):
        now, before, codes = safe[t], safe[max(t - 1, 0)], damage[t]
        any_damage = 0
        for c in range(len(roughness)):
            roughness[c] += abs(now[c] - before[c])
            any_damage |= codes[c]
        if any_damage:
            for c in range(len(roughness)):
                non_finite[c] += codes[c] == NON_FINITE
                wild[c] += codes[c] == WILD
                stuck[c] += codes[c] == STUCK


def lower_median(values: Floats, share: float = 0.5) -> float:
    """The value with `share` of `values` at or below it: never a mean of a good and a bad one."""
    position = int((len(values) - 1) * share)
    return float(np.partition(values, position)[position])


def median(values: Floats) -> float:
    """`np.median` of finite `values` (n,), in a fifth of its time."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def column_medians(values: Floats) -> Floats:
    """The `lower_median` of each column."""
    middle = (len(values) - 1) // 2
    return np.partition(values, middle, axis=0)[middle]


def robust_spreads(frames: Floats) -> Floats:
    """The standard deviation of each zero-mean column, which a brief artifact does not move."""
    return column_medians(np.abs(frames)) / _MEDIAN_SIZE


def step_to_median(usual: Floats, latest: Floats, steps: Floats) -> Floats:
    """`usual` moved towards `latest` by the shares `steps`; in time it settles on their median.

    Where it is NaN, it starts from the first value that has a step.
    """
    moved = usual * np.exp(steps * np.sign(latest - usual))
    return np.where(np.isnan(usual) & (steps > 0), latest, moved)


def correlations(frames: Floats) -> Floats:
    """Between the zero-mean channels of `frames` (n_times, n), with zeros on the diagonal."""
    unit = frames / np.maximum(np.linalg.norm(frames, axis=0), 1e-150)
    matrix = unit.T @ unit
    np.fill_diagonal(matrix, 0)
    return matrix


def noise_floors(frames: Floats) -> Floats:
    """Each channel's median amplitude across frequencies, which lines such as mains do not move."""
    steps = np.diff(frames, axis=0)
    spectra = np.abs(np.fft.rfft(steps * np.hanning(len(steps))[:, np.newaxis], axis=0))
    return np.median(spectra, axis=0)
