"""A causal detector of saccades.

A saccade is a step: the lead moves within a few hundredths of a second, and then stays. Blinks and
rhythms come back, and drift is slow.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints, kernel, record_type
from streamclean.kernels.traces import (
    CLOCK_FIELDS,
    MASK,
    MEDIAN_SIZE,
    RING,
    TRACE_FIELDS,
    Record,
    Records,
    advance,
    make_clock,
    quantile,
    report,
)

_LOWEST_RATE = 100.0  # Hz
# A lead's level is taken in windows on either side of the step's middle, which end at these times.
_EDGE, _NEAR, _FAR, _LAST = 0.02, 0.09, 0.18, 0.34  # s; by the last, a blink has been reported
_QUICK, _LEAST_QUICK = 0.04, 0.72  # this share of the step is made within so many s of its middle
_LEAST_LASTING = 0.3  # share of it between the far windows; headbands high-pass near 1 Hz
_MOST_STRAY = 0.35  # of a lead that also shows blinks: its levels on one side, over the step
_MOST_RIPPLE = 0.3  # the mean deviation within the near windows, over the step
_LEAST_Z = 6.0  # in standard deviations of the steps that noise makes; Gaussian noise never does
_REFRACTORY = 0.12  # s; the shortest fixation
_STRIDE, _N_NOISE, _FEWEST_NOISE = 0.05, 200, 40  # s between values of the noise; their numbers


_SPANS = {
    "edge": _EDGE,
    "near": _NEAR,
    "far": _FAR,
    "last": _LAST,
    "quick": _QUICK,
    "stride": _STRIDE,
}
_CLOCK = record_type(
    [*CLOCK_FIELDS, *((name, "i8") for name in _SPANS), ("scratch", "f8", _N_NOISE)]
)
_TRACK = record_type(
    [
        *TRACE_FIELDS,
        ("floor", "f8"),
        ("shows_blinks", "?"),
        ("steps", "f8", RING),  # the near window after each tick, less the one before it
        ("noise", "f8", _N_NOISE),
        ("n_noise", "i8"),
    ],
)


class SaccadeDetector(NamedTuple):
    """The state of `find_saccades`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_saccade_detector(sfreq: float, floors: Floats, shows_blinks: Bools) -> SaccadeDetector:
    """A detector for leads whose smallest steps are `floors` (n_leads,), each in its own unit."""
    tracks = np.zeros(len(floors), _TRACK)
    tracks["floor"], tracks["shows_blinks"] = floors, shows_blinks
    clock = make_clock(_CLOCK, sfreq, _LOWEST_RATE)
    for name, seconds in _SPANS.items():
        clock[name] = np.maximum(1, np.round(seconds * clock["rate"]))
    return SaccadeDetector(clock, tracks)


@kernel
def find_saccades(state: SaccadeDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the step's middle, sample at which it was decided, lead).
    """
    clock, tracks = state.clock[0], state.tracks
    n_found = len(found[:0])  # A literal 0 would have `report` compiled twice.
    for t in range(len(leads)):
        if not advance(clock, tracks, leads, usable, t):
            continue
        edge, near, last = clock.edge, clock.near, clock.last
        newest, middle = clock.tick - near, clock.tick - last
        for c in range(len(tracks)):
            track = tracks[c]
            step = _level(track, newest, edge, near) - _level(track, newest, -near, -edge)
            track.steps[newest & MASK] = step
            if track.n_usable <= 2 * last + clock.n_taps:
                continue
            if clock.tick % clock.stride == 0:
                track.noise[track.n_noise % _N_NOISE] = abs(step)
                track.n_noise += 1
            is_new = middle - clock.last_event >= _REFRACTORY * clock.rate
            if is_new and _is_step(clock, track, middle) and _is_clear(clock, track, middle):
                n_found = report(clock, float(middle), c, found, n_found)
    return n_found


@kernel
def _level(track: Record, middle: int, first: int, last: int) -> float:
    total = 0.0
    for k in range(middle + first, middle + last + 1):
        total += track.past[k & MASK]
    return total / (last - first + 1)


@kernel
def _is_step(clock: Record, track: Record, middle: int) -> bool:
    """Whether the lead steps at `middle`, quickly and to stay."""
    step, trace = track.steps[middle & MASK], track.past
    if abs(step) <= track.floor:
        return False
    edge, near, far = clock.edge, clock.near, clock.far
    for k in range(middle - near, middle + near + 1):
        if abs(track.steps[k & MASK]) > abs(step):
            return False
    quick, last = clock.quick, clock.last
    if (trace[(middle + quick) & MASK] - trace[(middle - quick) & MASK]) / step < _LEAST_QUICK:
        return False
    before, after = _level(track, middle, -near, -edge), _level(track, middle, edge, near)
    earlier, later = _level(track, middle, -far, -near), _level(track, middle, near, far)
    ripple = 0.0
    for k in range(edge, near + 1):
        ripple += abs(trace[(middle - k) & MASK] - before) + abs(trace[(middle + k) & MASK] - after)
    if ripple > _MOST_RIPPLE * abs(step) * 2 * (near - edge + 1):
        return False
    if not track.shows_blinks:
        return (later - earlier) / step > _LEAST_LASTING
    earliest, latest = _level(track, middle, -last, -far), _level(track, middle, far, last)
    stray = max(abs(earlier - before), abs(earliest - before), abs(later - after))
    return max(stray, abs(latest - after)) < _MOST_STRAY * abs(step)


@kernel
def _is_clear(clock: Record, track: Record, middle: int) -> bool:
    """Whether the step is beyond the lead's noise, over the last 10 s and over the last 2 s."""
    if track.n_noise < _FEWEST_NOISE:
        return False
    noise = 0.0
    for n, weight in ((min(track.n_noise, _N_NOISE), 1.0), (_FEWEST_NOISE, 0.6)):
        for k in range(n):
            clock.scratch[k] = track.noise[(track.n_noise - 1 - k) % _N_NOISE]
        noise = max(noise, weight * quantile(clock.scratch, n, 0.5) / MEDIAN_SIZE)
    return abs(track.steps[middle & MASK]) > _LEAST_Z * noise
