"""The worker's half of `suppress`: what calm looks like, and in which directions muscle lies."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import linalg

from streamclean.kernels.bursts import BurstModel
from streamclean.kernels.filters import butterworth, filter_frames, make_filter
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns
from streamclean.online.suppress import bands

# Seconds.
_SETTLING, _FIRST = 1.0, 2.0  # for the filters; and of signal, before a sensor is acted on
_SIZE_SPAN, _FRAME_SPAN, _REFRESH = 60.0, 30.0, 4.0
_BURST_MEMORY = 20.0  # of bursts, not of the clock

_CALM_QUANTILE = 1 / 3  # of the ticks; so what lasts for 40 s of a minute is the new calm
_CALM, _BURST = 2.0, 4.0  # times the calm power in the muscle band
_HUM = 4.0  # likewise; mains so strong on a quarter of the sensors would spread when smoothed
_MOST_DAMAGED = 0.1  # share of a tick
_NO_POWER = 1e-60  # far below any sensor's noise
_LIMIT = 6.0  # times the calm size
# Above the largest rhythms, which can be many times the size of the time without them.
_LOWEST_LIMITS = {"eeg": 100e-6, "mag": 3e-12, "grad": 8e-11}
_SHRINKAGE = 0.002  # of the calm covariance to its diagonal, with plenty of data
# Muscle's power for each Hz in the beta band, over that in the muscle band: the least, and a jaw's.
_BETA_SHARES = (0.5, 2.5)
_SPIKINESS = 3.0  # Muscle's spikes are under way before their power shows, so more is expected.
_CROWD = 0.25
_RHYTHMS_FROM = 8.0  # Hz; smoothing hardly touches what is slower


class BurstUpdate(NamedTuple):
    """For one group of sensors."""

    model: BurstModel
    turn: Floats | None  # (n_new, n_old) the directions in terms of the last ones, if they differ


class _Frames(NamedTuple):
    """One tick, (n_times, n_sensors). Skipping samples does not bias a covariance."""

    muscle: Floats
    beta: Floats
    wide: Floats  # with the mains, so that the directions keep clear of them
    powers: Floats  # (n_sensors,) in the muscle band; NaN for a sensor with damage


def idle_model(sfreq: float, role: str, n_sensors: int) -> BurstModel:
    """The model that changes nothing."""
    square, zeros = np.zeros((n_sensors, n_sensors)), np.zeros(n_sensors)
    limits = np.full(n_sensors, _LOWEST_LIMITS[role])
    hum = bands.hum_filter(sfreq, [False, False])
    return BurstModel(square, square, zeros, zeros, limits, np.zeros(n_sensors, bool), hum)


class CalmWatch:
    """On the worker: makes the models of a `Suppressor` from the ticks that it has seen."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        self._groups = [(span, _Group(pace, role, span)) for role, span in bands.groups(columns)]

    def add(self, levels: Floats, damage: Damage, good: Bools, sound: Bools) -> list[BurstUpdate]:
        """Take in a tick from `Suppressor.end_tick`. `good` sensors are acted on; `sound` teach."""
        updates = []
        for span, group in self._groups:
            teaches = sound[span] & (np.mean(damage[:, span] > 0, axis=0) <= _MOST_DAMAGED)
            group.learn(np.ascontiguousarray(levels[:, span]), teaches)
            updates.append(group.update(good[span]))
        return updates

    def forget(self) -> None:
        """Start again, as for another person."""
        for _, group in self._groups:
            group.forget()


class _Group:
    """On the worker: the same, for sensors that are unmixed together."""

    def __init__(self, pace: Pace, role: str, span: slice) -> None:
        self._pace, self._role, self._n = pace, role, span.stop - span.start
        designs = [bands.muscle_filter(pace.sfreq)] * 3
        if pace.sfreq >= bands.LOWEST_SFREQ:
            beta = bands.beta_filter(pace.sfreq)
            designs[1:] = beta, butterworth(2, pace.sfreq, _RHYTHMS_FROM, None)
        designs.append(bands.size_filter(pace.sfreq))
        self._filters = [make_filter(self._n, design) for design in designs]
        self._model = idle_model(pace.sfreq, role, self._n)
        self._n_ticks = 0
        phases = 2j * np.pi * np.outer(bands.MAINS, np.arange(pace.tick)) / pace.sfreq
        self._to_mains = np.exp(phases) * np.sqrt(2) / pace.tick
        self.forget()

    def forget(self) -> None:
        self._sizes: deque[Floats] = deque(maxlen=self._pace.ticks(_SIZE_SPAN))
        self._frames: deque[_Frames] = deque(maxlen=self._pace.ticks(_FRAME_SPAN))
        self._bursts = np.zeros((self._n, self._n))  # their covariance in the muscle band
        self._calm: list[Floats] = []  # covariances of the sensors `_used`, as in `_Frames`
        self._used = np.zeros(self._n, bool)
        self._levels = np.full((5, self._n), np.nan)  # calm powers: muscle, beta, size, 2 mains
        self._excess = np.zeros(2)  # of the bursts over the first two
        self._due, self._has_news = 0, True

    def learn(self, levels: Floats, teaches: Bools) -> None:
        self._n_ticks += 1
        *filtered, sized = [filter_frames(state, levels, 1) for state in self._filters]
        if self._n_ticks <= self._pace.ticks(_SETTLING) or not teaches.any():
            return
        powers = np.array([np.mean(frames**2, axis=0) for frames in (*filtered[:2], sized)])
        powers = np.vstack([powers, np.abs(self._to_mains @ filtered[2]) ** 2])
        powers[:, ~teaches] = np.nan
        muscle, beta, wide = (frames[:: self._pace.step].copy() for frames in filtered)
        self._sizes.append(powers)
        self._frames.append(_Frames(muscle, beta, wide, powers[0]))
        self._levels = _quantile(np.array(self._sizes), self._pace.ticks(_FIRST))
        self._due -= 1
        ratios = np.nan_to_num(powers[0] / np.maximum(self._levels[0], _NO_POWER))
        if ratios.max() <= _BURST:
            return
        # Each tick counts alike, so that one huge burst does not crowd the others out.
        muscle, weight = muscle * (ratios > 0), min(1.0, _BURST / ratios.mean())
        kept, self._has_news = 1 - 1 / self._pace.ticks(_BURST_MEMORY), True
        self._bursts = kept * self._bursts + weight / len(muscle) * muscle.T @ muscle
        excess = (powers - self._levels)[:2, ratios > _BURST].sum(axis=1)
        self._excess = kept * self._excess + weight * np.maximum(excess, 0)

    def update(self, good: Bools) -> BurstUpdate:
        known = good & (self._levels[2] > _NO_POWER)
        used = known & (self._levels[0] > 1e-12 * self._levels[2])
        old, is_stale = self._model, self._due < 0 or not np.array_equal(used, self._used)
        if is_stale:
            self._measure_calm(used)
        directions = self._directions() if is_stale or self._has_news else old[:3]
        self._has_news = False
        limits = np.fmax(_LIMIT * np.sqrt(self._levels[2]), _LOWEST_LIMITS[self._role])
        gains = np.divide(1, self._levels[0], np.zeros(self._n), where=used)
        hums = np.sum(self._levels[3:] * gains > _HUM, axis=1) > used.sum() / 4
        hum = bands.hum_filter(self._pace.sfreq, hums)
        self._model = model = BurstModel(*directions, gains, limits, known, hum)
        is_turned = model.weights is not old.weights
        return BurstUpdate(model, model.weights @ old.patterns.T if is_turned else None)

    def _measure_calm(self, used: Bools) -> None:
        """From the calm ticks, or the calmest third; afresh, so that bad times are forgotten."""
        self._used, self._calm = used, []
        self._due = min(self._pace.ticks(_REFRESH), len(self._frames) // 4)
        if not used.any():
            return
        ratios = np.array([frames.powers[used] for frames in self._frames]) / self._levels[0, used]
        unrest = np.maximum(ratios.mean(axis=1) / _CALM, ratios.max(axis=1) / (_CALM * _BURST))
        if np.count_nonzero(~np.isnan(unrest)) < self._pace.ticks(_FIRST):  # damage in every tick
            unrest = np.nan_to_num(ratios, nan=_BURST).mean(axis=1) / _CALM
        is_calm = unrest <= max(1.0, float(np.nanquantile(unrest, _CALM_QUANTILE)))
        calm = [frames for frames, keep in zip(self._frames, is_calm, strict=True) if keep]
        for band in range(3):
            samples = np.vstack([frames[band] for frames in calm])[:, used]
            covariance = samples.T @ samples / len(samples)
            shrinkage = min(1.0, _SHRINKAGE + 0.5 * used.sum() / len(samples))
            diagonal = np.diag(np.diag(covariance) + 1e-12 * self._levels[2, used])
            self._calm.append(covariance + shrinkage * (diagonal - covariance))

    def _directions(self) -> tuple[Floats, Floats, Floats]:
        """Uncorrelated in calm time and in bursts. They span all, so a new burst is met too."""
        weights, patterns = np.zeros((2, self._n, self._n))
        stiffness, used, sfreq = np.zeros(self._n), self._used, self._pace.sfreq
        if not self._calm:
            return weights, patterns, stiffness
        muscle, beta, wide = self._calm
        filters = linalg.eigh(self._bursts[np.ix_(used, used)] + muscle, wide)[1]
        in_muscle, in_beta = (np.sum(filters * (calm @ filters), axis=0) for calm in (muscle, beta))
        weights[: used.sum(), used] = (filters / np.sqrt(in_muscle)).T
        patterns[: used.sum(), used] = (wide @ filters * np.sqrt(in_muscle)).T
        # Chosen so that smoothing brings the middle of the beta band back to its calm power.
        widths = np.ptp(bands.BETA) / np.ptp(bands.muscle_band(sfreq))
        share = self._excess[1] / self._excess[0] if self._excess[0] else np.inf
        # The more directions there are to keep the rhythms, the harder a few can be smoothed.
        share = (
            _SPIKINESS * used.sum() ** _CROWD * np.clip(share, *np.multiply(widths, _BETA_SHARES))
        )
        step_gain = (2 * np.sin(np.pi * np.mean(bands.BETA) / sfreq)) ** 2
        stiffness[: used.sum()] = share * in_muscle / in_beta / step_gain
        return weights, patterns, stiffness


def _quantile(sizes: Floats, fewest: int) -> Floats:
    """The calm one of `sizes` (n_ticks, ...), which may be NaN; NaN where they are too few."""
    counts = np.count_nonzero(~np.isnan(sizes), axis=0)
    places = (_CALM_QUANTILE * counts).astype(int)
    found = np.take_along_axis(np.sort(sizes, axis=0), places[np.newaxis], axis=0)[0]
    return np.where(counts >= fewest, found, np.nan)
