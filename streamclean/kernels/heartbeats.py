"""A causal detector of heartbeats.

`qrs` finds peaks that could be QRS complexes, and `beat_choice` picks among them. Noise has such
peaks too, so a lead reports only once it is trusted: once its beats have stood clear of their
surroundings and looked alike. Every quantity is a ratio, so units and polarity do not matter.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.beat_choice import (
    ALIKE,
    FAMILIAR,
    N_HEIGHTS,
    TRACK,
    TRUSTED,
    consider,
    is_due,
    outgrows,
    recurrence,
)
from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.qrs import (
    BEFORE_QRS,
    N_POINTS,
    describe_peak,
    follow_envelope,
    make_qrs_clock,
)
from streamclean.kernels.traces import (
    MASK,
    NEVER,
    Record,
    Records,
    advance,
    quantile,
    report,
    ticks,
)

# Times, in seconds.
_PAUSE = 2.5  # longer than the slowest heart's interval
_CLOSEST = 0.18  # between reported beats; just under the refractory time, as R peaks jitter
_VOUCHED = 4.0  # after a familiar beat; meanwhile noise is taken to lie on top of a heart
_PRECURSOR = 0.3  # before a beat, in which its P wave lies
_LAST_QRS = 0.15  # after a beat, in which its own envelope is still high

# How far a beat stands out: its height over the envelope's floor.
_CLEAR, _LIKE_NOISE = 4.5, 3.0  # Peaks of Gaussian noise are near the second.
_CLEAREST = 20.0  # More makes no lead better.
_ISOLATION_WEIGHT = 2.0  # The envelope just before may be so many times the floor, for a P wave.

# Trust. A flawless beat adds 1.5: 1 for standing out and 0.5 for its shape.
_FULL_TRUST = 12.0
_PER_CLEARANCE = 1.5  # for each e-fold above `_CLEAR`
_PER_LIKENESS, _MOST_FOR_LIKENESS = 5.0, 0.5  # for correlation above `ALIKE`
_FAMILIAR_GAIN = 0.75  # at the least, however much noise surrounds the beat
_ODD_BEAT_COST = 0.25  # Ectopic beats and bursts of noise are no reason to give up.
_MOST_NOISE_COST = 3.0  # A peak of noise costs 1, and more if beats were missing before it.
_PROOF = 0.5  # trust that a beat must earn to shape the template

# Ratios of a beat's height to the usual one.
_USUAL_SIZE = 2.0  # either way, for a familiar beat
_SMALLEST = 0.15  # Below it lie the P waves of a pause.
_RESCALED = 0.1  # Below it, a good beat means that the gain has changed.
_MOST_GROWTH = 3.0  # that one beat can add to the proven level

# What each beat adds to a running mean: about one over the number of beats remembered.
_TEMPLATE_RATE, _RHYTHM_RATE, _NOISE_RATE = 0.15, 0.2, 0.25
_PRECURSOR_RISE, _PRECURSOR_FALL = 0.5, 0.05  # A P wave taken for a beat costs more than a wait.
_MISSED = 1.5  # usual intervals; a longer one hides a beat
# The level lies between two quantiles of the heights, since small and large beats can alternate.
_SMALL_BEATS, _LARGE_BEATS, _LARGE_WEIGHT = 0.4, 0.7, 0.3

# Following one of several leads.
_SETTLED = 0.5  # s of usable signal
_DECISION_TIME = 0.2  # s by which a leader's beat may still be undecided
_TRUST_PER_QUALITY = 4.0  # trust that is worth an e-fold in standing out
_TO_TAKE_OVER, _TO_HAND_BACK = 0.9, -0.4  # advantage, so that the preferred lead usually leads


class HeartbeatDetector(NamedTuple):
    """The state of `find_heartbeats`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_heartbeat_detector(sfreq: float, n_leads: int) -> HeartbeatDetector:
    """A detector for `n_leads` leads in order of preference, in any unit and polarity."""
    tracks = np.zeros(n_leads, TRACK)
    tracks["last"]["centre"], tracks["last_familiar"], tracks["interval"] = NEVER, NEVER, 1.0
    return HeartbeatDetector(make_qrs_clock(sfreq), tracks)


@kernel
def find_heartbeats(state: HeartbeatDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the R peak, sample at which it was decided, lead). Beats come in order and
    `_CLOSEST` apart. Nothing is learned or reported from a lead where `usable` is False.
    """
    clock, tracks = state.clock[0], state.tracks
    n_found = len(found[:0])  # A literal 0 would have `report` compiled twice.
    for t in range(len(leads)):
        if not advance(clock, tracks, leads, usable, t):
            continue
        for c in range(len(tracks)):
            track = tracks[c]
            if track.n_usable == 0:
                track.candidate.merit = 0.0
            if follow_envelope(clock, track):
                describe_peak(clock, track, track.newest)
                consider(clock, track, track.newest)
            if track.candidate.merit == 0 or not is_due(clock, track):
                continue
            is_credible = _judge_beat(clock, track)
            _learn_from_beat(clock, track)
            if is_credible and _has_the_say(clock, tracks, c):
                n_found = report(clock, track.last.r_peak, c, found, n_found)
    return n_found


@kernel
def _judge_beat(clock: Record, track: Record) -> bool:
    """Weigh the candidate as evidence that the lead shows a heart. True if it may be reported."""
    beat, last = track.candidate, track.last
    size = beat.height / track.proven_level  # infinite until a level is proven
    is_familiar = beat.likeness > FAMILIAR and 1 / _USUAL_SIZE < size < _USUAL_SIZE
    if is_familiar:
        track.last_familiar = beat.centre
    likeness = max(beat.likeness, recurrence(track, beat))
    standing_out = min(beat.clearance, _ISOLATION_WEIGHT * beat.isolation)
    is_noise = (
        standing_out < (_CLEAR if likeness < ALIKE else _LIKE_NOISE)
        and beat.centre - track.last_familiar > _VOUCHED * clock.rate
    )
    evidence = min(1.0, _PER_CLEARANCE * np.log(standing_out / _CLEAR))
    evidence += min(_MOST_FOR_LIKENESS, _PER_LIKENESS * (likeness - ALIKE))
    if track.trust >= TRUSTED and is_noise:
        intervals = (beat.centre - last.centre) / clock.rate / track.interval
        evidence = -min(_MOST_NOISE_COST, max(1.0, intervals))
    elif track.trust >= TRUSTED:
        evidence = max(evidence, -_ODD_BEAT_COST)
    earned = max(evidence, _FAMILIAR_GAIN) if is_familiar else evidence
    track.trust = min(_FULL_TRUST, max(0.0, track.trust + earned))
    track.quality += _NOISE_RATE * (np.log(min(standing_out, _CLEAREST)) - track.quality)
    if track.trust < TRUSTED:
        return False

    if evidence > _PROOF:
        if track.proven_level == 0:
            track.proven_level = beat.height
        height = min(beat.height, _MOST_GROWTH * track.proven_level)
        track.proven_level += _TEMPLATE_RATE * (height - track.proven_level)
        for k in range(N_POINTS):
            track.template[k] += _TEMPLATE_RATE * (beat.waveform[k] - track.template[k])
    if outgrows(clock, beat, last) and last.r_peak - clock.last_event < 1:
        return False  # This beat has been reported, a little early.
    return not is_noise and (size > _SMALLEST or (likeness > ALIKE and standing_out > _CLEAR))


@kernel
def _learn_from_beat(clock: Record, track: Record) -> None:
    """Make the candidate the last beat, and expect its like."""
    beat, last = track.candidate, track.last
    since = (beat.centre - last.centre) / clock.rate
    is_good = beat.likeness > ALIKE or beat.clearance > 2 * _CLEAR
    is_rescaled = is_good and beat.height < _RESCALED * track.level
    if is_rescaled or (since > _PAUSE and track.trust < TRUSTED):
        track.n_heights, track.clutter, track.highest_other = 0, 0.0, 0.0
    elif outgrows(clock, beat, last):
        track.n_heights -= 1
    elif since < _PAUSE:
        track.interval += _RHYTHM_RATE * (min(since, _MISSED * track.interval) - track.interval)
    track.heights[track.n_heights % N_HEIGHTS] = beat.height
    track.n_heights += 1
    n = min(track.n_heights, N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = track.heights[k]
    small = quantile(clock.scratch, n, _SMALL_BEATS)
    track.level = small * (quantile(clock.scratch, n, _LARGE_BEATS) / small) ** _LARGE_WEIGHT
    track.clutter += _NOISE_RATE * (min(track.highest_other, track.level) - track.clutter)
    track.highest_other = 0.0

    precursor = 0.0
    # A beat that came so soon before was probably the P wave itself.
    reach = _PRECURSOR if since < _PRECURSOR else min(_PRECURSOR, since - _LAST_QRS)
    for k in range(ticks(clock.rate, BEFORE_QRS), ticks(clock.rate, reach)):
        precursor = max(precursor, track.envelope[(beat.centre - k) & MASK])
    change = min(precursor, track.level) - track.precursor
    change *= _PRECURSOR_RISE if change > 0 else _PRECURSOR_FALL
    track.precursor = min(track.level, track.precursor + change)

    track.polarity += _RHYTHM_RATE * (beat.sign - track.polarity)
    for k in range(N_POINTS):
        track.earlier_waveform[k] = last.waveform[k]
    track.last = beat
    beat.merit = 0.0


@kernel
def _has_the_say(clock: Record, tracks: Records, lead: int) -> bool:
    """Whether `lead`'s last beat is a new one, and `lead` is the one to follow.

    One lead is followed for as long as it is sound, since the R peak's time differs among leads.
    """
    track, leader = tracks[lead], tracks[clock.last_lead]
    if lead != clock.last_lead:
        silence = (clock.tick - leader.last.centre) / clock.rate
        is_sound = (
            leader.n_usable > _SETTLED * clock.rate
            and leader.trust >= TRUSTED
            and silence < _MISSED * leader.interval + _DECISION_TIME
        )
        advantage = (track.trust - leader.trust) / _TRUST_PER_QUALITY
        advantage += track.quality - leader.quality
        if is_sound and advantage < (_TO_TAKE_OVER if lead > clock.last_lead else _TO_HAND_BACK):
            return False
        clock.last_lead = lead
    return track.last.r_peak - clock.last_event > _CLOSEST * clock.rate
