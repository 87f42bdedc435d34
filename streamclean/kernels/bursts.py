"""Shrinking muscle, pops and movement, sample by sample.

Muscle: the sensors are unmixed into directions, and each is low-passed by `s += k · (z - s)`, with
`k` as far under 1 as its power above the brain's rhythms is over the calm one. Pops and movement:
a sensor that goes past its limit loses its slow part, and its fast part if that does too.

Only steps from one sample to the next are read, so offsets do not matter. In calm time exactly
nothing is subtracted.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.filters import Filter, filter_frame
from streamclean.kernels.guard import SHIFTED, SOUND, WILD, Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.subtract import dot

# Times the calm power in the muscle band.
_BURST_ONSET = 5.0  # One direction must reach this; at twice as much, smoothing is in full force.
_DIRECTION_ONSET = 1.5  # From here on, any direction is then smoothed.
_THRIFT = 3.0  # the weight of the brain signal that a correction takes along
_GENTLE = 2.0  # Up to about here, a direction holds too much brain to be smoothed in full.
_UNSEEN = 0.3  # So much muscle can hide in a sensor's own ups and downs.
_TRUST = 5.0  # times a sensor's own excess, which the directions may expect of it

_STEEPNESS = 3  # Past the limit the gain falls by this power, so that large things come out small.
_OVERSTATED = 2.0  # times its size, for what is surely an artifact
_HALVED = 2 ** (1 / _STEEPNESS)  # times the limit
_NEW_OFFSET = 50.0  # times the limit: such a step is the amplifier's, and passes
_TINY = 1e-100  # keeps a silent channel from decaying into slow subnormal numbers

# Rows of `track`: of the sensors, of the directions, and room for one sample's work.
_LAST, _SENT, _N_WILD, _LEVEL, _SLOW_PEAK, _FAST_PEAK, _SUNK, _POWER = range(8)
POWERS, MUSCLE = 8, 9
_STEP, _BAND, _CALMED, _EXPECTED, _TAKEN, _SIZED, _N_ROWS = range(10, 17)


class BurstRates(NamedTuple):
    """Shares by which a value moves in one sample, and a time in samples."""

    power: float
    release: float  # of a peak
    fast_release: float
    baseline: float
    spike: int  # the longest run of wild samples that is bridged


class BurstState(NamedTuple):
    """State of `suppress_bursts`, for one group of sensors."""

    picks: Ints  # (n_sensors,) columns of the output
    first: int  # column of the first sensor in `damage`
    track: Floats  # (n_rows, n_sensors)
    to_muscle: Filter  # passes the band that tells of muscle
    to_fast: Filter  # passes what is faster than movement
    to_sized: Filter  # passes the band in which size counts
    hum_memory: Floats  # of the model's `hum`
    rates: BurstRates


class BurstModel(NamedTuple):
    """What is calm. The arrays of directions are padded with zeros to `n_sensors`."""

    weights: Floats  # (n_directions, n_sensors), scaled to a calm power of 1 in the muscle band
    patterns: Floats  # (n_directions, n_sensors), their inverse
    stiffness: Floats  # (n_directions,) (1 - k) / k², for each unit of power beyond the onset
    gains: Floats  # (n_sensors,) 1 over the calm power in the muscle band; 0 if unknown
    limits: Floats  # (n_sensors,) of calm size
    acts: Bools  # (n_sensors,) the others are left alone
    hum: Floats  # (2, 6) sections that keep strong mains out of what is smoothed


class BurstLog(NamedTuple):
    """One tick of all groups."""

    levels: Floats  # (n_times, n_sensors) as they came, but for their baseline
    removed: Floats  # (n_times, n_sensors) from the sound samples
    cut: Bools  # (n_times,) a sensor has lost most of its slow part; the caller clears it


def make_track(n_sensors: int) -> Floats:
    track = np.zeros((_N_ROWS, n_sensors))
    track[_LAST] = np.nan
    return track


@kernel
def suppress_bursts(
    state: BurstState, model: BurstModel, log: BurstLog, damage: Damage, elapsed: int, out: Floats
) -> None:
    """Shrink bursts in `out` (n_times, n_channels), and fill `log` from row `elapsed` on."""
    picks, first, track, to_muscle, to_fast, to_sized, hum_memory, rates = state
    level, sent = track[_LEVEL], track[_SENT]
    steps, band, calmed, sized = track[_STEP], track[_BAND], track[_CALMED], track[_SIZED]
    for t in range(len(out)):
        codes, removed = damage[t, first:], log.removed[elapsed + t, first:]
        for c in range(len(picks)):
            steps[c] = _step(track, c, out[t, picks[c]], codes[c], model.limits[c], rates.spike)
            level[c] += steps[c] - rates.baseline * level[c] + _TINY
            log.levels[elapsed + t, first + c] = band[c] = level[c]
        filter_frame(to_muscle.sections, to_muscle.memory, band)
        filter_frame(model.hum, hum_memory, steps)
        _smooth_muscle(track, model, rates.power)
        for c in range(len(picks)):
            band[c], sized[c] = calmed[c], level[c]
        filter_frame(to_fast.sections, to_fast.memory, band)
        filter_frame(to_sized.sections, to_sized.memory, sized)
        for c in range(len(picks)):
            excess = _excess(track, c, model.limits[c], rates)
            removed[c] = excess if model.acts[c] and codes[c] == SOUND else 0.0
            if model.acts[c] and 0 < track[_N_WILD, c] <= rates.spike:
                out[t, picks[c]] = sent[c]
            elif model.acts[c] and not np.isnan(track[_LAST, c]):
                out[t, picks[c]] -= excess
                log.cut[elapsed + t] |= track[_SLOW_PEAK, c] > _HALVED * model.limits[c]
            sent[c] = out[t, picks[c]]


@kernel
def _step(track: Floats, c: int, value: float, code: int, limit: float, spike: int) -> float:
    """The sensor's step to `value`; 0 for damage, after it, and for a change of offset."""
    last = track[_LAST, c]
    track[_N_WILD, c] = track[_N_WILD, c] + 1 if code == WILD and not np.isnan(last) else 0
    if 0 < track[_N_WILD, c] <= spike:
        return 0.0
    track[_LAST, c] = value if code in (SOUND, SHIFTED, WILD) else np.nan
    step = track[_LAST, c] - last
    return step if abs(step) < _NEW_OFFSET * limit else 0.0


@kernel
def _smooth_muscle(track: Floats, model: BurstModel, rate: float) -> None:
    """From the steps and the muscle band, find the levels without their muscle."""
    own, powers, muscle = track[_POWER], track[POWERS], track[MUSCLE]
    steps, band, calmed, expected = track[_STEP], track[_BAND], track[_CALMED], track[_EXPECTED]
    taken, highest = track[_TAKEN], 0.0
    for d in range(len(powers)):
        amplitude = dot(model.weights[d], band)
        powers[d] += rate * (amplitude * amplitude + _TINY - powers[d])
        highest = max(highest, powers[d])
    for c in range(len(own)):
        own[c] += rate * (band[c] * band[c] * model.gains[c] + _TINY - own[c])
        calmed[c] = expected[c] = taken[c] = 0.0
    evidence = min(highest / _BURST_ONSET - 1, 1.0)
    for d in range(len(powers)):
        if evidence <= 0 or powers[d] <= _DIRECTION_ONSET:
            muscle[d] = 0.0
            continue
        beyond = powers[d] - _DIRECTION_ONSET
        stiffness = evidence * model.stiffness[d] * beyond * beyond / (beyond + _GENTLE)
        lost = 1 - 2 / (1 + np.sqrt(1 + 4 * stiffness))  # 1 - k
        muscle[d] = amplitude = lost * (muscle[d] + dot(model.weights[d], steps))  # z - s
        pattern, excess = model.patterns[d], lost * lost * (powers[d] - 1)
        for c in range(len(own)):
            calmed[c] += amplitude * pattern[c]
            expected[c] += excess * pattern[c] * pattern[c]
            taken[c] += lost * lost * pattern[c] * pattern[c]
    # A burst in a new place spreads over many directions, and they do not cancel once smoothed.
    # So a sensor is corrected only as far as its own power bears out what they expect of it, and
    # as that outweighs the brain signal that is taken along.
    for c in range(len(own)):
        shown = max(_TRUST * (own[c] - 1), _UNSEEN)
        share = min(shown / (expected[c] * model.gains[c] + _TINY), 1.0)
        share *= shown / (shown + _THRIFT * taken[c] * model.gains[c])
        calmed[c] = track[_LEVEL, c] - share * calmed[c]


@kernel
def _excess(track: Floats, c: int, limit: float, rates: BurstRates) -> float:
    """The sensor's muscle, and what it holds of a pop or a movement."""
    fast, size = track[_BAND, c], abs(track[_SIZED, c])
    if track[_N_WILD, c]:  # The guard has seen the edge of a pop, which no rhythm has.
        size *= _OVERSTATED
    # What has passed the limit well is held down until it has fallen far under it.
    size *= min(max(size / limit, 1.0), _OVERSTATED)
    slow_peak = max(size, (1 - rates.release) * track[_SLOW_PEAK, c], _TINY)
    fast_peak = max(abs(fast), (1 - rates.fast_release) * track[_FAST_PEAK, c], _TINY)
    track[_SLOW_PEAK, c], track[_FAST_PEAK, c] = slow_peak, fast_peak
    excess = track[_LEVEL, c] - track[_CALMED, c]
    if slow_peak > limit:
        fast *= min(1.0, limit / fast_peak) ** _STEEPNESS
        slow = track[_CALMED, c] + track[_SUNK, c] - fast
        excess += (1 - (limit / slow_peak) ** _STEEPNESS) * slow
    # The baseline would follow the artifact, and leave its mirror image behind.
    track[_SUNK, c] += rates.baseline * (excess - track[_SUNK, c]) + _TINY
    return excess
