"""XDF files, as LabRecorder writes them: one signal stream, and the markers beside it."""

import gzip
import io
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pyxdf

from streamclean.channels.header import MAX_HEADER_SIZE, Header, parse_header
from streamclean.channels.layout import Overrides, signal_rate
from streamclean.channels.types import channel_types, named_type
from streamclean.errors import InputError
from streamclean.files.device_samples import Recorded, Timeline

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _STREAM_FOOTER = 1, 2, 3, 6
_OUR_SUFFIXES = ("-clean", "-events", "-quality")


def read_xdf(path: Path, overrides: Overrides, stream: str | int | None = None) -> Recorded:
    """The stream with this name, type, source id or number; by default the only M/EEG one."""
    try:
        with _opened(path) as file:
            headers, counts = _survey(file)
            number = _choose(headers, counts, stream)
            sfreq = signal_rate(headers[number], overrides)
            markers = [n for n in headers if n != number and counts[n] and _is_markers(headers[n])]
            file.seek(0)
            loaded = _load(file, [number, *markers], counts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # pyxdf and gzip raise many kinds for damaged contents
        raise InputError(f"{path} is not a readable XDF file ({error}).") from error

    timeline = Timeline(loaded[number]["time_stamps"], sfreq)
    annotations, notes = timeline.gaps(), timeline.notes()
    for marker_stream in markers:
        onsets = timeline.onsets(loaded[marker_stream]["time_stamps"])
        texts = np.array([_marker_text(row) for row in loaded[marker_stream]["time_series"]])
        inside = np.isfinite(onsets)
        annotations += mne.Annotations(onsets[inside], 0.0, texts[inside])
        if not inside.all():
            notes.append(
                f"{np.count_nonzero(~inside)} marker(s) of {headers[marker_stream].name!r} lie "
                "outside the signal and are left out."
            )
    if stream is None and sum(not _is_markers(header) for header in headers.values()) > 1:
        notes.insert(0, f"Read stream {_described(number, headers[number])}; see --stream.")
    return Recorded(headers[number], loaded[number]["time_series"], annotations, tuple(notes))


def _opened(path: Path) -> io.BufferedIOBase:
    return gzip.open(path) if path.suffix.lower() in (".gz", ".xdfz") else path.open("rb")


def _survey(file: io.BufferedIOBase) -> tuple[dict[int, Header], Counter[int]]:
    """Each stream's header and number of samples.

    pyxdf keeps no header as it was written, expands entities, and reads on past damage.
    """
    if file.read(4) != b"XDF:":
        raise InputError("this is not an XDF file.")
    headers: dict[int, Header] = {}
    counts: Counter[int] = Counter()
    while width := file.read(1):
        length = _counted(file, width)
        end = file.tell() + length
        tag = _unsigned(file, 2)
        number = _unsigned(file, 4) if tag in (_STREAM_HEADER, _SAMPLES, _STREAM_FOOTER) else -1
        if tag == _SAMPLES:
            counts[number] += _counted(file, file.read(1))
        if end < file.tell():
            raise InputError(f"the file is damaged near byte {file.tell()}.")
        if tag in (_FILE_HEADER, _STREAM_HEADER, _STREAM_FOOTER):
            if length > MAX_HEADER_SIZE:
                raise InputError(f"a header has {length} bytes; the limit is {MAX_HEADER_SIZE}.")
            xml = _exactly(file, end - file.tell())
            if b"<!DOCTYPE" in xml.replace(b"\x00", b""):
                raise InputError("a header declares a document type or entities: not accepted.")
            if tag == _STREAM_HEADER:
                headers[number] = parse_header(xml.decode(errors="replace"))
        elif end > file.tell():
            file.seek(end - 1)
            _exactly(file, 1)
    if sum(counts.values()) > file.tell():
        raise InputError("the file is damaged: it claims more samples than it has bytes.")
    return headers, counts


def _exactly(file: io.BufferedIOBase, n_bytes: int) -> bytes:
    content = file.read(n_bytes)
    if len(content) < n_bytes:
        raise InputError("the file is cut short; copy it again, or finish the recording first.")
    return content


def _unsigned(file: io.BufferedIOBase, n_bytes: int) -> int:
    return int.from_bytes(_exactly(file, n_bytes), "little")


def _counted(file: io.BufferedIOBase, width: bytes) -> int:
    """An integer of as many bytes as the byte before it says."""
    if width not in (b"\x01", b"\x04", b"\x08"):
        raise InputError(f"the file is cut short or damaged near byte {file.tell()}.")
    return _unsigned(file, width[0])


def _choose(headers: dict[int, Header], counts: Counter[int], wanted: str | int | None) -> int:
    signals = [n for n in headers if counts[n] and not _is_markers(headers[n])]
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
        raise InputError(f"{cause}. The streams: {_listed(headers, list(headers)) or 'none'}.")
    names = {header.name for header in headers.values()}
    ranks = {n: (n in signals, *_rank(headers[n], names)) for n in candidates}
    best = [number for number in candidates if ranks[number] == max(ranks.values())]
    if len(best) > 1:
        raise InputError(f"choose a stream with --stream NUMBER: {_listed(headers, best)}.")
    if not counts[best[0]]:
        raise InputError(f"stream {_listed(headers, best)} has no samples.")
    return best[0]


def _rank(header: Header, names: set[str]) -> tuple[bool, ...]:
    """Sensors before leads before the rest, and a source before our own output from it."""
    no_samples = np.empty((0, len(header.channels)))
    types = set(channel_types(header.channels, header.type, no_samples, header.sfreq)[0])
    is_output = any(header.name == name + suffix for name in names for suffix in _OUR_SUFFIXES)
    return (
        not is_output,
        bool(types & {"eeg", "mag", "grad"}),
        named_type(header.type) in ("eeg", "mag"),
        bool(types & {"eog", "ecg"}),
    )


def _is_markers(header: Header) -> bool:
    if header.format == "string":
        return True
    return not header.sfreq and (named_type(header.type) == "stim" or len(header.channels) == 1)


def _load(
    file: io.BufferedIOBase, numbers: list[int], counts: Counter[int]
) -> dict[int, dict[str, Any]]:
    logger = logging.getLogger("pyxdf.pyxdf")
    was_disabled, logger.disabled = logger.disabled, True  # damage is found and reported here
    try:
        # Dejittering would hide gaps. Clock offsets put markers from other hosts in their place.
        streams, _ = pyxdf.load_xdf(file, select_streams=numbers, dejitter_timestamps=False)
    finally:
        logger.disabled = was_disabled
    loaded = {stream["info"]["stream_id"]: stream for stream in streams}
    for number in numbers:
        stamps = loaded[number]["time_stamps"]
        # pyxdf drops a last sample that LabRecorder wrote after the stream had gone.
        if len(stamps) < counts[number] - 1 or not np.isfinite(stamps).all():
            raise InputError(f"the samples of stream {number} are damaged.")
    return loaded


def _marker_text(values: Any) -> str:
    if isinstance(values, np.ndarray):
        values = [str(value).removesuffix(".0") for value in values]
    return "/".join(values)


def _described(number: int, header: Header) -> str:
    return f"{number} ({header.name!r}, type {header.type!r}, {len(header.channels)} channels)"


def _listed(headers: dict[int, Header], numbers: list[int]) -> str:
    return ", ".join(_described(number, headers[number]) for number in numbers)
