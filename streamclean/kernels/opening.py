"""When a gate opens, and how far: from one source, in units of a typical artifact."""

from math import exp, pi, sqrt
from typing import Any, NamedTuple

import numpy as np

from streamclean.kernels.jit import kernel, record_type
from streamclean.kernels.traces import MEDIAN_SIZE, Record, Records


class Opener(NamedTuple):
    """One band of the source, and the limit beyond which it opens the gate."""

    low: float  # Hz
    high: float  # Hz
    spreads: float  # the limit, in standard deviations of calm time...
    floor: float  # ...added in quadrature to this share of a typical artifact
    echo: float  # but at least this many times the last swing the other way, as a rhythm has one
    jitters: float  # and this many times the source's jitter, which muscle raises at once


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
# removed at the least change to calm time and to planted rhythms. `jitters` were set afterwards,
# to keep clenches out at little cost in artifact removed; 0 lets a blink be seen in a clench.
BLINK = Tuning(
    quick=Opener(low=1.6, high=120, spreads=2.6, floor=0.062, echo=1.9, jitters=17.5),
    smooth=Opener(low=0.8, high=10, spreads=3, floor=0.12, echo=1.9, jitters=0),
    against=1.5,
    steepness=110,
    held_from=2.3,
    closing=0.09,
    baseline=0.3,
    reserve=0,
)
SACCADE = Tuning(
    quick=Opener(low=3.5, high=45, spreads=2.2, floor=0.24, echo=1.1, jitters=8.7),
    smooth=Opener(low=1.1, high=18, spreads=5, floor=0.28, echo=1.0, jitters=8.7),
    against=1,
    steepness=45,
    held_from=1.4,
    closing=0.02,
    baseline=0.14,
    reserve=1.1,
)

SHUT, WIDEST = 0.5, 2000.0  # Hz of opening
_POWER = 3.2  # of the excess over the limit: a chance crossing hardly opens the gate
# An artifact is rare while its tally is under this. It counts crossings of the limit by this
# factor, at most one in so many s, and forgets them in so many s.
_RARE, _TALLIED, _TALLY_PAUSE, _TALLY_MEMORY = 4.5, 1.5, 0.3, 35.0
_ECHO = 0.15  # s for which a swing is remembered: a cycle of theta
_JITTER_ABOVE, _JITTER_MEMORY = 25.0, 0.08  # Hz, where muscle outweighs the eyes; s: a few twitches
_BEYOND_RHYTHMS, _LATELY = 0.45, 0.7  # a swing this large within about so many s was a blink
_SPREAD_PACE = 0.3  # share by which a spread can change in a second, once it has settled
_FIRST_PACE, _OPEN_PACE = 2.0, 0.25  # the same at first; and the part of it that is left while open
_MOST_SPREAD = 2.5  # times that of the learned background, which knows to leave out faults

_OPENER = record_type(
    [(name, "f8") for name in (*Opener._fields, "once", "twice", "slow", "spread", "up", "down")]
)
_JITTER = record_type([(name, "f8") for name in ("low", "pace", "slow", "up", "down")])
_AS_TUNED = ("against", "steepness", "held_from", "reserve")
OPENING_FIELDS: list[Any] = [
    ("quick", _OPENER),
    ("smooth", _OPENER),
    *((name, "f8") for name in (*_AS_TUNED, "closing", "echo")),
    ("jitter", _JITTER),
    ("period", "f8"),  # s
    ("age", "f8"),  # s since the gate first had a pattern
    ("held", "f8"),  # Hz of opening that is left from the artifact so far
    ("lately", "f8"),  # the largest swing
    ("tally", "f8"),
    ("tallied_at", "f8"),  # age
]


def make_opening(dtype: np.dtype, sfreq: float, tuning: Tuning) -> Records:
    """One record with `OPENING_FIELDS`. Times and frequencies become shares for each sample."""
    state = np.zeros(1, dtype)
    for name, opener in [("quick", tuning.quick), ("smooth", tuning.smooth)]:
        low, high = (1 - exp(-2 * pi * edge / sfreq) for edge in opener[:2])
        for field, value in opener._replace(low=low, high=high)._asdict().items():
            state[name][field] = value
    for name in _AS_TUNED:
        state[name] = getattr(tuning, name)
    state["closing"], state["echo"] = (exp(-1 / (s * sfreq)) for s in (tuning.closing, _ECHO))
    state["jitter"]["low"] = 1 - exp(-2 * pi * _JITTER_ABOVE / sfreq)
    state["jitter"]["pace"] = 1 - exp(-1 / (_JITTER_MEMORY * sfreq))
    state["period"] = 1 / sfreq
    return state


@kernel
def find_opening(
    state: Record, source: float, spread: float, signed: bool, is_masked: bool
) -> float:
    """Advance both openers by a sample, and give the opening in Hz.

    `spread` is that of the learned background. `is_masked`: another gate is open, whose artifact
    may leak into this source.
    """
    state.quick.spread = min(state.quick.spread, _MOST_SPREAD * spread)
    state.smooth.spread = min(state.smooth.spread, _MOST_SPREAD * spread)
    pace = state.period * max(_SPREAD_PACE, _FIRST_PACE / (1 + state.age))
    pace *= _OPEN_PACE if state.held > 0 else 1.0
    size = state.smooth.once - state.smooth.slow
    state.lately = max(state.lately * (1 - state.period / _LATELY), size, 1e-9)
    # The way back from a blink is no rhythm's trough, and must not hide the next of a fast run.
    is_back = signed and state.lately > _BEYOND_RHYTHMS
    against = state.against if signed else 1.0
    jitter = _jitter(state.jitter, state.quick.twice)
    quick = _over_limit(state.quick, source, jitter, against, pace, state.echo, is_back)
    smooth = _over_limit(state.smooth, source, jitter, against, pace, state.echo, is_back)
    over = max(quick, smooth)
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
def _jitter(state: Record, source: float) -> float:
    """How far the source has lately moved fast *both* ways. An eye's onset goes one way only."""
    change = source - state.slow
    state.slow += state.low * change
    fast = change * (1 - state.low / 2)  # a gain of 1 at any sampling rate
    state.up += state.pace * (max(fast, 1e-9) - state.up)
    state.down += state.pace * (max(-fast, 1e-9) - state.down)
    return min(state.up, state.down)


@kernel
def _over_limit(
    opener: Record,
    source: float,
    jitter: float,
    against: float,
    pace: float,
    echo: float,
    is_back: bool,
) -> float:
    opener.once += opener.high * (source - opener.once) + 1e-100  # never subnormal
    opener.twice += opener.high * (opener.once - opener.twice)
    opener.slow += opener.low * (opener.twice - opener.slow)
    swing = opener.twice - opener.slow
    limit = sqrt((opener.spreads * opener.spread) ** 2 + opener.floor**2)
    limit = max(limit, opener.jitters * jitter)
    upward = swing / max(limit, opener.echo * opener.down)
    downward = -swing / max(against * limit, opener.echo * opener.up)
    opener.up = max(opener.up * echo, swing, 1e-9)
    opener.down = max(opener.down * echo, 0.0 if is_back else -swing, 1e-9)
    change = pace if abs(swing) > MEDIAN_SIZE * opener.spread else -pace
    # Far below the floor a spread does not matter, and would take long to come back from.
    opener.spread = max(opener.spread * (1 + change * (not is_back)), opener.floor / 30)
    return max(upward, downward)
