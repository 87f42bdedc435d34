"""Finding heartbeats and blinks in a recording, with the detectors that run live."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import mne
import numpy as np
from scipy import ndimage

from streamclean.errors import InputError
from streamclean.kernels.blinks import find_blinks, make_blink_detector
from streamclean.kernels.jit import Ints
from streamclean.offline import leads
from streamclean.offline.beats import QRS_BAND, find_beats
from streamclean.offline.checks import check_number, check_raw
from streamclean.offline.lead_search import at_peaks, filtered_stretches, search
from streamclean.offline.spans import BREAKS, spans_outside
from streamclean.offline.zero_phase import BandPass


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
    l_freq, h_freq : The band in which a beat's time and height are measured, in Hz; None leaves
        that side open. Beats are recognised at 5 to 35 Hz, and in this band where that fails.
    qrs_threshold : With a number, beats under that share of their neighbours' height are left out.
    filter_length : The filter's length, in samples or as a duration such as "10s".
    return_ecg : Whether to return the filtered signal too.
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
    is_share = isinstance(qrs_threshold, Real) and float(qrs_threshold) >= 0
    if not (is_share or qrs_threshold == "auto"):
        raise InputError(f'qrs_threshold is {qrs_threshold!r}; expected "auto" or a share.')
    sfreq, first = raw.info["sfreq"], _first_sample(raw, tstart)
    band = BandPass(sfreq, {"l_freq": l_freq, "h_freq": h_freq}, filter_length)
    spans = spans_outside(raw, ("bad", "edge") if reject_by_annotation else BREAKS)
    minutes = sum(max(0, stop - max(start, first)) for start, stop in spans) / sfreq / 60

    is_usual = (l_freq, h_freq) == QRS_BAND
    beats_in = partial(
        find_beats, spans=spans, sfreq=sfreq, first=first, band=band, is_usual=is_usual
    )

    with mne.use_log_level(verbose):
        info = raw.info
        picks = leads.heartbeat_leads(info) if ch_name is None else leads.named_leads(info, ch_name)
        if picks:
            stretches, samples, by, heights = beats_in(raw.get_data(picks))
        else:
            sensors = leads.heart_sensors(info)
            result = beats_in(leads.mix(raw, sensors, np.full(len(sensors), 1 / len(sensors))))
            if spans and _time_covered(result[1]) < 0.97 * minutes * 60 * sfreq:
                weights = leads.heart_mixture(raw, sensors, max(spans, key=lambda s: s[1] - s[0]))
                other = result if weights is None else beats_in(leads.mix(raw, sensors, weights))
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
        stretches = filtered_stretches(raw.get_data(picks), spans, sfreq, band)
        find = partial(find_blinks, make_blink_detector(sfreq, np.array(floors)))
        found = search(find, stretches, [part.traces for part in stretches], sfreq, first)
        samples, _, heights = at_peaks(stretches, found, round(0.05 * sfreq), first)
        samples = samples[heights >= least]
        names = ", ".join(raw.ch_names[pick] for pick in picks)
        mne.utils.logger.info(f"Found {len(samples)} blinks in {names}.")
    return _events(raw, samples, event_id)


def _first_sample(raw: mne.io.BaseRaw, tstart: float) -> int:
    duration = raw.n_times / raw.info["sfreq"]
    if not 0 <= check_number("tstart", tstart) < duration:
        raise InputError(f"tstart is {tstart!r}; expected 0 to {duration:g} s, the data's length.")
    return int(tstart * raw.info["sfreq"])


def _time_covered(beats: Ints) -> float:
    """How many samples lie in intervals of about the usual length."""
    intervals = np.diff(beats)
    if not len(intervals):
        return 0.0
    return float(intervals[np.abs(intervals / np.median(intervals) - 1) < 0.4].sum())


def _events(raw: mne.io.BaseRaw, samples: Ints, event_id: int) -> Ints:
    samples = np.unique(samples) + raw.first_samp
    return np.column_stack([samples, np.zeros_like(samples), np.full_like(samples, event_id)])
