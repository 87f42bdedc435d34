"""Writing a simulated recording."""

from pathlib import Path

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.files.atomic import atomic_path, check_writable
from streamclean.files.writing import write_recording

_FIF = (".fif", ".fif.gz")
_EXPORTED = (".edf", ".vhdr")


def check_target(path: Path, kind: str, int16: bool, overwrite: bool) -> None:
    """Raise `InputError` if such a recording could not be written to `path`."""
    if not path.name.endswith(_FIF + _EXPORTED):
        raise InputError(f"{path} names no format; end it in .fif, or for EEG in .edf or .vhdr.")
    if not path.name.endswith(_FIF) and (kind == "meg" or int16):
        needs = "MEG's sensor geometry" if kind == "meg" else "--int16"
        raise InputError(f"{path} is not a FIF file, which {needs} needs; end it in .fif.")
    check_writable(path, overwrite)


def save(raw: mne.io.BaseRaw, path: Path, int16: bool, overwrite: bool) -> None:
    if int16 or path.suffix == ".edf":
        peaks = np.abs(raw.get_data()).max(axis=1)
        if not np.isfinite(peaks).all():
            raise InputError("16-bit samples cannot be non-finite; write FIF without --int16.")
    if path.suffix == ".edf" and (raw.duration % 1 or raw.info["sfreq"] % 1):
        raise InputError("EDF needs a whole --duration and --sfreq; round them, or write FIF.")
    if int16:
        raw = raw.copy()
        for ch, peak in zip(raw.info["chs"], peaks, strict=True):
            ch["cal"] = (peak or 1.0) / 32_000
    with atomic_path(path, overwrite) as temporary:
        if path.name.endswith(_FIF):
            raw.save(temporary, fmt="short" if int16 else "single", verbose="error")
        else:
            write_recording(raw, temporary)
