"""Single leads whose events are known, and a way to run a detector over them."""

import numpy as np

from streamclean.kernels.blinks import find_blinks, make_blink_detector
from streamclean.kernels.heartbeats import find_heartbeats, make_heartbeat_detector

NOISES = ("white", "pink", "brown", "alpha bursts")


def noise(kind, seconds, sfreq, seed=0):
    """Noise of unit variance; alpha bursts ride on pink noise, up to 20 times as large."""
    rng, n_times = np.random.default_rng(seed), int(seconds * sfreq)
    slope = {"white": 0.0, "brown": 1.0}.get(kind, 0.5)
    gains = np.maximum(np.fft.rfftfreq(n_times, 1 / sfreq), 0.08) ** -slope
    lead = np.fft.irfft(gains * np.fft.rfft(rng.normal(size=n_times)), n_times)
    lead /= lead.std()
    if kind == "alpha bursts":
        height, frequency = rng.uniform(2, 20), rng.uniform(8, 13)
        for onset in np.arange(1, seconds - 3, 2.5):
            start, n = int((onset + rng.uniform(0, 1)) * sfreq), int(rng.uniform(0.4, 1.5) * sfreq)
            wave = np.sin(2 * np.pi * frequency * np.arange(n) / sfreq + rng.uniform(0, 7))
            lead[start : start + n] += height * np.hanning(n) * wave
    return lead


def bumps(times, seconds, sfreq, rise, fall=None, heights=1.0):
    """Bell curves that peak at `times`, with standard deviations `rise` and `fall` in seconds."""
    lead = np.zeros(int(seconds * sfreq))
    for time, height in zip(times, np.broadcast_to(heights, len(times)), strict=True):
        near = np.arange(max(0, int((time - 1) * sfreq)), min(len(lead), int((time + 1) * sfreq)))
        lag = near / sfreq - time
        lead[near] += height * np.exp(-0.5 * (lag / np.where(lag < 0, rise, fall or rise)) ** 2)
    return lead


def beat_times(seconds, pulse=70, seed=0):
    intervals = 60 / pulse * np.random.default_rng(seed).uniform(0.96, 1.04, int(seconds * 5))
    times = 0.5 + np.r_[0, np.cumsum(intervals)]
    return times[times < seconds - 0.6]


def ecg(times, seconds, sfreq, heights=1.0, t_wave=0.3, p_wave=0.12, noise_level=0.02):
    """R peaks of height 1 at `times`. The other waves close in as the pulse rises."""
    pace = min(1.0, np.median(np.diff(times))) ** 0.6
    waves = [  # lag, width, height
        (-0.19 * pace, 0.025 * pace, p_wave),
        (-0.028, 0.008, -0.12),
        (0.0, 0.011, 1.0),
        (0.03, 0.009, -0.25),
        (0.29 * pace, 0.05 * pace, t_wave),
    ]
    lead = noise_level * noise("pink", seconds, sfreq)
    for lag, width, height in waves:
        lead += height * bumps(times + lag, seconds, sfreq, width, heights=heights)
    return lead


def blink_times(seconds, every=3.0, seed=0):
    intervals = every * np.random.default_rng(seed).uniform(0.6, 1.4, int(seconds * 3))
    times = 2.5 + np.r_[0, np.cumsum(intervals)]
    return times[times < seconds - 1]


def eog(times, seconds, sfreq, heights=1.0, noise_level=0.04, seed=0):
    """Blinks that close fast and open slowly, on pink noise."""
    blinks = bumps(times, seconds, sfreq, 0.045, 0.085, heights)
    return blinks + noise_level * noise("pink", seconds, sfreq, seed)


def detect(kind, leads, sfreq, usable=True, sizes=None, floor=0.0):
    """Rows (time, time reported, lead) for `leads` (n_leads, n_times), fed in chunks of `sizes`."""
    frames = np.ascontiguousarray(np.atleast_2d(leads).T, dtype=np.float64)
    usable = np.broadcast_to(usable, frames.T.shape).T.copy()
    if kind == "heartbeat":
        find, state = find_heartbeats, make_heartbeat_detector(sfreq, frames.shape[1])
    else:
        find, state = find_blinks, make_blink_detector(sfreq, np.full(frames.shape[1], floor))
    rows, start, n_chunks = [np.empty((0, 3))], 0, 0
    found = np.empty((int(6 * len(frames) / sfreq) + 1, 3), np.int64)
    while start < len(frames):
        stop = start + sizes[n_chunks % len(sizes)] if sizes else len(frames)
        n_found = find(state, frames[start:stop], usable[start:stop], found)
        rows.append(found[:n_found] / (sfreq, sfreq, 1))
        start, n_chunks = stop, n_chunks + 1
    return np.vstack(rows)


def mistakes(truth, found, tolerance, start=0.0, stop=np.inf):
    """The times between `start` and `stop` that were missed, and those found in error or twice."""
    missed, spare = [], list(found)
    for time in truth:
        match = next((other for other in spare if abs(other - time) <= tolerance), None)
        if match is None:
            missed.append(time)
        else:
            spare.remove(match)
    return tuple([round(float(t), 2) for t in ts if start <= t < stop] for ts in (missed, spare))
