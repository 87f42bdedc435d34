"""The time column of a table, and the rate that it or the text above gives."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.files.cells import is_missing
from streamclean.files.columns import Column, Table
from streamclean.files.timeline import TICKS, measured_rate, ticks_at_rate, typical_step, unix_ticks

_TIME_NAME = re.compile(
    r"(unix|lsl|elapsed|date|original|sample)?(time(stamp)?s?|zeit|temps|tiempo|sec(ond)?s?|t)"
    r"(formatted|s|sec(ond)?s?|(?P<unit>ms|us|ns))?|ms"
)
_DECLARED_RATE = re.compile(
    r"(?i)(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\b(?:sfreq|srate|fs))(?:\s*[(\[]hz[)\]])?"
    r"[\s\"=:,;]+(\d+(?:[.,]\d+)?)\s*(k?hz)?"
)
# A spreadsheet that saves a time with fractions of a second leaves out the hours.
_CLOCK = re.compile(
    r"(?i)(?:(\d+):(?=\d\d:)|^(?=\d\d:\d\d[.,]))(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?$"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d[\d.,:Z+-]*")
_USUAL_RATES = (
    *(100, 160, 200, 220, 300, 400, 600, 1200, 2400, 4800, 5000, 10_000),
    *(base * 2**power for base in (125, 128) for power in range(8)),
)
_USUAL_TOLERANCE = 0.005
_MOST_DOUBT = 0.2
_DEVICE_TOLERANCE = 0.05  # wider, because a device has few rates, and wireless stamps are poor


def is_time(column: Column) -> bool:
    return _time_name(column) is not None


def _time_name(column: Column) -> re.Match[str] | None:
    return _TIME_NAME.fullmatch(re.sub(r"[\W_]", "", column.name.lower()))


def as_clock(path: Path, column: Column) -> Column:
    """A column of dates or times of day, in seconds."""
    first = next((text for text in column.texts or () if not is_missing(text)), "")
    if column.texts is None or not (_ISO_DATE.fullmatch(first) or _CLOCK.search(first)):
        return column
    try:
        seconds = np.array([_seconds(text) for text in column.texts])
    except ValueError as error:
        if is_time(column):
            problem = f"{str(error)[:60]} in column {column.name!r} is not a time"
            raise InputError(f"{path}: {problem}; mend or remove its row.") from None
        return column
    known = np.isfinite(seconds)
    if known.mean() < 0.5:  # notes that end in a time
        return column
    turn = 86_400 if first.count(":") > 1 else 3600
    steps = np.diff(seconds[known], prepend=seconds[known][0])
    seconds[known] += turn * np.cumsum((steps < -turn / 2) & (steps > -turn))
    return Column(column.name if is_time(column) else "Time", "s", seconds)


def _seconds(text: str) -> float:
    if is_missing(text):
        return np.nan
    if _ISO_DATE.fullmatch(text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    # Other dates have no certain order of day and month, and the rate does not need them.
    clock = _CLOCK.search(text)
    if clock is None:
        raise ValueError(repr(text))
    hours = int(clock[1] or 0)
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "pm")
    return 3600 * hours + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def declared_rate(preamble: str) -> float | None:
    match = _DECLARED_RATE.search(preamble)
    if match is None:
        return None
    return float(match[1].replace(",", ".")) * (1000 if (match[2] or "").lower() == "khz" else 1)


def unix_clock(column: Column) -> float | None:
    """The ticks in a second, if the column holds Unix times that advance."""
    ticks = unix_ticks(column.values)
    known = column.values[np.isfinite(column.values)]
    return ticks if ticks and np.sum(np.diff(known) < 0) < np.sum(np.diff(known) > 0) / 2 else None


def find_stamps(table: Table, sfreq: float | None, notes: list[str]) -> NDArray[np.float64] | None:
    """The first usable time column, in seconds."""
    for column in table.columns:
        if (known := np.isfinite(column.values)).mean() < 0.9:
            continue
        if not is_time(column) and (column.name or not unix_clock(column)):
            continue
        values = np.interp(np.arange(len(known)), np.flatnonzero(known), column.values[known])
        steps, step = np.diff(values), typical_step(values)
        if step <= 0 or np.count_nonzero(steps < 0) > len(values) / 4:
            continue
        name = _time_name(column)
        unit = column.unit.lower().replace("µ", "u") or (name and name["unit"]) or ""
        ticks = unix_ticks(values) or TICKS.get(
            "ms" if unit.startswith(("milli", "msec")) else unit
        )
        if not ticks and sfreq:
            ticks = ticks_at_rate(values, sfreq)
            if (steps == 1).all():
                continue  # sample numbers
        elif not ticks and step >= 0.2:  # too slow for a biosignal, if these are seconds
            if step > 50 or (steps == 1).all():
                raise InputError(
                    f"{table.path}: column {column.name!r} rises by {step:g} a row, and its unit "
                    "is unclear; give the rate with --sfreq."
                )
            ticks = TICKS["ms"]
            notes.append(f"Column {column.name!r} has no unit; assumed milliseconds.")
        return values / (ticks or 1.0)
    return None


def nominal_rate(stamps: NDArray[np.float64], device_rates: tuple[float, ...]) -> float:
    """The device's or a usual rate that the stamps are close to, else the measured one."""
    steps = np.diff(stamps)
    if np.ptp(steps) < 1e-4 * steps.mean():  # computed, so exact, or fitted to a device's stamps
        exact = float(f"{1 / steps.mean():.7g}")
        if exact.is_integer() or not device_rates:
            return exact
    rate = measured_rate(stamps)
    # In a short file, one late burst moves the rate.
    doubt = min(np.percentile(steps, 99.5) * rate / len(stamps), _MOST_DOUBT)
    tolerances = {device_rates: _DEVICE_TOLERANCE + doubt, _USUAL_RATES: _USUAL_TOLERANCE}
    for rates, tolerance in tolerances.items():
        nearest = min(rates, key=lambda nominal: abs(nominal - rate), default=0)
        if abs(nearest / rate - 1) < tolerance:
            return float(nearest)
    return float(f"{rate:.4g}")
