"""A causal detector of blinks.

A blink is a bump: the lead leaves its baseline and comes back within a few tenths of a second.
Saccades and jumps do not come back, and spikes and rhythms do not survive smoothing. A bump must
be far beyond what the lead's own noise could make, until blinks are known and show what to expect.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.traces import (
    CLOCK_FIELDS,
    MASK,
    NEVER,
    TRACE_FIELDS,
    Record,
    Records,
    advance,
    make_clock,
    quantile,
    report,
    ticks,
    vertex,
)

_REFRACTORY = 0.2  # s
_N_NOISE = 400  # values of the bump filter, 50 ms apart
_N_HEIGHTS = 9

_CLOCK = np.dtype(
    [
        *CLOCK_FIELDS,
        ("width", "i8"),  # ticks of smoothing
        ("reach", "i8"),  # ticks from a bump's top to its feet
        ("stride", "i8"),  # ticks between values of the noise
        ("last_seen", "i8"),  # tick of the last blink in any lead, reported or not
        ("scratch", "f8", _N_NOISE),
    ],
    align=True,
)
# What a lead knows about its bumps in one direction.
_SIDE = np.dtype(
    [
        ("top", "i8"),  # tick of the bump that is waiting to come down, or NEVER
        ("heights", "f8", _N_HEIGHTS),
        ("n_blinks", "i8"),
        ("typical", "f8"),
        ("votes", "f8"),  # for this being the direction of blinks
    ],
    align=True,
)
_TRACK = np.dtype(
    [
        *TRACE_FIELDS,
        ("floor", "f8"),
        ("smooth", "f8", MASK + 1),
        ("noise", "f8", _N_NOISE),
        ("n_noise", "i8"),
        ("up", _SIDE),
        ("down", _SIDE),
        ("last_blink", "i8"),  # tick
        ("place", "f8"),  # the same, in the trace and between ticks
        ("standing", "f8"),  # how clearly it saw the last blinks, against the other leads
    ],
    align=True,
)


class BlinkDetector(NamedTuple):
    """The state of `find_blinks`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_blink_detector(sfreq: float, floors: Floats) -> BlinkDetector:
    """A detector for leads in order of preference, in any unit and polarity.

    floors: (n_leads,) the smallest height of a blink in each lead's unit; 0 for no such limit.
    """
    clock, tracks = make_clock(_CLOCK, sfreq, 100.0), np.zeros(len(floors), _TRACK)
    for name, seconds in [("width", 0.09), ("reach", 0.15), ("stride", 0.05)]:
        clock[name] = np.maximum(1, np.round(seconds * clock["rate"]))
    tracks["floor"] = floors
    clock["last_seen"] = tracks["last_blink"] = tracks["up"]["top"] = tracks["down"]["top"] = NEVER
    return BlinkDetector(clock, tracks)


@kernel
def find_blinks(state: BlinkDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the blink's peak, sample at which it was decided, lead). There are at most
    five a second. Nothing is learned or reported from a lead where `usable` is False.
    """
    clock, tracks = state.clock[0], state.tracks
    n_found = np.int64(0)
    for t in range(len(leads)):
        if not advance(clock, tracks, leads, usable, t):
            continue
        for c in range(len(tracks)):
            track = tracks[c]
            if not _follow_noise(clock, track):
                track.up.top = track.down.top = NEVER
                continue
            for sign in (1.0, -1.0):
                side, other = (track.up, track.down) if sign > 0 else (track.down, track.up)
                top = _finished_bump(clock, track, side, sign)
                if top == NEVER or not _has_blink_shape(clock, track, top, sign):
                    continue
                clearness = _weigh_bump(clock, track, side, other, top, sign)
                if clearness > 0 and _has_the_say(clock, tracks, c, clearness):
                    n_found = report(clock, track.place, c, found, n_found)
    return n_found


@kernel
def _follow_noise(clock: Record, track: Record) -> bool:
    """Extend the smooth trace and the record of noise by a tick. False until the lead settles."""
    now, smooth = clock.tick, track.smooth
    total = 0.0
    for k in range(clock.width):
        total += track.trace[(now - k) & MASK]
    smooth[now & MASK] = total / clock.width
    settled = track.n_usable - clock.n_taps - clock.width
    # The noise is taken late enough for blinks to be known and left out.
    middle = now - 4 * clock.reach
    clear = middle - track.last_blink > 3 * clock.reach
    if settled > 5 * clock.reach and clear and now % clock.stride == 0:
        feet = smooth[(middle - clock.reach) & MASK] + smooth[(middle + clock.reach) & MASK]
        track.noise[track.n_noise % _N_NOISE] = abs(smooth[middle & MASK] - feet / 2)
        track.n_noise += 1
    return settled > 3 * clock.reach


@kernel
def _finished_bump(clock: Record, track: Record, side: Record, sign: float) -> int:
    """The tick of the top of a bump that has just come far enough down, else NEVER."""
    now, smooth = clock.tick, track.smooth
    value = sign * smooth[now & MASK]
    rising = value > sign * smooth[(now - 1) & MASK]
    if rising and (side.top == NEVER or value > sign * smooth[side.top & MASK]):
        side.top = now
    top = side.top
    if top == NEVER or now - top < clock.reach:
        return NEVER
    peak = sign * smooth[top & MASK]
    if peak - value > 0.45 * (peak - sign * smooth[(top - clock.reach) & MASK]):
        side.top = NEVER
        return top
    if now - top > 0.25 * clock.rate:
        side.top = NEVER
    return NEVER


@kernel
def _has_blink_shape(clock: Record, track: Record, top: int, sign: float) -> bool:
    smooth, trace = track.smooth, track.trace
    peak = sign * smooth[top & MASK]
    foot = sign * smooth[(top - clock.reach) & MASK]
    rise, fall = peak - foot, peak - sign * smooth[clock.tick & MASK]
    if rise <= 0.35 * fall or top - track.last_blink < _REFRACTORY * clock.rate:
        return False
    # Spikes and rhythms are far larger in the trace than once smoothed; jumps are far steeper.
    middle, gap = top - clock.width // 2, ticks(clock, 0.02)
    highest, lowest, steepest, place = -np.inf, np.inf, 0.0, middle
    for k in range(middle - clock.reach, middle + clock.reach // 2):
        value = sign * trace[k & MASK]
        if value > highest:
            highest, place = value, k
        lowest = min(lowest, value)
        steepest = max(steepest, abs(trace[k & MASK] - trace[(k - gap) & MASK]))
    if rise < 0.5 * (highest - lowest) or steepest * 0.02 * clock.rate / gap > 0.7 * rise:
        return False
    # The valley between two blinks, or the way back from a glance, only returns to the baseline.
    n = min(24, (track.n_usable - (clock.tick - top) - clock.n_taps - clock.width) // clock.stride)
    for k in range(n):
        clock.scratch[k] = sign * smooth[(top - k * clock.stride) & MASK]
    return peak - quantile(clock.scratch, n, 0.5) > 0.6 * rise


@kernel
def _weigh_bump(
    clock: Record, track: Record, side: Record, other: Record, top: int, sign: float
) -> float:
    """Learn from a well-shaped bump. Returns its z-score if it is a blink, else 0."""
    smooth = track.smooth
    peak = sign * smooth[top & MASK]
    rise = peak - sign * smooth[(top - clock.reach) & MASK]
    height = (rise + peak - sign * smooth[clock.tick & MASK]) / 2
    n = min(track.n_noise, _N_NOISE)
    if n < 8 or rise < 0.75 * track.floor:
        return 0.0
    for k in range(n):
        clock.scratch[k] = track.noise[k]
    deviation = quantile(clock.scratch, n, 0.5) / 0.6745 * (1 + 20 / n)
    z = height / max(deviation, 0.01 * height)
    known = side.votes > 1.5
    if z < (3.5 if known else 6.5) or (known and height < 0.4 * side.typical and z < 1e9):
        return 0.0
    side.votes = 0.9 * side.votes + 1
    other.votes *= 0.9
    side.heights[side.n_blinks % _N_HEIGHTS] = height
    side.n_blinks += 1
    n = min(side.n_blinks, _N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = side.heights[k]
    side.typical = quantile(clock.scratch, n, 0.49)
    if side.votes * side.typical < other.votes * other.typical:
        return 0.0
    track.last_blink = top
    turn = vertex(smooth[(top - 1) & MASK], smooth[top & MASK], smooth[(top + 1) & MASK])
    track.place = top + turn - (clock.width - 1) / 2
    return z


@kernel
def _has_the_say(clock: Record, tracks: Records, lead: int, clearness: float) -> bool:
    """Whether `lead`'s last blink is a new one, and no other lead sees blinks plainly better."""
    track = tracks[lead]
    best = 0.0
    if abs(track.last_blink - clock.last_seen) >= _REFRACTORY * clock.rate:
        clock.last_seen = track.last_blink
        for c in range(len(tracks)):
            tracks[c].standing *= 0.75
    for c in range(len(tracks)):
        if tracks[c].n_usable > clock.rate:
            best = max(best, tracks[c].standing)
    worthy = track.standing >= 0.5 * best
    track.standing += clearness
    return worthy and track.place - clock.last_event >= _REFRACTORY * clock.rate
