"""The last minute of raw and clean signal, and its reduction to what a screen can show."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]

_SECONDS = 60
_MAX_VALUES = 20_000_000  # of each signal: 160 MB in all
_BASELINE_SECONDS = 1.5
_SPECTRUM_SECONDS = 10
_HIGHEST_FREQ = 100.0
# A shift of level that is taken for a new offset, not drawn as a signal. In SI units.
_JUMPS = {"eeg": 1e-3, "eog": 3e-3, "ecg": 1e-2, "mag": 3e-11, "grad": 1e-9}


class History:
    """A ring of samples, numbered from the first one, with offsets and drift taken out."""

    def __init__(self, sfreq: float, roles: list[str]) -> None:
        self.sfreq = sfreq
        self.capacity = max(2, min(math.ceil(_SECONDS * sfreq), _MAX_VALUES // max(len(roles), 1)))
        self.n_samples = 0
        self._values = np.empty((self.capacity, len(roles), 2), np.float32)  # raw, clean
        self._stamps = np.full(self.capacity, -np.inf)
        self._jumps = np.array([_JUMPS[role] for role in roles])[:, None]
        self._baseline = np.full((len(roles), 2), np.nan)

    @property
    def newest_stamp(self) -> float:
        return float(self._stamps[(self.n_samples - 1) % self.capacity])

    def append(self, raw: Array, clean: Array, stamps: Array) -> None:
        """Add (n_times, n_channels) of each, in SI units. A pause before them is left blank."""
        pause = stamps[0] - self.newest_stamp
        if self.n_samples and pause > 2:  # more than any amplifier's bursts of stamps
            blank = round(self.sfreq)
            self._write(np.nan, np.full(blank, self.newest_stamp))
        size = math.ceil(self.sfreq / 5)
        pairs = np.stack([raw, clean], axis=2)
        pairs[~np.isfinite(pairs)] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(stamps), size):
                piece = slice(start, start + size)
                self._write(np.clip(self._levelled(pairs[piece]), -1e6, 1e6), stamps[piece])

    def sample_at(self, stamp: float) -> int | None:
        """The number of the sample with this stamp, if it is still held."""
        distances = np.abs(self._stamps - stamp)
        slot = int(distances.argmin())
        if not distances[slot] < 0.5:
            return None
        return self.n_samples - 1 - (self.n_samples - 1 - slot) % self.capacity

    def n_columns(self, step: float) -> int:
        """How many columns of `step` samples are complete."""
        return max(0, math.floor((self.n_samples - 1) / step))

    def columns(self, picks: list[int], step: float, first: int, end: int) -> NDArray[np.float32]:
        """(end - first, n_picks, raw | clean, min | max) of the line that joins the samples.

        Column k reaches from sample k × `step` to (k + 1) × `step`. Neighbours share an edge, so
        the columns join up whether each holds many samples or a fraction of one.
        """
        if end <= first:
            return np.empty((0, len(picks), 2, 2), np.float32)
        edges = np.arange(first, end + 1) * step
        before = np.floor(edges).astype(int)
        block = self._read(picks, before[0], before[-1] + 2)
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
        if length < 2 * window or window < 8:
            return None
        block = self._read(picks, self.n_samples - length, self.n_samples).astype(float)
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

    def _levelled(self, pairs: Array) -> Array:
        """Subtract a slow baseline. It follows medians, so a wild sample leaves no tail."""
        # NaN sorts last: a piece that is partly missing still has a level.
        level = np.sort(pairs, axis=0)[(len(pairs) - 1) // 2]
        level = np.where(np.isnan(level), self._baseline, level)
        start = np.where(np.abs(level - self._baseline) < self._jumps, self._baseline, level)
        ages = np.arange(1, len(pairs) + 1) / (_BASELINE_SECONDS * self.sfreq)
        baselines = level + (start - level) * np.exp(-ages)[:, None, None]
        self._baseline = baselines[-1]
        return pairs - baselines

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


def _welch(signals: Array, sfreq: float, window: int) -> tuple[Array, Array]:
    """Power density along the last axis. Importing SciPy's takes longer than all the rest."""
    taper = np.hanning(window)
    segments = sliding_window_view(signals, window, axis=-1)[..., :: window // 2, :]
    segments = (segments - segments.mean(axis=-1, keepdims=True)) * taper
    power = (np.abs(np.fft.rfft(segments, 2 * window)) ** 2).mean(axis=-2)
    return np.arange(window + 1) * (sfreq / (2 * window)), 2 * power / (sfreq * taper @ taper)
