"""Sufficient statistics that forget: a covariance and an event-locked average.

Channels come and go, so each has its own weight. Where a channel is missing it must hold zeros.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats

_BATCH = 400  # frames; one large product is much cheaper than many small ones
_OUTLIER = 2.5  # an epoch's size over the median of those before it
_LEAST_KEPT = 0.85  # per event, so that rare events still add up
_CHANGE_RATIO, _CHANGE_SIZE = 6.0, 0.2  # a shift's power over chance; its size over the pattern's


class Covariance:
    """The covariance of zero-mean frames, weighted towards the last `memory` of them."""

    def __init__(self, n_channels: int, memory: float) -> None:
        self._memory = memory
        self._scatter = np.zeros((n_channels, n_channels))
        self._weights: Floats = np.zeros(n_channels)
        self._waiting: list[tuple[Floats, Bools]] = []

    def start_from(self, covariance: Floats, n_frames: float) -> None:
        """Begin as if `n_frames` with this covariance had been added."""
        self._scatter = covariance * n_frames
        self._weights = np.where(np.diag(covariance) > 0, n_frames, 0.0)

    def add(self, frames: Floats, present: Bools) -> None:
        """Add `frames` (n_times, n_channels), in which only the channels `present` count."""
        self._waiting.append((frames, present))
        if sum(len(frames) for frames, _ in self._waiting) >= _BATCH:
            self._scatter, self._weights = self._sums()
            self._waiting = []

    def discount(self, excess: float = 1.0) -> None:
        """Let all frames so far count as one, with their power divided by `excess`."""
        scatter, weights = self._sums()
        n_frames = max(weights.max(), 1.0)
        self._scatter, self._weights = scatter / (n_frames * excess), weights / n_frames
        self._waiting = []

    def variances(self) -> Floats:
        """Each channel's variance, but for the last few seconds."""
        return np.diag(self._scatter) / np.maximum(self._weights, 1e-9)

    @property
    def n_frames(self) -> float:
        """The frames behind the estimate."""
        return float(self._weights.max()) + sum(len(frames) for frames, _ in self._waiting)

    def estimate(self) -> tuple[Floats, Floats]:
        """The covariance, and the frames behind each channel.

        A channel that missed some frames looks less like the others than it is, which keeps the
        matrix positive and the projector cautious.
        """
        scatter, weights = self._sums()
        scales = 1 / np.sqrt(np.maximum(weights, 1e-9))
        covariance = scatter * scales
        covariance *= scales[:, np.newaxis]
        return covariance, weights

    def _sums(self) -> tuple[Floats, Floats]:
        if not self._waiting:
            return self._scatter, self._weights
        frames = np.vstack([frames for frames, _ in self._waiting])
        kept = np.exp(-len(frames) / self._memory)
        added = sum(len(frames) * present for frames, present in self._waiting)
        scatter = frames.T @ frames
        scatter += kept * self._scatter
        return scatter, kept * self._weights + added


class Epoch(NamedTuple):
    """The data around one event."""

    frames: Floats  # (n_times, n_channels)
    present: Bools  # (n_channels,)
    weight: float
    time: float  # s
    size: float  # root mean square, with sensor types on one scale


class EventAverage:
    """An average of epochs that leaves out outliers and shows its own noise."""

    def __init__(self, n_times: int, n_channels: int, memory: float, n_recent: int) -> None:
        self._memory = memory  # s
        self._sums = np.zeros((2, n_times, n_channels))  # even and odd epochs
        self._weights = np.zeros((2, n_channels))
        self._time = 0.0
        self._sizes: deque[float] = deque(maxlen=11)
        self._recent: deque[Epoch] = deque(maxlen=n_recent)
        self._course = np.empty(0)
        self._patterns: deque[Floats] = deque(maxlen=n_recent)  # of the recent ones, along it
        self._n_unseen = 0  # recent epochs that have none yet
        self._largest = 0.0  # size of an epoch in the sums, faded with them
        self.count = 0  # epochs accepted

    def add(self, epoch: Epoch) -> None:
        """Offer an epoch. Outliers still move the median, so a lasting change is accepted."""
        self._sizes.append(epoch.size)
        limit = _OUTLIER * sorted(self._sizes)[(len(self._sizes) - 1) // 2]
        if epoch.size <= limit:
            self._accumulate(epoch)
            self.count += 1
            if epoch.weight == 1:
                self._recent.append(epoch)
                self._n_unseen += 1
        # What passed for usual was not: a first epoch, or all those while a cap was fitted.
        if self._largest > (2 if len(self._sizes) > 2 else 1) * limit:
            self._restart([epoch for epoch in self._recent if epoch.size <= limit] or [epoch])
            self.count -= len(self._sizes) == 2

    def estimate(self) -> tuple[Floats, Floats, Floats]:
        """The average and its noise (n_times, n_channels), and the epochs behind each channel."""
        even, odd = np.maximum(self._weights, 1e-9)
        total = even + odd
        difference = self._sums[0] / even - self._sums[1] / odd
        noise = difference * (np.sqrt(even * odd) / total)
        return self._sums.sum(axis=0) / total, noise, total

    def restart_if_moved(self, course: Floats, scales: Floats) -> None:
        """Keep only the recent epochs if their pattern has left the average's, as when a cap slips.

        `course` (n_times,) is the artifact's waveform; `scales` (n_channels,) levels the channels.
        """
        n_recent = len(self._recent)
        if n_recent != self._recent.maxlen or self.count < 2 * n_recent:
            return
        scales = scales * np.all([epoch.present for epoch in self._recent], axis=0)
        usual = (course @ self._sums).sum(axis=0) / np.maximum(self._weights, 1e-9).sum(axis=0)
        usual *= scales
        patterns = self._recent_patterns(course) * scales
        strays = patterns - np.outer(patterns @ usual / max(usual @ usual, 1e-300), usual)
        mean, mean_stray = patterns.sum(axis=0) / n_recent, strays.sum(axis=0) / n_recent
        strays -= mean_stray
        shift, chance = mean_stray @ mean_stray, np.vdot(strays, strays) / (n_recent - 1) / n_recent
        if shift > _CHANGE_RATIO * chance and shift > _CHANGE_SIZE**2 * (mean @ mean):
            self._restart(list(self._recent))

    def start_over(self, epochs: list[Epoch]) -> None:
        """Forget all but these."""
        self._sizes.clear()
        self._recent.clear()
        self._sums[:], self._weights[:], self._time, self._largest = 0, 0, epochs[0].time, 0.0
        self.count = 0
        for epoch in epochs:
            self.add(epoch)

    def _recent_patterns(self, course: Floats) -> Floats:
        """(n_recent, n_channels). Most are known from the last event."""
        n_known = len(self._recent) - self._n_unseen if course is self._course else 0
        self._patterns.extend(course @ e.frames for e in list(self._recent)[max(0, n_known) :])
        self._course, self._n_unseen = course, 0
        return np.array(self._patterns)

    def _restart(self, epochs: list[Epoch]) -> None:
        self._sums[:], self._weights[:], self._time, self._largest = 0, 0, epochs[0].time, 0.0
        for epoch in epochs:
            self._accumulate(epoch)

    def _accumulate(self, epoch: Epoch) -> None:
        kept = max(_LEAST_KEPT, np.exp((self._time - epoch.time) / self._memory))
        # A missing channel keeps its average for when it comes back.
        fading = np.where(epoch.present, kept, 1.0)
        lighter = int(self._weights[1].max() < self._weights[0].max())
        self._time, self._largest = epoch.time, max(kept * self._largest, epoch.weight * epoch.size)
        self._sums *= fading
        self._weights *= fading
        self._sums[lighter] += epoch.weight * epoch.frames
        self._weights[lighter] += epoch.weight * epoch.present
