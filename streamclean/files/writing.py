"""Writing recordings: FIF, which keeps every value, and EDF and BrainVision, which round."""

import re
import unicodedata
from functools import partial
from pathlib import Path

import mne

from streamclean.channels.labels import unique_names
from streamclean.channels.layout import rename_channels
from streamclean.errors import InputError
from streamclean.files.brainvision_writing import write_brainvision
from streamclean.files.edf_writing import write_edf
from streamclean.files.lazy_raw import LazyRaw, copy_annotations
from streamclean.files.mne_formats import read_samples

SUFFIXES = {".fif": "fif", ".fif.gz": "fif", ".edf": "edf", ".vhdr": "vhdr"}

_EDF_LABEL = 16  # characters


def output_format(path: Path) -> str | None:
    """`fif`, `edf` or `vhdr`, by the suffix of `path`."""
    return next((kind for suffix, kind in SUFFIXES.items() if path.name.endswith(suffix)), None)


def files_of(path: Path) -> list[Path]:
    """The files that writing to `path` makes, but for the further parts of a FIF over 2 GB."""
    suffixes = (".eeg", ".vmrk") if output_format(path) == "vhdr" else ()
    return [path, *(path.with_suffix(suffix) for suffix in suffixes)]


def check_format(path: Path, info: mne.Info) -> None:
    """Refuse before the work starts what the format could not hold."""
    has_meg = {"mag", "grad"} & set(info.get_channel_types())
    if has_meg and output_format(path) != "fif":
        raise InputError(f"{path.suffix} files cannot hold MEG sensors; write a .fif file.")


def write_recording(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Write `raw` in the format of the suffix. Returns sentences on what the format changed."""
    notes: list[str] = []
    kind = output_format(path)
    if kind == "vhdr":
        return write_brainvision(raw, path)
    raw = _with_plain_names(raw, kind == "edf", notes)
    if kind == "edf":
        return notes + write_edf(raw, path)
    raw.save(path, fmt="double", verbose="error")
    return notes


def _with_plain_names(raw: mne.io.BaseRaw, is_edf: bool, notes: list[str]) -> mne.io.BaseRaw:
    """FIF and EDF take only ASCII in a channel's name, and EDF only so much of it."""
    names = [unicodedata.normalize("NFKD", name) for name in raw.ch_names]
    names = [re.sub(r"[^ -~]", "_", re.sub("[\u0300-\u036f]", "", name)) for name in names]
    if is_edf:  # Both ends, because long names tend to differ in the number at their end.
        names = [name if len(name) <= _EDF_LABEL else f"{name[:7]}~{name[-5:]}" for name in names]
    names = unique_names(names)
    changes = [
        f"{old} to {new}" for old, new in zip(raw.ch_names, names, strict=True) if old != new
    ]
    if not changes:
        return raw
    notes.append(f"The format cannot hold every name: renamed {', '.join(changes)}.")
    info = raw.info.copy()
    rename_channels(info, names)
    renamed = LazyRaw(info, partial(read_samples, raw), raw.n_times, raw.first_samp)
    copy_annotations(raw, renamed)
    return renamed
