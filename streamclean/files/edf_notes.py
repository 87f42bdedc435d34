"""The annotations of EDF+, and its pauses: both are timed by the clock, not by the samples."""

import re
from collections.abc import Iterable, Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.files.text import decode_note
from streamclean.files.timeline import GAP, gap_note

CHANNEL_MARK = "@@"  # MNE's way of tying a note to a channel

_TIMED_LIST = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


def read_notes(
    records: Iterable[bytes], duration: float, is_paused: bool, info: mne.Info
) -> tuple[mne.Annotations, list[str]]:
    """Annotations by sample, and remarks for the user, from the text of each record."""
    starts: list[float] = []
    found: list[tuple[float, float, str, list[str]]] = []
    for record in records:
        lists = _TIMED_LIST.findall(record)
        keeps_time = lists and lists[0][2][:1] in (b"", b"\x14")
        starts.append(float(lists[0][0]) if keeps_time else np.nan)
        for onset, length, texts in lists:
            for text in filter(None, texts.split(b"\x14")):
                _add(found, float(onset), float(length or 0), decode_note(text), info["ch_names"])

    sample = 1 / info["sfreq"]
    clock = _record_times(np.array(starts), duration, is_paused, sample)
    onsets, lengths = (np.array([note[field] for note in found], float) for field in (0, 1))
    inside = (onsets + lengths >= clock[0] - sample) & (onsets <= clock[-1] + duration)
    firsts, lasts = (_by_samples(times, clock, duration) for times in (onsets, onsets + lengths))
    kept = [note for note, is_inside in zip(found, inside, strict=True) if is_inside]
    annotations = mne.Annotations(
        firsts[inside],
        (lasts - firsts)[inside].round(9),
        [note[2] for note in kept],
        ch_names=[note[3] for note in kept],
    )
    remarks = []
    pauses = np.diff(clock) - duration
    if len(gaps := np.flatnonzero(pauses > sample / 2)):
        annotations += mne.Annotations((gaps + 1) * duration, 0.0, GAP)
        remarks.append(gap_note(len(gaps), pauses[gaps].sum()))
    if not inside.all():
        remarks.append(f"{np.sum(~inside)} note(s) lie outside the signal, and are left out.")
    return annotations, remarks


def _add(
    found: list[tuple[float, float, str, list[str]]],
    onset: float,
    length: float,
    text: str,
    ch_names: Sequence[str],
) -> None:
    stem, _, channel = text.rpartition(CHANNEL_MARK)
    if not stem or channel not in ch_names:
        found.append((onset, length, text, []))
    elif found and found[-1][:3] == (onset, length, stem) and found[-1][3]:
        found[-1][3].append(channel)
    else:
        found.append((onset, length, stem, [channel]))


def _record_times(
    starts: NDArray[np.float64], duration: float, is_paused: bool, sample: float
) -> NDArray[np.float64]:
    """When each record began. Files that claim to be continuous often hold careless times."""
    even = np.arange(len(starts), dtype=np.float64) * duration
    delays = starts - even
    known = np.isfinite(delays)
    if not known.any():
        return even
    delays = delays[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
    steps = np.diff(delays)
    if not is_paused and 2 * np.sum(np.abs(steps) > sample / 2) >= len(steps):
        steps[:] = 0
    steps[steps < sample / 2] = 0
    return even + delays[0] + np.append(0, np.cumsum(steps))


def _by_samples(
    times: NDArray[np.float64], clock: NDArray[np.float64], duration: float
) -> NDArray[np.float64]:
    """Seconds into the samples; a time within a pause goes to the first sample after it."""
    records = np.maximum(np.searchsorted(clock, times, side="right") - 1, 0)
    return (records * duration + np.clip(times - clock[records], 0, duration)).round(9)
