"""The formats that MNE reads, with damage told where MNE would only warn, or fail later."""

import re
import threading
import warnings
from bisect import bisect_left
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.files.atomic import is_disk_full
from streamclean.files.timeline import GAP
from streamclean.mne_private import reader_details

BAD_MARKER = "Bad Interval"  # BrainVision's type of marker, which MNE rejects epochs by too

_CUT_SHORT = re.compile(r"Invalid tag with only|likely truncated|Split raw file detected")
_OMITTED = re.compile(r"Omitted (\d+) annotation")
_MIXED_RATES = "mixed sampling frequencies"
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".info": ".easy"}
_BYTES = {"short": 2, "int": 4, "single": 4}
_CATCHING = threading.Lock()  # warnings are caught for the whole process, not for one thread


def open_raw(path: Path) -> tuple[mne.io.BaseRaw, list[str]]:
    """All that is whole of the recording, not loaded if its format allows that; and notes."""
    if path.suffix.lower() in _COMPANIONS:
        header = path.with_suffix(_COMPANIONS[path.suffix.lower()])
        if header.exists():
            raise InputError(f"{path} is one part of a recording; give {header.name} instead.")
    raw, complaints = _opened(path)
    n_whole = n_claimed = int(raw.n_times)
    if n_whole and not _is_readable(raw, n_whole - 1):
        n_whole = bisect_left(range(n_whole), True, key=lambda k: not _is_readable(raw, k))
    is_cut = n_whole < n_claimed or bool(_CUT_SHORT.search(complaints))
    if type(raw).__name__ == "RawBrainVision":
        is_cut |= _ends_midway(raw, path)
        _mend_markers(raw.annotations)
    if not n_whole:
        read_samples(raw, 0, 1)  # names the cause, if it is another
        raise InputError(f"{path} {'is cut short, and ' * is_cut}holds no samples.")
    seconds, n_notes = n_whole / raw.info["sfreq"], len(raw.annotations)
    if n_whole < n_claimed:
        raw.crop(tmax=(n_whole - 1) / raw.info["sfreq"], verbose="error")
    notes = [f"The file is cut short: only its first {seconds:.1f} s are whole."] * is_cut
    if n_omitted := n_notes - len(raw.annotations) + sum(map(int, _OMITTED.findall(complaints))):
        notes.append(f"{n_omitted} marker(s) lie outside the signal, and are left out.")
    return raw, notes


def read_samples(raw: mne.io.BaseRaw, start: int, stop: int) -> NDArray[np.float64]:
    """Samples `start` to `stop` of every channel, (n_channels, n_times); fewer at the end."""
    if start >= raw.n_times:
        return np.empty((raw.info["nchan"], 0))
    try:
        return raw.get_data(start=start, stop=min(stop, raw.n_times), verbose="error")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if is_disk_full(error):  # samples that wait in a file are only now written out
            raise
        name = raw.filenames[0] or "The recording"
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from error
        seconds = start / raw.info["sfreq"]
        raise InputError(f"{name} is cut short or damaged near {seconds:.0f} s.") from error


def _opened(path: Path) -> tuple[mne.io.BaseRaw, str]:
    """The recording, and what MNE warned of."""
    is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
    options = {"allow_maxshield": "yes", "on_split_missing": "warn"} if is_fif else {}
    with _CATCHING, warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, verbose="warning", **options)
            raw.get_channel_types()  # fails on damaged channel records
            if path.suffix.lower() == ".gdf":  # MNE would stretch each piece of a slower channel
                raw.get_data(stop=2, verbose="warning")
                if any(_MIXED_RATES in str(warning.message) for warning in caught):
                    raw.load_data(verbose="warning")
        except Exception as error:  # each reader has its own kinds
            raise InputError(_unreadable(path, error)) from error
    return raw, " ".join(str(warning.message) for warning in caught)


def _is_readable(raw: mne.io.BaseRaw, sample: int) -> bool:
    try:
        read_samples(raw, sample, sample + 1)
    except InputError:
        return False
    return True


def _unreadable(path: Path, error: Exception) -> str:
    cause = " ".join(str(error).split())
    if cause.startswith("Unsupported file type"):
        return (
            f"{path} is not of a known type; expected FIF, EDF, BDF, BrainVision, EEGLAB or "
            "another format that MNE reads, XDF, or a .csv, .tsv, .txt or .easy table."
        )
    if isinstance(error, ImportError | OSError) or "pip install" in cause:
        return f"Cannot read {path}: {cause[:300]}"
    cause = cause.split(". ")[0][:120] or type(error).__name__
    return f"{path} is cut short, damaged or not a recording ({cause})."


def _ends_midway(raw: mne.io.BaseRaw, path: Path) -> bool:
    """BrainVision takes its length from the size of the data file, which holds whole samples."""
    value_format, n_channels, order = reader_details(raw, "fmt", "orig_nchan", "order")
    if not isinstance(value_format, str):  # text
        return False
    is_cut = Path(raw.filenames[0]).stat().st_size % (_BYTES[value_format] * n_channels) != 0
    if is_cut and order != "F":
        raise InputError(
            f"{path} is cut short, and holds one channel after another: copy it again."
        )
    return is_cut


def _mend_markers(annotations: mne.Annotations) -> None:
    """A new segment follows a pause, and spans that we wrote get their own names back."""
    names = {text: text.removeprefix(f"{BAD_MARKER}/") for text in set(annotations.description)}
    annotations.rename(
        {old: new for old, new in names.items() if new.upper().startswith("BAD")}, verbose="error"
    )
    onsets = [
        onset
        for onset, text in zip(annotations.onset, annotations.description, strict=True)
        if text.startswith("New Segment/") and onset > 0
    ]
    marked = annotations.onset[annotations.description == GAP]
    if len(unmarked := np.setdiff1d(onsets, marked)):
        annotations.append(unmarked, 0.0, GAP)
