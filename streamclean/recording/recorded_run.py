"""Opening any recording, and with one that `run --record` made, what is known of its run."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamclean.channels.layout import Overrides
from streamclean.errors import InputError
from streamclean.files.reading import Recording, open_recording
from streamclean.files.xdf import SESSION_TYPE, SUFFIXES
from streamclean.files.xdf_file import XdfFile
from streamclean.recording.session_log import Part, read_log


def open_run(
    path: str | os.PathLike[str], overrides: Overrides, stream: str | int | None = None
) -> tuple[Recording, Part | None]:
    """The run's source, read with the recorded overrides wherever `overrides` has none, and with
    the operator's markers. For other files and streams, what `open_recording` gives, and `None`."""
    parts = _parts(Path(path), stream)
    if not parts:
        return open_recording(path, overrides, stream), None
    part, given = parts[0], {name: v for name, v in vars(overrides).items() if v is not None}
    known = part.overrides
    if known.info and not os.path.isfile(str(known.info)):  # The log holds what it gave.
        known = replace(known, info=None)
    recording = open_recording(path, replace(known, **given), part.stream)
    _add_markers(recording, part)
    if len(parts) == 1:
        return recording, part
    note = (
        f"The source changed its channels during the run. This is the longest part, stream "
        f"{part.stream}; the rest is in --stream {', '.join(str(p.stream) for p in parts[1:])}."
    )
    layout = replace(recording.layout, notes=(note, *recording.layout.notes))
    return replace(recording, layout=layout), part


def _parts(path: Path, stream: str | int | None) -> list[Part]:
    """The parts that `stream` may mean, the longest first."""
    if not (path.name.lower().endswith(SUFFIXES) and os.path.isfile(path)):
        return []
    try:
        with XdfFile(path) as file:
            logs = [file.load(n) for n, h in file.headers.items() if h.type == SESSION_TYPE]
    except (InputError, OSError):  # `open_recording` will say what is wrong.
        return []

    def is_meant(number: int) -> bool:
        header = file.headers[number]
        names = (str(number), header.name, header.type, header.source_id)
        return stream is None or str(stream).strip().casefold() in map(str.casefold, names)

    parts = read_log(zip(logs[0].stamps, logs[0].samples[:, 0], strict=True) if logs else (), path)
    parts = [part for part in parts if file.counts[part.stream] and is_meant(part.stream)]
    return sorted(parts, key=lambda part: -file.counts[part.stream])


def _add_markers(recording: Recording, part: Part) -> None:
    """By their stamps; where those do not fit the source's, at the sample that came next."""
    raw, timeline = recording.raw, recording.recorded.timeline if recording.recorded else None
    assert timeline is not None
    for text, stamp, sample in part.markers:
        (onset,) = timeline.onsets(np.array([stamp]))
        counted = min(sample, raw.n_times - 1) / raw.info["sfreq"]
        raw.annotations.append(onset if np.isfinite(onset) else counted, 0.0, text)
