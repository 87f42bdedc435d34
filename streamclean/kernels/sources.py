"""Heartbeats and blinks without a lead: the mixtures of sensors in which they stand out.

Both are rare one-sided peaks, so they are among the most skewed directions of the data. These are
found by fixed-point iteration (Hyvärinen and Oja's FastICA, with skewness as the contrast).
"""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Floats
from streamclean.kernels.peaks import find_peaks, half_widths

_N_STARTS, _N_ITERATIONS = 12, 20
_NARROWEST_BLINK, _WIDEST_BLINK, _WIDEST_BEAT = 0.09, 0.4, 0.075  # s, at half height


class Source(NamedTuple):
    """One skewed mixture of the channels, and the peaks in it."""

    weights: Floats  # (n_channels,) give peaks of about 1
    pattern: Floats  # (n_channels,) a typical peak
    contrast: float  # a typical peak, in standard deviations of the rest
    width: float  # s, at half height
    times: Floats  # s
    duration: float  # s searched

    def irregularity(self) -> float:
        """The typical change from one interval to the next, as a share of an interval."""
        intervals = np.diff(self.times)
        if len(intervals) < 3:
            return np.inf
        return float(np.median(np.abs(np.diff(intervals))) / np.median(intervals))

    def merit(self) -> float:
        """Clear peaks count for more when there are several."""
        return self.contrast * min(len(self.times), 6) ** 0.5

    def is_heartbeat(self) -> bool:
        """Narrow peaks that go on steadily at the rate of a pulse."""
        if self.contrast < 5 or self.width > _WIDEST_BEAT or self.irregularity() > 0.35:
            return False
        interval = np.median(np.diff(self.times))
        return bool(0.27 <= interval <= 2 and len(self.times) * interval > 0.7 * self.duration)

    def is_blink(self) -> bool:
        """Large wide peaks that keep no rhythm, unlike T waves."""
        rhythmic = len(self.times) > 0.5 * self.duration and self.irregularity() < 0.1
        wide = _NARROWEST_BLINK <= self.width <= _WIDEST_BLINK
        return self.contrast >= 7 and wide and len(self.times) >= 2 and not rhythmic


def skewed_sources(centred: Floats, sfreq: float, n_components: int) -> list[Source]:
    """The sources in `centred` (n_times, n_channels; zero mean, one scale), the best first.

    They are sought among the leading `n_components` principal components.
    """
    whitener = _whitener(centred, n_components)
    if not whitener.size:
        return []
    white = centred @ whitener
    energy = np.sum(white**2, axis=1)
    peaks = find_peaks(energy, distance=max(1, 0.15 * sfreq))
    # Start from the largest moments, and from a spread of lesser ones for the heartbeats.
    ranked = peaks[np.argsort(-energy[peaks], kind="stable")]
    directions = white[np.r_[ranked[:_N_STARTS], ranked[_N_STARTS::4][:_N_STARTS]]].T
    for _ in range(_N_ITERATIONS):
        directions = white.T @ (white @ directions) ** 2
        directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    repeated = np.triu(directions.T @ directions > 0.99, 1).any(axis=0)
    sources = [describe_source(centred, whitener @ d, sfreq) for d in directions.T[~repeated]]
    return sorted(filter(None, sources), key=lambda source: -source.merit())


def _whitener(centred: Floats, n_components: int) -> Floats:
    """(n_channels, n_components) onto the leading principal components, with unit variance."""
    basis = np.eye(centred.shape[1])
    if centred.shape[1] > 3 * n_components:  # Subspace iteration is much cheaper there.
        basis = centred[np.linspace(0, len(centred) - 1, 2 * n_components).astype(int)].T
        for _ in range(2):
            basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    reduced = centred @ basis
    variances, vectors = np.linalg.eigh(reduced.T @ reduced / len(reduced))
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[-n_components:]
    return basis @ vectors[:, kept] / np.sqrt(variances[kept])


def describe_source(centred: Floats, weights: Floats, sfreq: float) -> Source | None:
    """The peaks of one mixture of `centred`, if it has any."""
    course = centred @ weights
    course -= np.median(course)
    peaks = find_peaks(course, distance=max(1, 0.25 * sfreq), height=0)
    if len(peaks) < 2:
        return None
    peaks = peaks[course[peaks] > 0.45 * np.sort(course[peaks])[-2]]
    height = np.sort(course[peaks])[(len(peaks) - 1) // 2]
    background = 1.4826 * np.median(np.abs(course))
    # Widths are taken from zero: a peak's own prominence would count the filter's undershoot.
    width = np.median(half_widths(course, peaks)) / sfreq
    pattern = centred.T @ course / (course @ course) * height
    contrast = float(height / max(background, 1e-300))
    return Source(weights / height, pattern, contrast, width, peaks / sfreq, len(course) / sfreq)
