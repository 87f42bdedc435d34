"""A causal detector of heartbeats.

Each peak that could be a QRS complex is weighed against the recent beats, the clutter between
them and the rhythm (adaptive thresholds and search-back, after Pan & Tompkins 1985). Noise has such
peaks too, so a lead reports only once it is trusted: once its beats have stood clear of their
surroundings and looked alike. Every quantity is a ratio, so units and polarity do not matter.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.qrs import (
    ENVELOPE_FIELDS,
    N_POINTS,
    PEAK,
    describe_peak,
    follow_envelope,
    make_qrs_clock,
    resemblance,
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

# Times from a beat, in seconds.
_REFRACTORY = 0.2
_P_TO_R = 0.28  # at the longest
_T_WAVE = 0.36  # at the least
_PAUSE = 2.5

_N_HEIGHTS = 8
_ALIKE = 0.85  # correlation of waveforms
_CLEAR = 4.5  # times the envelope's floor; peaks of Gaussian noise are near 3
_TRUSTED, _FULL_TRUST = 3.0, 12.0  # A flawless beat adds 1.5 and a peak of noise takes 1.

_TRACK = np.dtype(
    [
        *ENVELOPE_FIELDS,
        ("newest", PEAK),
        ("candidate", PEAK),  # the best peak since the last beat
        ("last", PEAK),  # the last beat
        ("earlier_waveform", "f8", N_POINTS),  # of the beat before, for alternating beats
        ("heights", "f8", _N_HEIGHTS),
        ("n_heights", "i8"),
        # Typical heights in the envelope:
        ("level", "f8"),  # of the last beats
        ("proven_level", "f8"),  # of beats beyond doubt; artifacts leave it alone
        ("precursor", "f8"),  # of what comes just before a beat, usually the P wave
        ("clutter", "f8"),  # of the highest other peak between two beats
        ("highest_other", "f8"),  # since the last beat
        ("interval", "f8"),  # s between beats
        ("trust", "f8"),
        ("quality", "f8"),  # running mean of the log of how far beats stand out
    ],
    align=True,
)


class HeartbeatDetector(NamedTuple):
    """The state of `find_heartbeats`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_heartbeat_detector(sfreq: float, n_leads: int) -> HeartbeatDetector:
    """A detector for `n_leads` leads in order of preference, in any unit and polarity."""
    tracks = np.zeros(n_leads, _TRACK)
    tracks["last"]["centre"], tracks["interval"] = NEVER, 1.0
    return HeartbeatDetector(make_qrs_clock(sfreq), tracks)


@kernel
def find_heartbeats(state: HeartbeatDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the R peak, sample at which it was decided, lead). Beats come in order and
    at least 0.18 s apart. Nothing is learned or reported from a lead where `usable` is False.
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
                _consider(clock, track, track.newest)
            if track.candidate.merit == 0 or not _is_due(clock, track):
                continue
            is_credible = _judge_beat(clock, track)
            _learn_from_beat(clock, track)
            if is_credible and _has_the_say(clock, tracks, c):
                n_found = report(clock, track.last.r_peak, c, found, n_found)
    return n_found


@kernel
def _consider(clock: Record, track: Record, peak: Record) -> None:
    """Make `peak` the candidate for the next beat, if it is the best so far."""
    since = (peak.centre - track.last.centre) / clock.rate
    outgrows = _outgrows(clock, peak, track.last)
    if since < _REFRACTORY and not outgrows:
        return
    # Expect less and less while a beat is overdue, and no more than usual of a familiar shape.
    overdue = max(0.0, since - max(1.0, 1.6 * track.interval))
    if peak.likeness > _ALIKE:
        level = min(track.level, track.proven_level) * 0.05**overdue
    else:
        level = track.level * (0.2 if track.trust >= _TRUSTED else 0.01) ** overdue
    clutter = min(track.clutter, level)
    threshold = (0.26 * level + 0.5 * clutter) * (1 - 0.4 * peak.likeness**4)
    strangeness = 1 - peak.likeness
    if since < max(_T_WAVE, 0.42 * min(track.interval, 1.0)) and not outgrows:
        threshold = max(threshold * (1 + 0.75 * strangeness), 0.35 * track.last.height)
    elif abs(since / track.interval - 1) > 0.25:
        threshold += 0.4 * strangeness * min(clutter, level / 3)
    peak.merit = peak.height / max(threshold, 2.3 * peak.height / peak.clearance)

    rival = track.candidate
    if rival.merit > 0 and peak.centre - rival.centre < _P_TO_R * clock.rate:
        wins = peak.height > rival.height  # Not by merit: a template can be learned from P waves.
    else:
        wins = peak.merit > rival.merit
    if wins and peak.merit > 0.85:
        if rival.merit > 0:
            track.highest_other = max(track.highest_other, rival.height)
        track.candidate = peak
    else:
        track.highest_other = max(track.highest_other, peak.height)


@kernel
def _outgrows(clock: Record, peak: Record, beat: Record) -> bool:
    """Whether `peak` shows that `beat` was only its P wave."""
    return peak.centre - beat.centre < _P_TO_R * clock.rate and peak.height > 1.2 * beat.height


@kernel
def _is_due(clock: Record, track: Record) -> bool:
    """Whether to decide for the candidate now. The weaker it is, the longer a rival may take."""
    candidate, seen = track.candidate, clock.tick - clock.hold
    is_strong = candidate.merit > (1.0 if candidate.likeness > 0.8 else 1.4)
    if is_strong and candidate.height > min(1.5 * track.precursor, 0.9 * track.level):
        return True
    if seen - candidate.centre < _P_TO_R * clock.rate:
        return False
    # One that is just under the threshold is taken if it fills a gap in the rhythm.
    interval, last = track.interval * clock.rate, track.last.centre
    fills_gap = seen - last > 1.5 * interval and candidate.centre - last > 0.6 * interval
    return candidate.merit >= 1 or fills_gap


@kernel
def _judge_beat(clock: Record, track: Record) -> bool:
    """Weigh the candidate as evidence that the lead shows a heart. True if it may be reported."""
    beat, last = track.candidate, track.last
    since = (beat.centre - last.centre) / clock.rate
    likeness = max(
        beat.likeness,
        resemblance(beat.waveform, last.waveform),
        resemblance(beat.waveform, track.earlier_waveform),
    )
    standing_out = min(beat.clearance, 2 * beat.isolation)
    evidence = min(1.0, 1.5 * np.log(standing_out / _CLEAR)) + min(0.5, 5 * (likeness - _ALIKE))
    if track.trust >= _TRUSTED:  # Ectopic beats and bursts of muscle are no reason to give up.
        is_noise = standing_out < (_CLEAR if likeness < _ALIKE else 3.0) and beat.likeness < 0.9
        evidence = -min(3.0, max(1.0, since / track.interval)) if is_noise else max(evidence, -0.25)
    if since > _PAUSE and beat.likeness < 0.9:
        evidence = min(evidence, -0.5)
    track.trust = min(_FULL_TRUST, max(0.0, track.trust + evidence))
    track.quality += 0.25 * (np.log(min(standing_out, 20.0)) - track.quality)

    is_trusted = track.trust >= _TRUSTED
    if is_trusted and evidence > 0.5:
        if track.proven_level == 0:
            track.proven_level = beat.height
        track.proven_level *= 0.85 + 0.15 * min(beat.height / track.proven_level, 3.0)
        for k in range(N_POINTS):
            track.template[k] += 0.15 * (beat.waveform[k] - track.template[k])
    if _outgrows(clock, beat, last) and last.r_peak - clock.last_event < 1:
        return False  # This beat has been reported, a little early.
    size = beat.height / track.proven_level
    is_familiar = beat.likeness > 0.9 and 0.5 < size < 2 and standing_out > _CLEAR
    is_beat = size > 0.15 or (likeness > _ALIKE and standing_out > _CLEAR)
    return is_familiar or (is_trusted and is_beat)


@kernel
def _learn_from_beat(clock: Record, track: Record) -> None:
    """Make the candidate the last beat, and expect its like."""
    beat, last = track.candidate, track.last
    since = (beat.centre - last.centre) / clock.rate
    is_rescaled = beat.height < 0.1 * track.level and (
        beat.likeness > _ALIKE or beat.clearance > 2 * _CLEAR
    )
    if is_rescaled or (since > _PAUSE and track.trust < _TRUSTED):
        track.n_heights, track.clutter, track.highest_other = 0, 0.0, 0.0
    elif _outgrows(clock, beat, last):
        track.n_heights -= 1
    elif since < _PAUSE:
        track.interval += 0.2 * (min(since, 1.5 * track.interval) - track.interval)
    track.heights[track.n_heights % _N_HEIGHTS] = beat.height
    track.n_heights += 1
    n = min(track.n_heights, _N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = track.heights[k]
    # Between the small and the large beats, where two kinds alternate.
    track.level = quantile(clock.scratch, n, 0.4) ** 0.7 * quantile(clock.scratch, n, 0.7) ** 0.3
    track.clutter += 0.25 * (min(track.highest_other, track.level) - track.clutter)
    track.highest_other = 0.0

    precursor = 0.0
    reach = 0.3 if since < 0.3 else min(0.3, since - 0.15)
    for k in range(ticks(clock.rate, 0.13), ticks(clock.rate, reach)):
        precursor = max(precursor, track.envelope[(beat.centre - k) & MASK])
    change = min(precursor, track.level) - track.precursor
    track.precursor = min(track.level, track.precursor + (0.5 if change > 0 else 0.05) * change)

    track.polarity += 0.2 * (beat.sign - track.polarity)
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
            leader.n_usable > clock.rate / 2
            and leader.trust >= _TRUSTED
            and silence < 1.5 * leader.interval + 0.2
        )
        advantage = (track.trust - leader.trust) / 4 + track.quality - leader.quality
        if is_sound and advantage < (0.9 if lead > clock.last_lead else -0.4):
            return False
        clock.last_lead = lead
    return track.last.r_peak - clock.last_event > 0.18 * clock.rate
