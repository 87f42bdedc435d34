"""The last minute of raw and clean signal, and its reduction to what a screen can show."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]

TREND_SECONDS = 60  # of the traces, the muscle score and band power
# Some devices send, and stamp, once a second. A longer step between stamps is an outage.
OUTAGE_SECONDS = 1.25
_LONGEST_BACKLOG = 600.0  # s that a cleaner could drop at once; a longer step is the clock's
_MAX_VALUES = 20_000_000  # of each signal: 160 MB in all
_BASELINE_SECONDS = 2.5
_SPECTRUM_SECONDS = 10
_HIGHEST_FREQ = 100.0
_SMOOTH_CUTOFF = 38.0  # Hz; flat to 30 Hz, and 50 Hz is gone
_SMOOTH_REACH = 0.09  # s to either side
# A shift of level that is taken for a new offset, not drawn as a signal. In SI units.
_JUMPS = {"eeg": 1e-3, "eog": 3e-3, "ecg": 1e-2, "mag": 3e-11, "grad": 1e-9}


class _Baseline:
    """A slow level for each trace. It follows medians, so a wild sample leaves no tail."""

    def __init__(self, sfreq: float, jumps: Array) -> None:
        self._memory, self._jumps = _BASELINE_SECONDS * sfreq, jumps
        self._level = np.full((len(jumps), 2), np.nan)
        self._age = np.zeros((len(jumps), 2))  # samples since the level was set afresh

    def subtract(self, pairs: Array) -> Array:
        """From the next (n_times, n_channels, 2), a fraction of a second long."""
        median = np.sort(pairs, axis=0)[(len(pairs) - 1) // 2]  # NaN sorts last
        median = np.where(np.isnan(median), self._level, median)
        continues = np.abs(median - self._level) < self._jumps
        start = np.where(continues, self._level, median)
        self._age = np.where(continues, self._age, 0) + len(pairs)
        # A young level moves fast, or a start on an R peak would show for seconds.
        memory = np.minimum(self._age / 2, self._memory)
        elapsed = np.arange(1, len(pairs) + 1)[:, None, None] / memory
        levels = median + (start - median) * np.exp(-elapsed)
        self._level = levels[-1]
        return pairs - levels


class History:
    """A ring of samples, numbered from the first one, with offsets and drift taken out."""

    def __init__(self, sfreq: float, roles: list[str]) -> None:
        self.sfreq = sfreq
        self.capacity = max(
            2, min(math.ceil(TREND_SECONDS * sfreq), _MAX_VALUES // max(len(roles), 1))
        )
        self.n_samples = 0
        self._values = np.empty((self.capacity, len(roles), 2), np.float32)  # raw, clean
        self._stamps = np.full(self.capacity, -np.inf)
        self._jumps = np.array([_JUMPS[role] for role in roles])[:, None]
        # One baseline alone would lag behind a steady drift.
        self._baselines = [_Baseline(sfreq, self._jumps) for _ in range(2)]
        self._taps = _low_pass(sfreq)

    @property
    def newest_stamp(self) -> float:
        return float(self._stamps[(self.n_samples - 1) % self.capacity])

    def append(
        self, raw: Array, clean: Array, stamps: Array, silence: float = 0.0
    ) -> list[tuple[int, int]]:
        """Add (n_times, n_channels) of each, in SI units, which came after `silence` seconds.

        An outage is left blank for as long as it lasted. Gives the start and stop of each.
        """
        with np.errstate(invalid="ignore"):
            steps = np.diff(stamps, prepend=self.newest_stamp if self.n_samples else stamps[0])
        outages, done = [], 0
        for at in np.flatnonzero(np.abs(steps) > OUTAGE_SECONDS + 1 / self.sfreq).tolist():
            self._append(raw[done:at], clean[done:at], stamps[done:at])
            seconds, waited, done = float(steps[at]), 0.0 if at else silence, at
            if not 0 < seconds < waited + _LONGEST_BACKLOG:  # The source's clock has been set.
                self._stamps[:] = -np.inf
                seconds = waited
            if seconds > OUTAGE_SECONDS:
                outages.append(self._leave_blank(seconds, stamps[at]))
        self._append(raw[done:], clean[done:], stamps[done:])
        return outages

    def _leave_blank(self, seconds: float, next_stamp: float) -> tuple[int, int]:
        start, length = self.n_samples, round(seconds * self.sfreq) - 1
        held = min(length, self.capacity)
        self.n_samples += length - held
        self._write(np.nan, next_stamp - np.arange(held, 0, -1) / self.sfreq)
        return start, self.n_samples

    def _append(self, raw: Array, clean: Array, stamps: Array) -> None:
        size, limit = math.ceil(self.sfreq / 5), 1000 * self._jumps
        pairs = np.stack([raw, clean], axis=2)
        pairs[~np.isfinite(pairs)] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(stamps), size):
                piece = slice(start, start + size)
                values = pairs[piece]
                for baseline in self._baselines:
                    values = baseline.subtract(values)
                self._write(np.clip(values, -limit, limit), stamps[piece])

    def sample_at(self, stamp: float) -> int | None:
        """The number of the sample with this stamp, if it is still held."""
        distances = np.abs(self._stamps - stamp)
        slot = int(distances.argmin())
        if not distances[slot] < 0.5:
            return None
        return self.n_samples - 1 - (self.n_samples - 1 - slot) % self.capacity

    def n_columns(self, step: float, smooth: bool) -> int:
        """How many columns of `step` samples are complete."""
        ahead = len(self._taps) // 2 if smooth else 0
        return max(0, math.floor((self.n_samples - 1 - ahead) / step))

    def columns(
        self, picks: list[int], step: float, first: int, end: int, smooth: bool
    ) -> NDArray[np.float32]:
        """(end - first, n_picks, raw | clean, min | max) of the line that joins the samples.

        Column k reaches from sample k × `step` to (k + 1) × `step`. Neighbours share an edge, so
        the columns join up whether each holds many samples or a fraction of one. `smooth`
        low-passes the line, as mains can be far larger than the signal.
        """
        if end <= first:
            return np.empty((0, len(picks), 2, 2), np.float32)
        edges = np.arange(first, end + 1) * step
        before = np.floor(edges).astype(int)
        block = (self._read_smooth if smooth else self._read)(picks, before[0], before[-1] + 2)
        share = (edges - before)[:, None, None]
        before -= before[0]
        at_edges = block[before] + np.where(share, share * (block[before + 1] - block[before]), 0)
        extremes = []
        for extreme in (np.fmin, np.fmax):
            inside = extreme.reduceat(block, before + 1)[:-1]
            inside[before[:-1] == before[1:]] = np.nan
            extremes.append(extreme(inside, extreme(at_edges[:-1], at_edges[1:])))
        return np.stack(extremes, axis=-1).astype(np.float32)

    def spectrum(self, picks: list[int]) -> dict[str, list[float] | None] | None:
        """Recent power in dB, averaged over `picks`: `freqs`, `raw` (if it came) and `clean`."""
        length = min(self.n_samples, self.capacity, round(_SPECTRUM_SECONDS * self.sfreq))
        window = round(self.sfreq)
        if window < 8:
            return None
        block = self._read(picks, self.n_samples - length, self.n_samples).astype(float)
        block = block[np.isfinite(block[..., 1]).any(axis=1)]  # An outage is no silence.
        if len(block) < 2 * window:
            return None
        has_raw = bool(np.isfinite(block[..., 0]).mean() > 0.5)
        if has_raw:  # compare like with like
            block[np.isnan(block).any(axis=2)] = 0
        freqs, power = _welch(np.nan_to_num(block).T, self.sfreq, window)
        shown = (freqs > 0.9) & (freqs <= min(_HIGHEST_FREQ + 0.1, 0.47 * self.sfreq))
        power = power.mean(axis=1)[:, shown]
        if not power[1].any():
            return None
        raw, clean = (10 * np.log10(np.maximum(power, 1e-60))).round(2).tolist()
        return {"freqs": freqs[shown].tolist(), "raw": raw if has_raw else None, "clean": clean}

    def _write(self, values: Array | float, stamps: Array) -> None:
        slots = (self.n_samples + np.arange(len(stamps))) % self.capacity
        self._values[slots] = values
        self._stamps[slots] = np.where(np.isfinite(stamps), stamps, -np.inf)
        self.n_samples += len(stamps)

    def _read(self, picks: list[int], start: int, stop: int) -> NDArray[np.float32]:
        """(stop - start, n_picks, 2), with NaN for what is not held."""
        numbers = np.arange(start, stop)
        block = self._values[(numbers % self.capacity)[:, None], picks]
        oldest = max(0, self.n_samples - self.capacity)
        block[(numbers < oldest) | (numbers >= self.n_samples)] = np.nan
        return block

    def _read_smooth(self, picks: list[int], start: int, stop: int) -> NDArray[np.float32]:
        reach = len(self._taps) // 2
        block = self._read(picks, start - reach, stop + reach)
        size = 1 << (len(block) - 1).bit_length()
        spectrum = np.fft.rfft(np.nan_to_num(block).T.astype(float), size)
        padded = np.fft.irfft(spectrum * np.fft.rfft(self._taps, size), size).T
        smooth = padded[2 * reach : len(block)].astype(np.float32)
        smooth[np.isnan(block[reach : len(block) - reach])] = np.nan
        return smooth


def _low_pass(sfreq: float) -> Array:
    """A windowed sinc. It is symmetric, so peaks stay under their marks."""
    reach = round(_SMOOTH_REACH * sfreq)
    cutoff = min(_SMOOTH_CUTOFF / sfreq, 0.5)
    taps = np.sinc(2 * cutoff * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
    return taps / taps.sum()


def _welch(signals: Array, sfreq: float, window: int) -> tuple[Array, Array]:
    """Power density along the last axis. Importing SciPy's takes longer than all the rest."""
    taper = np.hanning(window)
    segments = sliding_window_view(signals, window, axis=-1)[..., :: window // 2, :]
    segments = (segments - segments.mean(axis=-1, keepdims=True)) * taper
    power = (np.abs(np.fft.rfft(segments, 2 * window)) ** 2).mean(axis=-2)
    return np.linspace(0.0, sfreq / 2, window + 1), 2 * power / (sfreq * taper @ taper)
