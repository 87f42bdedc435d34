"""The front end of both detectors: leads at a working rate, free of mains, with a short past.

A detector's state is made of NumPy records. They give each quantity a name, and Numba takes one
array of them, however many fields it has, for the price of one argument.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.jit import Bools, Floats, Ints, kernel

Records: TypeAlias = NDArray[np.void]
Record: TypeAlias = Any

RING = 1024  # ticks (samples at the working rate) that a trace remembers
MASK = RING - 1
NEVER = -(2**40)  # the tick of something that has not happened
MEDIAN_SIZE = 0.6745  # of Gaussian noise, in standard deviations
_MAX_TAPS = 32

CLOCK_FIELDS: list[Any] = [
    ("rate", "f8"),  # ticks a second
    ("step", "i8"),  # samples a tick
    ("n_samples", "i8"),
    ("n_summed", "i8"),  # samples of the unfinished tick
    ("tick", "i8"),  # the last finished one
    ("n_taps", "i8"),
    ("taps", "f8", _MAX_TAPS),
    ("last_event", "i8"),  # tick in a trace
    ("last_lead", "i8"),
]
TRACE_FIELDS: list[Any] = [
    # A tick is a triangular average of two steps, so that little of the mains is aliased.
    ("this_sum", "f8"),  # of the unfinished tick
    ("next_sum", "f8"),
    ("n_usable", "i8"),  # ticks since the lead was last unusable
    ("input", "f8", _MAX_TAPS),
    ("past", "f8", RING),
]


def make_clock(dtype: np.dtype, sfreq: float, lowest_rate: float) -> Records:
    """One record with `CLOCK_FIELDS`, ticking at under twice `lowest_rate` (at most 250 Hz)."""
    clock = np.zeros(1, dtype)
    step = max(1, int(sfreq // lowest_rate))
    taps = _mains_free_taps(sfreq / step)
    clock["rate"], clock["step"], clock["n_taps"] = sfreq / step, step, len(taps)
    clock["taps"][0, : len(taps)] = taps
    clock["tick"], clock["last_event"] = -1, NEVER
    return clock


def _mains_free_taps(rate: float) -> Floats:
    """A symmetric low-pass of about 35 ms with zeros at 50 and 60 Hz and their harmonics.

    Being short and symmetric, it neither rings after an artifact nor bends a peak's time.
    """
    taps = np.ones(1)
    for mains in (50.0, 60.0):
        for harmonic in np.arange(mains, max(rate / 2, mains) + 1, mains):
            alias = abs(harmonic - rate * round(harmonic / rate))
            if alias > 25:  # Hz; a lower zero would take what the detectors need.
                taps = np.convolve(taps, [1, -2 * np.cos(2 * np.pi * alias / rate), 1])
    return taps / taps.sum()


@kernel
def advance(clock: Record, tracks: Records, leads: Floats, usable: Bools, t: int) -> bool:
    """Take in row `t` of `leads`. True if that finished a tick, which is then in each trace."""
    clock.n_samples += 1
    share = clock.n_summed / clock.step
    clock.n_summed += 1
    finished = clock.n_summed == clock.step
    if finished:
        clock.n_summed = 0
        clock.tick += 1
    for c in range(len(tracks)):
        track = tracks[c]
        if usable[t, c]:
            track.this_sum += (1 - share) * leads[t, c]
            track.next_sum += share * leads[t, c]
        else:
            track.n_usable = -1
        if finished:
            track.input[clock.tick & (_MAX_TAPS - 1)] = track.this_sum / clock.step
            track.this_sum, track.next_sum = track.next_sum, 0.0
            track.n_usable += 1
            total = 0.0
            for k in range(clock.n_taps):
                total += clock.taps[k] * track.input[(clock.tick - k) & (_MAX_TAPS - 1)]
            track.past[clock.tick & MASK] = total
    return finished


@kernel
def ticks(rate: float, seconds: float) -> int:
    """The nearest whole number of ticks, and at least one."""
    return max(1, int(seconds * rate + 0.5))


@kernel
def report(clock: Record, tick: float, lead: int, found: Ints, n_found: int) -> int:
    """Add to `found`, if it has room, the event at `tick` of a trace. Returns the new count."""
    clock.last_event, clock.last_lead = int(tick), lead
    if n_found == len(found):
        return n_found
    sample = (tick - (clock.n_taps - 1) / 2) * clock.step
    found[n_found, 0] = max(0, int(sample + 0.5))
    found[n_found, 1] = clock.n_samples - 1
    found[n_found, 2] = lead
    return n_found + 1


@kernel
def vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three points turns, in ticks from the middle one."""
    bend = before - 2 * at + after
    return min(0.5, max(-0.5, 0.5 * (before - after) / bend)) if bend != 0 else 0.0


@kernel
def quantile(values: Floats, n: int, share: float) -> float:
    """The value that `share` of `values[:n]` lie below, by Hoare's selection. Reorders them."""
    rank, low, high = int(share * n), 0, n - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]
