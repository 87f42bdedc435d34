"""Finding heartbeats and blinks in a recording, with the detectors that run live."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import ndimage

from streamclean.errors import InputError
from streamclean.kernels.blinks import find_blinks, make_blink_detector
from streamclean.kernels.heartbeats import find_heartbeats, make_heartbeat_detector
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.offline import leads
from streamclean.offline.checks import check_number, check_raw
from streamclean.offline.spans import BREAKS, Span, spans_outside
from streamclean.offline.zero_phase import BandPass, bridge_gaps

_SHORTEST = 0.5  # s; a shorter stretch is not searched
_PADDING = 0.8  # s for which a detector runs before and after a stretch
_REHEARSAL = 30.0  # s that a detector hears in advance, so that it misses nothing at the start

Find = Callable[[Floats, Bools, Ints], int]


class _Stretch(NamedTuple):
    """The leads over one span, all (n_leads, n_times)."""

    start: int
    traces: Floats
    filtered: Floats
    finite: Bools


def find_ecg_events(
    raw: mne.io.BaseRaw,
    event_id: int = 999,
    ch_name: str | None = None,
    tstart: float = 0.0,
    l_freq: float | None = 5,
    h_freq: float | None = 35,
    qrs_threshold: float | str = "auto",
    filter_length: str | int | None = "10s",
    return_ecg: bool = False,
    reject_by_annotation: bool = True,
    verbose: bool | str | int | None = None,
) -> tuple[Any, ...]:
    """Find the R peaks, at 30 to 220 a minute. Noise and flat channels give none.

    Parameters
    ----------
    raw : The recording. It is not changed, and need not be preloaded.
    event_id : The code in the events' last column.
    ch_name : The channel to search. By default the good ECG channels, known by type or label;
        with none, a mixture of the MEG sensors.
    tstart : Seconds from the start of `raw` before which nothing is searched.
    l_freq, h_freq : The band in which beats are sought, in Hz; None leaves that side open.
    qrs_threshold : With a number, beats under that share of their neighbours' height are left out.
    filter_length : The filter's length, in samples or as a duration such as "10s".
    return_ecg : Whether to return the searched signal too.
    reject_by_annotation : Whether to skip annotations that start with "bad" or "edge".
    verbose : MNE's log level for this call.

    Returns
    -------
    events : (n_events, 3), counted as MNE does, with `raw.first_samp` included.
    channel : The index of the channel that gave most beats; None for MEG sensors.
    pulse : Beats a minute over the time searched.
    ecg : (1, n_times) that channel, filtered, without skipped spans. Only with `return_ecg`.
    """
    check_raw(raw)
    check_number("event_id", event_id, whole=True)
    is_share = isinstance(qrs_threshold, Real) and 0 <= float(qrs_threshold) <= 1
    if not (is_share or qrs_threshold == "auto"):
        raise InputError(f'qrs_threshold is {qrs_threshold!r}; expected "auto" or 0 to 1.')
    sfreq, first = raw.info["sfreq"], _first_sample(raw, tstart)
    band = BandPass(sfreq, {"l_freq": l_freq, "h_freq": h_freq}, filter_length)
    spans = spans_outside(raw, ("bad", "edge") if reject_by_annotation else BREAKS)
    minutes = sum(max(0, stop - max(start, first)) for start, stop in spans) / sfreq / 60

    def search(traces: Floats) -> tuple[list[_Stretch], Ints, Ints, Floats]:
        stretches = _filter(traces, spans, band)
        find = partial(find_heartbeats, make_heartbeat_detector(sfreq, len(traces)))
        found = _search(find, stretches, [part.filtered for part in stretches], sfreq, first)
        return stretches, *_at_peaks(stretches, found, round(0.02 * sfreq), first)

    with mne.use_log_level(verbose):
        info = raw.info
        picks = leads.heartbeat_leads(info) if ch_name is None else leads.named_leads(info, ch_name)
        if picks:
            stretches, samples, by, heights = search(raw.get_data(picks))
        else:
            sensors = leads.heart_sensors(info)
            result = search(leads.mix(raw, sensors, np.full(len(sensors), 1 / len(sensors))))
            if spans and _time_covered(result[1]) < 0.97 * minutes * 60 * sfreq:
                weights = leads.heart_mixture(raw, sensors, max(spans, key=lambda s: s[1] - s[0]))
                other = result if weights is None else search(leads.mix(raw, sensors, weights))
                result = max(result, other, key=lambda found: _time_covered(found[1]))
            stretches, samples, by, heights = result
        if not isinstance(qrs_threshold, str):
            kept = np.ones(len(samples), bool)
            for own in (by == lead for lead in set(by)):
                usual = ndimage.percentile_filter(heights[own], 70, size=15)
                kept[own] = heights[own] >= qrs_threshold * usual
            samples = samples[kept]
        lead = int(np.bincount(by, minlength=1).argmax())
        pulse = len(samples) / minutes if minutes else 0.0
        source = info.ch_names[picks[lead]] if picks else "the MEG sensors"
        mne.utils.logger.info(f"Found {len(samples)} heartbeats in {source}: {pulse:.1f} a minute.")
    answer = _events(raw, samples, event_id), picks[lead] if picks else None, pulse
    if not return_ecg:
        return answer
    return *answer, np.hstack([np.empty((1, 0)), *(part.filtered[[lead]] for part in stretches)])


def find_eog_events(
    raw: mne.io.BaseRaw,
    event_id: int = 998,
    l_freq: float | None = 1,
    h_freq: float | None = 10,
    filter_length: str | int | None = "10s",
    ch_name: str | Sequence[str] | None = None,
    tstart: float = 0,
    reject_by_annotation: bool = False,
    thresh: float | None = None,
    verbose: bool | str | int | None = None,
) -> Ints:
    """Find the peaks of blinks. Saccades, jumps, noise and flat channels give none.

    Parameters
    ----------
    raw : The recording. It is not changed, and need not be preloaded.
    event_id : The code in the events' last column.
    l_freq, h_freq : The band in which a blink's time and height are measured, in Hz. Its shape is
        judged before filtering, since a band-pass makes a saccade look like a blink.
    filter_length : The filter's length, in samples or as a duration such as "10s".
    ch_name : The channel or channels to search. By default the good EOG channels, known by type or
        label; with none, frontal EEG.
    tstart : Seconds from the start of `raw` before which nothing is searched.
    reject_by_annotation : Whether to skip annotations that start with "bad".
    thresh : Blinks that rise less than this, in the channel's unit, are left out.
    verbose : MNE's log level for this call.

    Returns
    -------
    events : (n_events, 3), counted as MNE does, with `raw.first_samp` included.
    """
    check_raw(raw)
    check_number("event_id", event_id, whole=True)
    least = 0 if thresh is None else check_number("thresh", thresh)
    sfreq, first = raw.info["sfreq"], _first_sample(raw, tstart)
    band = BandPass(sfreq, {"l_freq": l_freq, "h_freq": h_freq}, filter_length)
    spans = spans_outside(raw, ("bad", "edge") if reject_by_annotation else BREAKS)
    with mne.use_log_level(verbose):
        if ch_name is None:
            picks, floors = leads.blink_leads(raw.info)
        else:
            picks = leads.named_leads(raw.info, ch_name)
            floors = [0.0] * len(picks)
        stretches = _filter(raw.get_data(picks), spans, band)
        find = partial(find_blinks, make_blink_detector(sfreq, np.array(floors)))
        found = _search(find, stretches, [part.traces for part in stretches], sfreq, first)
        samples, _, heights = _at_peaks(stretches, found, round(0.05 * sfreq), first)
        samples = samples[heights >= least]
        names = ", ".join(raw.ch_names[pick] for pick in picks)
        mne.utils.logger.info(f"Found {len(samples)} blinks in {names}.")
    return _events(raw, samples, event_id)


def _first_sample(raw: mne.io.BaseRaw, tstart: float) -> int:
    duration = raw.n_times / raw.info["sfreq"]
    if not 0 <= check_number("tstart", tstart) < duration:
        raise InputError(f"tstart is {tstart!r}; expected 0 to {duration:g} s, the data's length.")
    return int(tstart * raw.info["sfreq"])


def _filter(traces: Floats, spans: list[Span], band: BandPass) -> list[_Stretch]:
    stretches = []
    for start, stop in spans:
        part = traces[:, start:stop]
        finite = np.isfinite(part)
        bridge_gaps(part)
        part -= part[:, :1].copy()  # A constant is then exactly zero, with no rounding to amplify.
        stretches.append(_Stretch(start, part, band(part), finite))
    return stretches


def _search(
    find: Find, stretches: list[_Stretch], signals: list[Floats], sfreq: float, first: int
) -> list[Ints]:
    """For each stretch, rows of (sample within it, lead) that `find` reports in its signal."""
    padding, n_fed = round(_PADDING * sfreq), 0

    def feed(signal: Floats, finite: Bools) -> Ints:
        nonlocal n_fed
        # Mirrored ends let the detector settle, and an unusable sample parts it from what was.
        widths = (padding, padding), (0, 0)
        frames = np.ascontiguousarray(np.pad(signal.T, widths, "reflect"))
        usable = np.ascontiguousarray(np.pad(finite.T, widths, "reflect"))
        usable[0] = False
        found: Ints = np.empty((int(6 * len(frames) / sfreq) + 2, 3), np.int64)
        rows = found[: find(frames, usable, found), ::2] - (n_fed + padding, 0)
        n_fed += len(frames)
        # A peak just after the start is hidden by its mirror image, which then stands for it.
        rows[:, 0] = np.where(rows[:, 0] > -0.2 * sfreq, np.abs(rows[:, 0]), -signal.shape[1])
        rows = rows[np.diff(rows[:, 0], append=np.inf) > 0.15 * sfreq]
        # A mirror also makes a peak of any slope at the very ends.
        return rows[(rows[:, 0] > 0.03 * sfreq) & (rows[:, 0] < signal.shape[1] - 0.03 * sfreq)]

    skips = [max(0, first - part.start) for part in stretches]
    parts = [
        (s[:, n:], part.finite[:, n:]) for s, part, n in zip(signals, stretches, skips, strict=True)
    ]
    searched = [k for k, (signal, _) in enumerate(parts) if signal.shape[1] >= _SHORTEST * sfreq]
    left = round(_REHEARSAL * sfreq)
    for k in searched:
        if left >= _SHORTEST * sfreq:
            feed(parts[k][0][:, :left], parts[k][1][:, :left])
            left -= parts[k][0].shape[1]
    found = [np.empty((0, 2), np.int64) for _ in parts]
    for k in searched:
        found[k] = feed(*parts[k]) + np.array([skips[k], 0])
    return found


def _at_peaks(
    stretches: list[_Stretch], found: list[Ints], reach: int, first: int
) -> tuple[Ints, Ints, Floats]:
    """Samples, leads and heights of the filtered peaks within `reach` samples of those found."""
    samples, by, heights = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for part, rows in zip(stretches, found, strict=True):
        near = rows[:, :1] + np.arange(-5 * reach, 5 * reach + 1)
        near = near.clip(max(0, first - part.start), part.filtered.shape[1] - 1)
        values = part.filtered[rows[:, 1:], near]
        values *= np.where(values[:, 5 * reach] < values.mean(axis=1), -1, 1)[:, np.newaxis]
        top = np.arange(len(rows)), 4 * reach + values[:, 4 * reach : 6 * reach + 1].argmax(axis=1)
        samples.append(part.start + near[top])
        by.append(rows[:, 1])
        heights.append(values[top] - values.min(axis=1))
    return np.concatenate(samples), np.concatenate(by), np.concatenate(heights)


def _time_covered(beats: Ints) -> float:
    """How many samples lie in intervals of about the usual length."""
    intervals = np.diff(beats)
    if not len(intervals):
        return 0.0
    return float(intervals[np.abs(intervals / np.median(intervals) - 1) < 0.4].sum())


def _events(raw: mne.io.BaseRaw, samples: Ints, event_id: int) -> Ints:
    samples = np.unique(samples) + raw.first_samp
    return np.column_stack([samples, np.zeros_like(samples), np.full_like(samples, event_id)])
