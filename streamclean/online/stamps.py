"""Between sample numbers and time, from stamps as devices give them.

A stamp is often read from a computer's clock when a packet arrives, and may serve the whole
packet. So it is late by a varying amount but never early, and the least delayed ones tell the time.
"""

import numpy as np
from numpy.typing import NDArray

Stamps = NDArray[np.float64]

_NEAR_SECONDS = 3.0  # on each side; holds a few of the longest packets
_JITTER_SECONDS = 0.1  # A stamp that is later than this comes after lost samples.
_SPAN_SECONDS = 5.0  # over which the rate is measured: long against jitter, short against losses
_RATE_TOLERANCE = 0.03  # A chest strap's clock is off by 1 %; beyond this, samples were lost.


def time_of(stamps: Stamps, sample: int, sfreq: float) -> float:
    """When `stamps[sample]` was measured. NaN if the stamps do not tell."""
    with np.errstate(all="ignore"):  # Stamps can be anything.
        ends = np.flatnonzero(np.diff(stamps, append=np.inf) > 0.5 / sfreq)  # of packets
        near = ends[np.abs(ends - sample) < _NEAR_SECONDS * sfreq]
        times = stamps[near] + (sample - near) * _period(stamps, ends, sfreq)
        if not (near >= sample).any():
            return np.nan
        own = times[np.argmax(near >= sample)]
        return float(np.min(times, initial=own, where=times > own - _JITTER_SECONDS))


def sample_at(stamps: Stamps, time: float, sfreq: float) -> int | None:
    """The index of the sample measured at `time`; `None` if that is not within `stamps`."""
    if not len(later := np.flatnonzero(stamps >= time)):
        return None
    nearby = int(later[0])
    steps = (time - time_of(stamps, nearby, sfreq)) * sfreq
    # A packet's first sample is older than its stamp. If it is younger than `time`, that is lost.
    if not -_JITTER_SECONDS * sfreq < steps < len(stamps):
        return None
    return min(max(nearby + round(steps), 0), len(stamps) - 1)


def _period(stamps: Stamps, ends: NDArray[np.intp], sfreq: float) -> float:
    span = min(int(_SPAN_SECONDS * sfreq), len(stamps) // 2)
    starts = ends[ends + span <= ends[-1]] if len(ends) and span else ends[:0]
    starts = starts[:: len(starts) // 200 + 1]
    stops = ends[np.searchsorted(ends, starts + span)]
    periods = (stamps[stops] - stamps[starts]) / (stops - starts)
    periods = periods[np.abs(periods * sfreq - 1) < _RATE_TOLERANCE]
    return float(np.median(periods)) if len(periods) else 1 / sfreq
