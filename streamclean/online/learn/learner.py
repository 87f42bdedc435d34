"""Learning the projector of one group of sensors."""

from collections import deque
from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels import subspace
from streamclean.kernels.averages import Covariance, Epoch, EventAverage
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.geometry.meg import as_projection
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, Profile
from streamclean.online.settings import Settings

FEWEST_EVENTS = {"heartbeat": 8, "blink": 2}
_EVENTS_OVER_PROFILE = {"heartbeat": 30, "blink": 8}  # before they replace a profile's patterns
_RECENT_EVENTS = {"heartbeat": 12, "blink": 5}  # in which a moved pattern is noticed
_LEAST_BACKGROUND, _PROFILE_BACKGROUND = 2.0, 30.0  # s
# A sensor that has been missing is cleaned again once it has this share of the data, or this much.
_LEAST_SHARE, _ENOUGH_SECONDS, _ENOUGH_EVENTS = 0.2, 5.0, {"heartbeat": 8.0, "blink": 2.5}
_SMALL_COST = 0.005  # of the background's power
_BEYOND_DOUBT = 4.0  # a component over the noise of its average
_OUTLYING_SOURCE = 4.0  # standard deviations
_OUTLYING_POWER = 8.0  # of a frame, over the usual


class Group(NamedTuple):
    """Sensors that share patterns."""

    name: str
    span: slice  # in the safe signal
    types: dict[str, slice]  # within the group
    n_patterns: int | None  # per artifact; `None` leaves it to the evidence


class Solution(NamedTuple):
    """A group's projector, in SI units, with zeros for the sensors that it leaves alone."""

    kinds: list[str]  # the artifact of each pattern
    patterns: Floats  # (n_patterns, n_sensors)
    weights: Floats  # (n_patterns, n_sensors)
    predictors: Floats  # (n_sensors, n_sensors)


def as_projections(group: Group, solution: Solution, names: list[str]) -> list[mne.Projection]:
    """A solution's patterns as MNE keeps them: for each artifact and sensor type, orthonormal."""
    projs = []
    for kind, prefix in [("heartbeat", "ECG"), ("blink", "EOG")]:
        patterns = solution.patterns[[own == kind for own in solution.kinds]]
        for ch_type, span in group.types.items():
            cleaned = np.flatnonzero(patterns[:, span].any(axis=0))
            col_names = [names[group.span][span][c] for c in cleaned]
            vectors = np.linalg.qr(patterns[:, span][:, cleaned].T)[0].T
            for number, vector in enumerate(vectors, 1):
                projs.append(as_projection(vector, col_names, f"{prefix}-{ch_type}-{number:02d}"))
    return projs


class Learner:
    """Gathers a group's statistics and solves for its projector."""

    def __init__(
        self, group: Group, pace: Pace, lengths: dict[str, int], settings: Settings
    ) -> None:
        self.group, self._rate, self._settings = group, pace.slow_rate, settings
        self._n = n = group.span.stop - group.span.start
        self._background = Covariance(n, settings.memory * pace.slow_rate)
        self._averages = {
            kind: EventAverage(length, n, settings.memory, _RECENT_EVENTS[kind])
            for kind, length in lengths.items()
        }
        self._powers: dict[str, deque[float]] = {name: deque(maxlen=21) for name in group.types}
        self._scales = np.ones(n)  # bring the types to one size
        self._stored = {kind: np.empty((0, n)) for kind in lengths}  # from a profile
        self._source_meters = np.empty((0, n))  # W, scaled to unit variance without artifacts
        self._courses: dict[str, Floats] = {}
        self.patterns = dict(self._stored)
        self.weighed: set[str] = set()  # artifacts whose patterns have been decided at least once
        self._new_events = False

    def start_from(self, profile: Profile) -> None:
        """Take a profile's patterns and background until the data have given their own."""
        span = self.group.span
        seconds = profile.seconds
        seconds = seconds if self._settings.freeze else min(seconds, _PROFILE_BACKGROUND)
        self._background.start_from(profile.covariance[span, span], seconds * self._rate)
        for kind in self._stored:
            patterns = profile.patterns[kind][:, span]
            self._stored[kind] = patterns[patterns.any(axis=1)][: self.group.n_patterns]

    def background(self) -> tuple[Floats, float]:
        """The artifact-free covariance, and the seconds behind it."""
        covariance, weights = self._background.estimate()
        learned = _suffice(weights, _ENOUGH_SECONDS * self._rate)
        return covariance * learned * learned[:, np.newaxis], float(weights.max() / self._rate)

    def add_background(self, frames: Floats, calm: Bools, trusted: Bools) -> None:
        """Take the `calm` ones of `frames` (n_times, n_sensors), but for those far too large."""
        frames = frames * trusted
        for name, span in self.group.types.items():
            if trusted[span].any():
                powers = np.sum(frames[:, span] ** 2, axis=1) / trusted[span].sum()
                self._powers[name].append(lower_median(powers))
                usual = sorted(self._powers[name])[len(self._powers[name]) // 2] + 1e-100
                self._scales[span] = usual**-0.5
                calm = calm & (powers < _OUTLYING_POWER * usual)
        excess = lower_median(self._background.variances() * self._scales**2)
        if excess > _OUTLYING_POWER:  # The recording began in noise, as while a cap is fitted.
            self._background.discount(excess)
        # Artifacts that were not detected still show in their own sources.
        calm = calm & (np.abs(frames @ self._source_meters.T) < _OUTLYING_SOURCE).all(axis=1)
        if calm.any():
            self._background.add(frames[calm], trusted)

    def add_epoch(
        self, kind: str, frames: Floats, trusted: Bools, weight: float, time: float
    ) -> None:
        """Take the `frames` (n_times, n_sensors) around one event."""
        frames = frames * trusted
        size = np.linalg.norm(frames * self._scales) / np.sqrt(max(trusted.sum(), 1))
        average = self._averages[kind]
        average.add(Epoch(frames, trusted, weight, time, float(size)))
        if kind in self._courses:
            average.restart_if_moved(self._courses[kind], self._scales)
        self._new_events |= average.count >= FEWEST_EVENTS[kind]

    def doubt_background(self) -> None:
        """Start the background afresh: it holds artifacts that could not be detected before."""
        self._background.discount()

    def has_news(self) -> bool:
        """Whether solving again could give a better projector."""
        return self._new_events and self._background.n_frames >= _LEAST_BACKGROUND * self._rate

    def is_overdue(self) -> bool:
        """Whether an artifact has enough events for a first pattern and has not been weighed."""
        return any(
            average.count >= FEWEST_EVENTS[kind] and kind not in self.weighed
            for kind, average in self._averages.items()
        )

    def solve(self, good: Bools, trusted: Bools) -> Solution | None:
        """The projector that cleans the `good` sensors and reads only the `trusted` ones."""
        covariance, n_frames = self._background.estimate()
        if not n_frames.any():
            return None
        self._new_events = False
        estimates = {
            kind: average.estimate()
            for kind, average in self._averages.items()
            if average.count
            >= (_EVENTS_OVER_PROFILE if len(self._stored[kind]) else FEWEST_EVENTS)[kind]
        }
        variances = np.diag(covariance)
        known = _suffice(n_frames, _ENOUGH_SECONDS * self._rate) & (variances > 1e-100)
        for kind, (*_, n_events) in estimates.items():
            known &= _suffice(n_events, _ENOUGH_EVENTS[kind])
        read = np.flatnonzero(known & trusted)
        if len(read) < 2:
            return None
        scales = np.zeros(self._n)
        for span in self.group.types.values():
            if known[span].any():
                scales[span] = np.median(variances[span][known[span]]) ** -0.5
        scales = scales[read]
        covariance = covariance[read][:, read] * scales * scales[:, np.newaxis]
        precision = subspace.shrunk_precision(covariance, n_frames.max())

        kinds: list[str] = []
        patterns = np.empty((0, self._n))
        for kind in (kind for kind in ARTIFACTS if kind in self._averages):
            if kind in estimates:
                average, noise, _ = estimates[kind]
                scaled = (x[:, read] * scales for x in (average, noise, patterns))
                own = self._choose_courses(kind, precision, *scaled) @ average
            else:
                own = self._stored[kind]
            if kind in estimates or len(own):
                self.weighed.add(kind)
            # At least as many dimensions are left to the brain as are taken from it.
            most = len(read) // 2 if self.group.n_patterns is None else len(read) - 1
            self.patterns[kind] = own = own[: max(0, most - len(patterns))]
            kinds += [kind] * len(own)
            patterns = np.vstack([patterns, own])
        if not kinds:
            return None
        metric = precision if self._settings.projector == "weighted" else np.eye(len(read))
        solution = self._in_si_units(kinds, patterns * (good & known), read, scales, metric)
        weights = solution.weights[:, read] / scales
        spreads = np.sqrt(np.sum(weights @ covariance * weights, axis=1))
        self._source_meters = solution.weights / np.maximum(spreads, 1e-100)[:, np.newaxis]
        return solution

    def _choose_courses(
        self, kind: str, precision: Floats, average: Floats, noise: Floats, others: Floats
    ) -> Floats:
        """Waveforms (n_patterns, n_times) whose products with the average are the patterns."""
        evidence = subspace.weigh_evidence(average, noise, precision, others)
        rank = self.group.n_patterns
        if rank is None:
            rank = evidence.rank(len(self.patterns[kind]), self._may_be_low(kind, evidence))
        courses = evidence.courses[:rank]
        if self._settings.projector == "ssp":
            courses = subspace.principal_patterns(average @ average.T, rank)[0]
        if rank:
            self._courses[kind] = courses[0]
        return courses

    def _may_be_low(self, kind: str, evidence: subspace.Evidence) -> Bools:
        """Which components are worth removing even with a low peak."""
        if kind == "heartbeat":  # In EEG it is low, but it survives averaging.
            return (evidence.costs < _SMALL_COST) & (self.group.name == "eeg")
        # When someone blinks all the time, missed blinks swell the background.
        is_first = np.arange(len(evidence.peaks)) == 0
        return is_first & (evidence.over_noise > _BEYOND_DOUBT)

    def _in_si_units(
        self, kinds: list[str], patterns: Floats, read: np.ndarray, scales: Floats, metric: Floats
    ) -> Solution:
        scaled = patterns[:, read] * scales
        unmixing = subspace.unmixing(scaled, metric)
        weights, predictors = np.zeros_like(patterns), np.zeros((self._n, self._n))
        weights[:, read] = unmixing * scales
        rows = np.zeros((len(read), self._n))
        rows[:, read] = subspace.predictors(scaled, unmixing, metric) * scales
        predictors[read] = rows / scales[:, np.newaxis]
        return Solution(kinds, patterns, weights, predictors)


def _suffice(amounts: Floats, enough: float) -> Bools:
    return amounts >= min(enough, _LEAST_SHARE * amounts.max())
