"""The muscle score: z-scored envelopes of a high band, summed over channels and smoothed."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.filters import butterworth, filter_frame
from streamclean.kernels.guard import SOUND, Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel

SMOOTHING = 4.0  # Hz
START, END = 0, 1

_LOWEST_EDGE = 25.0  # Hz; below this a band holds more brain than muscle
_RAYLEIGH_SPREAD = 0.523  # standard deviation over mean, for the envelope of Gaussian noise
_ENVELOPE_TIME = 0.015  # s
_FILTER_DELAY = 0.02  # s
# Seconds that a rise must last to be muscle: at twice the height of the spikes that heartbeats make
# in the score, clearly above it, and otherwise.
_BRIEFLY, _PAST_QRS_PEAK, _PAST_QRS = 0.025, 0.06, 0.13
_SPIKE_TAIL = 0.25  # of their height; filters ring below this
_ANTICIPATION = 0.4
_RELEASE = 0.75  # of the threshold; a score that hovers near it gives one span, not many
_SETTLING, _SETTLING_PER_HOP = 0.6, 8.0  # s that a notch rings after damage; hops per damaged hop

_SUM, _ENVELOPE, _REST = range(3)
_SAMPLE, _QUICK, _MEMORY_1, _MEMORY_2, _RISEN_AT, _ACTIVE, _LOUD_AT, _LATEST = range(8)


def fit_band(sfreq: float, band: tuple[float, float]) -> tuple[float, float] | None:
    """`band` if the sampling rate allows it, else the highest that fits; `None` if none does."""
    low, high = band
    if high < 0.49 * sfreq:
        return low, high
    top = float(np.floor(0.47 * sfreq))
    bottom = min(low, max(top - (high - low), float(np.ceil(0.65 * top))))
    return (bottom, top) if bottom >= min(low, _LOWEST_EDGE) and top - bottom >= 5 else None


def combine_scores(z_sum: Floats, n_channels: int) -> Floats:
    """One score from z-scores summed over channels: unit variance if they are independent."""
    return z_sum / np.sqrt(max(n_channels, 1))


class Baseline(NamedTuple):
    """What turns envelopes into a score: `sum(envelope * gains - shift) * scale - centre`."""

    gains: Floats  # (n_channels,) zero for a channel that is left out
    shift: float
    scale: float
    centre: float
    spikes: float  # the height of brief peaks in the calm score


def fit_baseline(levels: Floats, recent: Floats, good: Bools) -> Baseline:
    """The baseline of calm envelopes, `levels` (n_blocks, n_channels), in blocks of about 1/8 s.

    `recent` holds the last calm seconds hop by hop. NaN marks what a channel lacks.
    """
    counts = np.isfinite(levels).sum(axis=0)
    typical = np.sort(levels, axis=0)[counts // 2 - (counts > 1), np.arange(len(counts))]
    good = good & (counts >= 4) & (typical > 1e-60)
    gains = np.zeros(len(good))
    if not good.any():
        return Baseline(gains, 0.0, 0.0, 0.0, 0.0)
    gains[good] = 1 / (_RAYLEIGH_SPREAD * typical[good])
    shift, n_good = 1 / _RAYLEIGH_SPREAD, int(good.sum())

    def sorted_scores(envelopes: Floats) -> Floats:
        usual = np.where(np.isnan(envelopes), typical, envelopes)  # which adds nothing to the sum
        return np.sort(combine_scores(usual[:, good] @ gains[good] - shift * n_good, n_good))

    by_block, by_hop = sorted_scores(levels), sorted_scores(recent)
    low, middle = by_block[int(0.16 * len(levels))], by_block[len(levels) // 2]
    # Channels that share a reference or a source move together, which widens the sum. Its lower
    # side, where muscle never is, shows by how much: independent channels give about 0.5.
    spread = max(1.0, 1.6 * (middle - low))
    scale, centre = float(1 / np.sqrt(n_good) / spread), float(middle / spread)
    spikes = float(by_hop[int(0.994 * len(recent))] / spread - centre)
    return Baseline(gains, shift, scale, centre, spikes)


class MuscleScorer(NamedTuple):
    """State of `score_muscle`."""

    track: Floats  # (3, n_channels)
    frame: Floats  # (n_channels,) scratch
    levels: Floats  # (n_hops, n_channels) ring of envelopes; NaN where a channel was left out
    smoother: Floats  # (6,) one section
    scalars: Floats
    first: int  # column of the first channel
    hop: int  # samples between updates of the envelopes
    sfreq: float
    threshold: float
    min_length_good: float

    @property
    def latest(self) -> float:
        """The last sample's score."""
        return self.scalars.item(_LATEST)


def make_muscle_scorer(
    sfreq: float, columns: slice, hop: int, n_hops: int, threshold: float, min_length_good: float
) -> MuscleScorer:
    """A scorer for `columns` that keeps the envelopes of its last `n_hops` hops."""
    n_channels = columns.stop - columns.start
    scalars = np.zeros(8)
    scalars[_RISEN_AT] = -1
    return MuscleScorer(
        np.zeros((3, n_channels)),
        np.zeros(n_channels),
        np.zeros((n_hops, n_channels)),
        butterworth(2, sfreq, None, SMOOTHING)[0],
        scalars,
        columns.start,
        hop,
        sfreq,
        threshold,
        min_length_good,
    )


@kernel
def score_muscle(
    state: MuscleScorer,
    sections: Floats,
    memory: Floats,
    baseline: Baseline,
    safe: Floats,
    damage: Damage,
    scores: Floats,
    found: Ints,
) -> int:
    """Fill `scores` (n_times,), and `found` with rows (START or END, sample, reported)."""
    frame, scalars, sums = state.frame, state.scalars, state.track[_SUM]
    b0, b1, b2, _, a1, a2 = state.smoother
    n_found = 0
    for t in range(len(safe)):
        now = int(scalars[_SAMPLE])
        scalars[_SAMPLE] += 1
        source = safe[t, state.first :]
        for c in range(len(frame)):
            frame[c] = source[c]
        filter_frame(sections, memory, frame)
        for c in range(len(frame)):
            sums[c] += abs(frame[c])
        ends_hop = now % state.hop == state.hop - 1
        if ends_hop:
            scalars[_QUICK] = _quick_score(state, baseline, damage[t, state.first :], now)
        quick = scalars[_QUICK] + 1e-100
        scores[t] = scalars[_LATEST] = b0 * quick + scalars[_MEMORY_1]
        scalars[_MEMORY_1] = b1 * quick - a1 * scores[t] + scalars[_MEMORY_2]
        scalars[_MEMORY_2] = b2 * quick - a2 * scores[t]
        if ends_hop:
            n_found += _follow_span(state, baseline.spikes, scores[t], now, found[n_found])
    return n_found


@kernel
def _quick_score(state: MuscleScorer, baseline: Baseline, codes: Damage, now: int) -> float:
    sums, envelopes, rests = state.track[_SUM], state.track[_ENVELOPE], state.track[_REST]
    levels = state.levels[now // state.hop % len(state.levels)]
    hop_time = state.hop / state.sfreq
    rate = 1 - np.exp(-hop_time / _ENVELOPE_TIME)
    total, first, second = 0.0, 0.0, 0.0
    for c in range(len(sums)):
        envelopes[c] += rate * (sums[c] / state.hop - envelopes[c])
        sums[c] = 0.0
        if codes[c] != SOUND:
            rests[c] = min(rests[c] + _SETTLING_PER_HOP, _SETTLING / hop_time)
        if rests[c] > 0:
            rests[c] -= 1
            levels[c] = np.nan
            continue
        levels[c] = envelopes[c]
        if baseline.gains[c] > 0:
            z = envelopes[c] * baseline.gains[c] - baseline.shift
            total += z
            if z > second:
                first, second = max(first, z), min(first, z)
    if len(sums) >= 4:  # One channel alone is a failing sensor, not a muscle.
        total -= max(0.0, first - 2.5 * max(second, 1.0))
    return total * baseline.scale - baseline.centre


@kernel
def _follow_span(state: MuscleScorer, spikes: float, score: float, now: int, row: Ints) -> int:
    scalars, quick = state.scalars, state.scalars[_QUICK]
    delay = int(_FILTER_DELAY * state.sfreq)
    if scalars[_ACTIVE]:
        calm_for = (now - scalars[_LOUD_AT]) / state.sfreq
        if min(score, quick) > _RELEASE * state.threshold:
            scalars[_LOUD_AT] = now
        elif calm_for >= state.min_length_good and score < _RELEASE * state.threshold:
            row[0], row[1], row[2] = END, int(scalars[_LOUD_AT]) - delay + 1, now
            scalars[_ACTIVE], scalars[_RISEN_AT] = 0, -1
            return 1
        return 0
    if quick < max(0.5 * state.threshold, _SPIKE_TAIL * spikes):
        scalars[_RISEN_AT] = -1
        return 0
    if scalars[_RISEN_AT] < 0:
        scalars[_RISEN_AT] = now
    needed = (
        _BRIEFLY if quick > 2 * spikes else _PAST_QRS_PEAK if quick > 1.25 * spikes else _PAST_QRS
    )
    lasting = now - scalars[_RISEN_AT] >= needed * state.sfreq
    # The smoothed score trails by 60 ms, so go by where it is heading.
    heading = score + _ANTICIPATION * (quick - score)
    if lasting and min(heading, quick) > state.threshold:
        row[0], row[1], row[2] = START, max(0, int(scalars[_RISEN_AT]) - delay), now
        scalars[_ACTIVE], scalars[_LOUD_AT] = 1, now
        return 1
    return 0
