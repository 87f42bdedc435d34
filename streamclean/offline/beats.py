"""The R peaks in the leads of a recording, for any band that the user chooses.

A narrow band makes a QRS complex ring, and a low one makes it look like a T wave. So beats are
recognised in the band that shows them best, and only timed in the user's.
"""

from functools import partial

import numpy as np

from streamclean.kernels.heartbeats import find_heartbeats, make_heartbeat_detector
from streamclean.kernels.jit import Floats, Ints
from streamclean.offline.lead_search import Stretch, around, at_peaks, filtered_stretches, search
from streamclean.offline.spans import Span
from streamclean.offline.zero_phase import BandPass

QRS_BAND = (5, 35)  # Hz; MNE's default
# Times, in seconds:
_R_TO_S = 0.06  # at the longest
_PEAK_SHIFT = 0.02  # by another band; further off lies a side lobe of its ringing
_R_TO_T = 0.45  # at the longest
_SILENCE = 2.0  # between beats, at the slowest pulse that is followed
_ECTOPIC = 2.0  # A peak against the lead's polarity counts if it is so many times higher.
_T_TO_R = 1.2  # the time to the next beat over that from the last, at the least, for a T wave


def find_beats(
    traces: Floats, spans: list[Span], sfreq: float, first: int, band: BandPass, is_usual: bool
) -> tuple[list[Stretch], Ints, Ints, Floats]:
    """The `traces` in `band`, and the sample, lead and height of each beat from `first` on."""
    stretches = filtered_stretches(traces, spans, sfreq, band)
    if is_usual:
        found = _r_peaks(stretches, len(traces), sfreq, first)
    else:
        low, high = QRS_BAND
        usual = BandPass(sfreq, {"low": low, "high": high if high < sfreq / 2 else None}, "10s")
        sharp = [part._replace(filtered=usual(part.traces)) for part in stretches]
        # Interference that the user's band keeps out can silence the detector in the usual one.
        pairs = zip(
            *(_r_peaks(x, len(traces), sfreq, first) for x in (sharp, stretches)), strict=True
        )
        found = [_with_silences_filled(sure, spare, sfreq) for sure, spare in pairs]
    return stretches, *at_peaks(stretches, found, round(_PEAK_SHIFT * sfreq), first)


def _r_peaks(stretches: list[Stretch], n_leads: int, sfreq: float, first: int) -> list[Ints]:
    """For each stretch, rows of (sample, lead, sign), with one sign for a lead's like beats."""
    find = partial(find_heartbeats, make_heartbeat_detector(sfreq, n_leads))
    found = search(find, stretches, [part.filtered for part in stretches], sfreq, first)
    reach = round(_R_TO_S * sfreq)
    nearby = [around(part, rows, reach, first) for part, rows in zip(stretches, found, strict=True)]
    votes = np.zeros(n_leads)
    for rows, (_, values) in zip(found, nearby, strict=True):
        values -= values.mean(axis=1, keepdims=True)
        np.add.at(votes, rows[:, 1], np.sign(values[:, reach]))
    placed = []
    for part, rows, (near, values) in zip(stretches, found, nearby, strict=True):
        signs = np.where(votes[rows[:, 1]] < 0, -1, 1)[:, np.newaxis]
        is_against = (signs * values)[:, reach] < 0
        # Unfiltered, since a band-pass gives side lobes to a wave that goes one way only.
        wave = signs * around(part._replace(filtered=part.traces), rows, 3 * reach, first)[1]
        wave = (wave - np.median(wave, axis=1, keepdims=True))[:, 2 * reach : 4 * reach + 1]
        is_ectopic = is_against & (-wave.min(axis=1) > _ECTOPIC * wave.max(axis=1))
        tops = near[np.arange(len(rows)), (signs * values).argmax(axis=1)]
        signs[is_ectopic] *= -1
        samples = np.where(is_against & ~is_ectopic, tops, rows[:, 0])
        placed.append(np.column_stack([samples, rows[:, 1], signs]))
    return placed


def _with_silences_filled(sure: Ints, spare: Ints, sfreq: float) -> Ints:
    """The rows `sure`, and those of `spare` that lie in their silences and are no T waves."""
    times = np.r_[-np.inf, sure[:, 0] / sfreq, np.inf]
    own = spare[:, 0] / sfreq
    since, until = np.diff(own, prepend=-np.inf), np.diff(own, append=np.inf)
    is_t_wave = (since < _R_TO_T) & (until > _T_TO_R * since)
    after = np.searchsorted(times, own)
    is_alone = np.minimum(own - times[after - 1], times[after] - own) > _R_TO_T
    rows = np.vstack([sure, spare[is_alone & (np.diff(times)[after - 1] > _SILENCE) & ~is_t_wave]])
    return rows[np.argsort(rows[:, 0])]
