"""Which of a lead's peaks is the next heartbeat, and when to say so.

Each peak is weighed against the recent beats, the clutter between them and the rhythm (adaptive
thresholds and search-back, after Pan & Tompkins 1985). A moving electrode makes peaks as high as
beats, so on a restless lead an early one of a strange shape waits, and gives way to a usual one.
"""

from streamclean.kernels.jit import kernel, record_type
from streamclean.kernels.qrs import ENVELOPE_FIELDS, N_POINTS, PEAK, resemblance
from streamclean.kernels.traces import Record

N_HEIGHTS = 8  # beats that set the level
TRUSTED = 3.0  # trust from which a lead reports: two flawless beats
# Correlations with the template. Noise often reaches the first, but seldom at a beat's height.
FAMILIAR, ALIKE = 0.8, 0.85

# Times from a beat, in seconds.
_REFRACTORY = 0.2
_P_TO_R = 0.28  # at the longest
_T_WAVE = 0.36  # at the latest
_OVERDUE = 1.0  # at the earliest

# Times from a beat, in usual intervals.
_OVERDUE_INTERVALS = 1.6  # longer than the pause after a premature beat
_PREMATURE = 0.9  # a doubtful peak before this must wait
_PATIENCE = 1.3  # by then the next regular beat would have come
_GAP, _GAP_FILLER = 1.5, 0.6  # a gap in the rhythm, and the earliest peak that can fill it

# What is left of the level after each second overdue.
_SINKING = 0.2  # slow, so that a real pause stays empty
_SINKING_IF_ALIKE = 0.05  # the heart's own shape has only become smaller
_SINKING_IF_UNTRUSTED = 0.01  # the level may be an artifact's

# The threshold: shares of the level and the clutter, with the fewest mistakes on MIT-BIH.
_OF_LEVEL, _OF_CLUTTER = 0.26, 0.5
_LIKENESS_DISCOUNT = 0.4  # for the template's very shape; it fades with the fourth power
_T_WAVE_SURCHARGE, _OF_LAST_BEAT = 0.75, 0.35  # for a strange shape, and the least, in a T wave
_OF_FLOOR = 2.3  # the least at any time; peaks of Gaussian noise are near 3

# Merits: heights over the threshold.
_WEAKEST = 0.85  # that can fill a gap
_STRONG = 1.4  # for a strange shape to be taken at once

_OUTGROWN = 1.2  # A peak so many times higher shows that the one before was a P wave.
_OVER_PRECURSOR, _NEAR_LEVEL = 1.5, 0.9  # either shows that a peak is no P wave

# Shares of the level from which a lead is restless; a still one lies far below both.
_RESTLESS_FLOOR, _RESTLESS_CLUTTER = 0.125, 0.33
_FAMILIAR_SHARE = 0.7  # of a strange neighbour's height; a lower peak may be a learned P wave

TRACK = record_type(
    [
        *ENVELOPE_FIELDS,
        ("newest", PEAK),
        ("candidate", PEAK),  # the best peak since the last beat
        ("last", PEAK),  # the last beat
        ("last_familiar", "i8"),  # tick of the last beat of the usual shape and height
        ("earlier_waveform", "f8", N_POINTS),  # of the beat before, for alternating beats
        ("heights", "f8", N_HEIGHTS),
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
)


@kernel
def consider(clock: Record, track: Record, peak: Record) -> None:
    """Make `peak` the candidate for the next beat, if it is the best so far."""
    since = (peak.centre - track.last.centre) / clock.rate
    is_r_after_p = outgrows(clock, peak, track.last)
    if since < _REFRACTORY and not is_r_after_p:
        return
    overdue = max(0.0, since - max(_OVERDUE, _OVERDUE_INTERVALS * track.interval))
    if peak.likeness > ALIKE:
        level = min(track.level, track.proven_level) * _SINKING_IF_ALIKE**overdue
    else:
        sinking = _SINKING if track.trust >= TRUSTED else _SINKING_IF_UNTRUSTED
        level = track.level * sinking**overdue
    threshold = _OF_LEVEL * level + _OF_CLUTTER * min(track.clutter, level)
    threshold *= 1 - _LIKENESS_DISCOUNT * peak.likeness**4
    if since < _T_WAVE and not is_r_after_p:
        threshold *= 1 + _T_WAVE_SURCHARGE * (1 - peak.likeness)
        threshold = max(threshold, _OF_LAST_BEAT * track.last.height)
    floor = peak.height / peak.clearance
    peak.merit = peak.height / max(threshold, _OF_FLOOR * floor)
    is_restless = (
        floor > _RESTLESS_FLOOR * track.level or track.clutter > _RESTLESS_CLUTTER * track.level
    )
    is_strange = peak.likeness < FAMILIAR and recurrence(track, peak) < ALIKE
    peak.is_doubtful = is_restless and is_strange and track.proven_level > 0

    rival = track.candidate
    if peak.merit > _WEAKEST and (rival.merit == 0 or _beats_rival(clock, track, peak, rival)):
        if rival.merit > 0:
            track.highest_other = max(track.highest_other, rival.height)
        track.candidate = peak
    else:
        track.highest_other = max(track.highest_other, peak.height)


@kernel
def _beats_rival(clock: Record, track: Record, peak: Record, rival: Record) -> bool:
    """Whether `peak` is more likely to be the next beat than the earlier `rival`."""
    is_close = peak.centre - rival.centre < _P_TO_R * clock.rate
    if peak.is_doubtful and rival.is_doubtful:
        return _timely_merit(clock, track, peak) > _timely_merit(clock, track, rival)
    if rival.is_doubtful and peak.merit > 1:
        return not is_close or peak.height > _FAMILIAR_SHARE * rival.height
    if is_close:  # Not by merit: a template can be learned from P waves.
        return peak.height > rival.height
    return peak.merit > rival.merit and not (peak.is_doubtful and rival.merit > 1)


@kernel
def _timely_merit(clock: Record, track: Record, peak: Record) -> float:
    """The merit of `peak`, halved if it is a whole interval early or late."""
    intervals = (peak.centre - track.last.centre) / clock.rate / track.interval
    return peak.merit / (1 + abs(intervals - 1))


@kernel
def recurrence(track: Record, peak: Record) -> float:
    """How like one of the last two beats `peak` is: ectopic beats repeat, and noise does not."""
    to_last = resemblance(peak.waveform, track.last.waveform)
    return max(to_last, resemblance(peak.waveform, track.earlier_waveform))


@kernel
def outgrows(clock: Record, peak: Record, beat: Record) -> bool:
    """Whether `peak` shows that `beat` was only its P wave."""
    is_close = peak.centre - beat.centre < _P_TO_R * clock.rate
    return is_close and peak.height > _OUTGROWN * beat.height


@kernel
def is_due(clock: Record, track: Record) -> bool:
    """Whether to decide for the candidate now. The weaker it is, the longer a rival may take."""
    candidate, seen = track.candidate, clock.tick - clock.hold
    interval, last = track.interval * clock.rate, track.last.centre
    is_premature = candidate.centre - last < _PREMATURE * interval
    if candidate.is_doubtful and is_premature and seen - last < _PATIENCE * interval:
        return False
    is_strong = candidate.merit > (1.0 if candidate.likeness > FAMILIAR else _STRONG)
    highest_p_wave = min(_OVER_PRECURSOR * track.precursor, _NEAR_LEVEL * track.level)
    if is_strong and candidate.height > highest_p_wave:
        return True
    if seen - candidate.centre < _P_TO_R * clock.rate:
        return False
    fills_gap = seen - last > _GAP * interval and candidate.centre - last > _GAP_FILLER * interval
    return candidate.merit >= 1 or fills_gap
