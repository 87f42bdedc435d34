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
    baseline: float  # s over which the level that an artifact leaves from is taken
    reserve: float  # the limits are raised by this share while the artifact is rare


# Found by a search over 50 recordings of real people on four montages, for the most artifact
# removed at the least change to calm time and to planted rhythms.
BLINK = Tuning(
    quick=Opener(low=1.6, high=60, spreads=3, floor=0.05, echo=1.9),
    smooth=Opener(low=0.8, high=10, spreads=3, floor=0.12, echo=1.9),
    against=1.5,
    steepness=55,
    held_from=1.6,
    closing=0.09,
    baseline=0.3,
    reserve=0,
)
SACCADE = Tuning(
    quick=Opener(low=3.5, high=45, spreads=2.2, floor=0.24, echo=1.1),
    smooth=Opener(low=1.1, high=18, spreads=5, floor=0.28, echo=1.0),
    against=1,
    steepness=45,
    held_from=1.4,
    closing=0.02,
    baseline=0.14,
    reserve=1.1,
)
BLINK_RELEASE = 0.35  # s; about as fast as the dip after a blink fades

_SHUT, WIDEST = 0.5, 2000.0  # Hz of opening
_POWER = 2.5  # of the excess over the limit: a chance crossing hardly opens the gate
# What passed before the gate opened is let out no faster than this, or it would end in a click.
_CATCH_UP = 25.0  # Hz
# An artifact is rare while its tally is under this. It counts crossings of the limit by this
# factor, at most one in so many s, and forgets them in so many s.
_RARE, _TALLIED, _TALLY_PAUSE, _TALLY_MEMORY = 4.5, 1.5, 0.3, 35.0
_ECHO = 0.15  # s for which a swing is remembered: a cycle of theta
_BEYOND_RHYTHMS, _LATELY = 0.45, 0.7  # a swing this large within about so many s was a blink
_SPREAD_PACE = 0.3  # share by which a spread can change in a second, once it has settled
_FIRST_PACE, _OPEN_PACE = 2.0, 0.25  # the same at first; and the part of it that is left while open

_MOST_SPREAD = 2.5  # times that of the learned background, which knows to leave out faults
_LARGEST = 7.0  # typical artifacts; of anything larger, which is no eye, less and less is taken
_BASELINE_FADING = 2.0  # s, as of the safe signal
_FORGOTTEN = 1e-6  # share of what was taken at which it becomes exactly nothing
# A pop: one sensor disagrees with the others by this share of the source and by so many spreads,
# and they account for less than this share of its movement and of the source's.
_POP_SHARE, _POP_SPREADS, _POP_OTHERS = 0.6, 5.0, 0.35

_OPENER = np.dtype(
    [(name, "f8") for name in (*Opener._fields, "once", "twice", "slow", "spread", "up", "down")]
)
_STATE = np.dtype(
    [
        ("quick", _OPENER),
        ("smooth", _OPENER),
        *((name, "f8") for name in Tuning._fields[2:]),
        ("period", "f8"),  # s
        ("popped", "i8"),  # the sensor that is not believed, or -1
        ("lately", "f8"),  # the largest swing
        ("tally", "f8"),
        ("tallied_at", "f8"),  # age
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
    levels: Floats  # (3, n_sensors) the baseline, what is taken, and the move from the first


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
    """A closed gate. Its times and frequencies become shares for each sample."""
    state = np.zeros(1, _STATE)
    for name, opener in [("quick", tuning.quick), ("smooth", tuning.smooth)]:
        low, high = (1 - exp(-2 * pi * edge / sfreq) for edge in opener[:2])
        for field, value in opener._replace(low=low, high=high)._asdict().items():
            state[name][field] = value
    for name in ("against", "steepness", "held_from", "reserve"):
        state[name] = getattr(tuning, name)
    times = {name: getattr(tuning, name) for name in ("closing", "baseline")}
    for name, seconds in (times | {"echo": _ECHO}).items():
        state[name] = exp(-1 / (seconds * sfreq))
    state["period"], state["popped"] = 1 / sfreq, -1
    return Gate(state, np.zeros((3, n_sensors)))


@kernel
def pass_gate(
    gate: Gate, aim: Aim, first: int, damage: Damage, frames: Floats, removed: Floats, gated: Bools
) -> None:
    """Move the artifact from `frames` to `removed`, and set `gated` where the gate is open.

    `frames`, `removed` and `damage` are (n_times, n_columns); the sensors start at `first`.
    """
    state, baseline, taken, moved = gate.state[0], gate.levels[0], gate.levels[1], gate.levels[2]
    if len(frames) == 0 or (state.age == 0 and len(aim.patterns) == 0):
        return
    release = exp(-state.period / aim.release)
    for c in range(len(taken) if len(aim.patterns) else 0):
        taken[c] *= aim.patterns[0, c] != 0  # A sensor that has turned bad passes through at once.
    for t in range(len(frames)):
        frame, codes, gone = frames[t, first:], damage[t, first:], removed[t, first:]
        if state.age == 0:
            state.quick.spread = state.smooth.spread = aim.spread
            for c in range(len(moved)):
                baseline[c] = frame[c]
        state.age += state.period
        state.held = state.held * state.closing if state.held > _SHUT else 0.0
        state.left = state.left * release if state.left > _FORGOTTEN else 0.0
        kept, any_damage = release * (state.left > 0), 0
        for c in range(len(moved)):
            taken[c] *= kept
            moved[c] = frame[c] - baseline[c]
            any_damage |= codes[c]
        is_open = False
        if len(aim.patterns) and (
            not any_damage or predict_damaged(moved, codes, aim.weights[0], aim.predictors)
        ):
            is_open = _follow(state, aim, moved, taken, gated[t])
        gated[t] |= is_open
        # While it is open the baseline stays, but for the fading of all offsets.
        following = 0.0 if is_open else 1 - state.baseline
        fading = 1 - is_open * state.period / _BASELINE_FADING
        for c in range(len(moved)):
            frame[c] -= taken[c]
            gone[c] += taken[c]
            baseline[c] = fading * baseline[c] + following * (frame[c] - baseline[c])


@kernel
def _follow(state: Record, aim: Aim, moved: Floats, taken: Floats, is_masked: bool) -> bool:
    """Nudge what is `taken` towards the artifact in `moved`, and tell whether the gate is open."""
    state.quick.spread = min(state.quick.spread, _MOST_SPREAD * aim.spread)
    state.smooth.spread = min(state.smooth.spread, _MOST_SPREAD * aim.spread)
    source = dot(aim.weights[0], moved)
    opening = _opening(state, source, aim.signed, is_masked)
    if opening <= _SHUT:
        state.passed[0], state.popped = source - dot(aim.weights[0], taken), -1
        return False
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
    return True


@kernel
def _opening(state: Record, source: float, signed: bool, is_masked: bool) -> float:
    """Advance both openers by a sample, and give the opening in Hz.

    `is_masked`: another gate is open, whose artifact may leak into this source.
    """
    pace = state.period * max(_SPREAD_PACE, _FIRST_PACE / (1 + state.age))
    pace *= _OPEN_PACE if state.held > 0 else 1.0
    size = state.smooth.once - state.smooth.slow
    state.lately = max(state.lately * (1 - state.period / _LATELY), size, 1e-9)
    # The way back from a blink is no rhythm's trough, and must not hide the next of a fast run.
    is_back = signed and state.lately > _BEYOND_RHYTHMS
    against = state.against if signed else 1.0
    quick = _over_limit(state.quick, source, against, pace, state.echo, is_back)
    over = max(quick, _over_limit(state.smooth, source, against, pace, state.echo, is_back))
    reserve = state.reserve / (1 + (state.tally / _RARE) ** 4)
    state.tally = state.tally * (1 - state.period / _TALLY_MEMORY) + 1e-30
    if over > _TALLIED and not is_masked and state.age - state.tallied_at > _TALLY_PAUSE:
        state.tally, state.tallied_at = state.tally + 1, state.age
    excess = over / (1 + reserve) - 1
    if excess <= 0:
        return state.held
    opening = min(WIDEST, state.steepness * excess**_POWER)
    state.held = max(state.held, opening * min(1.0, (size / state.held_from) ** 2))
    return max(opening, state.held)


@kernel
def _over_limit(
    opener: Record, source: float, against: float, pace: float, echo: float, is_back: bool
) -> float:
    opener.once += opener.high * (source - opener.once) + 1e-100  # never subnormal
    opener.twice += opener.high * (opener.once - opener.twice)
    opener.slow += opener.low * (opener.twice - opener.slow)
    swing = opener.twice - opener.slow
    limit = sqrt((opener.spreads * opener.spread) ** 2 + opener.floor**2)
    upward = swing / max(limit, opener.echo * opener.down)
    downward = -swing / max(against * limit, opener.echo * opener.up)
    opener.up = max(opener.up * echo, swing, 1e-9)
    opener.down = max(opener.down * echo, 0.0 if is_back else -swing, 1e-9)
    change = pace if abs(swing) > MEDIAN_SIZE * opener.spread else -pace
    # Far below the floor a spread does not matter, and would take long to come back from.
    opener.spread = max(opener.spread * (1 + change * (not is_back)), opener.floor / 30)
    return max(upward, downward)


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
