"""A causal detector of blinks.

A blink is a bump: the lead leaves its baseline and comes back within a few tenths of a second.
Saccades and jumps do not come back, and spikes and rhythms do not survive smoothing. A bump must
be far beyond what the lead's own noise could make, until blinks are known and show what to expect.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints, kernel, record_type
from streamclean.kernels.traces import (
    CLOCK_FIELDS,
    MASK,
    MEDIAN_SIZE,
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

_LOWEST_RATE = 100.0  # Hz
_REFRACTORY = 0.2  # s
_WIDTH = 0.09  # s of smoothing: it takes out alpha, and leaves most of a blink
_REACH = 0.15  # s from a bump's top to its feet
_SMOOTHED = 0.75  # what smoothing leaves of a short blink's height

# A bump's shape. Shares are of its rise in the smooth trace.
_BACK, _BACK_WITHIN = 0.45, 0.25  # it has come down by this share within so many s of its top
_LEAST_RISE = 0.2  # of its fall, which an amplifier's high-pass deepens; less is a look down
_LEAST_LATE_RISE = 0.45  # of the rise over twice the reach; less is the crest of a slow wave
_MOST_SMOOTHED_OFF = 1.3  # more is a spike; the shortest blinks last 50 ms
_MOST_TROUGH = 0.4  # below its foot, just before it; more is a rhythm
_MOST_REBOUND = 0.5  # of its height, right after it; more is a rhythm's next crest
_JUMP, _JUMP_WITHIN = 0.65, 0.02  # a jump makes this share of its height within so many s
_RIPPLE = 2.0  # standard deviations of fast noise allowed for in those, and needed of the bump
_CREST, _BODY, _MOST_CREST = 0.2, 0.6, 0.75  # a glance spends this share of its body in its crest
_FIXATION = 0.15  # s, at least; an amplifier that clips also flattens a blink's crest
_LEAST_ABOVE = 0.5  # over the baseline; the valley between two blinks only returns to it
_RUN, _LEAST_ABOVE_IN_RUN = 1.0, 0.3  # s after a blink, in whose dip the next may start
_MOST_DIP = 0.6  # under the baseline just before it, over its height above; more is theta
_BASELINE, _BASELINE_UNDER_BLINKS = 0.5, 0.3  # quantiles of the trace, once blinks go that way

# The noise: sizes of the bumps that the lead makes between blinks.
_STRIDE = 0.05  # s between values
_N_NOISE, _N_BETWEEN, _N_LATELY, _FEWEST_NOISE = 400, 96, 24, 12  # values
_FEW_VALUES = 20  # a record this short may be too low by half, by chance
_BETWEEN, _LATELY = 0.8, 0.6  # weights of the shorter records, which blinks swell more easily
_LOOSE, _LATELY_IF_LOOSE = 2.5, 1.5  # noise that has risen so many times may still be rising
_CLEAREST = 100.0  # z; a lead with no noise at all is no clearer

# Gaussian noise practically never reaches the first; the second is for bumps like the last blinks.
_Z_UNEXPECTED, _Z_EXPECTED = 6.5, 3.7
_Z_LIKELY = 2.7  # Such bumps are kept out of the noise, or constant blinking would pass for it.
_N_HEIGHTS = 9
_SMALL, _HUGE = 0.4, 4.0  # of the typical height: eye movements, and movements of the head
_SHRUNK_AFTER = 8.0  # s without a blink, after which small bumps may be the blinks
_VOTES_KEPT, _KNOWN_FROM = 0.95, 1.5  # at each blink; the votes of two blinks
_MOST_OUTVOTED = 2.0  # larger bumps win the direction unless they are so many times rarer

# Among leads.
_STANDING_KEPT, _LEAST_STANDING = 0.75, 0.5  # at each blink; of the best lead's, to report
_DEAD, _NOISY = 0.2, 4.0  # a lead's noise over its usual, beyond which its standing is void

_CLOCK = record_type(
    [
        *CLOCK_FIELDS,
        ("width", "i8"),  # ticks of smoothing
        ("reach", "i8"),  # ticks from a bump's top to its feet
        ("stride", "i8"),  # ticks between values of the noise
        ("last_seen", "i8"),  # tick of the last blink in any lead, reported or not
        ("scratch", "f8", _N_NOISE),
    ],
)
# What a lead knows about its bumps in one direction.
_SIDE = record_type(
    [
        ("sign", "f8"),
        ("is_open", "?"),  # whether a bump is waiting to come down
        ("top", "i8"),  # its tick in the smooth trace
        ("peak", "f8"),  # its value there, times the sign
        ("rise", "f8"),
        ("fall", "f8"),
        ("ripple", "f8"),  # the fast noise around it
        ("heights", "f8", _N_HEIGHTS),
        ("n_heights", "i8"),
        ("typical", "f8"),
        ("votes", "f8"),  # for this being the direction of blinks
    ],
)
_TRACK = record_type(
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
)


class BlinkDetector(NamedTuple):
    """The state of `find_blinks`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_blink_detector(sfreq: float, floors: Floats) -> BlinkDetector:
    """A detector for leads in order of preference, in any unit and polarity.

    floors: (n_leads,) the smallest height of a blink in each lead's unit; 0 for no such limit.
    """
    clock, tracks = make_clock(_CLOCK, sfreq, _LOWEST_RATE), np.zeros(len(floors), _TRACK)
    for name, seconds in [("width", _WIDTH), ("reach", _REACH), ("stride", _STRIDE)]:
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
    settled = track.n_usable - clock.n_taps
    if settled == 1:  # A level past, so that a gap hides no blink after it.
        for k in range(RING):
            track.past[k] = smooth[k] = track.past[now & MASK]
    total = 0.0
    for k in range(clock.width):
        total += track.past[(now - k) & MASK]
    smooth[now & MASK] = total / clock.width
    # The noise is taken late enough for likely blinks to be known and left out.
    middle = now - 4 * clock.reach
    clear = middle - track.last_bump > 3 * clock.reach
    if settled > 5 * clock.reach + clock.width and clear and now % clock.stride == 0:
        feet = smooth[(middle - clock.reach) & MASK] + smooth[(middle + clock.reach) & MASK]
        track.noise[track.n_noise % _N_NOISE] = abs(smooth[middle & MASK] - feet / 2)
        track.n_noise += 1
    return settled > 0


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
    is_over = side.fall > _BACK * side.rise
    side.is_open = not is_over and now - side.top < _BACK_WITHIN * clock.rate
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
    smooth, trace, sign, top, rise = track.smooth, track.past, side.sign, side.top, side.rise
    if rise <= _LEAST_RISE * side.fall or top - track.last_blink < _REFRACTORY * clock.rate:
        return False
    foot = _lowest(smooth, sign, top - 2 * clock.reach, top)
    if rise < _LEAST_LATE_RISE * (side.peak - foot):
        return False
    for k in range(_N_LATELY):
        clock.scratch[k] = sign * smooth[(top - k * clock.stride) & MASK]
    share = _BASELINE_UNDER_BLINKS if side.votes > _KNOWN_FROM - 1 else _BASELINE
    baseline = quantile(clock.scratch, _N_LATELY, share)
    above, is_in_run = side.peak - baseline, top - track.last_blink < _RUN * clock.rate
    if (
        above
        <= (_LEAST_ABOVE_IN_RUN if is_in_run and side.votes > _KNOWN_FROM else _LEAST_ABOVE) * rise
    ):
        return False
    if not is_in_run and baseline - foot > _MOST_DIP * above:
        return False

    middle, gap = top - clock.width // 2, ticks(clock.rate, _JUMP_WITHIN)
    for k in range(_N_BETWEEN):
        clock.scratch[k] = abs(trace[(middle - k) & MASK] - trace[(middle - k - gap) & MASK])
    ripple = _RIPPLE * quantile(clock.scratch, _N_BETWEEN, 0.5) / MEDIAN_SIZE
    highest = -_lowest(trace, -sign, middle - clock.reach, middle + clock.reach)
    side.ripple = ripple
    if rise + side.fall < 2 * ripple or highest - side.peak > _MOST_SMOOTHED_OFF * rise + ripple:
        return False
    height, trough, rebound = highest - side.peak + rise, np.inf, 0.0
    for k in range(middle, clock.tick + 1):
        trough = min(trough, sign * trace[k & MASK])
        rebound = max(rebound, sign * trace[k & MASK] - trough)
    before = side.peak - rise - _lowest(trace, sign, middle - clock.reach, middle)
    if before > _MOST_TROUGH * rise + ripple or rebound > _MOST_REBOUND * height + ripple:
        return False
    steepest, n_crest, n_body = 0.0, 0, 0
    for k in range(middle - clock.reach, clock.tick + 1):
        steepest = max(steepest, sign * (trace[k & MASK] - trace[(k - gap) & MASK]))
        depth = highest - sign * trace[k & MASK]
        n_crest += depth < _CREST * rise
        n_body += depth < _BODY * rise
    jump = (steepest - ripple) * _JUMP_WITHIN * clock.rate / gap
    is_glance = n_crest > max(_MOST_CREST * n_body, _FIXATION * clock.rate)
    return jump <= _JUMP * height and not is_glance


@kernel
def _z_score(clock: Record, track: Record, height: float) -> float:
    """`height` in standard deviations of the bumps that the lead's noise makes."""
    # A short record of the noise may be too low by chance, and a long one may be out of date.
    n = min(track.n_noise, _N_NOISE)
    overall = (1 + _FEW_VALUES / n) * _noise(clock, track, n)
    lately = _noise(clock, track, min(n, _N_LATELY))
    lately *= _LATELY_IF_LOOSE if lately > _LOOSE * overall else _LATELY
    between = _BETWEEN * _noise(clock, track, min(n, _N_BETWEEN))
    return height / max(overall, between, lately, height / _CLEAREST)


@kernel
def _noise(clock: Record, track: Record, n: int) -> float:
    """The standard deviation of the last `n` values of the noise, from their median."""
    for k in range(n):
        clock.scratch[k] = track.noise[(track.n_noise - 1 - k) % _N_NOISE]
    return quantile(clock.scratch, n, 0.5) / MEDIAN_SIZE


@kernel
def _weigh_bump(clock: Record, track: Record, side: Record, other: Record) -> float:
    """Learn from a well-shaped bump. Returns its z-score if it is a blink, else 0."""
    if track.n_noise < _FEWEST_NOISE or side.rise < _SMOOTHED * track.floor:
        return 0.0
    height = (side.rise + side.fall) / 2
    z = _z_score(clock, track, height)
    if z > _Z_LIKELY and height > 2 * side.ripple:
        track.last_bump = side.top
    is_known = side.votes > _KNOWN_FROM and not _is_outvoted(side, other)
    is_small = is_known and height < _SMALL * side.typical
    is_huge = is_known and height > _HUGE * side.typical
    if z < (_Z_EXPECTED if is_known and not (is_small or is_huge) else _Z_UNEXPECTED):
        return 0.0
    if is_small and side.top - track.last_blink < _SHRUNK_AFTER * clock.rate:
        return 0.0
    side.votes = _VOTES_KEPT * side.votes + 1
    other.votes *= _VOTES_KEPT
    side.heights[side.n_heights % _N_HEIGHTS] = height
    side.n_heights += 1
    n = min(side.n_heights, _N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = side.heights[k]
    side.typical = quantile(clock.scratch, n, 0.49)  # of two, the lower
    if is_small or (is_huge and n > _N_HEIGHTS // 2) or _is_outvoted(side, other):
        return 0.0
    top, smooth = side.top, track.smooth
    turn = vertex(smooth[(top - 1) & MASK], smooth[top & MASK], smooth[(top + 1) & MASK])
    track.last_blink, track.place = top, top + turn - (clock.width - 1) / 2
    return z


@kernel
def _is_outvoted(side: Record, other: Record) -> bool:
    """Blinks go the way of the larger bumps, unless those are much the rarer."""
    return side.votes < other.votes * min(_MOST_OUTVOTED, (other.typical / side.typical) ** 2)


@kernel
def _has_the_say(clock: Record, tracks: Records, lead: int, clearness: float) -> bool:
    """Whether `lead`'s last blink is a new one, and no other lead sees blinks plainly better."""
    track = tracks[lead]
    best = 0.0
    if abs(track.last_blink - clock.last_seen) >= _REFRACTORY * clock.rate:
        clock.last_seen = track.last_blink
        for c in range(len(tracks)):
            tracks[c].standing *= _STANDING_KEPT
    for c in range(len(tracks)):
        rival = tracks[c]
        if rival.n_usable > clock.rate and rival.standing > best:
            noise = _noise(clock, rival, min(rival.n_noise, _N_LATELY))
            if _DEAD * rival.usual_noise <= noise <= _NOISY * rival.usual_noise:
                best = rival.standing
    worthy = track.standing >= _LEAST_STANDING * best
    track.standing += clearness
    track.usual_noise = _noise(clock, track, min(track.n_noise, _N_NOISE))
    return worthy and track.place - clock.last_event >= _REFRACTORY * clock.rate
