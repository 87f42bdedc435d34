"""Writing recordings: FIF, which keeps every value, and EDF and BrainVision, which round."""

import re
import unicodedata
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.labels import unique_names
from streamclean.channels.layout import rename_channels
from streamclean.channels.units import BASE_UNITS
from streamclean.errors import InputError
from streamclean.files.lazy_raw import LazyRaw, copy_annotations
from streamclean.files.mne_formats import read_samples

SUFFIXES = {".fif": "fif", ".fif.gz": "fif", ".edf": "edf", ".vhdr": "vhdr"}

_LARGEST = 2**23  # beyond it, single precision and EDF's eight characters lose whole numbers
_EDF_LABEL = 16  # characters
_EDF_STEPS = 65_535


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
    is_edf = output_format(path) == "edf"
    if output_format(path) != "vhdr":
        raw = _with_plain_names(raw, is_edf, notes)
    if output_format(path) == "fif":
        raw.save(path, fmt="double", verbose="error")
        return notes
    # EDF holds whole records of about a second, and MNE fills the last one only at whole rates.
    n_filled = -raw.n_times % max(1, int(raw.info["sfreq"])) if is_edf else 0
    data = np.pad(raw.get_data(), ((0, 0), (0, n_filled)), "edge")
    raw = _exportable(raw, data, is_edf, notes)
    options = {"physical_range": "channelwise"} if is_edf else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")
            mne.export.export_raw(path, raw, verbose="error", **options)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"{path.suffix} cannot hold this recording ({error}); write a .fif file."
        ) from error
    if is_edf:
        _restore_whole_numbers(path, data)
        notes += _rounding_notes(raw, data)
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


def _exportable(
    raw: mne.io.BaseRaw, data: NDArray[np.float64], is_edf: bool, notes: list[str]
) -> mne.io.BaseRaw:
    """A recording of `data`, which is changed, within what both formats can express."""
    if is_edf and not np.isfinite(data).all():
        raise InputError("EDF cannot hold the missing (NaN) samples; write a .fif or .vhdr file.")
    for name, ch_type, values in zip(raw.ch_names, raw.get_channel_types(), data, strict=True):
        if ch_type not in BASE_UNITS and _LARGEST < abs(values[0]) < np.inf:
            notes.append(f"{name} is too large for this format: {values[0]:.16g} was subtracted.")
            values -= values[0]
    result = mne.io.RawArray(data, raw.info.copy(), verbose="error")

    old, sfreq = raw.annotations, raw.info["sfreq"]
    onsets, durations = old.onset - raw.first_time, old.duration
    if not is_edf:  # MNE rounds these down to samples, and refuses any beyond the end
        starts = np.clip(np.round(onsets * sfreq), 0, raw.n_times - 1)
        lengths = np.minimum(np.round(durations * sfreq), raw.n_times - starts)
        onsets, durations = (starts + 0.25) / sfreq, (lengths + 0.25) / sfreq
    texts = [re.sub(r"[\x00-\x1f]", " ", text) for text in old.description]
    if not is_edf:
        texts = [text.replace(",", r"\1") for text in texts]  # BrainVision's spelling
    result.annotations.append(onsets, durations, texts, old.ch_names)
    if n_filled := result.n_times - raw.n_times:
        result.annotations.append(raw.n_times / sfreq, n_filled / sfreq, "BAD_ACQ_SKIP")
        notes.append("EDF holds whole seconds: the last one is filled up, marked BAD_ACQ_SKIP.")
    return result


def _restore_whole_numbers(path: Path, data: NDArray[np.float64]) -> None:
    """MNE stretches each channel over 16 bits, which would turn trigger code 5 into 4.999."""
    import edfio

    edf = edfio.read_edf(path, lazy_load_data=False)
    signals: list[Any] = list(edf.signals)
    for index, (signal, values) in enumerate(zip(edf.signals, data, strict=True)):
        whole = (values == np.round(values)).all() and np.ptp(values) <= _EDF_STEPS
        if whole and not signal.physical_dimension:
            signals[index] = edfio.EdfSignal(
                values,
                signal.sampling_frequency,
                label=signal.label,
                physical_range=(values.min(), values.min() + _EDF_STEPS),
            )
    edfio.Edf(
        signals,
        patient=edf.patient,
        recording=edf.recording,
        starttime=edf.starttime,
        data_record_duration=edf.data_record_duration,
        annotations=edf.annotations,
    ).write(path)


def _rounding_notes(raw: mne.io.BaseRaw, data: NDArray[np.float64]) -> list[str]:
    eeg = np.array(raw.get_channel_types()) == "eeg"
    step = 1e6 * np.ptp(data[eeg], axis=1).max(initial=0) / _EDF_STEPS
    return [f"EDF rounds EEG to steps of up to {step:.1f} µV; FIF is exact."] if step > 0.5 else []
