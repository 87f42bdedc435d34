"""The clock offsets of an XDF stream, which bring its stamps onto the recorder's clock."""

import numpy as np
from numpy.typing import NDArray

_RESET_SECONDS = 1  # no clock drifts this far between two measurements
_REACH_SECONDS = 10  # offsets are measured every 5 s, so they hold at least this long


def synchronised(stamps: NDArray[np.float64], offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    """`stamps` plus their offsets; `offsets` is (n, 2): when each was measured, and its value."""
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    if not len(offsets) or not len(stamps):
        return stamps
    steps = np.diff(offsets, axis=0)
    resets = np.flatnonzero((steps[:, 0] < 0) | (np.abs(steps[:, 1]) > _RESET_SECONDS)) + 1
    runs = np.split(offsets, resets)
    runs = [run for run in runs if len(run) > 1] or runs  # a lone one is a failed measurement
    times, start = stamps.copy(), 0
    for index, run in enumerate(runs):
        stop = start + _n_before_reset(stamps[start:], run, runs[index + 1 :])
        times[start:stop] += _fitted(stamps[start:stop], run)
        start = stop
    return times


def _fitted(stamps: NDArray[np.float64], run: NDArray[np.float64]) -> NDArray[np.float64]:
    """A line through the offsets that a few slow measurements cannot move."""
    half = (len(run) + 1) // 2
    spans, rises = (run[half:] - run[:-half]).T
    drift = np.median(rises[spans > 0] / spans[spans > 0]) if (spans > 0).any() else 0.0
    first = np.median(run[:, 1] - drift * (run[:, 0] - run[0, 0]))
    # Not extended to stamps from another clock altogether, such as Unix time.
    return first + drift * (_within(stamps, run) - run[0, 0])


def _within(stamps: NDArray[np.float64], run: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.clip(stamps, run[0, 0] - _REACH_SECONDS, run[-1, 0] + _REACH_SECONDS)


def _n_before_reset(
    stamps: NDArray[np.float64], run: NDArray[np.float64], later: list[NDArray[np.float64]]
) -> int:
    """How many stamps are of this run: the split that leaves least outside, at the widest jump."""
    if not later or not len(stamps):
        return len(stamps)
    outside = np.abs(stamps - _within(stamps, run))
    outside_later = np.full(len(stamps), np.inf)
    for other in later:
        np.minimum(outside_later, np.abs(stamps - _within(stamps, other)), out=outside_later)
    costs = np.append(0, np.cumsum(outside - outside_later))
    costs[1:-1] -= np.abs(np.diff(stamps))
    return int(np.argmin(costs))
