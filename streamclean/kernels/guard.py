"""The first step on every sample: take off offsets, and keep damage away from all that follows.

The high-pass sums differences between sound samples. A damaged sample adds nothing to that sum,
so the safe signal holds its level there and no filter behind it ever sees the damage.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.jit import Floats, Ints, kernel

Damage = NDArray[np.uint8]
SOUND, NON_FINITE, WILD, STUCK, DROPOUT = range(5)

HIGH_PASS = 0.08  # Hz
STUCK_AFTER = 0.1  # s without any change

# A step is judged in units of the channel's usual step, with an allowance for the one before it:
# blinks and heartbeats gather speed, while faults come from nowhere.
_SUSPECT, _WILD_SENSOR, _WILD_LEAD, _MOMENTUM = 10.0, 100.0, 1000.0, 4.0
_LONELY = 5.0  # a suspect step is wild if it is this many times any other sensor's
_PRIMING_STEPS = 16
_LARGEST = 1e30  # beyond this, squares and their sums could overflow
_TINY = 1e-100  # keeps a silent channel from decaying into slow subnormal numbers

_LAST, _LEVEL, _USUAL, _STEP, _REPEATS, _STRAY, _PRIMED, _LOG_SUM = range(8)


class Guard(NamedTuple):
    """State of `guard_frames`. Its channels are the sensors, then the reference leads."""

    picks: Ints  # (n_channels,) columns of the input
    track: Floats  # (8, n_channels)
    frame: Floats  # (n_channels,) scratch
    n_sensors: int
    decay: float
    rate: float
    stuck_after: int

    def last_values(self) -> Floats:
        """Each channel's last sound input."""
        return self.track[_LAST].copy()


def make_guard(sfreq: float, picks: Ints, n_sensors: int) -> Guard:
    """A guard for the columns `picks`, of which the first `n_sensors` are M/EEG sensors."""
    track = np.zeros((8, len(picks)))
    track[[_LAST, _STRAY]] = np.nan
    return Guard(
        picks,
        track,
        np.zeros(len(picks)),
        n_sensors,
        decay=float(np.exp(-2 * np.pi * HIGH_PASS / sfreq)),
        rate=min(0.5, 1 / (2 * sfreq)),
        stuck_after=max(8, round(STUCK_AFTER * sfreq)),
    )


@kernel
def guard_frames(state: Guard, frames: Floats, safe: Floats, damage: Damage) -> int:
    """Fill `safe` and `damage` (n_times, n_channels) from `frames`; count frames of dropout."""
    picks, track, frame, n_sensors, decay, rate, stuck_after = state
    last, level, usual = track[_LAST], track[_LEVEL], track[_USUAL]
    steps, repeats = track[_STEP], track[_REPEATS]
    n_dropped = 0
    for t in range(len(frames)):
        codes, out = damage[t], safe[t]
        for c in range(len(picks)):
            frame[c] = frames[t, picks[c]]
        blank = _is_blank(frame, n_sensors)
        if blank:
            filler = frame[0]
            for c in range(len(frame)):
                if frame[c] == filler:
                    frame[c] = np.nan

        n_odd = 0
        for c in range(len(frame)):
            step = frame[c] - last[c]
            size = abs(step)
            fine = size <= _SUSPECT * usual[c] + _MOMENTUM * steps[c]
            level[c] = decay * level[c] + (step if fine else 0.0) + _TINY
            last[c] = frame[c] if fine else last[c]
            steps[c] = size if fine else steps[c]
            n_odd += not fine
            out[c] = size
        for c in range(len(frame)):
            fine = frame[c] == last[c]
            usual[c] += rate * (out[c] - usual[c]) if fine and out[c] > 0 else 0.0
            repeats[c] = repeats[c] + 1 if out[c] == 0 else 0.0
        for c in range(len(frame)):
            codes[c] = STUCK if repeats[c] >= stuck_after and c < n_sensors else SOUND
        if n_odd:
            _judge_odd_steps(track, frame, out, codes, n_sensors, rate)
        for c in range(len(frame)):
            out[c] = level[c]

        if blank or _is_lifeless(codes, n_sensors):
            n_dropped += 1
            for c in range(len(frame)):
                if codes[c] != SOUND or repeats[c] > 0:
                    codes[c] = DROPOUT
    return n_dropped


@kernel
def _is_blank(frame: Floats, n_sensors: int) -> bool:
    """Whether all sensors hold one value, as when a driver fills in for lost packets."""
    for c in range(1, n_sensors):
        if frame[c] != frame[0]:
            return False
    return n_sensors >= 4


@kernel
def _is_lifeless(codes: Damage, n_sensors: int) -> bool:
    for c in range(n_sensors):
        if codes[c] == SOUND or codes[c] == WILD:
            return False
    return n_sensors > 0


@kernel
def _judge_odd_steps(
    track: Floats, frame: Floats, sizes: Floats, codes: Damage, n_sensors: int, rate: float
) -> None:
    """Accept or refuse the samples whose steps, of `sizes`, were not plainly fine."""
    last, usual, stray = track[_LAST], track[_USUAL], track[_STRAY]
    runner_up = -1.0
    for c in range(len(frame)):
        if frame[c] == last[c]:
            continue
        if not np.isfinite(frame[c]):
            codes[c] = NON_FINITE
        elif abs(frame[c]) > _LARGEST:
            codes[c] = WILD
        elif usual[c] == 0:
            # The usual step starts as a geometric mean, which one wild sample hardly moves.
            if sizes[c] > 0:
                track[_PRIMED, c] += 1
                track[_LOG_SUM, c] += np.log(sizes[c])
                if track[_PRIMED, c] >= _PRIMING_STEPS:
                    usual[c] = 2 * np.exp(track[_LOG_SUM, c] / track[_PRIMED, c])
            last[c] = frame[c]
        else:
            limit = _WILD_LEAD
            if c < n_sensors:
                if runner_up < 0:
                    runner_up = _second_largest_step(sizes, usual, n_sensors)
                limit = min(_WILD_SENSOR, _LONELY * runner_up)
            if sizes[c] <= limit * usual[c] + _MOMENTUM * track[_STEP, c]:
                track[_LEVEL, c] += frame[c] - last[c]
                track[_STEP, c], last[c], stray[c] = sizes[c], frame[c], np.nan
            elif abs(frame[c] - stray[c]) <= _SUSPECT * usual[c]:
                last[c], stray[c] = frame[c], np.nan  # It has settled on a new offset.
            else:
                codes[c], stray[c] = WILD, frame[c]
            # Lasting noise must become usual, or the channel would be refused for ever.
            usual[c] += rate * min(sizes[c], max(limit, _SUSPECT) * usual[c])


@kernel
def _second_largest_step(sizes: Floats, usual: Floats, n_sensors: int) -> float:
    if n_sensors < 4:
        return np.inf
    first = second = 0.0
    for c in range(n_sensors):
        ratio = sizes[c] / usual[c] if usual[c] > 0 else 0.0
        if ratio > second:
            first, second = max(first, ratio), min(first, ratio)
    return second
