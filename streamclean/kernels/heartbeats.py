"""A causal detector of heartbeats.

Peaks in the envelope of a lead's curvature are weighed against the recent beats, the noise and
the rhythm, with a search back for a beat that is overdue (after Pan & Tompkins 1985). Noise has
such peaks too, so a lead is reported only once it is trusted: once its beats have stood clear of
their surroundings and looked alike.
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.traces import (
    CLOCK_FIELDS,
    MASK,
    NEVER,
    TRACE_FIELDS,
    Record,
    Records,
    advance,
    make_clock,
    quantile,
    report,
    ticks,
    vertex,
)

_REFRACTORY = 0.2  # s
_N_HEIGHTS = 8
_N_POINTS = 24  # of a waveform, 8 ms apart
_TRUSTED, _FULL_TRUST = 3.0, 8.0

_PEAK = np.dtype(
    [
        ("centre", "i8"),  # tick of the envelope's peak
        ("r_peak", "f8"),  # tick in the trace
        ("sign", "f8"),
        ("height", "f8"),
        ("clearance", "f8"),  # height over the envelope's floor
        ("isolation", "f8"),  # height over the envelope just before
        ("likeness", "f8"),  # correlation with the template
        ("merit", "f8"),  # height over the threshold; 0 for no peak
        ("waveform", "f8", _N_POINTS),
    ],
    align=True,
)
_CLOCK = np.dtype(
    [
        *CLOCK_FIELDS,
        ("span", "i8"),
        ("width", "i8"),
        ("hold", "i8"),
        ("scratch", "f8", 64),
    ],
    align=True,
)
_TRACK = np.dtype(
    [
        *TRACE_FIELDS,
        ("energy", "f8", MASK + 1),
        ("envelope", "f8", MASK + 1),
        ("top", "i8"),  # tick of the envelope's latest maximum
        ("newest", _PEAK),
        ("candidate", _PEAK),
        ("last", _PEAK),
        ("earlier_waveform", "f8", _N_POINTS),
        ("template", "f8", _N_POINTS),
        ("heights", "f8", _N_HEIGHTS),
        ("n_beats", "i8"),
        ("level", "f8"),  # typical height of the last beats
        ("proven_level", "f8"),  # the same, of beats beyond doubt
        ("clutter", "f8"),  # typical height of the highest other peak between two beats
        ("highest_other", "f8"),
        ("interval", "f8"),  # s
        ("polarity", "f8"),  # -1 to 1
        ("trust", "f8"),
        ("quality", "f8"),
    ],
    align=True,
)


class HeartbeatDetector(NamedTuple):
    """The state of `find_heartbeats`."""

    clock: Records  # (1,)
    tracks: Records  # (n_leads,)


def make_heartbeat_detector(sfreq: float, n_leads: int) -> HeartbeatDetector:
    """A detector for `n_leads` leads in order of preference, in any unit and polarity."""
    clock, tracks = make_clock(_CLOCK, sfreq, 250.0), np.zeros(n_leads, _TRACK)
    for name, seconds in [("span", 0.028), ("width", 0.09), ("hold", 0.07)]:
        clock[name] = np.maximum(1, np.round(seconds * clock["rate"]))
    tracks["last"]["centre"], tracks["interval"] = NEVER, 1.0
    return HeartbeatDetector(clock, tracks)


@kernel
def find_heartbeats(state: HeartbeatDetector, leads: Floats, usable: Bools, found: Ints) -> int:
    """Feed `leads` (n_times, n_leads) and return how many rows of `found` were filled.

    A row is (sample of the R peak, sample at which it was decided, lead). There are at most five
    a second. Nothing is learned or reported from a lead where `usable` is False.
    """
    clock, tracks = state.clock[0], state.tracks
    n_found = np.int64(0)
    for t in range(len(leads)):
        if not advance(clock, tracks, leads, usable, t):
            continue
        for c in range(len(tracks)):
            track = tracks[c]
            if track.n_usable == 0:
                track.candidate.merit = 0.0
            if _follow_envelope(clock, track):
                _weigh_peak(clock, track)
            if track.candidate.merit > 0 and _is_due(clock, track):
                credible = _take_beat(clock, track)
                if credible and _has_the_say(clock, tracks, c):
                    n_found = report(clock, track.last.r_peak, c, found, n_found)
    return n_found


@kernel
def _follow_envelope(clock: Record, track: Record) -> bool:
    """Extend the envelope by a tick. True if its latest maximum has now stood for `hold`."""
    now, trace, envelope = clock.tick, track.trace, track.envelope
    middle = trace[(now - clock.span) & MASK]
    track.energy[now & MASK] = (
        2 * middle - trace[now & MASK] - trace[(now - 2 * clock.span) & MASK]
    ) ** 2
    total = 0.0
    for k in range(clock.width):
        total += (k + 1) * (clock.width - k) * track.energy[(now - k) & MASK]
    height = envelope[now & MASK] = np.sqrt(total)
    if height > envelope[(now - 1) & MASK] and (
        now - track.top > clock.hold or height > envelope[track.top & MASK]
    ):
        track.top = now
    settled = track.n_usable > clock.n_taps + 2 * clock.span + clock.width + 2 * clock.hold
    return settled and now - track.top == clock.hold


@kernel
def _weigh_peak(clock: Record, track: Record) -> None:
    """Make the envelope's latest peak the candidate for the next beat, if it is the best so far."""
    peak, candidate = track.newest, track.candidate
    peak.centre, peak.height = track.top, track.envelope[track.top & MASK]
    since = (peak.centre - track.last.centre) / clock.rate
    if since < _REFRACTORY:
        return
    _describe(clock, track, peak)
    overdue = max(0.0, since - max(1.0, 1.6 * track.interval))
    level = track.level * 0.25**overdue
    if track.proven_level > 0 and peak.likeness > 0.85:
        level = min(level, track.proven_level)
    threshold = 0.3 * level + 0.4 * min(track.clutter, level)
    threshold *= 1 - 0.4 * max(0.0, peak.likeness) ** 4
    if since < max(0.36, 0.5 * min(track.interval, 1.0)):  # Where a T wave would be.
        threshold = max(
            threshold * (1 + 1.0 * (1 - max(0.0, peak.likeness))), 0.0 * track.last.height
        )
    threshold = max(threshold, 2.0 * peak.height / peak.clearance)
    peak.merit = peak.height / threshold
    close = (peak.centre - candidate.centre) / clock.rate < 0.25
    if peak.merit > 0.5 and (peak.merit > candidate.merit):
        if candidate.merit > 0:
            track.highest_other = max(track.highest_other, candidate.height)
        track.candidate = peak
    else:
        track.highest_other = max(track.highest_other, peak.height)


@kernel
def _describe(clock: Record, track: Record, peak: Record) -> None:
    """Find the R peak under `peak`, its waveform, and how far it stands out."""
    trace, envelope = track.trace, track.envelope
    stride = ticks(clock, 0.03)
    n = min(60, max(1, (track.n_usable - clock.n_taps - 2 * clock.span - clock.width) // stride))
    for k in range(n):
        clock.scratch[k] = envelope[(clock.tick - k * stride) & MASK]
    least = 0.01 * peak.height
    peak.clearance = peak.height / max(quantile(clock.scratch, n, 0.35), least)
    before = envelope[(peak.centre - ticks(clock, 0.13)) & MASK]
    peak.isolation = peak.height / max(before, least)

    middle, reach = peak.centre - clock.span - clock.width // 2, ticks(clock, 0.06)
    base = (trace[(middle - reach * 3 // 2) & MASK] + trace[(middle + reach * 3 // 2) & MASK]) / 2
    best, r_peak = -1.0, middle
    for k in range(middle - reach, middle + reach + 1):
        swing = trace[k & MASK] - base
        # Where R and S are about as large, keep to the one that was taken before.
        size = abs(swing) + 0.25 * track.polarity * swing
        if size > best:
            best, r_peak = size, k
    at = trace[r_peak & MASK]
    peak.r_peak = r_peak + vertex(trace[(r_peak - 1) & MASK], at, trace[(r_peak + 1) & MASK])
    peak.sign = 1.0 if at > base else -1.0

    # The waveform is the slope, which a wandering baseline hardly touches.
    norm, gap = 0.0, ticks(clock, 0.016)
    for k in range(_N_POINTS):
        place = peak.r_peak + (k - 15) * 0.008 * clock.rate
        i = int(np.floor(place))
        left = trace[(i + gap) & MASK] - trace[i & MASK]
        right = trace[(i + gap + 1) & MASK] - trace[(i + 1) & MASK]
        peak.waveform[k] = left + (place - i) * (right - left)
    peak.likeness = _correlation(peak.waveform, track.template)


@kernel
def _correlation(a: Floats, b: Floats) -> float:
    ab = aa = bb = 0.0
    for k in range(len(a)):
        ab, aa, bb = ab + a[k] * b[k], aa + a[k] * a[k], bb + b[k] * b[k]
    norm = np.sqrt(aa) * np.sqrt(bb)
    return ab / norm if norm > 0 else 0.0


@kernel
def _is_due(clock: Record, track: Record) -> bool:
    """Whether to decide for the candidate now. The weaker it is, the longer a rival may take."""
    candidate = track.candidate
    if candidate.merit >= 1.8 and candidate.height > 0.5 * track.level:
        return True
    if clock.tick - clock.hold - candidate.centre < 0.25 * clock.rate:
        return False
    since = (clock.tick - clock.hold - track.last.centre) / clock.rate
    gap = (candidate.centre - track.last.centre) / clock.rate
    return candidate.merit >= 1 or (since > 1.5 * track.interval and gap > 0.6 * track.interval)


@kernel
def _take_beat(clock: Record, track: Record) -> bool:
    """Learn from the candidate as a beat. True if it is credible enough to be reported."""
    beat, last = track.candidate, track.last
    since = (beat.centre - last.centre) / clock.rate
    likeness = max(
        beat.likeness,
        _correlation(beat.waveform, last.waveform),
        _correlation(beat.waveform, track.earlier_waveform),
    )
    standing_out = min(beat.clearance, 2 * beat.isolation)
    evidence = min(1.0, 1.5 * np.log(standing_out / 4.5)) + min(0.5, 5 * (likeness - 0.85))
    if track.trust >= _TRUSTED and track.proven_level > 0:
        evidence = max(evidence, -1.0 if standing_out < 4.5 else -0.25)
    if since > 2.5 and beat.likeness < 0.9:
        evidence = min(evidence, -0.5)
    track.trust = min(_FULL_TRUST, max(0.0, track.trust + evidence))
    track.quality += 0.25 * (np.log(standing_out) - track.quality)
    size = beat.height / track.proven_level
    known = beat.likeness > 0.9 and 0.5 < size < 2
    credible = known or (track.trust >= _TRUSTED and (size > 0.15 or likeness > 0.85))

    if track.trust >= _TRUSTED and evidence > 0.5:
        share = 0.15 if track.proven_level > 0 else 1.0
        track.proven_level += share * (
            min(beat.height, 2 * track.proven_level if share < 1 else np.inf) - track.proven_level
        )
        for k in range(_N_POINTS):
            track.template[k] += share * (beat.waveform[k] / beat.height - track.template[k])
    if since > 2.5 and track.trust < _TRUSTED:
        track.n_beats = 0
        track.clutter = track.highest_other = 0.0
    track.heights[track.n_beats % _N_HEIGHTS] = beat.height
    track.n_beats += 1
    n = min(track.n_beats, _N_HEIGHTS)
    for k in range(n):
        clock.scratch[k] = track.heights[k]
    track.level = quantile(clock.scratch, n, 0.4 if n > 4 else 0.7)
    track.clutter += 0.25 * (min(track.highest_other, track.level) - track.clutter)
    track.highest_other = 0.0
    if since < 2.5:
        track.interval += 0.2 * (min(since, 1.5 * track.interval) - track.interval)
    track.polarity += 0.2 * (beat.sign - track.polarity)
    for k in range(_N_POINTS):
        track.earlier_waveform[k] = last.waveform[k]
    track.last = beat
    beat.merit = 0.0
    return credible


@kernel
def _has_the_say(clock: Record, tracks: Records, lead: int) -> bool:
    """Whether `lead`'s last beat is a new one, and no sound lead is to be preferred."""
    best, best_rank = lead, -np.inf
    for c in range(len(tracks)):
        track = tracks[c]
        silence = (clock.tick - track.last.centre) / clock.rate
        alive = track.n_usable > clock.rate / 2 and silence < 1.5 * track.interval + 0.2
        rank = track.trust / 2 + track.quality - 0.7 * c / max(1, len(tracks) - 1)
        if (c == lead or (alive and track.trust >= _TRUSTED)) and rank > best_rank:
            best, best_rank = c, rank
    return best == lead and tracks[lead].last.r_peak - clock.last_event > 0.18 * clock.rate
