"""Marking muscle activity in a recording."""

from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Real

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy import fft, signal

from streamclean.errors import InputError
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.muscle import SMOOTHING, combine_scores, fit_band
from streamclean.offline.checks import check_choice, check_jobs, check_number, check_raw
from streamclean.offline.damage import mend
from streamclean.offline.spans import BREAKS, Span, spans_outside, true_spans

Band = Sequence[float | None]  # the edges that `raw.filter` takes

_TYPES = ("mag", "grad", "eeg")  # in order of preference
_BLOCK = 4  # channels in one job
_NOTCH_WIDTH = 2.0  # Hz to either side
_MAINS_FIT = 0.3  # s
_ROUNDING = 1e-12  # An envelope that varies by less than this share of the values is of no signal.


def annotate_muscle_zscore(
    raw: mne.io.BaseRaw,
    threshold: float = 4,
    ch_type: str | None = None,
    min_length_good: float | None = 0.1,
    filter_freq: Band = (110, 140),
    n_jobs: int | str | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Annotations, Floats]:
    """Mark the stretches in which muscles are active.

    The score is the envelope of a high band, z-scored per channel, summed over channels, divided
    by the root of their number, and low-passed at 4 Hz. Bad and flat channels are left out. `raw`
    is not changed, and need not be preloaded.

    Parameters
    ----------
    raw : The recording. Notch the mains first if a harmonic falls in the band.
    threshold : The score above which a sample is marked.
    ch_type : "mag", "grad" or "eeg"; by default the first of these that has a good channel.
    min_length_good : Calm stretches shorter than this many seconds are marked too.
    filter_freq : The band, in Hz; None leaves a side open. If the sampling rate is too low for it,
        the highest band that fits is used, without the mains and its harmonics, and MNE's log
        says so.
    n_jobs : Threads; -1 for one per core. The result does not depend on it.
    verbose : MNE's log level for this call.

    Returns
    -------
    annotations : "BAD_muscle" spans, for `raw.set_annotations`.
    scores : (n_times,), NaN within annotations that start with "bad" and where data are damaged.
    """
    check_raw(raw)
    check_number("threshold", threshold)
    shortest = 0 if min_length_good is None else check_number("min_length_good", min_length_good)
    jobs, sfreq = check_jobs(n_jobs), raw.info["sfreq"]
    with mne.use_log_level(verbose):
        picks = _good_channels(raw.info, ch_type)
        envelope = _Envelope(spans_outside(raw, BREAKS), sfreq, *_band(raw.info, filter_freq))
        scored = np.zeros(raw.n_times, bool)
        for start, stop in spans_outside(raw, "bad"):
            scored[start:stop] = True
        job = delayed(partial(_z_sum, envelope=envelope, scored=scored))
        z_sum, n_channels, present = np.zeros(raw.n_times), 0, np.zeros(raw.n_times, bool)
        parallel = Parallel(jobs, prefer="threads", return_as="generator")
        for part, count, seen in parallel(job(block) for block in _blocks(raw, picks)):
            z_sum, n_channels, present = z_sum + part, n_channels + count, present | seen
        if not n_channels:
            raise InputError(
                "There is no signal to score: every channel is flat, or annotated as bad "
                "throughout. Choose another ch_type, or remove those annotations."
            )
        mne.utils.logger.info(f"Scored muscle activity on {n_channels} of {len(picks)} channels.")
    scores = np.full(raw.n_times, np.nan)
    combined = combine_scores(z_sum[present], n_channels)
    scores[present] = mne.filter.filter_data(
        combined, sfreq, None, SMOOTHING, pad="symmetric", verbose="error"
    )
    return _annotations(raw, scores > threshold, shortest * sfreq), scores


class _Envelope:
    """A zero-phase band-pass and the Hilbert transform, as one product of spectra per stretch."""

    def __init__(
        self, stretches: list[Span], sfreq: float, band: Band, notches: list[float]
    ) -> None:
        low, high = self._band = band
        try:
            taps = mne.filter.create_filter(None, sfreq, low, high, verbose="error")
        except ValueError as error:
            raise InputError(f"No filter fits filter_freq={tuple(band)}: {error}") from error
        self.stretches, self.sfreq = stretches, sfreq
        self._passes_offset = low is None or (high is not None and high < low)
        self._margin = len(taps) + (round(2 * sfreq / _NOTCH_WIDTH) if notches else 0)
        # Sines and cosines of the mains at -margin ... margin, and their fit to a stretch's end.
        phases = 2 * np.pi / sfreq * np.outer(np.arange(-self._margin, self._margin + 1), notches)
        self._tones = np.hstack([np.cos(phases), np.sin(phases)])
        fitted = self._tones[self._margin :][: round(_MAINS_FIT * sfreq)]
        self._tone_fit = np.linalg.pinv(np.diff(fitted, axis=0))  # Differences hide slow waves.
        self._gains = {}
        for length in {stop - start for start, stop in stretches}:
            n_fft = fft.next_fast_len(length + 2 * self._margin, real=True)
            gains = 2 * np.abs(fft.rfft(taps, n_fft))
            for notch in notches:
                distance = (fft.rfftfreq(n_fft, 1 / sfreq) - notch) / _NOTCH_WIDTH
                gains *= 1 - np.exp(-(distance**4))
            self._gains[length] = n_fft, gains

    def __call__(self, trace: Floats) -> Floats:
        if self._passes_offset:
            return self._with_offset(trace)
        envelope = np.zeros(len(trace))
        for start, stop in self.stretches:
            n_fft, gains = self._gains[stop - start]
            padded = np.pad(trace[start:stop], self._margin, "reflect", reflect_type="odd")
            if stop - start > self._margin:
                self._continue_mains(padded)
                self._continue_mains(padded[::-1])
            # The Hilbert transform of a step reaches far, so the padding must end at zero.
            padded -= np.linspace(padded[0], padded[-1], len(padded))
            analytic = fft.ifft(fft.rfft(padded, n_fft) * gains, n_fft)
            envelope[start:stop] = np.abs(analytic[self._margin : self._margin + stop - start])
        return envelope

    def _with_offset(self, trace: Floats) -> Floats:
        """The slow way, for a low-pass or a band-stop: their envelope depends on every sample."""
        filtered = np.zeros(len(trace))
        for start, stop in self.stretches:
            part = trace[start:stop]
            filtered[start:stop] = mne.filter.filter_data(
                part, self.sfreq, *self._band, verbose="error"
            )
        return np.abs(signal.hilbert(filtered, mne.filter.next_fast_len(len(trace))))[: len(trace)]

    def _continue_mains(self, padded: Floats) -> None:
        """Let the mains run on into the leading padding: mirrored, it would ring in the notches."""
        margin, n_steps = self._margin, self._tone_fit.shape[1]
        if len(self._tone_fit):
            mains = self._tones @ (self._tone_fit @ np.diff(padded[margin:][: n_steps + 1]))
            padded[:margin] += mains[:margin] + mains[:margin:-1] - 2 * mains[margin]


def _z_sum(block: Floats, envelope: _Envelope, scored: Bools) -> tuple[Floats, int, Bools]:
    """Z-scored envelopes summed over `block`; how many channels count; where any has data."""
    total, count, present = np.zeros(len(scored)), 0, np.zeros(len(scored), bool)
    for trace in block:
        # A straight line across the damage adds nothing to a high band.
        valid = scored & ~mend(trace, envelope.stretches, envelope.sfreq) & np.isfinite(trace)
        if not valid.any():
            continue
        levels = envelope(trace)
        spread = levels.std(where=valid)
        if spread > _ROUNDING * np.abs(trace).max(where=valid, initial=0):
            np.add(total, (levels - levels.mean(where=valid)) / spread, out=total, where=valid)
            count, present = count + 1, present | valid
    return total, count, present


def _blocks(raw: mne.io.BaseRaw, picks: Ints) -> Iterator[Floats]:
    """The channels `picks`, a few at a time. A file is read once, not once for each block."""
    loaded = None if raw.preload else raw.get_data(picks)
    for first in range(0, len(picks), _BLOCK):
        block = slice(first, first + _BLOCK)
        yield raw.get_data(picks[block]) if loaded is None else loaded[block]


def _good_channels(info: mne.Info, ch_type: str | None) -> Ints:
    check_choice("ch_type", ch_type, (*_TYPES, None))
    types, good = np.array(info.get_channel_types()), ~np.isin(info.ch_names, info["bads"])
    wanted = _TYPES if ch_type is None else (ch_type,)
    for kind in wanted:
        if (chosen := good & (types == kind)).any():
            return np.flatnonzero(chosen)
    raise InputError(
        f"The recording has no good channel of type {' or '.join(wanted)}, only "
        f"{', '.join(sorted(set(types[good]))) or 'bad ones'}; see raw.set_channel_types."
    )


def _band(info: mne.Info, filter_freq: Band) -> tuple[Band, list[float]]:
    """The band to use, and the frequencies to notch in it."""
    edges, sfreq = np.array(filter_freq, object), info["sfreq"]
    given = [edge for edge in edges.flat if edge is not None]
    if edges.shape != (2,) or not all(
        isinstance(x, Real) and 0 <= float(x) < np.inf for x in given
    ):
        raise InputError(
            f"filter_freq is {filter_freq!r}; expected two frequencies, such as (110, 140)."
        )
    low, high = float(edges[0] or 0), np.inf if edges[1] is None else float(edges[1])
    if low == high:
        raise InputError(f"filter_freq is {filter_freq!r}; expected a band, such as (110, 140).")
    if not 0 < low < high or max(given) < sfreq / 2:
        return (low or None, None if high == np.inf else high), []
    band = fit_band(sfreq, (low, high))
    if band is None:
        raise InputError(
            f"At {sfreq:g} Hz no band lies high enough to tell muscle from brain; "
            "use the recording before it was resampled, or give a lower filter_freq."
        )
    mne.utils.logger.warning(
        f"{'-'.join(f'{x:g}' for x in given)} Hz does not fit a sampling rate of {sfreq:g} Hz; "
        f"scoring muscle activity in {band[0]:g}-{band[1]:g} Hz."
    )
    # Nobody chose this band, so nobody will have cleared it of the mains.
    mains = [info["line_freq"]] if info["line_freq"] else [50.0, 60.0]
    return band, [float(f) for line in mains for f in np.arange(line, sfreq / 2, line)]


def _annotations(raw: mne.io.BaseRaw, active: Bools, shortest_calm: float) -> mne.Annotations:
    for start, stop in true_spans(~active) if active.any() else ():
        active[start:stop] = stop - start < shortest_calm
    starts, stops = np.reshape(true_spans(active), (-1, 2)).T / raw.info["sfreq"]
    date = raw.info["meas_date"]
    # `set_annotations` counts from the date if there is one, and else from the first sample.
    onsets = starts + (0.0 if date is None else raw.first_time)
    return mne.Annotations(onsets, stops - starts, ["BAD_muscle"] * len(starts), orig_time=date)
