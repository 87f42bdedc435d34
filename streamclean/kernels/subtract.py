"""Taking the artifacts off each sample, and putting estimates in the place of bad channels."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.damaged import dot, predict_damaged
from streamclean.kernels.filters import Filter, filter_frame
from streamclean.kernels.gate import Aim, Gate, pass_gate
from streamclean.kernels.guard import SOUND, Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel


class Projection(NamedTuple):
    """The always-on projector of one group of sensors, fading in over the one before it."""

    patterns: Floats  # (n_patterns, n_sensors) the rows of Uᵀ, new ones first
    weights: Floats  # (n_patterns, n_sensors) W
    predictors: Floats  # (n_sensors, n_sensors) each sensor from the others
    n_new: int
    fade_length: int  # samples


class Removal(NamedTuple):
    """All that is taken from one group of sensors, in this order."""

    projection: Projection  # always on
    blink: Aim
    saccade: Aim


class RemovalState(NamedTuple):
    """What `remove_artifacts` carries from sample to sample for one group, and its room to work."""

    hum: Filter  # takes the mains off what is read
    blink_gate: Gate
    saccade_gate: Gate
    columns: Ints  # (n_sensors,) in the output
    first: int  # column of the first sensor in the safe signal
    cleaned: Floats  # (n_times at most, n_columns) the safe signal without the artifacts
    removed: Floats


class Repair(NamedTuple):
    """Estimates of bad channels from good ones."""

    sensors: Ints  # (n_targets,) columns in the safe signal
    targets: Ints  # (n_targets,) columns in the output
    weights: Floats  # (n_targets, n_sensors)
    offsets: Floats  # (n_targets,) the amplifier's offset before the channel failed
    fades: Floats  # (n_targets, 2) share of the estimate at the start and at the end of the fade
    fade_length: int
    fades_from_damage: bool  # not if a later step would spread it


@kernel
def remove_artifacts(
    removal: Removal,
    state: RemovalState,
    safe: Floats,
    damage: Damage,
    elapsed: int,
    frames: Floats,
    gated: Bools,
) -> int:
    """Subtract one group's artifacts from the sound samples of `frames`.

    Sets `gated` where a gate is open, and returns how many of its values are then set. `elapsed`
    counts the samples since the projector's fade began.
    """
    hum, blink_gate, saccade_gate, columns, first, cleaned, removed = state
    cleaned = cleaned[: len(safe)]
    for t in range(len(safe)):
        source, frame, gone = safe[t, first:], cleaned[t, first:], removed[t, first:]
        for c in range(len(columns)):
            frame[c], gone[c] = source[c], 0.0
        filter_frame(hum.sections, hum.memory, frame[: len(columns)])
    _project(removal.projection, first, damage, elapsed, cleaned, removed)
    pass_gate(blink_gate, removal.blink, first, damage, cleaned, removed, gated)
    pass_gate(saccade_gate, removal.saccade, first, damage, cleaned, removed, gated)
    n_gated = 0
    for t in range(len(safe)):
        n_gated += gated[t]
        codes, gone = damage[t, first:], removed[t, first:]
        for c in range(len(columns)):
            if codes[c] == SOUND:
                frames[t, np.uint64(columns[c])] -= gone[c]
    return n_gated


@kernel
def _project(
    state: Projection, first: int, damage: Damage, elapsed: int, frames: Floats, removed: Floats
) -> None:
    """Move U W `frames` from them to `removed`."""
    patterns, weights, predictors, n_new, fade_length = state
    n_patterns, n_sensors = patterns.shape
    for t in range(len(frames) if n_patterns else 0):
        frame, codes, gone = frames[t, first:], damage[t, first:], removed[t, first:]
        any_damage = 0
        for c in range(n_sensors):
            any_damage |= codes[c]
        if any_damage and not predict_damaged(frame, codes, weights[0], predictors):
            continue
        share = min(1.0, (elapsed + t + 1) / fade_length)
        for k in range(n_patterns):
            amplitude = dot(weights[k], frame) * (share if k < n_new else 1 - share)
            pattern = patterns[k]
            for c in range(n_sensors):
                gone[c] += amplitude * pattern[c]
        for c in range(n_sensors):
            frame[c] -= gone[c]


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
