"""The gate: an eye artifact is subtracted only while it lasts.

What is taken follows the artifact's source through a low-pass whose corner is the gate's
*opening*, in Hz. Closed, it follows nothing and dies away. Since it is only ever nudged, neither
closing nor a change of pattern leaves a step. Sources are in units of a typical artifact.
"""

from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from streamclean.kernels.damaged import dot, predict_damaged
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats, kernel
from streamclean.kernels.traces import MEDIAN_SIZE, Record, Records

MOST_ROWS = 16  # patterns of one gate


class Opener(NamedTuple):
    """One band of the source, and the limit beyond which it opens the gate."""

    low: float  # Hz
    high: float  # Hz
    spreads: float  # the limit, in standard deviations of calm time...
    floor: float  # ...added in quadrature to this share of a typical artifact
    echo: float  # but at least this many times the last swing the other way, as a rhythm has one


class Tuning(NamedTuple):
    """How one kind of artifact opens and closes its gate."""

    quick: Opener  # sees the onset within milliseconds
    smooth: Opener  # sees it through muscle noise
    against: float  # how much further a swing must go against the artifact's direction
    steepness: float  # Hz of opening at twice the limit
    held_from: float  # an artifact this large holds the gate fully; smaller ones by their square
    closing: float  # s in which the opening falls to a third
    release: float  # s in which what was taken falls to a third


BLINK = Tuning(Opener(2, 60, 3, 0.04, 1.9), Opener(0.8, 10, 3, 0.12, 1.9), 1.5, 70, 1.6, 0.09, 0.3)
SACCADE = Tuning(Opener(4, 60, 4, 0.2, 1.9), Opener(2, 15, 4, 0.2, 1.3), 1.0, 70, 1.0, 0.03, 1.0)

_SHUT, _WIDEST = 0.5, 2000.0  # Hz of opening
_POWER = 2.5  # of the excess over the limit: a chance crossing hardly opens the gate
# What passed before the gate opened is let out no faster than this, or it would end in a click.
_CATCH_UP = 25.0  # Hz
_BASELINE = 0.3  # s over which the level that an artifact leaves from is taken
_ECHO = 0.15  # s for which a swing is remembered: a cycle of theta
_SPREAD_PACE = 0.3  # share by which a spread can change in a second, once it has settled
_FIRST_PACE, _OPEN_PACE = 2.0, 0.25  # the same at first; and the part of it that is left while open

_FORGOTTEN = 1e-6  # share of what was taken at which it becomes exactly nothing
# A pop: one sensor disagrees with the others by this share of the source, and beyond doubt.
_POP_SHARE, _POP_SPREADS = 0.6, 5.0

_OPENER = np.dtype(
    [(name, "f8") for name in (*Opener._fields, "once", "twice", "slow", "spread", "up", "down")]
)
_STATE = np.dtype(
    [
        ("quick", _OPENER),
        ("smooth", _OPENER),
        *((name, "f8") for name in Tuning._fields[2:]),
        ("period", "f8"),  # s
        ("baseline", "f8"),
        ("echo", "f8"),
        ("age", "f8"),  # s since it first had a pattern
        ("held", "f8"),  # Hz of opening that is left from the artifact so far
        ("left", "f8"),  # share of what was taken when it was last open
        ("passed", "f8", MOST_ROWS),  # what each source's last sample left in the output
    ]
)


class Gate(NamedTuple):
    """The state of `pass_gate`."""

    state: Records  # (1,)
    levels: Floats  # (3, n_sensors) the baseline, what is taken, and the rest


class Aim(NamedTuple):
    """What a gate removes. The first pattern opens it."""

    patterns: Floats  # (n_patterns, n_sensors) the first is a typical artifact
    weights: Floats  # (n_patterns, n_sensors)
    gains: Floats  # (n_patterns,) share of the opening
    predictors: Floats  # (n_sensors, n_sensors) each sensor from the others
    doubts: Floats  # (n_sensors,) the spread of each prediction's error
    spread: float  # of the first source in calm time, until the gate has measured it
    signed: bool  # whether the first pattern points the way that the artifact goes


def no_aim(n_sensors: int) -> Aim:
    """The aim of a gate that cannot open."""
    rows = np.empty((0, n_sensors))
    return Aim(rows, rows, np.empty(0), rows, np.empty(0), 0.0, False)


def make_gate(sfreq: float, n_sensors: int, tuning: Tuning) -> Gate:
    """A closed gate. Its times and frequencies become shares for each sample."""
    state = np.zeros(1, _STATE)
    for name, opener in [("quick", tuning.quick), ("smooth", tuning.smooth)]:
        low, high = (1 - exp(-2 * pi * edge / sfreq) for edge in opener[:2])
        for field, value in opener._replace(low=low, high=high)._asdict().items():
            state[name][field] = value
    for name in ("against", "steepness", "held_from"):
        state[name] = getattr(tuning, name)
    times = {"closing": tuning.closing, "release": tuning.release}
    for name, seconds in (times | {"baseline": _BASELINE, "echo": _ECHO}).items():
        state[name] = exp(-1 / (seconds * sfreq))
    state["period"] = 1 / sfreq
    return Gate(state, np.zeros((3, n_sensors)))


@kernel
def pass_gate(
    gate: Gate, aim: Aim, first: int, damage: Damage, frames: Floats, removed: Floats, gated: Bools
) -> None:
    """Move the artifact from `frames` to `removed`, and set `gated` where the gate is open.

    `frames`, `removed` and `damage` are (n_times, n_columns); the sensors start at `first`.
    """
    state, baseline, taken, rest = gate.state[0], gate.levels[0], gate.levels[1], gate.levels[2]
    patterns, weights, gains, predictors, doubts, spread, signed = aim
    if len(frames) == 0 or (state.age == 0 and len(patterns) == 0):
        return
    release, following = state.release, 1 - state.baseline
    for t in range(len(frames)):
        frame, codes, gone = frames[t, first:], damage[t, first:], removed[t, first:]
        if state.age == 0:
            state.quick.spread = state.smooth.spread = spread
            for c in range(len(rest)):
                baseline[c] = frame[c]
        state.age += state.period
        state.left = state.left * release if state.left > _FORGOTTEN else 0.0
        kept, any_damage = release * (state.left > 0), 0
        for c in range(len(rest)):
            taken[c] *= kept
            rest[c] = frame[c] - baseline[c] - taken[c]
            any_damage |= codes[c]
        state.held = state.held * state.closing if state.held > _SHUT else 0.0
        if len(patterns) and (
            not any_damage or predict_damaged(rest, codes, weights[0], predictors)
        ):
            unmet = dot(weights[0], rest)
            source = unmet + dot(weights[0], taken)
            opening = _opening(state, source, signed)
            if opening > _SHUT and _is_pop(rest, unmet, source, weights[0], predictors, doubts):
                opening = state.held = 0.0
            if opening > _SHUT:
                gated[t], state.left = True, 1.0
                for k in range(len(patterns)):
                    step = _follow(state, k, dot(weights[k], rest), opening * gains[k])
                    for c in range(len(rest)):
                        taken[c] += step * patterns[k, c]
                        rest[c] -= step * patterns[k, c]
            else:
                state.passed[0] = unmet
        for c in range(len(rest)):
            frame[c] -= taken[c]
            gone[c] += taken[c]
            baseline[c] += following * (frame[c] - baseline[c])


@kernel
def _opening(state: Record, source: float, signed: bool) -> float:
    """Advance both openers by a sample, and give the opening in Hz."""
    pace = state.period * max(_SPREAD_PACE, _FIRST_PACE / (1 + state.age))
    pace *= _OPEN_PACE if state.held > 0 else 1.0
    against = state.against if signed else 1.0
    quick = _over_limit(state.quick, source, against, pace, state.echo)
    excess = max(quick, _over_limit(state.smooth, source, against, pace, state.echo)) - 1
    if excess <= 0:
        return state.held
    opening = min(_WIDEST, state.steepness * excess**_POWER)
    size = abs(state.smooth.once - state.smooth.slow)
    state.held = max(state.held, opening * min(1.0, size / state.held_from) ** 2)
    return max(opening, state.held)


@kernel
def _over_limit(opener: Record, source: float, against: float, pace: float, echo: float) -> float:
    opener.once += opener.high * (source - opener.once) + 1e-100  # never subnormal
    opener.twice += opener.high * (opener.once - opener.twice)
    opener.slow += opener.low * (opener.twice - opener.slow)
    swing = opener.twice - opener.slow
    limit = sqrt((opener.spreads * opener.spread) ** 2 + opener.floor**2)
    upward = swing / max(limit, opener.echo * opener.down)
    downward = -swing / max(against * limit, opener.echo * opener.up)
    opener.up, opener.down = (
        max(opener.up * echo, swing, 1e-9),
        max(opener.down * echo, -swing, 1e-9),
    )
    change = pace if abs(swing) > MEDIAN_SIZE * opener.spread else -pace
    # Far below the floor a spread does not matter, and would take long to come back from.
    opener.spread = max(opener.spread * (1 + change), opener.floor / 30)
    return max(upward, downward)


@kernel
def _is_pop(
    rest: Floats, unmet: float, source: float, weights: Floats, predictors: Floats, doubts: Floats
) -> bool:
    """Whether the source's movement comes from one sensor, against the word of the others."""
    loudest, most = 0, 0.0
    for c in range(len(rest)):
        if weights[c] * rest[c] * unmet > most:
            loudest, most = c, weights[c] * rest[c] * unmet
    error = rest[loudest] - dot(predictors[loudest], rest)
    is_most = abs(weights[loudest] * error) > _POP_SHARE * max(abs(source), abs(unmet))
    return is_most and abs(error) > _POP_SPREADS * doubts[loudest]


@kernel
def _follow(state: Record, k: int, unmet: float, opening: float) -> float:
    """How much more of source `k` to take, of which `unmet` would now pass."""
    kept_up = opening / (opening + _CATCH_UP)  # share of the source's latest change
    passing = unmet - kept_up * (unmet - state.passed[k])
    state.passed[k] = passing * exp(-2 * pi * min(opening, _CATCH_UP) * state.period)
    return unmet - state.passed[k]
