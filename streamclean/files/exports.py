"""Text exports as recordings: the OpenBCI GUI's, muselsl's and plain tables."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Channel, check_size, make_header
from streamclean.channels.labels import scalp_position, type_from_label
from streamclean.channels.layout import Overrides
from streamclean.channels.units import is_other_quantity, parse_unit
from streamclean.errors import InputError
from streamclean.files.cells import is_missing
from streamclean.files.device_samples import Recorded
from streamclean.files.table import Column, read_table
from streamclean.files.timeline import Timeline

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")

_TIME_NAME = re.compile(
    r"(unix|lsl|elapsed|date|original|sample)?(time(stamp)?s?|zeit|temps|tiempo|sec(ond)?s?|t)"
    r"(formatted|s|sec(ond)?s?|(?P<unit>ms|us|ns))?|ms"
)
_TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # in a second
_DECLARED_RATE = re.compile(
    r"(?i)(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\b(?:sfreq|srate|fs))(?:\s*[(\[]hz[)\]])?"
    r"[\s\"=:,;]+(\d+(?:[.,]\d+)?)\s*(k?hz)?"
)
_USUAL_RATES = np.array(
    [100, 160, 200, 220, 300, 400, 600, 1200, 2400, 4800, 5000, 10_000]
    + [base * 2**power for base in (125, 128) for power in range(8)]
)
_MUSE = {"TP9", "AF7", "AF8", "TP10"}


def read_export(path: Path, overrides: Overrides) -> Recorded:
    """Numeric columns become channels, the time column too; text columns become annotations."""
    preamble, columns = read_table(path)
    if not any(column.name for column in columns):
        columns = _with_openbci_names(columns, preamble)
    columns = [_as_clock(_with_unit(column)) for column in columns]
    notes: list[str] = []
    sfreq = overrides.sfreq or _declared_rate(preamble)
    stamps = _stamps(path, columns, sfreq, notes)
    if not sfreq and stamps is None:
        raise InputError(f"{path} has no time column that gives its rate; give it with --sfreq.")
    if stamps is not None and not sfreq:
        sfreq = _rate(stamps)
        notes.append(f"The time column gives a rate of {sfreq:g} Hz (see --sfreq).")
    assert sfreq is not None
    check_size(str(path), len(columns), sfreq)

    annotations = mne.Annotations([], [], [])
    if stamps is not None:
        timeline = Timeline(stamps, sfreq)
        annotations += timeline.gaps()
        notes += timeline.notes()
    for column in columns:
        if isinstance(column.values, list) and not _is_time(column):
            annotations += _text_annotations(column.values, sfreq)
            notes.append(f"Column {column.name!r} holds text, which became annotations.")

    numeric = [column for column in columns if isinstance(column.values, np.ndarray)]
    positions = {scalp_position(column.name) for column in numeric} - {None}
    in_microvolts = "openbci" in preamble.lower() or positions == _MUSE
    channels = [_channel(column, in_microvolts) for column in numeric]
    samples = np.stack([column.values for column in numeric], axis=1)
    for index, channel in enumerate(channels):
        if type_from_label(channel.label) == "stim":  # an empty cell means no marker
            samples[np.isnan(samples[:, index]), index] = 0
    header = make_header(path.stem, "EEG", sfreq, "double64", channels)
    return Recorded(header, samples, annotations, tuple(notes))


def _with_openbci_names(columns: list[Column], preamble: str) -> list[Column]:
    """Before version 5 the GUI named no columns: an index, EEG, motion, and then times."""
    if "openbci" not in preamble.lower():
        return columns
    declared = re.search(r"(?i)number of channels\s*=\s*(\d{1,3})", preamble)
    n_eeg = int(declared[1]) if declared else max(n for n in (0, 4, 8, 16) if n < len(columns))
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(n_eeg))]
    for number, column in enumerate(columns[len(names) :]):
        if isinstance(column.values, list):
            names.append("Timestamp (Formatted)")
        else:
            names.append("Timestamp" if _unix_ticks(column.values) else f"Aux Channel {number}")
    return [replace(column, name=name) for column, name in zip(columns, names, strict=False)]


def _with_unit(column: Column) -> Column:
    """Move the unit out of a name such as `Fp1 (µV)`, `Fp1_uV` or `time [ms]`."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[](.+)[)\]]|[_/ ]([munµμ][vV]))", column.name)
    unit = (match[2] or match[3]) if match else column.unit
    if match and (parse_unit(unit) or is_other_quantity(unit) or unit in ("µs", "ns")):
        return replace(column, name=match[1], unit=unit)
    return replace(column, unit=column.unit.strip("()[]"))


def _channel(column: Column, in_microvolts: bool) -> Channel:
    if _is_time(column):
        return Channel(column.name, "misc", column.unit)
    is_electrode = type_from_label(column.name) in (None, "eog", "ecg", "emg")
    return Channel(column.name, "", column.unit or "microvolts" * (in_microvolts and is_electrode))


def _is_time(column: Column) -> bool:
    return _TIME_NAME.fullmatch(re.sub(r"[\W_]", "", column.name.lower())) is not None


def _as_clock(column: Column) -> Column:
    """A column of dates or times of day, in seconds."""
    if not isinstance(column.values, list) or not re.search(r"\d:\d\d:\d", column.values[0]):
        return column
    name = column.name if _is_time(column) else "Time"
    try:
        seconds = np.array([_seconds(text) for text in column.values])
    except ValueError:
        return replace(column, name=name)
    past_midnight = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43_200)
    return Column(name, "s", seconds + 86_400 * past_midnight)


def _seconds(text: str) -> float:
    if re.match(r"\d{4}-\d\d-\d\d", text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    # Other dates have no certain order of day and month, and the rate does not need them.
    clock = re.search(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)$", text)
    if clock is None:
        raise ValueError(text)
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _declared_rate(preamble: str) -> float | None:
    match = _DECLARED_RATE.search(preamble)
    if match is None:
        return None
    return float(match[1].replace(",", ".")) * (1000 if (match[2] or "").lower() == "khz" else 1)


def _unix_ticks(values: NDArray[np.float64]) -> float | None:
    """The ticks in a second, if these are Unix times."""
    for ticks in _TICKS.values():
        if 1e9 < values[0] / ticks < values[-1] / ticks < min(4e9, values[0] / ticks + 1e6):
            return ticks
    return None


def _stamps(
    path: Path, columns: list[Column], sfreq: float | None, notes: list[str]
) -> NDArray[np.float64] | None:
    """The first usable time column, in seconds."""
    for column in columns:
        values = column.values
        if isinstance(values, list) or (known := np.isfinite(values)).mean() < 0.9:
            continue
        values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
        if values[-1] <= values[0]:
            continue
        unix = _unix_ticks(values)
        if not _is_time(column) and not (unix and not column.name):
            continue
        if np.count_nonzero(np.diff(values) < 0) > len(values) / 4:
            continue
        name = _TIME_NAME.fullmatch(re.sub(r"[\W_]", "", column.name.lower()))
        unit = column.unit.lower().replace("µ", "u") or (name and name["unit"]) or ""
        ticks = unix or _TICKS.get("ms" if unit.startswith(("milli", "msec")) else unit)
        step = 1 / _measured_rate(values)
        if not ticks and sfreq:
            ticks = min(_TICKS.values(), key=lambda ticks: abs(np.log(step * sfreq / ticks)))
            if (np.diff(values) == 1).all():
                continue  # sample numbers
        elif not ticks and step >= 0.2:  # too slow for a biosignal, if these are seconds
            if step > 50 or (np.diff(values) == 1).all():
                raise InputError(
                    f"{path}: column {column.name!r} rises by {step:g} a row, and its unit is "
                    "unclear; give the rate with --sfreq."
                )
            ticks = _TICKS["ms"]
            notes.append(f"Column {column.name!r} has no unit; assumed milliseconds.")
        return values / (ticks or 1.0)
    return None


def _measured_rate(stamps: NDArray[np.float64]) -> float:
    """Over stretches long enough to even out bursts and rounding, but for those with gaps."""
    lag = max(1, min(len(stamps) // 4, 1000))
    spans = stamps[lag:] - stamps[:-lag]
    usual = np.median(spans)
    if usual <= 0:
        return (len(stamps) - 1) / (stamps[-1] - stamps[0])
    return float(lag / usual)


def _rate(stamps: NDArray[np.float64]) -> float:
    """The nominal rate that the stamps are within 0.5 % of, else the measured one."""
    rate = _measured_rate(stamps)
    steps = np.diff(stamps)
    if np.ptp(steps) < 1e-4 * steps.mean():  # computed, not measured, so exact
        return float(f"{1 / steps.mean():.7g}")
    nearest = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - rate))]
    return float(nearest if abs(nearest / rate - 1) < 0.005 else f"{rate:.4g}")


def _text_annotations(texts: list[str], sfreq: float) -> mne.Annotations:
    """One for each run of equal cells; a single cell is an instant."""
    cells = np.array(texts)
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    lengths = np.diff(starts, append=len(cells))
    kept = [not is_missing(text) and text != "0" for text in cells[starts]]
    durations = np.where(lengths > 1, lengths, 0)[kept] / sfreq
    return mne.Annotations(starts[kept] / sfreq, durations, cells[starts][kept])
