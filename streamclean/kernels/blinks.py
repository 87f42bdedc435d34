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
    RING,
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
_N_NOISE, _N_LATELY = 400, 24  # values of the bump filter, 50 ms apart
_N_HEIGHTS = 9
_SMOOTHED = 0.75  # what smoothing leaves of a short blink's height
# Gaussian noise practically never reaches the first; the second is for bumps like the last blinks.
_Z_UNEXPECTED, _Z_EXPECTED = 6.5, 4.0
_Z_LIKELY = 2.7  # Such bumps are kept out of the noise, or constant blinking would pass for it.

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
        ("sign", "f8"),
        ("is_open", "?"),  # whether a bump is waiting to come down
        ("top", "i8"),  # its tick in the smooth trace
        ("peak", "f8"),  # its value there, times the sign
        ("rise", "f8"),
        ("fall", "f8"),
        ("heights", "f8", _N_HEIGHTS),
        ("n_heights", "i8"),
        ("typical", "f8"),
        ("votes", "f8"),  # for this being the direction of blinks
    ],
    align=True,
)
_TRACK = np.dtype(
    [
        *TRACE_FIELDS,
        ("floor", "f8"),
        ("smooth", "f8", RING),
        ("noise", "f8", _N_NOISE),
        ("n_noise", "i8"),
        ("usual_noise", "f8"),  # at its last blink
        ("up", _SIDE),
        ("down", _SIDE),
        ("last_bump", "i8"),  # tick of the last likely blink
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
    clock["last_seen"] = tracks["last_bump"] = tracks["last_blink"] = NEVER
    tracks["up"]["sign"], tracks["down"]["sign"] = 1.0, -1.0
    return BlinkDetector(clock, tracks)


@kernel
def find_blinks(state: BlinkDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the peak, sample at which it was decided, lead). Blinks come in order and
    at least 0.2 s apart. Nothing is learned or reported where `usable` is False.
    """
    clock, tracks = state.clock[0], state.tracks
    n_found = len(found[:0])  # A literal 0 would have `report` compiled twice.
    for t in range(len(leads)):
        if not advance(clock, tracks, leads, usable, t):
            continue
        for c in range(len(tracks)):
            track = tracks[c]
            if not _follow_noise(clock, track):
                track.up.is_open = track.down.is_open = False
                continue
            for side, other in ((track.up, track.down), (track.down, track.up)):
                if not (_bump_is_over(clock, track, side) and _has_blink_shape(clock, track, side)):
                    continue
                clearness = _weigh_bump(clock, track, side, other)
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
    # The noise is taken late enough for likely blinks to be known and left out.
    middle = now - 4 * clock.reach
    clear = middle - track.last_bump > 3 * clock.reach
    if settled > 5 * clock.reach and clear and now % clock.stride == 0:
        feet = smooth[(middle - clock.reach) & MASK] + smooth[(middle + clock.reach) & MASK]
        track.noise[track.n_noise % _N_NOISE] = abs(smooth[middle & MASK] - feet / 2)
        track.n_noise += 1
    return settled > 3 * clock.reach


@kernel
def _bump_is_over(clock: Record, track: Record, side: Record) -> bool:
    """Follow `side`'s bump for a tick. True once it has come far enough down to be judged."""
    now, smooth, sign = clock.tick, track.smooth, side.sign
    value = sign * smooth[now & MASK]
    if value > sign * smooth[(now - 1) & MASK] and (not side.is_open or value > side.peak):
        side.is_open, side.top, side.peak, side.fall = True, now, value, 0.0
    if not side.is_open:
        return False
    side.fall = max(side.fall, side.peak - value)
    if now - side.top == clock.reach:
        side.rise = side.peak - _lowest(smooth, sign, side.top - clock.reach, side.top)
    if now - side.top < clock.reach:
        return False
    is_over = side.fall > 0.45 * side.rise
    side.is_open = not is_over and now - side.top < 0.25 * clock.rate
    return is_over


@kernel
def _lowest(ring: Floats, sign: float, start: int, stop: int) -> float:
    lowest = np.inf
    for k in range(start, stop):
        lowest = min(lowest, sign * ring[k & MASK])
    return lowest


@kernel
def _has_blink_shape(clock: Record, track: Record, side: Record) -> bool:
    """Whether `side`'s bump is none of the other things that move an eye lead."""
    smooth, trace, sign, top, rise = track.smooth, track.trace, side.sign, side.top, side.rise
    if rise <= 0.35 * side.fall or top - track.last_blink < _REFRACTORY * clock.rate:
        return False
    if rise < 0.45 * (side.peak - _lowest(smooth, sign, top - 2 * clock.reach, top)):
        return False  # The crest of a slow wave.
    middle, gap = top - clock.width // 2, ticks(clock.rate, 0.02)
    highest = -_lowest(trace, -sign, middle - clock.reach, middle + clock.reach)
    if highest - side.peak > 0.6 * rise:
        return False  # A spike or a rhythm, which smoothing has flattened.
    steepest, n_crest, n_body = 0.0, 0, 0
    for k in range(middle - clock.reach, clock.tick + 1):
        steepest = max(steepest, abs(trace[k & MASK] - trace[(k - gap) & MASK]))
        depth = highest - sign * trace[k & MASK]
        n_crest += depth < 0.2 * rise
        n_body += depth < 0.6 * rise
    if steepest * 0.02 * clock.rate / gap > 0.65 * (highest - side.peak + rise):
        return False  # A jump.
    if n_crest > 0.75 * n_body:
        return False  # A glance away and back, whose top is flat.
    # The valley between two blinks only returns to the baseline.
    settled = track.n_usable - (clock.tick - top) - clock.n_taps - clock.width
    n = min(24, settled // clock.stride)
    for k in range(n):
        clock.scratch[k] = sign * smooth[(top - k * clock.stride) & MASK]
    return side.peak - quantile(clock.scratch, n, 0.3 if side.votes > 0.5 else 0.5) > 0.5 * rise


@kernel
def _z_score(clock: Record, track: Record, height: float) -> float:
    """`height` in standard deviations of the bumps that the lead's noise makes."""
    # A short record of the noise may be too low by chance, and a long one may be out of date.
    n = min(track.n_noise, _N_NOISE)
    overall = (1 + 20 / n) * _noise(clock, track, n)
    lately = _noise(clock, track, min(n, _N_LATELY))
    lately *= 1.5 if lately > 2.5 * overall else 0.6
    between = 0.8 * _noise(clock, track, min(n, 4 * _N_LATELY))
    return height / max(overall, between, lately, 0.01 * height)


@kernel
def _noise(clock: Record, track: Record, n: int) -> float:
    """The standard deviation of the last `n` values of the noise, from their median."""
    for k in range(n):
        clock.scratch[k] = track.noise[(track.n_noise - 1 - k) % _N_NOISE]
    return quantile(clock.scratch, n, 0.5) / 0.6745


@kernel
def _weigh_bump(clock: Record, track: Record, side: Record, other: Record) -> float:
    """Learn from a well-shaped bump. Returns its z-score if it is a blink, else 0."""
    if track.n_noise < _N_LATELY // 2 or side.rise < _SMOOTHED * track.floor:
        return 0.0
    height = (side.rise + side.fall) / 2
    z = _z_score(clock, track, height)
    if z > _Z_LIKELY:
        track.last_bump = side.top
    is_known = side.votes > 1.5 and not _is_outvoted(side, other)
    is_small = is_known and height < 0.4 * side.typical
    is_huge = is_known and height > 4 * side.typical
    if z < (_Z_EXPECTED if is_known and not (is_small or is_huge) else _Z_UNEXPECTED):
        return 0.0
    # Small bumps between blinks are eye movements. If the blinks stay away, they have shrunk.
    if is_small and side.top - track.last_blink < 8 * clock.rate:
        return 0.0
    side.votes = 0.95 * side.votes + 1
    other.votes *= 0.95
    side.heights[side.n_heights % _N_HEIGHTS] = height
    side.n_heights += 1
    n = min(side.n_heights, _N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = side.heights[k]
    side.typical = quantile(clock.scratch, n, 0.49)
    if is_small or (is_huge and n > 4) or _is_outvoted(side, other):
        return 0.0
    top, smooth = side.top, track.smooth
    turn = vertex(smooth[(top - 1) & MASK], smooth[top & MASK], smooth[(top + 1) & MASK])
    track.last_blink, track.place = top, top + turn - (clock.width - 1) / 2
    return z


@kernel
def _is_outvoted(side: Record, other: Record) -> bool:
    """Blinks go the way of the larger bumps, unless those are much the rarer."""
    return side.votes < other.votes * min(2.0, (other.typical / side.typical) ** 2)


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
        rival = tracks[c]
        if rival.n_usable > clock.rate and rival.standing > best:
            noise = _noise(clock, rival, min(rival.n_noise, _N_LATELY))
            if rival.usual_noise / 5 <= noise <= 4 * rival.usual_noise:  # neither dead nor loose
                best = rival.standing
    worthy = track.standing >= 0.5 * best
    track.standing += clearness
    track.usual_noise = _noise(clock, track, min(track.n_noise, _N_NOISE))
    return worthy and track.place - clock.last_event >= _REFRACTORY * clock.rate
