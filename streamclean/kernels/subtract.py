"""Taking the artifacts off each sample, and putting estimates in the place of bad channels."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.filters import Filter, filter_frame
from streamclean.kernels.guard import SOUND, Damage
from streamclean.kernels.jit import Floats, Ints, kernel, summing_kernel

_MOST_PREDICTED = 8  # damaged sensors in one sample; with more, it passes through uncleaned
_SWEEPS = 4


class Projection(NamedTuple):
    """The projector of one group of sensors, fading in over the one before it."""

    patterns: Floats  # (n_patterns, n_sensors) the rows of Uᵀ, new ones first
    weights: Floats  # (n_patterns, n_sensors) W
    predictors: Floats  # (n_sensors, n_sensors) each sensor from the others
    columns: Ints  # (n_sensors,) in the output
    first: int  # column of the first sensor in the safe signal
    n_new: int
    fade_length: int  # samples


class Repair(NamedTuple):
    """Estimates of bad channels from good ones."""

    sensors: Ints  # (n_targets,) columns in the safe signal
    targets: Ints  # (n_targets,) columns in the output
    weights: Floats  # (n_targets, n_sensors)
    offsets: Floats  # (n_targets,) the amplifier's offset before the channel failed
    fades: Floats  # (n_targets, 2) share of the estimate at the start and at the end of the fade
    fade_length: int
    fades_from_damage: bool  # not if a later step would spread it


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    """The sum of products over the length of `a`."""
    total = 0.0
    for c in range(len(a)):
        total += a[c] * b[c]
    return total


@kernel
def subtract_artifacts(
    state: Projection,
    hum: Filter,
    safe: Floats,
    damage: Damage,
    elapsed: int,
    out: Floats,
    cleaned: Floats,
) -> None:
    """Subtract U W `safe` from the sound samples of `out`, and of `cleaned` unless it is empty.

    `hum` first takes the mains off `safe`. `elapsed` counts the samples since the fade began.
    """
    patterns, weights, predictors, columns, first, n_new, fade_length = state
    n_sensors = len(columns)
    frame, artifact = np.empty(n_sensors), np.empty(n_sensors)
    for t in range(len(safe)):
        source, codes = safe[t, first:], damage[t, first:]
        any_damage = 0
        for c in range(n_sensors):
            frame[c] = source[c]
            artifact[c] = 0.0
            any_damage |= codes[c]
        filter_frame(hum.sections, hum.memory, frame)
        if any_damage and not _predict_damaged(frame, codes, weights, predictors):
            continue
        share = min(1.0, (elapsed + t + 1) / fade_length)
        for k in range(len(patterns)):
            amplitude = dot(weights[k], frame) * (share if k < n_new else 1 - share)
            pattern = patterns[k]
            for c in range(n_sensors):
                artifact[c] += amplitude * pattern[c]
        for c in range(n_sensors):
            if codes[c] == SOUND:
                out[t, columns[c]] -= artifact[c]
        if len(cleaned):
            for c in range(n_sensors):
                cleaned[t, first + c] = frame[c] - artifact[c]


@kernel
def _predict_damaged(frame: Floats, codes: Damage, weights: Floats, predictors: Floats) -> bool:
    """Replace the damaged sensors that the projector reads; False if they are too many."""
    n_damaged = n_read = 0
    for c in range(len(frame)):
        n_read += weights[0, c] != 0
        n_damaged += weights[0, c] != 0 and codes[c] != SOUND
    if n_damaged > min(_MOST_PREDICTED, n_read // 3):
        return False
    for _ in range(1 if n_damaged == 1 else _SWEEPS):
        for c in range(len(frame)):
            if weights[0, c] != 0 and codes[c] != SOUND:
                frame[c] = dot(predictors[c], frame)
    return True


@kernel
def repair_frames(
    state: Repair, cleaned: Floats, elapsed: int, out: Floats, damage: Damage
) -> None:
    """Fade the targets in `out` to their estimates from `cleaned`, the offset-free clean signal."""
    sensors, targets, weights, offsets, fades, fade_length, fades_from_damage = state
    for t in range(len(out)):
        progress = min(1.0, (elapsed + t + 1) / fade_length)
        for k in range(len(targets)):
            share = fades[k, 0] + progress * (fades[k, 1] - fades[k, 0])
            estimate, own = offsets[k] + dot(weights[k], cleaned[t]), out[t, targets[k]]
            usable = np.isfinite(own) if fades_from_damage else damage[t, sensors[k]] == SOUND
            if share < 1 and usable:
                estimate = own + share * (estimate - own)
            out[t, targets[k]], damage[t, sensors[k]] = estimate, SOUND
