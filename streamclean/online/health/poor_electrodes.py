"""Electrodes that work, but badly: those with mains, with drift, or bridged to another."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.mains import tapered_waves
from streamclean.kernels.ring import RingBuffer
from streamclean.kernels.window_statistics import column_medians
from streamclean.online.health.contact import SILENT, Contact
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace
from streamclean.online.results import WARNING_REASONS

MOST_MAINS, MOST_DRIFT = 75e-6, 200e-6  # V, amplitudes; well-fitted electrodes have a tenth
# Two electrodes are bridged if they differ by this share of their level, within this range (V).
_BRIDGED_SHARE, _BRIDGED_RANGE = 0.15, (1e-6, 2.5e-6)
_EVERY = 2  # ticks: one look in each second
_QUICK, _SLOW = 3, 10  # looks over which mains and noise are measured; and drift
_CONFIRMING = 3  # looks over the limit before a warning starts, and under `_MENDED` before it ends
_MENDED = 0.7  # of the limit


class Electrodes(NamedTuple):
    """How well each sensor is fitted. Amplitudes are NaN when unknown, and for MEG."""

    mains: Floats
    drift: Floats
    noise: Floats
    warnings: frozenset[tuple[int, str]]  # column, and one of WARNING_REASONS


@cache
def unknown_electrodes(n_sensors: int) -> Electrodes:
    """Before anything has been measured."""
    unknown = np.full(n_sensors, np.nan)
    return Electrodes(unknown, unknown, unknown, frozenset())


class PoorElectrodes:
    """On the worker: measures the first `n` columns, the EEG, and warns of the poor ones."""

    def __init__(self, pace: Pace, n: int, n_sensors: int, line_freq: float | None) -> None:
        self._pace, self._n, self._n_sensors = pace, n, n_sensors
        lines = np.array([line_freq] if line_freq else [50.0, 60.0])
        self._waves = tapered_waves(lines[lines < pace.sfreq / 2], pace.sfreq, pace.tick)
        self._quick = RingBuffer(_QUICK, 2 * n)  # mains, then noise
        self._slow = RingBuffer(_EVERY * _SLOW, n)
        self._evidence = np.zeros((len(WARNING_REASONS), n), int)  # looks
        self._warned = np.zeros((len(WARNING_REASONS), n), bool)
        self._n_since_lost = 0  # looks; the drift still shows a fault of all electrodes for a while
        self.state = unknown_electrodes(n_sensors)

    def add(self, tick: Tick, history: History, contact: Contact, good: Bools) -> None:
        """Take in the next tick, which `contact` has seen. Only `good` ones get a warning."""
        safe = tick.safe[:, : self._n]
        means = safe.mean(axis=0)
        self._slow.append(np.abs(means)[np.newaxis])
        if tick.stop % (_EVERY * self._pace.tick):
            return
        powers = np.sum((self._waves @ (safe - means)).reshape(2, -1, self._n) ** 2, axis=0)
        hum = np.sqrt(powers.max(axis=0)) if len(powers) else np.full(self._n, np.nan)
        self._quick.append(np.concatenate([hum, contact.noise])[np.newaxis])
        measures = np.full((3, self._n_sensors), np.nan)
        mains, drift, noise = measures[:, : self._n]
        mains[:], noise[:] = column_medians(self._quick.latest(self._quick.stop)).reshape(2, -1)
        # A sine spends half of its time beyond its amplitude over the root of 2.
        drift[:] = np.sqrt(2) * column_medians(self._slow.latest(self._slow.stop))
        if contact.is_lost:
            self._n_since_lost = 0
        if not contact.is_doubtful:  # Else no single electrode is to blame.
            self._n_since_lost += 1
            band = history.band.latest(self._pace.slow_tick, slice(self._n))
            bridges = _bridge_scores(band, contact.levels, good & contact.plausible)
            drifts = drift / MOST_DRIFT * (self._n_since_lost > _SLOW / 2)
            self._weigh(np.array([mains / MOST_MAINS, drifts, bridges]), good)
        warned = np.argwhere(self._warned).tolist()
        warnings = frozenset((column, WARNING_REASONS[reason]) for reason, column in warned)
        self.state = Electrodes(measures[0], measures[1], measures[2], warnings)

    def _weigh(self, scores: Floats, good: Bools) -> None:
        fading = scores < np.where(self._warned, _MENDED, 1)
        self._evidence = np.clip(self._evidence + (scores >= 1) - fading, 0, _CONFIRMING) * good
        self._warned = np.where(self._warned, self._evidence > 0, self._evidence == _CONFIRMING)


def _bridge_scores(band: Floats, levels: Floats, among: Bools) -> Floats:
    """The limit over each electrode's electrical distance to its nearest."""
    products = band.T @ band / len(band)
    powers = np.diag(products)
    squares = np.where(among, powers[:, np.newaxis] + powers - 2 * products, np.inf)
    np.fill_diagonal(squares, np.inf)
    limits = np.clip(_BRIDGED_SHARE * levels, *_BRIDGED_RANGE)
    limits = np.minimum(limits, levels / 2) * among  # Two quiet electrodes are close as well.
    return limits / np.sqrt(np.maximum(squares.min(axis=1), (0.01 * SILENT) ** 2))
