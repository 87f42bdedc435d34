"""Counters, clocks, triggers and motion sensors that no label gives away.

The tests are strict, because EEG taken for something else would go uncleaned:
a channel that is flat, railed, drifting or coarsely quantised passes none of them.
"""

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.sizes import amplitudes

TRIGGER, MOTION, AFTER_MOTION = "trigger", "motion sensor", "auxiliary channel"

_MIN_SAMPLES = 16
_TICKS_PER_SECOND = (1.0, 1e3, 1e6, 1e9)
_GRAVITY = (1.0, 9.81)  # in g and in m/s²
_LEAST_SHAKE = 3e-4  # an accelerometer's own noise is more; EEG in volts, on any offset, is less
_UNICORN = {**dict.fromkeys(range(8, 14), MOTION), 14: "battery level", 16: "flag"}


def wanders(probe: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which columns go up and down all the time, as no counter, clock or trigger does."""
    falls = np.maximum(-np.diff(probe, axis=0), 0)
    often = np.count_nonzero(falls, axis=0) > len(probe) / 5
    return often & (probe[0] < 1e9) & (falls.sum(axis=0) > np.ptp(probe, axis=0))


def find_auxiliaries(probe: NDArray[np.float64], sfreq: float, picks: list[int]) -> dict[int, str]:
    """What those of the columns `picks` of `probe` are that do not behave like electrodes.

    `probe` (n_times, n_channels) is finite.
    """
    if len(probe) < _MIN_SAMPLES:
        return {}
    is_orderly = ~wanders(probe)
    orderly = (pick for pick in picks if is_orderly[pick])
    found = {pick: kind for pick in orderly if (kind := _kind_of(probe[:, pick], sfreq))}
    triggers = [pick for pick, kind in found.items() if kind == TRIGGER]
    if 2 * len(triggers) > probe.shape[1]:  # that many are quiet electrodes, coarsely quantised
        found = {pick: kind for pick, kind in found.items() if pick not in triggers}
    if probe.shape[1] == len(picks) == 17 and found.get(15) == "counter":
        return _UNICORN | found
    rest = [pick for pick in picks if pick not in found]
    found |= _from_accelerometer_on(probe, sfreq, rest)
    return found | _trailing_levels(probe, picks, found)


def _kind_of(values: NDArray[np.float64], sfreq: float) -> str | None:
    steps = np.diff(values)
    if _is_clock(values, steps, sfreq):
        return "clock"
    if _is_counter(steps):
        return "counter"
    return TRIGGER if _is_trigger(values, steps) else None


def _is_clock(values: NDArray[np.float64], steps: NDArray[np.float64], sfreq: float) -> bool:
    for ticks in _TICKS_PER_SECOND:
        # Unix time; in single precision it stands still for minutes. 2 ** 31 is a railed int32.
        if 1.2e9 < values[0] / ticks < 2.1e9 and np.ptp(values) / ticks <= 256:
            return True
        pace = (values[-1] - values[0]) / ticks / (len(steps) / sfreq)
        # Stamps come in bursts, with a few small steps back.
        forwards = -steps[steps < 0].sum() < 0.02 * steps.sum() and np.count_nonzero(steps) >= 4
        if 0.8 < pace < 1.25 and forwards and not (steps == 1).all():
            return True
    return False


def _is_counter(steps: NDArray[np.float64]) -> bool:
    """Rises by one fixed step, but for lost packets, and falls only to start again."""
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < max(8, len(steps) // 50):
        return False
    step = np.median(rises)
    regular = np.isclose(rises, step, rtol=1e-3, atol=0).mean() >= 0.9
    return bool(regular and len(falls) <= len(rises) / 6 and (falls > 6.5 * step).all())


def _is_trigger(values: NDArray[np.float64], steps: NDArray[np.float64]) -> bool:
    """Rests at 0 or -1, and now and then holds a whole number."""
    changes = np.count_nonzero(steps)
    codes = values.min() in (0, -1) and (values == np.round(values)).all()
    return bool(codes and 0 < changes <= len(steps) / 10 and len(np.unique(values)) <= 12)


def _from_accelerometer_on(
    probe: NDArray[np.float64], sfreq: float, picks: list[int]
) -> dict[int, str]:
    """Three neighbours that add up to gravity, and what follows: devices send electrodes first."""
    for place in range(max(3, len(picks) - 16), len(picks) - 2):
        axes = picks[place : place + 3]
        length = np.linalg.norm(probe[:, axes], axis=1)
        length = length[length > 0]  # OpenBCI sends zeros between readings
        if axes[2] - axes[0] != 2 or not len(length):
            continue
        if not any((np.abs(length / gravity - 1) < 0.5).all() for gravity in _GRAVITY):
            continue
        sizes = amplitudes(probe, sfreq)
        if sizes[axes].max() < _LEAST_SHAKE:
            continue
        # Unlike the electrodes before it in every axis, or a flat electrode could join in.
        electrodes = float(np.median(sizes[picks[:place]]))
        unlike = (sizes[axes] < electrodes / 10) | (sizes[axes] > electrodes * 10)
        if unlike.all() and probe[:, axes[0]].any():
            kinds = dict.fromkeys(picks[place:], AFTER_MOTION)
            return kinds | dict.fromkeys(axes, MOTION)
    return {}


def _trailing_levels(
    probe: NDArray[np.float64], picks: list[int], found: dict[int, str]
) -> dict[int, str]:
    """Steady values up to 100 among the counters and clocks that end a sample."""
    levels = {}
    beside_others = False
    for pick in range(probe.shape[1] - 1, 0, -1):
        values = probe[:, pick]
        if pick in found or pick not in picks:
            beside_others |= pick in found
        elif values.min() >= 1 and values.max() <= 100 and np.count_nonzero(np.diff(values)) <= 2:
            levels[pick] = "battery level or flag"
        else:
            break
    return levels if beside_others else {}
