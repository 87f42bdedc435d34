"""Keeping damage in a recording away from the filters, which would spread it over seconds.

The live guard judges each step. A recording also tells it what a usual step is before the first
sample, and most channels need not be shown to it at all.
"""

import numpy as np

from streamclean.kernels.guard import PRIMING_STEPS, SHIFTED, WILD, guard_frames, make_guard
from streamclean.kernels.jit import Bools, Floats
from streamclean.offline.spans import Span, true_spans

_N_SAMPLED = 2000  # steps from which the usual one is taken
_USUAL_QUANTILE = 0.95  # high, so that a calm signal with sharp events is measured by its events
# Sizes in usual steps:
_LEAP = 10.0  # onto a run of zeros, which makes it a lost packet
_SUSPECT = 40.0  # the guard's limit, for Gaussian noise; with no such step it is not asked
_PRIMING = 0.2  # half the mean step of Gaussian noise; the guard doubles what it is primed with
_ABSURD = 1e7  # from the median; the guard would get used to a long run of such values
_ABRUPT = 0.3  # a step over the whole range; no signal that is sampled well makes one


def mend(trace: Floats, spans: list[Span], sfreq: float, is_lead: bool = False) -> Bools:
    """Bridge the damage in `spans` of `trace` and close its jumps, in place; tell where it was.

    Damage is NaN, infinity, wild samples and lost packets. An ECG or EOG lead may be wilder.
    """
    damaged = np.zeros(len(trace), bool)
    for start, stop in spans:
        part = trace[start:stop]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(part)
            sample = np.abs(steps[:: len(steps) // _N_SAMPLED + 1])
            sample = np.sort(sample[np.isfinite(sample)])
            usual = sample[int(_USUAL_QUANTILE * len(sample))] if len(sample) else 0.0
            if len(steps) and steps.max() <= _LEAP * usual >= -steps.min():
                continue
            damaged[start:stop] = found = _plain_damage(part, usual)
            largest = np.abs(np.diff(part[~found])).max(initial=0)
            if usual and largest > _SUSPECT * usual:
                part[found] = np.nan
                damaged[start:stop] |= _guard(part, usual, sfreq, is_lead)
            elif not (usual or is_lead) and largest and largest > _ABRUPT * np.ptp(part[~found]):
                part[:] = np.median(part[~found])  # A dead sensor has nothing else to lose.
        _bridge(part, damaged[start:stop])
    return damaged


def _plain_damage(part: Floats, usual: float) -> Bools:
    """What is not finite, absurdly far off, or a packet of zeros on an amplifier's offset."""
    damaged = ~np.isfinite(part)
    if damaged.all() or not usual:
        return damaged
    level = np.quantile(part[~damaged], 0.5, method="lower")
    damaged |= np.abs(part - level) > _ABSURD * usual
    for start, stop in true_spans(part == 0) if level else ():
        beside = part[max(0, start - 1)], part[min(stop, len(part) - 1)]
        damaged[start:stop] |= stop - start > 1 and np.abs(beside).max() > _LEAP * usual
    return damaged


def _guard(part: Floats, usual: float, sfreq: float, is_lead: bool) -> Bools:
    """The samples that the guard refuses. Where it finds a new offset, the old one is restored."""
    level = np.median(part[np.isfinite(part)][: 2 * PRIMING_STEPS])
    priming = level + _PRIMING * usual * (np.arange(2 * PRIMING_STEPS) % 2)
    frames = np.concatenate([priming, part])[:, np.newaxis]
    damage = np.zeros(frames.shape, np.uint8)
    guard = make_guard(sfreq, np.zeros(1, np.int64), n_sensors=int(not is_lead))
    if is_lead:  # At a lead's wide limit, one jump would make the next look usual.
        guard = guard._replace(rate=0.0)
    guard_frames(guard, frames, np.empty(frames.shape), damage)
    codes = damage[len(priming) :, 0]
    refused = (codes == WILD) | ~np.isfinite(part)
    shifts, sound = np.flatnonzero(codes == SHIFTED), np.flatnonzero(~refused)
    for start, stop in zip(shifts, [*shifts[1:], len(part)], strict=False):
        before = np.searchsorted(sound, start) - 1
        part[start:stop] -= part[start]
        part[start:stop] += part[sound[before]] if before >= 0 else level
    return refused


def _bridge(part: Floats, damaged: Bools) -> None:
    """Draw straight lines across the `damaged` samples."""
    if damaged.all():
        part[:] = 0
    elif damaged.any():
        part[damaged] = np.interp(np.flatnonzero(damaged), np.flatnonzero(~damaged), part[~damaged])
