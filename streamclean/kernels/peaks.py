"""Peaks of a course, as `scipy.signal` finds them, which is too slow to import for a live start."""

import math

import numpy as np

from streamclean.kernels.jit import Floats, Ints


def find_peaks(course: Floats, distance: float, height: float = -np.inf) -> Ints:
    """Local maxima of at least `height`; of those nearer than `distance` samples, the highest."""
    changes = np.flatnonzero(course[1:] != course[:-1])
    rises = course[changes + 1] > course[changes]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = (changes[tops] + 1 + changes[tops + 1]) // 2  # the middle of a flat top
    peaks = peaks[course[peaks] >= height]
    reach, kept = math.ceil(distance), []
    shaded = bytearray(len(course) + 2 * reach)  # by `reach` samples later than the course
    shade = b"\1" * (2 * reach - 1)
    for peak in peaks[np.argsort(course[peaks], kind="stable")[::-1]].tolist():
        if not shaded[peak + reach]:
            kept.append(peak)
            shaded[peak + 1 : peak + 2 * reach] = shade
    return np.sort(np.array(kept, np.int64))


def half_widths(course: Floats, peaks: Ints) -> Floats:
    """The width in samples of each positive peak, halfway between zero and its top."""
    levels, samples = course[peaks] / 2, np.arange(len(course))
    is_low, rows = course <= levels[:, np.newaxis], peaks[:, np.newaxis]  # (n_peaks, n_times)
    left = np.where(is_low & (samples < rows), samples, 0).max(axis=1)
    right = np.where(is_low & (samples > rows), samples, samples[-1]).min(axis=1)
    widths = (right - left).astype(float)
    for edge, inward in ((left, 1), (right, -1)):  # The level is crossed between two samples.
        below = course[edge] < levels
        outer = course[edge[below]]
        widths[below] -= (levels[below] - outer) / (course[edge[below] + inward] - outer)
    return widths
