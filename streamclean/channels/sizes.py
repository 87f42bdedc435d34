"""How large a second of signal is, whatever offsets, mains, steps and lost packets it holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LARGEST = 1e100  # Beyond this a value counts as missing: its square would overflow.

_BAND = (2.0, 40.0)  # Hz: above drift and below mains
_SLOW, _FAST = 10.0, 20.0  # Hz: brain signal is far stronger below the first than above the second
_FALL = 2.0  # "far stronger", in power for each Hz
_TONE_BINS, _TONE_SHARE = 4, 0.97  # A Hann window spreads a tone over so many bins.
_JUMP = 20.0  # times the usual step: a restart, a rail or the edge of a filled-in packet
_FEWEST_SAMPLES = 32  # for a spectrum
_FEWEST_STEPS = 8  # for a channel to count as alive


class Size(NamedTuple):
    """Medians over the channels that are alive, in the source's own unit."""

    band: float  # root mean square from 2 to 40 Hz
    spread: float  # likewise, at all frequencies
    level: float  # distance from zero
    is_tone: bool  # as in an impedance test
    is_falling: bool  # with frequency, as the spectrum of an amplifier's own noise is not


def measure(window: NDArray[np.float64], sfreq: float) -> Size | None:
    """The size of `window` (n_times, n_channels); `None` if it is mostly blank, or all flat."""
    present = (np.abs(window) < LARGEST) & (window != 0)
    rows = present.any(axis=1)
    if 2 * rows.sum() < len(rows) or rows.sum() < 2:
        return None
    signals, alive = _mended(window[rows])
    if not alive.any():
        return None
    spread = float(np.median(signals[:, alive].std(axis=0)))
    level = float(np.median(np.abs(window[present & alive])))
    if len(signals) < _FEWEST_SAMPLES or sfreq < _FEWEST_SAMPLES:
        return Size(spread, spread, level, False, False)
    frequencies, power = _spectrum(signals[:, alive], sfreq)
    totals = power.sum(axis=0)
    if not (band := float(np.sqrt(np.median(totals)))):
        return None
    peaks = np.sort(power, axis=0)[-_TONE_BINS:].sum(axis=0)
    is_tone = len(power) > 2 * _TONE_BINS and np.mean(peaks > _TONE_SHARE * totals) > 0.5
    slow, fast = power[frequencies <= _SLOW], power[frequencies >= _FAST]
    falls = slow.sum(axis=0) * len(fast) >= _FALL * fast.sum(axis=0) * len(slow)
    return Size(band, spread, level, bool(is_tone), bool(falls.mean() > 0.5))


def amplitudes(window: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Each column's root mean square from 2 to 40 Hz."""
    signals, _ = _mended(window)
    if len(signals) < _FEWEST_SAMPLES or sfreq < _FEWEST_SAMPLES:
        return signals.std(axis=0)
    return np.sqrt(_spectrum(signals, sfreq)[1].sum(axis=0))


def _mended(window: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """`window` without its offsets, jumps and missing values, and which columns are alive."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(window, axis=0)
    steps[~(np.abs(steps) < LARGEST)] = 0
    sizes = np.abs(steps)
    n_moves = np.count_nonzero(sizes, axis=0)
    middle = len(steps) - 1 - n_moves // 2  # the median of the steps that are not 0
    usual = np.sort(sizes, axis=0)[middle, np.arange(steps.shape[1])]
    steps[sizes > _JUMP * usual] = 0
    signals = np.zeros(window.shape)
    np.cumsum(steps, axis=0, out=signals[1:])
    return signals, n_moves >= min(_FEWEST_STEPS, len(window) // 2)


def _spectrum(
    signals: NDArray[np.float64], sfreq: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequencies of the band, and the mean square in each: (n_frequencies, n_channels)."""
    time = np.linspace(-1, 1, len(signals))
    signals = signals - signals.mean(axis=0)
    for trend in (time, time**2 - np.mean(time**2)):  # They are orthogonal.
        signals -= np.outer(trend, np.einsum("t,tc", trend, signals) / np.sum(trend**2))
    taper = np.hanning(len(signals))
    frequencies = np.fft.rfftfreq(len(signals), 1 / sfreq)
    band = (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])
    spectrum = np.fft.rfft(signals * taper[:, None], axis=0)[band]
    power = 2 * np.abs(spectrum) ** 2 / (len(signals) * np.sum(taper**2))
    return frequencies[band].astype(np.float64), power
