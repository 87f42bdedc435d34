"""Scores for each sensor over one window. A score of 1 or more fails."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.kernels import window_statistics
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.window_statistics import correlations, lower_median
from streamclean.online.health.maxwell_check import MaxwellCheck, has_geometry
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

CHECKS = ("non-finite", "flat", "railed", "noisy", "unpredictable")  # the first to fail is named
FEWEST_TO_COMPARE = 4

_MOST_DAMAGED, _MOST_CLIPPED, _MOST_STUCK = 0.1, 0.3, 0.6  # shares of a window
_QUIETEST = 0.02  # amplitude over that of a quiet good sensor
_BESIDE_REFERENCE = (0.15, 0.6)  # amplitude over the usual
_LENIENCY_IN_MUSCLE = 3.0  # sensors over a working muscle are rough without being faulty
_FLOOR_SAMPLES = 256
_RAIL = 100.0  # a stuck value over the usual amplitude
_LEAST_LIKENESS = 0.4  # correlation with the most similar sensor
_USUAL_LIKENESS = 0.75  # below this, sensors are too far apart to predict one another
_DENSE = 16  # in sparser arrays a sensor must have been predictable to count as lost...
_HABIT, _HABIT_WINDOWS = 0.3, 120  # ...in this share of so many windows, not just in one mishap
_BRIDGED_LIKENESS = 0.98  # Gel between two electrodes says nothing of the brain beneath them.
_LIKENESS_MEMORY = 1.5  # s


class Window(NamedTuple):
    """The data of one check."""

    totals: Floats  # (4, n_sensors) as `window_statistics.tally` fills them
    n_samples: int  # outside dropouts
    safe: Floats  # the last tick, at the full rate
    wide: Floats  # (n_times, n_sensors) decimated
    band: Floats
    last_values: Floats
    muscle: bool  # muscle activity on most sensors
    contact: Floats  # (3, n_eeg) as `Contact.scores`
    shared_fault: bool  # of all electrodes, so that comparing them tells nothing


class SensorChecks:
    """On the worker: looks for damage in each sensor, then compares it with those of its type."""

    def __init__(self, info: mne.Info, columns: Columns, settings: Settings) -> None:
        self._spans, self._limit = columns.sensor_spans, settings.bad_limit
        self._meg = columns.span("mag", "grad")
        picks = columns.picks[self._meg]
        located = len(picks) and has_geometry(info, picks, settings)
        self._maxwell = MaxwellCheck(info, picks, settings) if located else None
        self._kept = np.exp(-settings.bad_window / _LIKENESS_MEMORY)
        self._correlations: dict[str, Floats] = {}
        self._habits = np.zeros((2, columns.n_sensors))  # predictable windows, and all that count

    @property
    def detail(self) -> str:
        """Which check each sensor type gets."""
        parts = []
        for ch_type, span in self._spans.items():
            if ch_type != "eeg" and self._maxwell:
                parts.append(f"MEG: {self._maxwell.detail}")
            elif span.stop - span.start < FEWEST_TO_COMPARE:
                parts.append(f"{ch_type}: each sensor by itself (too few to compare)")
            else:
                parts.append(f"{ch_type}: each sensor against the others")
        return "; ".join(dict.fromkeys(parts))

    def scores(self, window: Window, good: Bools) -> Floats:
        """(len(CHECKS), n_sensors); NaN where this window cannot tell."""
        scores = np.zeros((len(CHECKS), len(good)))
        non_finite, flat, railed, noisy, unpredictable = scores
        shares = window.totals / window.n_samples
        non_finite[:] = shares[window_statistics.N_NON_FINITE] / _MOST_DAMAGED
        noisy[:] = shares[window_statistics.N_WILD] / _MOST_DAMAGED
        stuck = shares[window_statistics.N_STUCK]
        working = good & (stuck < _MOST_DAMAGED) & (non_finite < 1) & (noisy < 1)
        amplitudes = np.abs(window.band).mean(axis=0)
        steps = np.abs(window.band[1:] - window.band[:-1]).sum(axis=0)
        for ch_type, span in self._spans.items():
            alive = working[span]
            usual = lower_median(amplitudes[span][alive]) if alive.any() else 0.0
            flat[span], railed[span] = _stuck_scores(stuck[span], window.last_values[span], usual)
            if ch_type == "eeg" and window.shared_fault:
                noisy[span] = np.nan
                continue
            if ch_type == "eeg":
                railed[span] = np.maximum(railed[span], window.contact[0])
                noisy[span] = np.maximum(noisy[span], window.contact[1])
                alive = alive & (window.contact.max(axis=0) < 1)
            if len(alive) < FEWEST_TO_COMPARE or alive.sum() < 2:
                continue
            quiet = _QUIETEST * lower_median(amplitudes[span][alive], 0.25)
            faint = quiet / np.maximum(amplitudes[span], 0.01 * quiet + 1e-300)
            held = np.maximum(railed[span], noisy[span]) >= 1  # The guard has silenced these.
            flat[span] = np.where(held, 0, np.maximum(flat[span], faint))
            roughness = self._roughness(window, span, steps[span], alive)
            noisy[span] = np.maximum(noisy[span], roughness / self._limit)
            if not window.muscle and (ch_type == "eeg" or not self._maxwell):
                loudness = _over_usual(amplitudes[span], alive)
                unlikeness = self._unlikeness(ch_type, window.band, alive, loudness)
                # An electrode beside the reference carries little of what the others share.
                low, high = _BESIDE_REFERENCE
                beside = (low < loudness) & (loudness < high) & (roughness < 1.5)
                unpredictable[span] = unlikeness * np.where(beside, loudness, 1)
        if window.muscle:
            noisy[:] = np.where(noisy > _LENIENCY_IN_MUSCLE, noisy, np.nan)
            unpredictable[:] = np.nan
        elif self._maxwell:
            trusted = (good & (scores.max(axis=0) < 1))[self._meg]
            wide = window.wide[:, self._meg]
            z_scores = self._maxwell.scores(wide - wide.mean(axis=0), trusted)
            noisy[self._meg] = np.maximum(noisy[self._meg], z_scores / self._limit)
        if not window.shared_fault:
            loose = np.flatnonzero(window.contact[2] >= 1)
            noisy[loose] = np.fmax(noisy[loose], window.contact[2, loose])
        return scores

    def _roughness(self, window: Window, span: slice, steps: Floats, alive: Bools) -> Floats:
        """Fast activity over the usual. Mains alone does not count: the signal beneath is sound."""
        in_band = _over_usual(steps, alive)
        broad = _over_usual(window.totals[window_statistics.ROUGHNESS, span], alive)
        if broad.max() > self._limit / 2:
            floors = window_statistics.noise_floors(window.safe[-_FLOOR_SAMPLES:, span])
            broad = np.minimum(broad, _over_usual(floors, alive))
        return np.maximum(in_band, broad)

    def _unlikeness(self, ch_type: str, band: Floats, alive: Bools, loudness: Floats) -> Floats:
        span = self._spans[ch_type]
        # Each window counts the same, so that one pop cannot dominate the next few.
        latest = correlations(band[:, span])
        before = self._correlations.get(ch_type, latest)
        self._correlations[ch_type] = matrix = latest + self._kept * (before - latest)
        likeness = np.abs(matrix[alive]).max(axis=0)
        habits = self._habits[:, span]
        is_usual = habits[0] > _HABIT * habits[1]
        # Nothing is counted while it fails, or a lost sensor would in time be excused.
        is_failing = is_usual & (likeness < _LEAST_LIKENESS)
        counted = alive & ~is_failing & (likeness < _BRIDGED_LIKENESS)
        habits *= 1 - counted / _HABIT_WINDOWS
        habits += [counted & (likeness > _USUAL_LIKENESS), counted]
        if lower_median(likeness[alive]) < _USUAL_LIKENESS:
            expected = np.zeros(len(alive), bool)
        else:
            expected = is_usual | (len(alive) >= _DENSE)
        unlikeness = (1 - likeness) / (1 - _LEAST_LIKENESS)
        # Blinks are loud too, but they show in more than one sensor.
        return np.where(expected, unlikeness, np.minimum(unlikeness, loudness / self._limit))


def _over_usual(values: Floats, alive: Bools) -> Floats:
    return values / (lower_median(values[alive]) + 1e-100)


def _stuck_scores(stuck: Floats, values: Floats, usual: float) -> tuple[Floats, Floats]:
    """The scores for flat and for railed, from each sensor's share of time `stuck` at `values`."""
    if not stuck.any():
        return stuck, stuck
    sizes = np.nan_to_num(np.abs(values))
    at_rail = (sizes > _RAIL * usual) & (sizes >= 0.99 * sizes.max())
    clipping = at_rail | (stuck < _MOST_STUCK)  # One that sticks part of the time is clipping too.
    return np.where(clipping, 0, stuck / _MOST_STUCK), np.where(clipping, stuck / _MOST_CLIPPED, 0)
