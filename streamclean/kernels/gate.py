"""The gate: an eye artifact is subtracted only while it lasts.

What is taken follows the artifact's source through a low-pass whose corner is the gate's
*opening*, in Hz. Closed, it follows nothing and dies away. Since it is only ever nudged, neither
closing nor a change of pattern leaves a step. Sources are in units of a typical artifact.
"""

from math import exp, pi
from typing import NamedTuple

import numpy as np

from streamclean.kernels.damaged import dot, predict_damaged
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats, kernel, record_type
from streamclean.kernels.opening import OPENING_FIELDS, SHUT, Tuning, find_opening, make_opening
from streamclean.kernels.traces import Record, Records

MOST_ROWS = 16  # patterns of one gate
BLINK_RELEASE = 0.35  # s; about as fast as the dip after a blink fades
# What passed before the gate opened is let out no faster than this, or it would end in a click.
_CATCH_UP = 30.0  # Hz
_LARGEST = 7.0  # typical artifacts; of anything larger, which is no eye, less and less is taken
_BASELINE_FADING = 2.0  # s, as of the safe signal
# A sensor's calm range is this many times its mean distance from the baseline, over so many s.
_CALM_RANGE, _CALM_MEMORY = 3.0, 2.0
_FORGOTTEN = 1e-6  # share of what was taken at which it becomes exactly nothing
# A pop: one sensor disagrees with the others by this share of the source and by so many spreads,
# and they account for less than this share of its movement and of the source's.
_POP_SHARE, _POP_SPREADS, _POP_OTHERS = 0.6, 5.0, 0.35

_STATE = record_type(
    [
        *OPENING_FIELDS,
        ("baseline", "f8"),  # share of it that a sample keeps
        ("popped", "i8"),  # the sensor that is not believed, or -1
        ("left", "f8"),  # share of what was taken when it was last open
        ("passed", "f8", MOST_ROWS),  # what each source's last sample left in the output
    ]
)


class Gate(NamedTuple):
    """The state of `pass_gate`."""

    state: Records  # (1,)
    baseline: Floats  # (n_sensors,) of the output
    calm: Floats  # the output's mean distance from it while the gate is shut
    moved: Floats  # the input's distance from it
    taken: Floats
    withheld: Floats  # the part of that which would do harm, and is not subtracted


class Aim(NamedTuple):
    """What a gate removes. The first pattern opens it."""

    patterns: Floats  # (n_patterns, n_sensors) the first is a typical artifact
    weights: Floats  # (n_patterns, n_sensors)
    widest: Floats  # (n_patterns,) Hz; weak patterns follow slowly, and so take little brain signal
    predictors: Floats  # (n_sensors, n_sensors) each sensor from the others
    doubts: Floats  # (n_sensors,) the spread of each prediction's error
    spread: float  # of the first source in calm time, until the gate has measured it
    signed: bool  # whether the first pattern points the way that the artifact goes
    release: float  # s in which what was taken falls to a third


def no_aim(n_sensors: int) -> Aim:
    """The aim of a gate that cannot open."""
    rows = np.empty((0, n_sensors))
    return Aim(rows, rows, np.empty(0), rows, np.empty(0), 0.0, False, BLINK_RELEASE)


def make_gate(sfreq: float, n_sensors: int, tuning: Tuning) -> Gate:
    """A closed gate."""
    state = make_opening(_STATE, sfreq, tuning)
    state["baseline"], state["popped"] = exp(-1 / (tuning.baseline * sfreq)), -1
    return Gate(state, *np.zeros((5, n_sensors)))


@kernel
def pass_gate(
    gate: Gate, aim: Aim, first: int, damage: Damage, frames: Floats, removed: Floats, gated: Bools
) -> None:
    """Move the artifact from `frames` to `removed`, and set `gated` where the gate is open.

    `frames`, `removed` and `damage` are (n_times, n_columns); the sensors start at `first`.
    """
    states, baseline, _, moved, taken, withheld = gate
    state = states[0]
    if len(frames) == 0 or (state.age == 0 and len(aim.patterns) == 0):
        return
    release = exp(-state.period / aim.release)
    for c in range(len(taken) if len(aim.patterns) else 0):
        taken[c] *= aim.patterns[0, c] != 0  # A sensor that has turned bad passes through at once.
        withheld[c] *= aim.patterns[0, c] != 0
    for t in range(len(frames)):
        frame, codes, gone = frames[t, first:], damage[t, first:], removed[t, first:]
        if state.age == 0:
            state.quick.spread = state.smooth.spread = aim.spread
            for c in range(len(moved)):
                baseline[c] = frame[c]
        state.age += state.period
        state.held = state.held * state.closing if state.held > SHUT else 0.0
        state.left = state.left * release if state.left > _FORGOTTEN else 0.0
        kept, any_damage = release * (state.left > 0), 0
        for c in range(len(moved)):
            taken[c] *= kept
            withheld[c] *= kept
            moved[c] = frame[c] - baseline[c]
            any_damage |= codes[c]
        opening = 0.0
        if len(aim.patterns) and (
            not any_damage or predict_damaged(moved, codes, aim.weights[0], aim.predictors)
        ):
            opening = _follow(state, aim, moved, taken, gated[t])
        if opening:
            gated[t] = True
            _withhold(gate, frame, 1 - exp(-2 * pi * opening * state.period))
        else:
            _rest(gate, frame)
        for c in range(len(moved)):
            frame[c] -= taken[c] - withheld[c]
            gone[c] += taken[c] - withheld[c]


@kernel
def _withhold(gate: Gate, frame: Floats, share: float) -> None:
    """While open: by this `share`, keep each sensor within its own move or its calm range.

    Something large in another pattern than the learned one would else be copied to quiet sensors.
    """
    states, baseline, calm, _, taken, withheld = gate
    fading = 1 - states[0].period / _BASELINE_FADING
    for c in range(len(taken)):
        moved = frame[c] - baseline[c]  # as measured: `gate.moved` may hold a prediction
        reach = max(abs(moved), _CALM_RANGE * calm[c])
        harmless = min(max(taken[c], moved - reach), moved + reach)
        withheld[c] += share * (taken[c] - harmless - withheld[c])
        baseline[c] *= fading  # It stays, but for the fading of all offsets.


@kernel
def _rest(gate: Gate, frame: Floats) -> None:
    """While shut: follow the output's baseline and calm range."""
    states, baseline, calm, _, taken, withheld = gate
    following, pace = 1 - states[0].baseline, states[0].period / min(states[0].age, _CALM_MEMORY)
    for c in range(len(taken)):
        taken[c], withheld[c] = taken[c] - withheld[c], 0.0
        distance = frame[c] - taken[c] - baseline[c]
        baseline[c] += following * distance
        calm[c] += pace * (abs(distance) - calm[c])


@kernel
def _follow(state: Record, aim: Aim, moved: Floats, taken: Floats, is_masked: bool) -> float:
    """Nudge what is `taken` towards the artifact in `moved`, and give the opening: 0 if shut."""
    source = dot(aim.weights[0], moved)
    opening = find_opening(state, source, aim.spread, aim.signed, is_masked)
    if opening <= SHUT:
        state.passed[0] = source - dot(aim.weights[0], taken) if state.left else source
        state.popped = -1
        return 0.0
    state.left = 1.0
    if state.popped < 0:
        state.popped = _popped(aim, moved, source, state.lately)
    if state.popped >= 0:  # Go by the others' word for it until the gate has shut.
        moved[state.popped] = dot(aim.predictors[state.popped], moved)
    for k in range(len(aim.patterns)):
        size, own = dot(aim.weights[k], moved), min(opening, aim.widest[k])
        size *= min(1.0, (_LARGEST / size) ** 2)
        unmet = size - dot(aim.weights[k], taken)
        # Wide open, each change is taken at once, and only what passed earlier is let out slowly.
        passing = unmet - own / (own + _CATCH_UP) * (unmet - state.passed[k])
        state.passed[k] = passing * exp(-2 * pi * min(own, _CATCH_UP) * state.period)
        step, pattern = unmet - state.passed[k], aim.patterns[k]
        for c in range(len(taken)):
            taken[c] += step * pattern[c]
    return opening


@kernel
def _popped(aim: Aim, moved: Floats, source: float, lately: float) -> int:
    """The sensor that moves the source while the others keep still, or -1."""
    pattern, weights, loudest, most = aim.patterns[0], aim.weights[0], -1, 0.0
    for c in range(len(moved)):
        if weights[c] * moved[c] * source > most:
            loudest, most = c, weights[c] * moved[c] * source
    own = moved[loudest]
    error = abs(own - dot(aim.predictors[loudest], moved))
    # Within a blink the source crosses zero, where any misfit would seem large.
    is_most = abs(weights[loudest]) * error > _POP_SHARE * max(abs(source), lately)
    if not (is_most and error > _POP_SPREADS * aim.doubts[loudest]):
        return -1
    # Plain least squares, which a pattern that is a little off does not upset.
    product = power = 0.0
    for c in range(len(moved)):
        if c != loudest and weights[c] != 0:
            product, power = product + pattern[c] * moved[c], power + pattern[c] ** 2
    others = product / power
    is_alone = abs(others * pattern[loudest]) < _POP_OTHERS * abs(own)
    return loudest if is_alone and others / source < _POP_OTHERS else -1
