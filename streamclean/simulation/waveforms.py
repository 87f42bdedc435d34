"""Time courses of brain activity and artifacts. Times are in seconds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[np.float64]

# P, Q, R, S and T: time from the R peak, width, and the heart's vector (right, front, up).
_WAVES = (
    (-0.16, 0.022, (-0.07, 0.02, -0.10)),
    (-0.026, 0.008, (0.12, 0.10, 0.06)),
    (0.0, 0.010, (-0.70, -0.15, -0.70)),
    (0.028, 0.009, (0.10, -0.22, 0.22)),
    (0.25, 0.045, (-0.20, 0.10, -0.16)),
)
LEAD_II = np.array([-0.55, 0.0, -0.88])  # an R peak of 1


class Clock(NamedTuple):
    """The samples of a recording."""

    n_times: int
    sfreq: float

    @property
    def duration(self) -> float:
        return self.n_times / self.sfreq

    def around(self, at: float, before: float, after: float) -> tuple[slice, Array]:
        """The samples near the time `at`, and their times counted from it."""
        start = max(round((at - before) * self.sfreq), 0)
        stop = min(round((at + after) * self.sfreq), self.n_times)
        return slice(start, stop), np.arange(start, stop) / self.sfreq - at


def noise(
    rng: np.random.Generator,
    clock: Clock,
    count: int,
    band: tuple[float, float],
    slope: float = 0.0,
) -> Array:
    """(count, n_times) of unit variance, whose power falls as 1/f**slope within soft edges."""
    # Never so short that a slow band would hold no frequency.
    size = fft.next_fast_len(max(clock.n_times, round(0.5 * clock.sfreq / band[0])), real=True)
    freqs = fft.rfftfreq(size, 1 / clock.sfreq)
    freqs = freqs[(freqs > 0) & (freqs < 3 * band[1])]
    gain = freqs ** (-slope / 2) / np.sqrt(
        (1 + (band[0] / freqs) ** 4) * (1 + (freqs / band[1]) ** 8)
    )
    gain *= size / (2 * np.linalg.norm(gain))
    spectrum = np.zeros((count, len(freqs) + 1), np.complex64)
    spectrum[:, 1:] = rng.standard_normal((count, 2 * len(freqs)), np.float32).view(np.complex64)
    spectrum[:, 1:] *= gain.astype(np.float32)
    return fft.irfft(spectrum, size)[:, : clock.n_times]


def rhythm(rng: np.random.Generator, clock: Clock, count: int, freq: float) -> tuple[Array, Array]:
    """(count, n_times) oscillations near `freq`, and the envelope, around 1, that they share."""
    envelope = np.exp(0.8 * np.tanh(0.8 * noise(rng, clock, 1, (0.02, 0.25))[0]), dtype=float)
    wander = 0.05 * freq * noise(rng, clock, 1, (0.05, 1.0))
    # The sources keep loosely in step, so that their sum has the same envelope as each.
    phase = 2 * np.pi * np.cumsum(freq + wander, axis=1, dtype=float) / clock.sfreq
    return envelope * np.sin(phase + 0.4 * noise(rng, clock, count, (0.05, 1.0))), envelope


def blinks(rng: np.random.Generator, clock: Clock, rate: float) -> tuple[Array, Array]:
    """(2, n_times) for the two lids, near 1 when shut, and the time of each peak."""
    lids, peaks = np.zeros((2, clock.n_times)), []
    at = rng.uniform(1.0, 2.0)
    while at < clock.duration - 0.3:
        span, times = clock.around(at, 0.3, 0.6)
        # Lids fall faster than they rise.
        width = np.where(times < 0, 0.045, 0.09) * rng.uniform(0.8, 1.25)
        size = rng.lognormal(0, 0.18) * rng.normal(1, 0.02, (2, 1))
        lids[:, span] += size * np.exp(-0.5 * (times / width) ** 2)
        peaks.append(at)
        at += 0.7 + rng.gamma(2.0, (60 / rate - 0.7) / 2)
    return lids, np.array(peaks)


def gaze(rng: np.random.Generator, clock: Clock) -> tuple[Array, Array]:
    """(1, n_times) for looks of about 1 to either side and back, and the middle of each saccade."""
    speed, middles = np.zeros((1, clock.n_times)), []
    at = rng.uniform(3.0, 5.0)
    while (back := at + rng.uniform(0.4, 1.5)) < clock.duration - 0.5:
        size = rng.choice([-1, 1]) * rng.uniform(0.7, 1.3)
        half = 0.012 + 0.02 * abs(size)  # s; larger saccades take longer
        for middle, step in ((at, size), (back, -size)):
            span, times = clock.around(middle, half, half)
            shape = np.cos(np.pi / 2 * times / (half + 1 / clock.sfreq)) ** 2
            speed[0, span] += step * shape / shape.sum()
            middles.append(middle)
        at = back + 1 + rng.gamma(2.0, 2.0)
    return np.cumsum(speed, axis=1), np.array(middles)


def heartbeats(rng: np.random.Generator, clock: Clock, pulse: float) -> tuple[Array, Array]:
    """(3, n_times) for the heart's vector, and the time of each R peak."""
    vector, peaks = np.zeros((3, clock.n_times)), []
    stretch = np.sqrt(60 / pulse)  # Bazett: the QT interval follows the root of the RR interval
    at = rng.uniform(0.3, 0.8)
    while at < clock.duration - 0.05:
        breath = np.sin(2 * np.pi * 0.25 * at)
        span, times = clock.around(at, 0.4, 0.7)
        for delay, width, direction in _WAVES:
            slow = stretch if abs(delay) > 0.1 else 1.0
            wave = np.exp(-0.5 * ((times - delay * slow) / (width * slow)) ** 2)
            vector[:, span] += (1 + 0.05 * breath) * np.outer(direction, wave)
        peaks.append(at)
        at += 60 / pulse * (1 + 0.04 * breath + rng.normal(0, 0.015))
    return vector, np.array(peaks)


def muscle_spans(rng: np.random.Generator, clock: Clock) -> list[tuple[float, float]]:
    """(onset, duration) of about three bursts a minute, none in the first eight seconds."""
    spans = []
    at = rng.uniform(8, 14)
    while at + (length := rng.uniform(0.6, 2.0)) < clock.duration:
        spans.append((at, length))
        at += length + rng.uniform(10, 26)
    return spans


def muscle_burst(rng: np.random.Generator, clock: Clock, count: int) -> Array:
    """(count, n_times) of broadband activity that starts and stops within 20 ms."""
    edge = np.minimum(np.arange(clock.n_times), np.arange(clock.n_times)[::-1]) / clock.sfreq
    strength = rng.uniform(0.8, 1.3) * np.minimum(edge / 0.02, 1)
    return strength * noise(rng, clock, count, (25.0, 220.0), slope=0.5)


def mains(clock: Clock, line_freq: float) -> Array:
    """(2, n_times): the mains and those of its first harmonics that can be sampled."""
    phase = 2 * np.pi * line_freq * np.arange(clock.n_times) / clock.sfreq
    hum = np.zeros((2, clock.n_times))
    for harmonic, size in ((1, 1.0), (2, 0.1), (3, 0.25)):
        if harmonic * line_freq < clock.sfreq / 2:
            hum += size * np.array([np.sin(harmonic * phase), np.cos(harmonic * phase)])
    return hum
