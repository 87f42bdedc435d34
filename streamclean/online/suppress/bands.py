"""The bands and the groups of sensors that both halves of `suppress` work with."""

from itertools import pairwise

import numpy as np

from streamclean.kernels.filters import butterworth, notch
from streamclean.kernels.jit import Floats
from streamclean.online.roles import Columns

MUSCLE = (30.0, 95.0)  # Hz: above the rhythms that people train, and below the mains' harmonics
BETA = (15.0, 30.0)  # Hz: where muscle and rhythms overlap
LOWEST_SFREQ = 100.0  # Hz; below it there is too little of the muscle band

_MAINS, _NOTCH_WIDTH = (50.0, 60.0), 2.0  # Hz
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


def muscle_filter(sfreq: float) -> Floats:
    """Sections that pass the muscle band but for the mains; at a low rate, nothing."""
    if sfreq < LOWEST_SFREQ:
        return np.array([[0.0, 0, 0, 1, 0, 0]])
    designs = [butterworth(4, sfreq, MUSCLE[0], None)]
    designs += [notch(sfreq, mains, _NOTCH_WIDTH) for mains in _MAINS if mains < sfreq / 2]
    if MUSCLE[1] < 0.4 * sfreq:
        designs.append(butterworth(2, sfreq, None, MUSCLE[1]))
    return np.vstack(designs)
