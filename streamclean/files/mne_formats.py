"""The formats that MNE reads, with damage refused where MNE would warn and read on."""

import re
import threading
import warnings
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError

_CUT_SHORT = re.compile(r"does not match the file size|Invalid tag with only|likely truncated")
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_BYTES = {"short": 2, "int": 4, "single": 4}
_CATCHING = threading.Lock()  # warnings are caught for the whole process, not for one thread


def open_raw(path: Path) -> mne.io.BaseRaw:
    """The recording, not loaded if its format allows that."""
    if path.suffix.lower() in _COMPANIONS:
        header = path.with_suffix(_COMPANIONS[path.suffix.lower()])
        if header.exists():
            raise InputError(f"{path} is one part of a recording; give {header.name} instead.")
    is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
    options = {"allow_maxshield": "yes"} if is_fif else {}
    with _CATCHING, warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            raw = mne.io.read_raw(path, verbose="warning", **options)
            raw.get_channel_types()  # fails on damaged channel records
        except Exception as error:  # each reader has its own kinds
            raise InputError(_unreadable(path, error)) from error
    complaints = " ".join(str(warning.message) for warning in caught)
    if (_CUT_SHORT.search(complaints) and not _length_was_left_open(path)) or _ends_midway(raw):
        raise InputError(f"{path} is cut short, or its length is not as its header says.")
    if not raw.n_times:
        raise InputError(f"{path} holds no samples.")
    read_samples(raw, raw.n_times - 1, raw.n_times)
    return raw


def read_samples(raw: mne.io.BaseRaw, start: int, stop: int) -> NDArray[np.float64]:
    """Samples `start` to `stop` of every channel, (n_channels, n_times)."""
    try:
        return raw.get_data(start=start, stop=min(stop, raw.n_times), verbose="error")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        name = raw.filenames[0] or "The recording"
        seconds = start / raw.info["sfreq"]
        raise InputError(f"{name} is cut short or damaged near {seconds:.0f} s.") from error


def _unreadable(path: Path, error: Exception) -> str:
    cause = " ".join(str(error).split())
    if cause.startswith("Unsupported file type"):
        return (
            f"{path} is not of a known type; expected FIF, EDF, BDF, BrainVision, EEGLAB or "
            "another format that MNE reads, XDF, or a .csv, .tsv or .txt table."
        )
    if isinstance(error, ImportError | OSError) or "pip install" in cause:
        return f"Cannot read {path}: {cause[:300]}"
    cause = cause.split(". ")[0][:120] or type(error).__name__
    return f"{path} is cut short, damaged or not a recording ({cause})."


def _length_was_left_open(path: Path) -> bool:
    """EDF allows -1 for the number of records, which some recorders never fill in."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return False
    with path.open("rb") as file:
        return file.read(244)[236:].strip() == b"-1"


def _ends_midway(raw: mne.io.BaseRaw) -> bool:
    """BrainVision takes its length from the size of the data file, which holds whole samples."""
    extras = raw._raw_extras[0]
    if type(raw).__name__ != "RawBrainVision" or not isinstance(extras.get("fmt"), str):
        return False
    sample_size = _BYTES[extras["fmt"]] * extras["orig_nchan"]
    return Path(raw.filenames[0]).stat().st_size % sample_size != 0
