"""An XDF file as a recording: one signal stream, and the markers beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import OWN_PREFIX, Header
from streamclean.channels.labels import type_from_label
from streamclean.channels.layout import Overrides, signal_rate
from streamclean.channels.types import declared_types, named_type
from streamclean.errors import InputError
from streamclean.files.device_samples import Recorded
from streamclean.files.timeline import TICKS, Timeline, ticks_at_rate, typical_step, unix_ticks
from streamclean.files.xdf_file import Stream, XdfFile

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")

_OUR_SUFFIXES = ("-clean", "-events", "-quality", "-bands")
SESSION_TYPE = "streamclean-session"  # of the stream in which `run --record` keeps its account
_SPARSE = 0.1  # a stream that sends less than this share of its declared rate sends events
_MOST_MARKERS = 5  # a second, for a stream that nothing else shows to be markers


def read_xdf(path: Path, overrides: Overrides, stream: str | int | None = None) -> Recorded:
    """The stream with this name, type, source id or number; by default the only M/EEG one."""
    with _opened(path) as file:
        markers = _marker_streams(file)
        number = _choose(file, markers, stream)
        sfreq = signal_rate(file.headers[number], overrides)
        signal = file.load(number)
        if not len(signal.samples):
            raise InputError(f"it is cut short or damaged: stream {number} has no whole sample.")
        cues = [file.load(n) for n in markers if n != number and not _is_our_account(file, n)]

    ticks = ticks_at_rate(signal.stamps, sfreq)
    stamps = signal.times(ticks)
    timeline = Timeline(stamps, sfreq)
    annotations, notes = timeline.gaps(), file.notes + timeline.notes()
    if ticks != 1:
        unit = next(name for name in TICKS if TICKS[name] == ticks)
        notes.append(f"The time stamps are taken as {unit}, not seconds.")
    for cue in cues:
        annotations += _annotations(cue, timeline, ticks, notes)
    if stream is None and len(file.headers) - len(markers) > 1:
        notes.insert(0, f"Read stream {_listed(file, [number])}; see --stream.")
    return Recorded(
        signal.header, signal.samples, annotations, tuple(notes), stamps, number, timeline
    )


@contextmanager
def _opened(path: Path) -> Iterator[XdfFile]:
    try:
        with XdfFile(path) as file:
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _marker_streams(file: XdfFile) -> list[int]:
    """Whatever rate they declare: many programs give their marker streams one."""
    signals = [(n, header) for n, header in file.headers.items() if header.sfreq]
    seconds = max((file.counts[n] / header.sfreq for n, header in signals), default=0)
    return [n for n, header in file.headers.items() if _is_markers(header, file.counts[n], seconds)]


def _is_markers(header: Header, count: int, seconds: float) -> bool:
    if header.format == "string":
        return True
    kind, is_single = named_type(header.type), len(header.channels) == 1
    if kind and not (kind == "eeg" and is_single):  # `EEG` is what example programs declare
        return kind == "stim"
    if is_single and not kind and (not header.sfreq or type_from_label(header.name) == "stim"):
        return True
    return count < seconds * min(_MOST_MARKERS, _SPARSE * (header.sfreq or np.inf))


def _is_ours(file: XdfFile, number: int) -> bool:
    """Whether `run` made the stream."""
    header = file.headers[number]
    outputs = {other.name + suffix for other in file.headers.values() for suffix in _OUR_SUFFIXES}
    return header.name in outputs or header.source_id.startswith(OWN_PREFIX)


def _is_our_account(file: XdfFile, number: int) -> bool:
    """Streams of ours that are no markers. In a recorded session, the events repeat the markers."""
    header = file.headers[number]
    has_session = any(other.type == SESSION_TYPE for other in file.headers.values())
    is_events = header.name.endswith("-events") and not has_session
    return header.type == SESSION_TYPE or (_is_ours(file, number) and not is_events)


def _choose(file: XdfFile, markers: list[int], wanted: str | int | None) -> int:
    headers = file.headers
    signals = [n for n in headers if file.counts[n] and n not in markers]
    if wanted is None:
        candidates = signals
    else:
        text = str(wanted).strip().casefold()
        candidates = [n for n in headers if str(n) == text] or [
            number
            for number, header in headers.items()
            if text in (header.name.casefold(), header.type.casefold(), header.source_id.casefold())
        ]
    if not candidates:
        cause = "there is no signal with samples" if wanted is None else f"no stream is {wanted!r}"
        streams = f"The streams: {_listed(file, list(headers)) or 'none'}."
        raise InputError(" ".join([f"{cause}.", *file.notes[-1:], streams]))
    ranks = {n: (n in signals, not _is_ours(file, n), *_rank(headers[n])) for n in candidates}
    best = [number for number in candidates if ranks[number] == max(ranks.values())]
    if len(best) > 1:
        raise InputError(f"choose a stream with --stream NUMBER: {_listed(file, best)}.")
    if not file.counts[best[0]]:
        raise InputError(f"stream {_listed(file, best)} has no samples.")
    return best[0]


def _rank(header: Header) -> tuple[bool, ...]:
    """Sensors before leads before the rest."""
    types = set(declared_types(header.channels, header.type))
    return (
        bool(types & {"eeg", "mag", "grad"}),
        named_type(header.type) in ("eeg", "mag"),
        bool(types & {"eog", "ecg"}),
    )


def _annotations(
    cue: Stream, timeline: Timeline, signal_ticks: float, notes: list[str]
) -> mne.Annotations:
    rows, texts = _events(cue)
    # The markers may or may not share the signal's odd unit of time.
    choices = dict.fromkeys((unix_ticks(cue.stamps) or 1.0, signal_ticks))
    placed = (timeline.onsets(cue.times(ticks)[rows]) for ticks in choices)
    onsets = max(placed, key=lambda onsets: np.isfinite(onsets).sum())
    inside = np.isfinite(onsets)
    if not inside.all():
        other_clock = bool(unix_ticks(cue.stamps)) != timeline.is_unix_time
        place = "are stamped by another clock than" if other_clock else "lie outside"
        notes.append(
            f"{np.count_nonzero(~inside)} marker(s) of {cue.header.name!r} {place} the signal, "
            "and are left out."
        )
    return mne.Annotations(onsets[inside], 0.0, [texts[i] for i in np.flatnonzero(inside)])


def _events(cue: Stream) -> tuple[NDArray[np.intp], list[str]]:
    """The samples that are markers, and their texts. A sampled line marks where it is set."""
    samples, header = cue.samples, cue.header
    is_text = header.format == "string"
    rows = np.arange(len(samples))
    seconds = typical_step(cue.stamps) / (unix_ticks(cue.stamps) or 1.0)  # between samples
    if header.sfreq > _MOST_MARKERS and 0 < seconds * header.sfreq < 2:
        is_set = (samples != "") & (samples != "0") if is_text else np.nan_to_num(samples) != 0
        if not is_text:
            is_set[1:] &= samples[1:] != samples[:-1]
        rows = np.flatnonzero(is_set.any(axis=1))
    return rows, [_marker_text(values) for values in samples[rows]]


def _marker_text(values: NDArray[Any]) -> str:
    if values.dtype == object:
        return "/".join(values).replace("\x00", "")
    return "/".join(str(value).removesuffix(".0") for value in values)


def _listed(file: XdfFile, numbers: list[int]) -> str:
    return ", ".join(
        f"{number} ({header.name!r}, type {header.type!r}, {len(header.channels)} channels)"
        for number, header in file.headers.items()
        if number in numbers
    )
