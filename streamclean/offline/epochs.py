"""Filtered windows around events, and which of them are fit to learn a projector from."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real

import mne
import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.offline.damage import mend
from streamclean.offline.spans import BREAKS, spans_outside, true_spans
from streamclean.offline.zero_phase import BandPass

Limits = Mapping[str, float]

_BLOCK = 8  # channels in one job
_LEADS = ("ecg", "eog")
_N_READS = 4  # of a file that is not loaded
_OUTLIER = 2.0  # times the median peak-to-peak value


def check_limits(name: str, limits: Limits | None) -> Limits:
    """`limits` as a mapping from channel types to peak-to-peak values."""
    if limits is None:
        return {}
    types = ("grad", "mag", "eeg", "eog", "ecg")
    if not isinstance(limits, Mapping) or not all(
        key in types and isinstance(value, Real) and float(value) >= 0
        for key, value in limits.items()
    ):
        raise InputError(
            f"{name} is {limits!r}; expected None, or a dict from any of {', '.join(types)} to "
            "peak-to-peak values that are not negative."
        )
    return limits


class Windows:
    """The channels `picks` around each of `samples`, filtered, with `info`'s projectors applied.

    `reasons` holds, as MNE's drop log does, why each window is left out; nothing if it is kept.
    """

    def __init__(
        self,
        raw: mne.io.BaseRaw,
        picks: Ints,
        types: NDArray[np.str_],
        samples: Ints,
        lags: range,
        band: BandPass | None,
        n_jobs: int | None,
    ) -> None:
        self._names = np.array(raw.ch_names)[picks]
        self._types, self._sfreq = types, raw.info["sfreq"]
        self._length, starts = len(lags), samples + lags.start
        self.reasons = _misplaced(raw, starts, len(lags))
        # Only what the windows cover is kept, and once where they overlap.
        covered = np.zeros(raw.n_times, bool)
        for k in self.kept:
            covered[starts[k] : starts[k] + len(lags)] = True
        self._starts = np.cumsum(covered)[starts.clip(0, raw.n_times - 1)] - 1
        self._data = np.empty((len(picks), covered.sum()))
        self._stretches, self._covered = spans_outside(raw, BREAKS), true_spans(covered)
        Parallel(n_jobs, require="sharedmem")(
            delayed(self._fill)(first, block, band) for first, block in _blocks(raw, picks)
        )
        for k in self.kept:
            missing = ~np.isfinite(self._window(k).sum(axis=1))
            self.reasons[k] = tuple(self._names[missing].tolist())
        self._project(raw.info)
        self._ranges = np.zeros((len(samples), len(picks)))
        for k in self.kept:
            self._ranges[k] = np.ptp(self._window(k), axis=1)

    @property
    def kept(self) -> list[int]:
        """The indices of the windows that nothing speaks against."""
        return [k for k, reasons in enumerate(self.reasons) if not reasons]

    def __iter__(self) -> Iterator[Floats]:
        """The kept windows, (n_channels, n_times)."""
        return map(self._window, self.kept)

    def drop(self, reject: Limits, flat: Limits) -> None:
        """Leave out the windows in which a channel spans more than `reject` or less than `flat`."""
        wrong = self._beyond(reject, np.greater) | self._beyond(flat, np.less)
        for k in self.kept:
            self.reasons[k] = tuple(self._names[wrong[k]].tolist())

    def would_keep(self, reject: Limits, flat: Limits) -> bool:
        """Whether `drop` would leave any window."""
        wrong = self._beyond(reject, np.greater) | self._beyond(flat, np.less)
        return not wrong[self.kept].any(axis=1).all()

    def blame(self, reject: Limits, flat: Limits) -> str:
        """How many windows each limit drops, the harshest first, and what would keep half."""
        findings = []
        for name, limits, test in [("reject", reject, np.greater), ("flat", flat, np.less)]:
            for ch_type, limit in limits.items():
                wrong = self._beyond({ch_type: limit}, test)[self.kept]
                if count := int(wrong.any(axis=1).sum()):
                    ranges = self._ranges[self.kept][:, self._types == ch_type]
                    usual = np.median(ranges.max(1) if name == "reject" else ranges.min(1))
                    worst = self._names[wrong.sum(axis=0).argmax()]
                    text = (
                        f"{name}[{ch_type!r}] = {limit:g} drops {count} of {len(wrong)}, "
                        f"most often for {worst} ({usual:.2g} would keep half)"
                    )
                    findings.append((-count, text))
        return "; ".join(text for _, text in sorted(findings))

    def commonest_reason(self) -> str:
        """What most often speaks against a window."""
        return Counter(text for reasons in self.reasons for text in reasons).most_common(1)[0][0]

    def widened(self, reject: Limits) -> Limits:
        """`reject`, with each limit raised until it drops only outliers."""
        ranges = self._ranges[self.kept]
        return {
            ch_type: max(limit, _OUTLIER * np.median(ranges[:, self._types == ch_type].max(axis=1)))
            for ch_type, limit in reject.items()
            if ch_type in self._types
        }

    def _beyond(self, limits: Limits, test: np.ufunc) -> Bools:
        return test(self._ranges, np.array([limits.get(kind, np.nan) for kind in self._types]))

    def _window(self, k: int) -> Floats:
        return self._data[:, self._starts[k] : self._starts[k] + self._length]

    def _fill(self, first: int, block: Floats, band: BandPass | None) -> None:
        if band is not None:
            damage = [
                np.flatnonzero(mend(trace, self._stretches, self._sfreq, kind in _LEADS))
                for trace, kind in zip(block, self._types[first:], strict=False)
            ]
            for start, stop in self._stretches:
                block[:, start:stop] = band(block[:, start:stop])
            for trace, samples in zip(block, damage, strict=True):
                trace[samples] = np.nan
        rows, filled = self._data[first : first + len(block)], 0
        for start, stop in self._covered:
            rows[:, filled : filled + stop - start] = block[:, start:stop]
            filled += stop - start

    def _project(self, info: mne.Info) -> None:
        """Apply the projectors that `info` has already, so that the new ones add to them."""
        if not info["projs"]:
            return
        chosen = mne.create_info(self._names.tolist(), info["sfreq"], self._types.tolist())
        identity = mne.EvokedArray(np.eye(len(self._names)), chosen, verbose="error")
        matrix = identity.add_proj(info["projs"], verbose="error").apply_proj(verbose="error").data
        for start in range(0, self._data.shape[1], 1024):
            self._data[:, start : start + 1024] = matrix @ self._data[:, start : start + 1024]


@contextmanager
def filtered_in_place(
    raw: mne.io.BaseRaw, picks: Ints, types: NDArray[np.str_], band: BandPass, n_jobs: int | None
) -> Iterator[None]:
    """Load and filter `raw` around its damage, which is NaN in this context and as it was after."""
    spans, damage = spans_outside(raw.load_data(), BREAKS), []
    for pick, kind in zip(picks.tolist(), types, strict=True):
        original = raw.get_data([pick])[0]
        trace = original.copy()
        samples = np.flatnonzero(mend(trace, spans, raw.info["sfreq"], kind in _LEADS))
        if not np.array_equal(trace, original):
            damage.append((pick, samples, original[samples]))
            raw[pick, :] = trace
    raw.filter(picks=picks, n_jobs=n_jobs, **band.options)

    def put(pick: int, samples: Ints, values: Floats | float) -> None:
        trace = raw.get_data([pick])[0]
        trace[samples] = values
        raw[pick, :] = trace

    for pick, samples, _ in damage:
        put(pick, samples, np.nan)
    yield
    for pick, samples, values in damage:
        put(pick, samples, values)


def _misplaced(raw: mne.io.BaseRaw, starts: Ints, length: int) -> list[tuple[str, ...]]:
    """For each window, the end of the recording or the bad annotation that it runs into."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    bad = np.array([text.lower().startswith("bad") for text in notes.description], bool)
    onsets = (notes.onset[bad] - raw.first_time) * sfreq
    ends, texts = onsets + notes.duration[bad] * sfreq, notes.description[bad]
    reasons: list[tuple[str, ...]] = []
    for start in starts:
        if start < 0 or start + length > raw.n_times:
            reasons.append(("NO_DATA" if start < 0 else "TOO_SHORT",))
        else:
            reasons.append(tuple(texts[(onsets < start + length) & (ends > start)][:1].tolist()))
    return reasons


def _blocks(raw: mne.io.BaseRaw, picks: Ints) -> Iterator[tuple[int, Floats]]:
    """Copies of the channels `picks`, a few at a time, each with the place of its first."""
    n_read = _BLOCK if raw.preload else -(-len(picks) // _N_READS)
    for first in range(0, len(picks), n_read):
        loaded = raw.get_data(picks[first : first + n_read])
        for row in range(0, len(loaded), _BLOCK):
            yield first + row, loaded[row : row + _BLOCK]
