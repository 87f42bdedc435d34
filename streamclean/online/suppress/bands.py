"""The bands and the groups of sensors that both halves of `suppress` work with."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from streamclean.kernels.filters import alpha_dip, butterworth, notch
from streamclean.kernels.jit import Floats
from streamclean.online.roles import Columns

MUSCLE = (30.0, 95.0)  # Hz: above the rhythms that people train, and below the mains' harmonics
BETA = (15.0, 30.0)  # Hz: where muscle and rhythms overlap
MAINS = (50.0, 60.0)
LOWEST_SFREQ = 100.0  # Hz; below it there is too little of the muscle band

_NOTCH_WIDTH = 2.0  # Hz
_HUM_WIDTH = 1.0  # Hz; narrower, because the muscle within it stays in the output
_SIZE_BAND = (1.0, 12.0)  # Hz
_MOST_SENSORS = 256  # in a group, whose cost grows with the square of their number


def groups(columns: Columns) -> list[tuple[str, slice]]:
    """The type and the columns of each set of sensors that is unmixed together."""
    found = []
    for role, span in columns.sensor_spans.items():
        n_parts = -(-(span.stop - span.start) // _MOST_SENSORS)
        edges = np.linspace(span.start, span.stop, n_parts + 1).astype(int).tolist()
        found += [(role, slice(*pair)) for pair in pairwise(edges)]
    return found


def muscle_band(sfreq: float) -> tuple[float, float]:
    return MUSCLE[0], min(MUSCLE[1], sfreq / 2)


def size_filter(sfreq: float) -> Floats:
    """Sections that weaken drift, alpha and muscle, which can be as large as a movement."""
    low, high = _SIZE_BAND
    designs = butterworth(1, sfreq, low, None), butterworth(2, sfreq, None, high)
    return np.vstack([*designs, alpha_dip(sfreq)])


def muscle_filter(sfreq: float) -> Floats:
    """Sections that pass the muscle band but for the mains; at a low rate, nothing."""
    if sfreq < LOWEST_SFREQ:
        return np.array([[0.0, 0, 0, 1, 0, 0]])
    designs = [butterworth(4, sfreq, MUSCLE[0], None), *_notches(sfreq)]
    if MUSCLE[1] < 0.4 * sfreq:
        designs.append(butterworth(2, sfreq, None, MUSCLE[1]))
    return np.vstack(designs)


def beta_filter(sfreq: float) -> Floats:
    return np.vstack([butterworth(4, sfreq, *BETA), *_notches(sfreq)])


def hum_filter(sfreq: float, are_strong: Iterable[bool]) -> Floats:
    """A section for each of `MAINS`, which removes it if it is strong, and else does nothing."""
    sections = [
        notch(sfreq, mains, _HUM_WIDTH) if is_strong and mains < sfreq / 2 else [1, 0, 0, 1, 0, 0]
        for mains, is_strong in zip(MAINS, are_strong, strict=True)
    ]
    return np.vstack(sections, dtype=float)


def _notches(sfreq: float) -> list[Floats]:
    return [notch(sfreq, mains, _NOTCH_WIDTH) for mains in MAINS if mains < sfreq / 2]
