"""What could be a QRS complex: the peaks in the envelope of a lead's curvature, described."""

from typing import Any

import numpy as np

from streamclean.kernels.jit import Floats, kernel, record_type
from streamclean.kernels.traces import (
    CLOCK_FIELDS,
    MASK,
    RING,
    TRACE_FIELDS,
    Record,
    Records,
    make_clock,
    quantile,
    ticks,
    vertex,
)

_LOWEST_RATE = 250.0  # Hz; enough to time an R peak to 2 ms
N_POINTS, _N_BEFORE = 24, 15  # of a waveform, and those before the R peak: it must end in the past
_N_FLOOR = 60  # values of the envelope that give its floor

# Times, in seconds.
BEFORE_QRS = 0.13  # from the envelope's peak back to where a lone beat has not begun
_SPAN = 0.032  # puts the largest gain near 14 Hz, above P and T waves and below muscle
_WIDTH = 0.085  # a usual QRS complex
_HOLD = 0.07  # joins the humps of a wide complex, and adds to every delay
_FLOOR_SPACING = 0.03  # so that the floor spans two beats
_R_REACH, _BASE_REACH = 0.06, 0.09  # from a complex's middle to its R peak, and to the baseline
_POINT_SPACING, _SLOPE_SPAN = 0.008, 0.016  # of a waveform

_FLOOR_QUANTILE = 0.35  # lies between beats even at the fastest pulse
_LOWEST_FLOOR = 0.01  # of a peak's height, for a noiseless lead
_POLARITY_BONUS = 0.25  # S must exceed R by about twice this to be taken for it
_LEAST_SKIRT = 0.02  # of a peak's swing, beyond the reach of the trace's filter
_SHARPENING = 0.6  # share of each slope taken off the next, since movement is blunter than a QRS

PEAK = record_type(
    [
        ("centre", "i8"),  # tick in the envelope
        ("height", "f8"),
        ("r_peak", "f8"),  # tick in the trace
        ("sign", "f8"),  # of the R peak
        ("clearance", "f8"),  # height over the envelope's floor
        ("isolation", "f8"),  # height over the envelope just before: small in a burst of waves
        ("waveform", "f8", N_POINTS),
        ("likeness", "f8"),  # correlation of the waveform with the lead's template
        ("merit", "f8"),  # height over the threshold; 0 for no peak
        ("is_doubtful", "?"),  # of a strange shape, on a restless lead
    ],
)
ENVELOPE_FIELDS: list[Any] = [
    *TRACE_FIELDS,
    ("energy", "f8", RING),
    ("envelope", "f8", RING),
    ("top", "i8"),  # tick of the envelope's latest maximum
    ("polarity", "f8"),  # running mean of the R peaks' signs
    ("template", "f8", N_POINTS),
]
_CLOCK = record_type(
    [
        *CLOCK_FIELDS,
        ("span", "i8"),  # ticks between the three points that give the curvature
        ("width", "i8"),  # ticks that the envelope spans
        ("hold", "i8"),  # ticks for which a maximum must stand to be a peak
        ("scratch", "f8", _N_FLOOR),
    ],
)


def make_qrs_clock(sfreq: float) -> Records:
    """The record that all leads of a heartbeat detector share."""
    clock = make_clock(_CLOCK, sfreq, _LOWEST_RATE)
    for name, seconds in [("span", _SPAN), ("width", _WIDTH), ("hold", _HOLD)]:
        clock[name] = np.maximum(1, np.round(seconds * clock["rate"]))
    return clock


@kernel
def follow_envelope(clock: Record, track: Record) -> bool:
    """Extend the envelope by a tick. True if its latest maximum has now become a peak."""
    now, trace, envelope = clock.tick, track.past, track.envelope
    ends = trace[now & MASK] + trace[(now - 2 * clock.span) & MASK]
    track.energy[now & MASK] = (2 * trace[(now - clock.span) & MASK] - ends) ** 2
    # Summed afresh, since a running sum would keep the rounding error of a huge artifact.
    total = 0.0
    for k in range(clock.width):
        total += (k + 1) * (clock.width - k) * track.energy[(now - k) & MASK]
    height = envelope[now & MASK] = np.sqrt(total)
    if height > envelope[(now - 1) & MASK] and (
        now - track.top > clock.hold or height > envelope[track.top & MASK]
    ):
        track.top = now
    settled = track.n_usable - clock.n_taps - 2 * clock.span - clock.width
    return now - track.top == clock.hold and settled > 2 * clock.hold


@kernel
def describe_peak(clock: Record, track: Record, peak: Record) -> None:
    """Fill in all of `peak` but its merit and doubt, for the envelope's latest peak."""
    trace, envelope = track.past, track.envelope
    peak.centre, peak.height = track.top, envelope[track.top & MASK]
    stride = ticks(clock.rate, _FLOOR_SPACING)
    n = min(_N_FLOOR, (track.n_usable - clock.n_taps - 2 * clock.span - clock.width) // stride)
    for k in range(n):
        clock.scratch[k] = envelope[(clock.tick - k * stride) & MASK]
    least = _LOWEST_FLOOR * peak.height
    peak.clearance = peak.height / max(quantile(clock.scratch, n, _FLOOR_QUANTILE), least)
    before = envelope[(peak.centre - ticks(clock.rate, BEFORE_QRS)) & MASK]
    peak.isolation = peak.height / max(before, least)

    middle = peak.centre - clock.span - clock.width // 2
    reach, far = ticks(clock.rate, _R_REACH), ticks(clock.rate, _BASE_REACH)
    base = (trace[(middle - far) & MASK] + trace[(middle + far) & MASK]) / 2
    largest, r_peak = -1.0, middle
    for k in range(middle - reach, middle + reach + 1):
        swing = trace[k & MASK] - base
        # Where R and S are about as large, keep to the one that was taken before.
        size = abs(swing) + _POLARITY_BONUS * track.polarity * swing
        if size > largest:
            largest, r_peak = size, k
    at = trace[r_peak & MASK]
    peak.r_peak = r_peak + vertex(trace[(r_peak - 1) & MASK], at, trace[(r_peak + 1) & MASK])
    peak.sign = 1.0 if at > base else -1.0

    # A lone wild sample, or a flickering last bit, is no wider than the trace's own filter.
    skirt = 0.0
    for k in range(clock.n_taps // 2 + 1, clock.n_taps + 2):
        left, right = trace[(r_peak - k) & MASK] - base, trace[(r_peak + k) & MASK] - base
        skirt = max(skirt, abs(left), abs(right))
    if skirt < _LEAST_SKIRT * abs(at - base):
        peak.clearance = 1.0

    # The waveform is the slope, which a wandering baseline hardly touches.
    gap, last_slope = ticks(clock.rate, _SLOPE_SPAN), 0.0
    for k in range(N_POINTS):
        place = peak.r_peak + (k - _N_BEFORE) * _POINT_SPACING * clock.rate
        i = int(np.floor(place))
        left = trace[(i + gap) & MASK] - trace[i & MASK]
        right = trace[(i + gap + 1) & MASK] - trace[(i + 1) & MASK]
        slope = (left + (place - i) * (right - left)) / peak.height
        peak.waveform[k] = slope - _SHARPENING * (last_slope if k else slope)
        last_slope = slope
    peak.likeness = resemblance(peak.waveform, track.template)


@kernel
def resemblance(a: Floats, b: Floats) -> float:
    """The correlation of two waveforms; 0 if it is negative or one of them is blank."""
    ab = aa = bb = 0.0
    for k in range(len(a)):
        ab, aa, bb = ab + a[k] * b[k], aa + a[k] * a[k], bb + b[k] * b[k]
    return ab / np.sqrt(aa * bb) if ab > 0 else 0.0
