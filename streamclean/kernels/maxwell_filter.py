"""Maxwell filtering of each sample: keep the part of the field that comes from inside the helmet.

The filter mixes all sensors, so a damaged sample must not enter it. In its place goes the sensor's
last value plus the step that the other sensors predict, which needs no knowledge of its offset.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.damaged import dot
from streamclean.kernels.guard import SHIFTED, SOUND, Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel


class MaxwellOperator(NamedTuple):
    """The filter for one set of sensors, fading in over the one before it."""

    analysis: Floats  # (n_patterns, n_sensors) from sensors to internal moments, new ones first
    synthesis: Floats  # (n_patterns, n_sensors) the field of each moment
    n_new: int
    fade_length: int  # samples
    weighted: Bools  # (n_sensors,) `analysis` needs a value for these
    trusted: Bools  # (n_sensors,) these may give it themselves


class MaxwellState(NamedTuple):
    """What `maxwell_frames` carries from sample to sample. Arrays are (n_sensors,) or square."""

    columns: Ints  # in the output
    first: int  # column of the first sensor in `damage`
    fewest: int  # sound sensors from which the damaged ones are rebuilt
    precision: Floats  # inverse covariance of the sensors, up to a factor
    values: Floats  # the filter's last input
    jumps: Floats  # sum of the jumps in each sensor's offset
    measured: Bools  # `values` came from the sensor itself
    factored: Bools  # the sensors that `factor` predicts
    factor: Floats  # Cholesky factor of their block of `precision`


def make_maxwell_state(columns: Ints, first: int, fewest: int, precision: Floats) -> MaxwellState:
    """The state before the first sample, which then counts as a step from zero."""
    n = len(columns)
    flags = np.ones(n, bool), np.zeros(n, bool)
    return MaxwellState(
        columns, first, fewest, precision, np.zeros(n), np.zeros(n), *flags, np.zeros((n, n))
    )


@kernel
def maxwell_frames(
    state: MaxwellState, operator: MaxwellOperator, elapsed: int, out: Floats, damage: Damage
) -> None:
    """Filter the MEG sensors of `out` in place, and clear `damage` where they are rebuilt.

    `elapsed` counts the samples since the fade began.
    """
    analysis, synthesis, n_new, fade_length, weighted, trusted = operator
    columns, values, jumps, measured = state.columns, state.values, state.jumps, state.measured
    n = len(columns)
    steps, field, unknown = np.empty(n), np.empty(n), np.empty(n, np.bool_)
    for t in range(len(out)):
        frame, codes = out[t], damage[t, state.first :]
        n_sound = n_missing = 0
        for c in range(n):
            sound = trusted[c] and codes[c] == SOUND
            unknown[c] = not (sound and measured[c])
            steps[c] = 0.0 if unknown[c] else frame[columns[c]] - jumps[c] - values[c]
            measured[c] = sound
            n_sound += sound
            n_missing += weighted[c] and not sound
        if n_missing and n_sound:
            _predict_steps(state, unknown, steps)
        for c in range(n):
            values[c] = frame[columns[c]] - jumps[c] if measured[c] else values[c] + steps[c]
            if not trusted[c]:
                jumps[c] = 0.0
            elif codes[c] == SHIFTED:
                jumps[c] = frame[columns[c]] - values[c]
            field[c] = 0.0

        share = np.sin(np.pi / 2 * min(1.0, (elapsed + t + 1) / fade_length)) ** 2
        for k in range(len(analysis)):
            moment = dot(analysis[k], values) * (share if k < n_new else 1 - share)
            pattern = synthesis[k]
            for c in range(n):
                field[c] += moment * pattern[c]
        for c in range(n):
            if n_sound >= state.fewest or codes[c] == SOUND or codes[c] == SHIFTED:
                frame[columns[c]], codes[c] = field[c], SOUND


@kernel
def _predict_steps(state: MaxwellState, unknown: Bools, steps: Floats) -> None:
    """Fill in the `unknown` ones of `steps`, zero so far, with their best linear prediction."""
    precision, factor = state.precision, state.factor
    rows, solution = np.empty(len(steps), np.int64), np.empty(len(steps))
    n, is_stale = 0, False
    for c in range(len(steps)):
        rows[n] = c
        n += unknown[c]
        is_stale |= unknown[c] != state.factored[c]
        state.factored[c] = unknown[c]
    for i in range(n):
        for j in range(i + 1 if is_stale else 0):
            rest = precision[rows[i], rows[j]] - dot(factor[j, :j], factor[i])
            factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(rest)
        target = -dot(precision[rows[i]], steps)
        solution[i] = (target - dot(factor[i, :i], solution)) / factor[i, i]
    for i in range(n - 1, -1, -1):
        steps[rows[i]] = solution[i] / factor[i, i]
        for j in range(i):
            solution[j] -= factor[i, j] * steps[rows[i]]
