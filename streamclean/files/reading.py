"""Any recording as an MNE `Raw` in SI units, understood as its live stream would be."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.layout import Layout, Overrides, interpret, interpret_info
from streamclean.channels.units import BASE_UNITS, parse_unit
from streamclean.errors import InputError, printable
from streamclean.files import edf, exports, xdf
from streamclean.files.device_samples import Recorded
from streamclean.files.lazy_raw import LazyRaw, copy_annotations
from streamclean.files.mne_formats import open_raw, read_samples


@dataclass(frozen=True, eq=False)
class Recording:
    raw: mne.io.BaseRaw  # in SI units, with `layout.info`
    layout: Layout
    recorded: Recorded | None  # for XDF and text: the header and the samples as they were sent


def read_recording(
    path: str | os.PathLike[str],
    *,
    stream: str | int | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    info: str | os.PathLike[str] | mne.Info | None = None,
) -> mne.io.BaseRaw:
    """Read any format that MNE reads, an XDF file or a text export, in SI units.

    Leads, triggers, counters and the like get their own channel types, and what had to be assumed
    goes to MNE's log. The samples are not preloaded. The keywords do what the flags of the same
    names do: see `docs/formats.md`.
    """
    recording = open_recording(path, Overrides(labels, unit, sfreq, info), stream)
    for note in recording.layout.notes:
        mne.utils.logger.info(printable(note))
    return recording.raw


def open_recording(
    path: str | os.PathLike[str],
    overrides: Overrides | None = None,
    stream: str | int | None = None,
) -> Recording:
    """As `read_recording`, with how the file was understood and what it held."""
    path, overrides = Path(path), overrides or Overrides()
    name = path.name.lower()
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist.")
    if path.is_dir() and not name.endswith((".ds", ".mff", ".mefd")):
        raise InputError(f"{path} is a folder; name the recordings in it.")
    if not path.is_dir() and not path.stat().st_size:
        raise InputError(f"{path} is empty.")
    if name.endswith(xdf.SUFFIXES):
        return _from_recorded(xdf.read_xdf(path, overrides, stream), overrides)
    if stream is not None:
        raise InputError(f"--stream chooses among the streams of an XDF file, which {path} is not.")
    if name.endswith(exports.SUFFIXES):
        return _from_recorded(exports.read_export(path, overrides), overrides)
    if name.endswith(edf.SUFFIXES):
        raw, units, notes = edf.read_edf(path)
        return from_raw(raw, overrides, notes, units)
    raw, notes = open_raw(path)
    return from_raw(raw, overrides, notes)


def from_raw(
    raw: mne.io.BaseRaw,
    overrides: Overrides | None = None,
    notes: Sequence[str] = (),
    units: Sequence[str] | None = None,
) -> Recording:
    """Understand what MNE has read. `raw` is left as it is, and its samples are not copied.

    `units` spells each channel's unit, if the samples are not in SI units.
    """
    layout = interpret_info(raw.info, overrides, lambda *span: read_samples(raw, *span).T, units)
    scales = layout.scales.copy()
    for index, ch_type in enumerate(layout.info.get_channel_types()):
        if units and ch_type not in (*BASE_UNITS, "stim") and (unit := parse_unit(units[index])):
            scales[index] = unit.scale  # a spare input, which MNE gives in volts too
    layout = replace(layout, scales=scales, notes=(*notes, *layout.notes))
    read = partial(_scaled_raw, raw, layout.scales)
    source = None if raw.preload else raw.filenames[0]  # MNE then refuses to save over it
    understood = LazyRaw(layout.info, read, raw.n_times, raw.first_samp, source)
    copy_annotations(raw, understood)
    return Recording(understood, layout, None)


def _from_recorded(recorded: Recorded, overrides: Overrides) -> Recording:
    layout = interpret(recorded.header, overrides, recorded.samples)
    read = partial(scaled_samples, recorded.samples, layout.scales)
    raw = LazyRaw(layout.info, read, len(recorded.samples))
    raw.set_annotations(recorded.annotations, verbose="error")
    return Recording(raw, replace(layout, notes=recorded.notes + layout.notes), recorded)


def _scaled_raw(
    raw: mne.io.BaseRaw, scales: NDArray[np.float64], start: int, stop: int
) -> NDArray[np.float64]:
    return read_samples(raw, start, stop) * scales[:, None]


def scaled_samples(
    samples: NDArray[np.float64], scales: NDArray[np.float64], start: int, stop: int
) -> NDArray[np.float64]:
    return (samples[start:stop] * scales).T
