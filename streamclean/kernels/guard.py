"""The first step on every sample: take off offsets, and keep damage away from all that follows.

The high-pass sums differences between sound samples. A damaged sample adds nothing to that sum,
so the safe signal holds its level there and no filter behind it ever sees the damage.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.jit import Floats, Ints, kernel

Damage = NDArray[np.uint8]
SOUND, NON_FINITE, WILD, STUCK, SHIFTED, DROPOUT = range(6)  # SHIFTED: the first on a new offset

HIGH_PASS = 0.08  # Hz
_STUCK_AFTER, _FROZEN_AFTER = 0.1, 0.015  # s without any change in one sensor, and in all

# A step is judged in units of the channel's usual step, with an allowance if it continues the last:
# blinks and heartbeats gather speed, while faults come from nowhere.
_SUSPECT, _WILD_SENSOR, _WILD_LEAD, _MOMENTUM = 10.0, 100.0, 1000.0, 4.0
_LONELY = 5.0  # a suspect step is wild if it is this many times any other sensor's
_BAR = 9  # times `stuck_after`, for which a sensor is left to settle unless it returns sooner
PRIMING_STEPS = 16
_LARGEST = 1e30  # beyond this, squares and their sums could overflow
_TINY = 1e-100  # keeps a silent channel from decaying into slow subnormal numbers

_LAST, _LEVEL, _USUAL, _STEP, _REPEATS, _STRAY, _WARY, _BARRED, _PRIMED, _LOG_SUM = range(10)
_REFUSED, _REFUSED_BEFORE, _HUMMING = range(10, 13)  # a barred sensor's last steps; samples of hum


class Guard(NamedTuple):
    """State of `guard_frames`. Its channels are the sensors, then the reference leads."""

    picks: Ints  # (n_channels,) columns of the input
    track: Floats  # (13, n_channels)
    frame: Floats  # (n_channels,) the latest input
    n_sensors: int
    decay: float
    rate: float
    stuck_after: int  # samples
    frozen_after: int
    turn: float  # radians in a sample for each hertz

    def offsets(self) -> Floats:
        """What the high-pass now takes off each channel; NaN before its first sound sample."""
        return self.track[_LAST] - self.track[_LEVEL]


def high_pass_decay(sfreq: float) -> float:
    """What is left of a step in the safe signal after one sample."""
    return float(np.exp(-2 * np.pi * HIGH_PASS / sfreq))


def make_guard(sfreq: float, picks: Ints, n_sensors: int) -> Guard:
    """A guard for the columns `picks`, of which the first `n_sensors` are M/EEG sensors."""
    track = np.zeros((13, len(picks)))
    track[[_LAST, _STRAY]] = np.nan
    return Guard(
        picks,
        track,
        np.zeros(len(picks)),
        n_sensors,
        decay=high_pass_decay(sfreq),
        rate=min(0.5, 1 / (2 * sfreq)),
        stuck_after=max(8, round(_STUCK_AFTER * sfreq)),
        frozen_after=max(4, round(_FROZEN_AFTER * sfreq)),
        turn=2 * np.pi / sfreq,
    )


@kernel
def guard_frames(state: Guard, frames: Floats, safe: Floats, damage: Damage) -> int:
    """Fill `safe` and `damage` (n_times, n_channels) from `frames`; count frames of dropout."""
    picks, track, frame, n_sensors, decay, rate, stuck_after, frozen_after, _ = state
    last, level, usual = track[_LAST], track[_LEVEL], track[_USUAL]
    steps, repeats, wary, barred = track[_STEP], track[_REPEATS], track[_WARY], track[_BARRED]
    n_dropped = 0
    for t in range(len(frames)):
        codes, sizes = damage[t], safe[t]
        for c in range(len(picks)):
            frame[c] = frames[t, np.uint64(picks[c])]  # spares the test for a negative index
        blank = _is_blank(frame, last, usual, n_sensors)
        if blank:
            filler = frame[0]
            for c in range(len(frame)):
                if frame[c] == filler:
                    frame[c] = np.nan

        # Short loops that read all before they choose are vectorised. An odd step's size is -1.
        n_odd = 0
        for c in range(len(frame)):
            step = frame[c] - last[c]
            fine = abs(step) <= _SUSPECT * usual[c] + _allowance(step, steps[c])
            fine &= barred[c] == 0
            sizes[c] = abs(step) if fine else -1.0
            n_odd += not fine
        for c in range(len(frame)):
            value, before, step, fine = frame[c], last[c], steps[c], sizes[c] >= 0
            steps[c], last[c] = value - before if fine else step, value if fine else before
        for c in range(len(frame)):
            size, step, mean = sizes[c], steps[c], usual[c]
            level[c] = decay * level[c] + (step if size >= 0 else 0.0) + _TINY
            usual[c] = mean + (rate * (size - mean) if size > 0 else 0.0)
        for c in range(len(frame)):
            count = repeats[c] + 1
            repeats[c] = count if sizes[c] == 0 else 0.0
            wary[c] -= 1
        for c in range(n_sensors):
            codes[c] = STUCK if repeats[c] >= stuck_after else SOUND
        for c in range(n_sensors, len(frame)):
            codes[c] = SOUND
        if n_odd:
            _judge_odd_steps(state, sizes, codes)
        for c in range(len(frame)):
            safe[t, c] = level[c]

        if blank or _is_lifeless(codes, repeats, n_sensors, frozen_after):
            n_dropped += 1
            for c in range(len(frame)):
                if codes[c] != SOUND or repeats[c] > 0:
                    codes[c] = DROPOUT
    return n_dropped


@kernel
def _allowance(step: float, before: float) -> float:
    return _MOMENTUM * abs(before) if step * before > 0 else 0.0


@kernel
def _is_blank(frame: Floats, last: Floats, usual: Floats, n_sensors: int) -> bool:
    """Whether all sensors have leapt to one value, as when a driver fills in for lost packets."""
    leapt = False  # Coarsely digitised sensors also meet by chance, but in ordinary steps.
    for c in range(n_sensors):
        if frame[c] != frame[0]:
            return False
        leapt |= not abs(frame[c] - last[c]) <= 2 * usual[c]
    return leapt and n_sensors >= 4


@kernel
def _is_lifeless(codes: Damage, repeats: Floats, n_sensors: int, frozen_after: int) -> bool:
    for c in range(n_sensors):
        frozen = n_sensors >= 4 and repeats[c] >= frozen_after
        if not (frozen or codes[c] == STUCK or codes[c] == NON_FINITE):
            return False
    return n_sensors > 0


@kernel
def _judge_odd_steps(state: Guard, sizes: Floats, codes: Damage) -> None:
    """Accept or refuse the samples whose steps were not plainly fine: those of negative size."""
    track, frame = state.track, state.frame
    last, usual, stray = track[_LAST], track[_USUAL], track[_STRAY]
    runner_up = -1.0
    for c in range(len(frame)):
        if sizes[c] >= 0:
            continue
        step = frame[c] - last[c]
        size = abs(step)
        if not np.isfinite(frame[c]):
            codes[c] = NON_FINITE
        elif abs(frame[c]) > _LARGEST:
            codes[c] = WILD
        elif usual[c] == 0:
            _prime(track, c, size)
            last[c] = frame[c]
        elif track[_BARRED, c] > 0:
            codes[c] = _wait_for_calm(state, c)
        else:
            limit = _WILD_LEAD
            if c < state.n_sensors:
                if runner_up < 0:
                    runner_up = _second_largest_step(state, sizes)
                limit = min(_WILD_SENSOR, max(_SUSPECT, _LONELY * runner_up))
            if size <= limit * usual[c] + _allowance(step, track[_STEP, c]):
                track[_LEVEL, c] += step
                track[_STEP, c], last[c], stray[c] = step, frame[c], np.nan
            elif abs(frame[c] - stray[c]) <= _SUSPECT * usual[c]:
                if limit < _WILD_SENSOR:  # A pop, whose slow decay would look sound.
                    codes[c], stray[c], track[_BARRED, c] = WILD, frame[c], _BAR * state.stuck_after
                else:
                    codes[c], last[c], stray[c] = SHIFTED, frame[c], np.nan
            else:
                codes[c], stray[c], track[_STEP, c] = WILD, frame[c], 0.0
                if limit < _WILD_SENSOR:
                    # Wild and alone twice in a moment: not a spike, but a sensor turning noisy.
                    track[_BARRED, c] = _BAR * state.stuck_after * (track[_WARY, c] > 0)
                    track[_WARY, c] = state.stuck_after
            usual[c] += state.rate * min(size, limit * usual[c])


@kernel
def _prime(track: Floats, c: int, size: float) -> None:
    """Start the usual step as a geometric mean, which one wild sample hardly moves."""
    if size > 0:
        track[_PRIMED, c] += 1
        track[_LOG_SUM, c] += np.log(size)
        if track[_PRIMED, c] >= PRIMING_STEPS:
            track[_USUAL, c] = 2 * np.exp(track[_LOG_SUM, c] / track[_PRIMED, c])


@kernel
def _wait_for_calm(state: Guard, c: int) -> int:
    """Refuse a barred sensor until it has made some ordinary steps in a row."""
    track, value = state.track, state.frame[c]
    if value == track[_STRAY, c]:
        return STUCK
    _admit_hum(state, c, value - track[_STRAY, c])
    if abs(value - track[_LAST, c]) <= _SUSPECT / 2 * track[_USUAL, c]:
        track[_BARRED, c] = min(track[_BARRED, c], 2 * state.frozen_after)
    calm = abs(value - track[_STRAY, c]) <= _SUSPECT / 2 * track[_USUAL, c]
    track[_BARRED, c] = max(track[_BARRED, c] - 1, 0 if calm else 2 * state.frozen_after)
    track[_STRAY, c] = value
    # Lasting noise must slowly become usual, or the sensor would be refused for ever.
    track[_USUAL, c] *= 1 + state.rate
    if track[_BARRED, c] > 0:
        return WILD
    step = value - track[_LAST, c]
    track[_LAST, c], track[_STEP, c], track[_STRAY, c] = value, 0.0, np.nan
    if abs(step) > _WILD_SENSOR * track[_USUAL, c]:
        return SHIFTED
    track[_LEVEL, c] += step
    return SOUND


@kernel
def _admit_hum(state: Guard, c: int, step: float) -> None:
    """Make a barred sensor's steps usual if they are only mains, beneath which it is sound."""
    track = state.track
    # Each sample of a sine is the mean of its neighbours over the cosine of its turn.
    around, middle = step + track[_REFUSED_BEFORE, c], 2 * track[_REFUSED, c]
    at_50 = abs(around - np.cos(50 * state.turn) * middle)
    at_60 = abs(around - np.cos(60 * state.turn) * middle)
    is_hum = min(at_50, at_60) <= _SUSPECT * track[_USUAL, c]
    track[_HUMMING, c] = track[_HUMMING, c] + 1 if is_hum else 0.0
    track[_REFUSED_BEFORE, c], track[_REFUSED, c] = track[_REFUSED, c], step
    if track[_HUMMING, c] >= state.stuck_after and abs(step) > _SUSPECT / 2 * track[_USUAL, c]:
        track[_USUAL, c] = abs(step) / 2


@kernel
def _second_largest_step(state: Guard, sizes: Floats) -> float:
    """Among the sensors that are not barred, in units of their usual steps."""
    if state.n_sensors < 4:
        return np.inf
    track, first, second = state.track, 0.0, 0.0
    for c in range(state.n_sensors):
        if track[_USUAL, c] > 0 and track[_BARRED, c] == 0:
            size = sizes[c] if sizes[c] >= 0 else abs(state.frame[c] - track[_LAST, c])
            if size / track[_USUAL, c] > second:
                ratio = size / track[_USUAL, c]
                first, second = max(first, ratio), min(first, ratio)
    return second
