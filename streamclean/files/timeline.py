"""What time stamps tell about samples: their rate, their gaps, and where markers belong."""

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

GAP = "BAD_gap"
TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second

_PAUSE_SECONDS = 0.5  # longer than the pauses between a wireless headset's bursts
_WINDOW_SECONDS = 2  # in which late samples catch up, and bursts even out
_WILD_SECONDS = 1  # a lone stamp this far from its neighbours is wrong
_STRETCH = 1000  # samples, over which bursts and rounding hardly change the rate
_RATE_TOLERANCE = 0.02


class Timeline:
    """Places times among samples whose stamps come in bursts, drift and leave gaps."""

    def __init__(self, stamps: NDArray[np.float64], sfreq: float) -> None:
        self._sfreq = sfreq
        stamps = without_wild_stamps(stamps, sfreq)
        self.is_unix_time = bool(unix_ticks(stamps[:1]))
        self._gaps = find_gaps(stamps, sfreq)
        jumps = stamps[self._gaps] - stamps[self._gaps - 1]
        self._lost = np.maximum(jumps - 1 / sfreq, 0).sum()
        self._span = stamps[-1] - stamps[0] - jumps.sum()
        even = np.arange(len(stamps)) / sfreq
        delays = stamps - stamps[0] - even
        for part in np.split(delays, self._gaps):
            for _ in range(2):  # a triangular window of two seconds
                part[:] = uniform_filter1d(part, int(sfreq) | 1)
        self._times = np.maximum.accumulate(stamps[0] + even + delays)

    def onsets(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Seconds into the samples for each of `times`; NaN before the first or after the last."""
        places = np.interp(times, self._times, np.arange(len(self._times)))
        margin = 1 / self._sfreq
        inside = (times >= self._times[0] - margin) & (times <= self._times[-1] + margin)
        return np.where(inside, places / self._sfreq, np.nan)

    def gaps(self) -> mne.Annotations:
        return mne.Annotations(self._gaps / self._sfreq, 0.0, GAP)

    def notes(self) -> list[str]:
        notes = [gap_note(len(self._gaps), self._lost)] if len(self._gaps) else []
        if self._span > 5:
            rate = (len(self._times) - 1 - len(self._gaps)) / self._span
            if abs(rate / self._sfreq - 1) > _RATE_TOLERANCE:
                notes.append(
                    f"The time stamps show {rate:.1f} samples a second, not {self._sfreq:g}; "
                    "if none were lost, give that rate with --sfreq."
                )
        return notes


def gap_note(n_gaps: int, seconds: float) -> str:
    length = f"{seconds:.1f}" if seconds >= 1 else f"{seconds:.2g}"
    return f"{length} s are missing in {n_gaps} gap(s), annotated {GAP}."


def unix_ticks(stamps: NDArray[np.float64]) -> float | None:
    """The ticks in a second, if most of these are Unix times within a few days."""
    known = stamps[np.isfinite(stamps)]
    if not len(known):
        return None
    early, late = np.percentile(known, [10, 90], method="nearest")
    fitting = (t for t in TICKS.values() if 1e9 < early / t <= late / t < min(4e9, early / t + 1e6))
    return next(fitting, None)


def ticks_at_rate(stamps: NDArray[np.float64], sfreq: float) -> float:
    """The ticks in a second that bring the stamps of a signal closest to its rate."""
    ticks_found = max(typical_step(stamps) * sfreq, 1.0)
    return min(TICKS.values(), key=lambda ticks: abs(np.log(ticks_found / ticks)))


def typical_step(stamps: NDArray[np.float64]) -> float:
    """The time from one sample to the next, clear of bursts, rounding and most gaps."""
    steps = np.diff(stamps)
    rows = np.flatnonzero(steps) + 1  # a packet's samples may share one stamp
    if len(rows) < 2:
        return float(steps.mean()) if len(steps) else 0.0
    lag = max(1, min(len(rows) // 4, _STRETCH * len(rows) // len(stamps)))
    first, last = rows[:-lag], rows[lag:]
    step = float(np.median((stamps[last] - stamps[first]) / (last - first)))
    # Frequent losses lengthen every stretch, but then nearly all single steps agree.
    median = np.median(steps)
    usual = steps[steps < 1.6 * median]
    is_steady = len(usual) > 0.9 * len(steps) and usual.min() > 0.4 * median
    return float(usual.mean()) if is_steady and usual.mean() > step / 2 else step


def measured_rate(stamps: NDArray[np.float64]) -> float:
    """Samples a second between the gaps."""
    rough = 1 / (max(typical_step(stamps), 0) or np.ptp(stamps) / len(stamps))
    stamps = without_wild_stamps(stamps, rough)
    rise = run = 0.0  # one slope for all the stretches
    for part in np.split(stamps, find_gaps(stamps, rough)):
        rows = np.flatnonzero(np.diff(part) > 0.5 / rough) + 1  # one of each burst
        places = rows - (rows.mean() if len(rows) else 0)
        rise, run = rise + float(places @ (part[rows] - part[0])), run + float(places @ places)
    return run / rise if rise > 0 else rough


def without_wild_stamps(stamps: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Lone stamps that are far off, as the zero of a restart is, get their neighbours' time."""
    if len(stamps) < 5 or np.abs(np.diff(stamps)).max() < _WILD_SECONDS:
        return stamps
    even = np.arange(len(stamps)) / sfreq
    expected = median_filter(stamps - even, 5, mode="mirror") + even
    return np.where(np.abs(stamps - expected) > max(_WILD_SECONDS, 3 / sfreq), expected, stamps)


def find_gaps(stamps: NDArray[np.float64], sfreq: float) -> NDArray[np.intp]:
    """The first sample after each loss: where the stamps jump, and the samples never catch up."""
    steps = np.diff(stamps)
    period = typical_step(stamps)
    if period <= 0:
        return np.empty(0, np.intp)
    delays = stamps - stamps[0] - period * np.arange(len(stamps))
    width = max(3, round(_WINDOW_SECONDS * sfreq))
    longest = max(_PAUSE_SECONDS, 3 / sfreq)

    # A short loss shows if every later delay exceeds every earlier one by more than the jitter.
    lowest = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))  # from here on
    highest = maximum_filter1d(delays, width, mode="nearest", origin=(width - 1) // 2)  # up to here
    jitter = _jitter(delays, width)
    # At 1 kHz, a slow clock that is rounded to milliseconds skips one now and then.
    least = 1.5 * period if abs(period / 1e-3 - 1) < 0.01 else period / 2
    is_gap = lowest[1:] - highest[:-1] > max(least, jitter)
    if jitter > period / 2:  # near the ends, late samples have no time to catch up
        is_gap[: width // 4] = is_gap[-(width // 4 + 1) :] = False
    is_gap |= steps < -longest  # the clock was set back, or files were joined

    # A device that stamps whole packets pauses as long as a packet lasts, and loses nothing.
    pauses = np.flatnonzero(steps > longest)
    packets = np.diff(pauses, prepend=-1) / sfreq
    regular = len(pauses) > 2 and np.median(packets / steps[pauses]) < 1.25
    for pause in pauses[steps[pauses] > (1.5 * packets if regular else 0)]:
        reach = width + int(min(2 * steps[pause] * sfreq, len(stamps)))
        before, after = delays[max(0, pause - width) : pause + 1], delays[pause + 1 : pause + reach]
        is_gap[pause] |= after.min() - before.min() > longest / 2
    return np.flatnonzero(is_gap) + 1


def _jitter(delays: NDArray[np.float64], width: int) -> float:
    """How far the delay usually falls within a window; losses only ever raise it."""
    width = min(width, len(delays))
    windows = delays[: len(delays) // width * width].reshape(-1, width)
    return float(np.median((np.maximum.accumulate(windows, axis=1) - windows).max(axis=1)))
