"""What could be a QRS complex: the peaks in the envelope of a lead's curvature, described."""

from typing import Any

import numpy as np

from streamclean.kernels.jit import Floats, kernel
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

N_POINTS = 24  # of a waveform, 8 ms apart, from 120 ms before the R peak
_N_FLOOR = 60  # values of the envelope, 30 ms apart, that give its floor

PEAK = np.dtype(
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
    ],
    align=True,
)
ENVELOPE_FIELDS: list[Any] = [
    *TRACE_FIELDS,
    ("energy", "f8", RING),
    ("envelope", "f8", RING),
    ("top", "i8"),  # tick of the envelope's latest maximum
    ("polarity", "f8"),  # running mean of the R peaks' signs
    ("template", "f8", N_POINTS),
]
_CLOCK = np.dtype(
    [
        *CLOCK_FIELDS,
        ("span", "i8"),  # ticks between the three points that give the curvature
        ("width", "i8"),  # ticks that the envelope spans
        ("hold", "i8"),  # ticks for which a maximum must stand to be a peak
        ("scratch", "f8", _N_FLOOR),
    ],
    align=True,
)


def make_qrs_clock(sfreq: float) -> Records:
    """The record that all leads of a heartbeat detector share."""
    clock = make_clock(_CLOCK, sfreq, 250.0)
    # The span puts the largest gain near 14 Hz, above P and T waves and below muscle.
    for name, seconds in [("span", 0.032), ("width", 0.085), ("hold", 0.07)]:
        clock[name] = np.maximum(1, np.round(seconds * clock["rate"]))
    return clock


@kernel
def follow_envelope(clock: Record, track: Record) -> bool:
    """Extend the envelope by a tick. True if its latest maximum has now become a peak."""
    now, trace, envelope = clock.tick, track.trace, track.envelope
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
    """Fill in all of `peak` but its merit, for the envelope's latest peak."""
    trace, envelope = track.trace, track.envelope
    peak.centre, peak.height = track.top, envelope[track.top & MASK]
    stride = ticks(clock.rate, 0.03)
    n = min(_N_FLOOR, (track.n_usable - clock.n_taps - 2 * clock.span - clock.width) // stride)
    for k in range(n):
        clock.scratch[k] = envelope[(clock.tick - k * stride) & MASK]
    least = 0.01 * peak.height
    peak.clearance = peak.height / max(quantile(clock.scratch, n, 0.35), least)
    before = envelope[(peak.centre - ticks(clock.rate, 0.13)) & MASK]
    peak.isolation = peak.height / max(before, least)

    middle = peak.centre - clock.span - clock.width // 2
    reach, far = ticks(clock.rate, 0.06), ticks(clock.rate, 0.09)
    base = (trace[(middle - far) & MASK] + trace[(middle + far) & MASK]) / 2
    largest, r_peak = -1.0, middle
    for k in range(middle - reach, middle + reach + 1):
        swing = trace[k & MASK] - base
        # Where R and S are about as large, keep to the one that was taken before.
        size = abs(swing) + 0.25 * track.polarity * swing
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
    if skirt < 0.02 * abs(at - base):
        peak.clearance = 1.0

    # The waveform is the slope, which a wandering baseline hardly touches.
    gap = ticks(clock.rate, 0.016)
    for k in range(N_POINTS):
        place = peak.r_peak + (k - 15) * 0.008 * clock.rate
        i = int(np.floor(place))
        left = trace[(i + gap) & MASK] - trace[i & MASK]
        right = trace[(i + gap + 1) & MASK] - trace[(i + 1) & MASK]
        peak.waveform[k] = (left + (place - i) * (right - left)) / peak.height
    peak.likeness = resemblance(peak.waveform, track.template)


@kernel
def resemblance(a: Floats, b: Floats) -> float:
    """The correlation of two waveforms; 0 if it is negative or one of them is blank."""
    ab = aa = bb = 0.0
    for k in range(len(a)):
        ab, aa, bb = ab + a[k] * b[k], aa + a[k] * a[k], bb + b[k] * b[k]
    return ab / np.sqrt(aa * bb) if ab > 0 else 0.0
