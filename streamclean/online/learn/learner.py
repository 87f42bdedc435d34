"""Learning the patterns and the background of one group of sensors."""

from collections import deque

import numpy as np

from streamclean.kernels import subspace
from streamclean.kernels.averages import Covariance, Epoch, EventAverage
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.learn.blink_kinds import BlinkKinds
from streamclean.online.learn.groups import Group, fewest_sensors
from streamclean.online.learn.saccade_pattern import Saccade, SaccadePattern, Step
from streamclean.online.learn.solution import Background, Solution, no_solution
from streamclean.online.pace import Pace
from streamclean.online.profile import ARTIFACTS, PATTERNS, Profile
from streamclean.online.settings import Settings

_FEWEST_EVENTS = {"heartbeat": 8, "blink": 2}
_FEWEST_TO_GATE = 1  # blink: a wrong gate stays shut, where a wrong projector would do harm
_FEWEST_FOR_LESSER = 4  # blinks, before the noise of their average is known well enough
_N_GATED = 3  # blink patterns at least: the gate follows weak ones only slowly
_EVENTS_OVER_PROFILE = {"heartbeat": 30, "blink": 8}  # before they replace a profile's patterns
_RECENT_EVENTS = {"heartbeat": 12, "blink": 5}  # in which a moved pattern is noticed
_LEAST_BACKGROUND, _PROFILE_BACKGROUND = 1.0, 30.0  # s
# A sensor that has been missing is cleaned again once it has this share of the data, or this much.
_LEAST_SHARE, _ENOUGH_SECONDS, _ENOUGH_EVENTS = 0.2, 5.0, {"heartbeat": 8.0, "blink": 2.5}
_SMALL_COST = 0.005  # of the background's power
_BEYOND_DOUBT = 4.0  # a component over the noise of its average
_OUTLYING_SOURCE = 4.0  # standard deviations
_OUTLYING_POWER = 8.0  # of a frame, over the usual
_N_POWERS = 21  # ticks, of which the median is the usual
_USUAL_PEAK = 0.45  # of a blink, over the root sum of squares of its epoch


class Learner:
    """On the worker: gathers a group's statistics and solves for its filters."""

    def __init__(
        self,
        group: Group,
        pace: Pace,
        lengths: dict[str, int],
        settings: Settings,
        saccades: SaccadePattern | None,
    ) -> None:
        self.group, self._rate, self._settings = group, pace.slow_rate, settings
        self._n = n = group.size
        self._is_gated = settings.projector == "gated"
        self._fewest = _FEWEST_EVENTS | ({"blink": _FEWEST_TO_GATE} if self._is_gated else {})
        self._background = Covariance(n, settings.memory * pace.slow_rate)
        self._averages = {
            kind: EventAverage(length, n, settings.memory, _RECENT_EVENTS[kind])
            for kind, length in lengths.items()
        }
        self._saccades = saccades
        # In MEG a single blink is too faint to be compared.
        self._blinks = BlinkKinds(is_sorted=group.name == "eeg")
        self._powers: dict[str, deque[float]] = {k: deque(maxlen=_N_POWERS) for k in group.types}
        self._scales = np.ones(n)  # bring the types to one size
        self._stored = dict.fromkeys(PATTERNS, np.empty((0, n)))  # from a profile
        self._stored_signed = False
        self._source_meters = np.empty((0, n))  # W, scaled to unit variance without artifacts
        self._courses: dict[str, Floats] = {}
        self.patterns = dict(self._stored)
        self.signed = False  # whether the first blink pattern is a typical blink's peak
        self.weighed: set[str] = set()  # artifacts whose patterns have been decided at least once
        self._new_events = bool(saccades and saccades.has_guess)
        self._n_solved_on = np.inf  # frames of background

    def start_from(self, profile: Profile) -> None:
        """Take a profile's patterns and background until the data have given their own."""
        span = self.group.span
        seconds = profile.seconds
        seconds = seconds if self._settings.freeze else min(seconds, _PROFILE_BACKGROUND)
        self._background.start_from(profile.covariance[span, span], seconds * self._rate)
        for kind, patterns in profile.patterns.items():
            own = patterns[:, span]
            self._stored[kind] = own[own.any(axis=1)][: self.group.n_patterns]
        self._stored_signed = profile.signed
        if self._saccades and len(self._stored["saccade"]):
            self._saccades.start_from(self._stored["saccade"][0])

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
                powers = np.vecdot(frames[:, span], frames[:, span]) / trusted[span].sum()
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
        self, kind: str, frames: Floats, height: Floats, trusted: Bools, weight: float, time: float
    ) -> None:
        """Take the `frames` (n_times, n_sensors) around an event, and its `height` (n_sensors,)."""
        frames = frames * trusted
        size = np.linalg.norm(frames * self._scales) / np.sqrt(max(trusted.sum(), 1))
        average, epoch = self._averages[kind], Epoch(frames, trusted, weight, time, float(size))
        epochs, is_new = self._blinks.add(epoch, height) if kind == "blink" else ([epoch], False)
        if is_new:
            average.start_over(epochs)
        elif epochs:
            average.add(epoch)
            if kind in self._courses:
                average.restart_if_moved(self._courses[kind], self._scales)
        self._new_events |= average.count >= self._fewest[kind]

    def add_step(self, step: Step) -> None:
        """Take one saccade."""
        if self._saccades:
            self._saccades.add(step)
            self._new_events = True

    def doubt_background(self) -> None:
        """Start the background afresh: it holds artifacts that could not be detected before."""
        self._background.discount()

    def has_news(self) -> bool:
        """Whether solving again could give better filters."""
        n_frames = self._background.n_frames
        is_news = self._new_events or n_frames > 2 * self._n_solved_on
        return is_news and n_frames >= _LEAST_BACKGROUND * self._rate

    def is_overdue(self) -> bool:
        """Whether an artifact has enough events for a first pattern and has not been weighed."""
        return any(
            average.count >= self._fewest[kind] and kind not in self.weighed
            for kind, average in self._averages.items()
        )

    def solve(self, good: Bools, trusted: Bools, noisy: Bools) -> Solution:
        """The filters that clean the `good` sensors and read only the `trusted` ones.

        The gate also cleans `noisy` electrodes on which blinks plainly show.
        """
        covariance, n_frames = self._background.estimate()
        if not n_frames.any():
            return no_solution(self._n)
        self._new_events, self._n_solved_on = False, n_frames.max()
        estimates = {
            kind: average.estimate()
            for kind, average in self._averages.items()
            if average.count
            >= (_EVENTS_OVER_PROFILE if len(self._stored[kind]) else self._fewest)[kind]
        }
        variances = np.diag(covariance)
        known = _suffice(n_frames, _ENOUGH_SECONDS * self._rate) & (variances > 1e-100)
        for kind, (*_, n_events) in estimates.items():
            known &= _suffice(n_events, _ENOUGH_EVENTS[kind])
        read = np.flatnonzero(known & trusted)
        if len(read) < fewest_sensors(self._settings):
            return no_solution(self._n)
        scales = np.zeros(self._n)
        for span in self.group.types.values():
            if known[span].any():
                scales[span] = np.median(variances[span][known[span]]) ** -0.5
        background = Background(covariance, n_frames.max(), read, scales)
        for kind in (kind for kind in ARTIFACTS if kind in self._averages):
            self._choose_patterns(kind, background, estimates.get(kind))
        self._size_blinks(background)
        saccade = self._choose_saccade(background, scales * (known & trusted))
        solution = self._solution(background, good & known, saccade)
        others = noisy | (good & ~known)
        if others.any() and self.group.name == "eeg" and len(solution.blink.patterns):
            solution.blink.patterns[0] += others * self._blinks.shown(solution.blink.weights[0])
        return solution

    def _choose_patterns(
        self, kind: str, background: Background, estimate: tuple[Floats, Floats, Floats] | None
    ) -> None:
        others = self.patterns["heartbeat"][: None if kind == "blink" else 0]
        if estimate is None:
            own, lesser = self._stored[kind], self._stored["lesser_blink"]
        else:
            average, noise = map(background.scaled, estimate[:2])
            precision, known = background.precision, background.scaled(others)
            evidence = subspace.weigh_evidence(average, noise, precision, known)
            courses = self._choose_courses(kind, evidence, average)
            is_open = (
                self.group.n_patterns is None and self._averages[kind].count >= _FEWEST_FOR_LESSER
            )
            own = courses @ estimate[0]
            lesser = (
                evidence.courses[len(own) : max(_N_GATED, evidence.n_clear()) * is_open]
                @ estimate[0]
            )
        if estimate is not None or len(own):
            self.weighed.add(kind)
        # A projector that is always on leaves the brain as many dimensions as it takes.
        n_read = len(background.read)
        most = (n_read // 2 if self.group.n_patterns is None else n_read - 1) - len(others)
        if kind == "blink" and self._is_gated:
            most = max(1, most)
            self.patterns["lesser_blink"] = np.vstack([own[most:], lesser])[: max(0, n_read - most)]
        self.patterns[kind] = own[: max(0, most)]
        if kind == "blink":
            self.signed = estimate is None and self._stored_signed

    def _choose_courses(self, kind: str, evidence: subspace.Evidence, average: Floats) -> Floats:
        """Waveforms (n_patterns, n_times) whose products with the `average` are the patterns."""
        rank = self.group.n_patterns
        if rank is None:
            rank = evidence.rank(len(self.patterns[kind]), self._may_be_low(kind, evidence))
            if kind == "blink" and self._is_gated:
                rank = max(1, rank) if self._averages[kind].count >= _FEWEST_FOR_LESSER else 1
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

    def _size_blinks(self, background: Background) -> None:
        """Scale the blink's patterns so that the first is a typical peak."""
        if self.signed or not len(self.patterns["blink"]):
            return
        size = _USUAL_PEAK
        if len(heights := self._blinks.heights):
            reading = background.weights(self.patterns["blink"][:1])[0]
            size, self.signed = float(np.median(heights @ reading)), True
        for kind in ("blink", "lesser_blink"):
            self.patterns[kind] = self.patterns[kind] * size

    def _choose_saccade(self, background: Background, scales: Floats) -> Saccade:
        if not self._saccades:
            return Saccade(self.patterns["saccade"])
        blink = self.patterns["blink"][:1]
        saccade = self._saccades.estimate(blink, scales)
        pattern = saccade.pattern
        is_blink = len(blink) and len(pattern) and background.are_alike(blink, pattern)
        self.patterns["saccade"] = pattern[:0] if is_blink or len(background.read) < 2 else pattern
        return saccade

    def _solution(self, background: Background, cleaned: Bools, typical: Saccade) -> Solution:
        heart, blink, lesser, saccade = (self.patterns[kind] * cleaned for kind in PATTERNS)
        # Where a sensor is not read, nothing has shown that a weak pattern is more than noise.
        lesser = lesser * np.isin(np.arange(self._n), background.read)
        if self._is_gated:
            steady = background.steady(heart, blink, True)
        else:
            is_weighted = self._settings.projector == "weighted"
            steady = background.steady(np.vstack([heart, blink]), blink[:0], is_weighted)
        blinks = background.aim(
            np.vstack([blink, lesser]), np.vstack([heart, saccade]), self.signed
        )
        saccades = background.aim(saccade, np.vstack([blink[:1], heart]), False, typical.error)
        saccades = saccades._replace(release=typical.release)
        gated = [blinks.weights[: len(blink)], saccades.weights] if self._is_gated else []
        weights = np.vstack([steady.weights, *gated])
        self._source_meters = weights / background.spreads(weights)[:, np.newaxis]
        return Solution({"heartbeat": heart, "blink": blink}, steady, blinks, saccades)


def _suffice(amounts: Floats, enough: float) -> Bools:
    return amounts >= min(enough, _LEAST_SHARE * amounts.max())
