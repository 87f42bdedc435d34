"""OpenViBE's CSV writer. The old one has the rate in a last column, the new one in `Time:128Hz`."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamclean.errors import InputError
from streamclean.files.columns import Column, Marker, Table

_EVENT_COLUMNS = ("Event Id", "Event Date", "Event Duration")


def recognise(table: Table) -> Table | None:
    if (declared := table.named("Sampling Rate")) and declared.values[0] > 0:
        columns = [column for column in table.columns if column is not declared]
        is_own = np.isnan(declared.values[1:]).all()  # else anyone's table that repeats its rate
        sfreq = float(declared.values[0])
        return replace(table, program="OpenViBE" * int(is_own), columns=columns, sfreq=sfreq)
    if table.names[0].startswith("Time:") and table.named("End Time"):
        raise InputError(f"{table.path} holds spectra or features; write the signal instead.")
    for clock in table.columns:
        if rate := re.fullmatch(r"(?i)time:\s*(\d+(?:\.\d+)?)\s*hz", clock.name):
            return _with_events(table, clock, float(rate[1]))
    return None


def _with_events(table: Table, clock: Column, sfreq: float) -> Table:
    events = [table.named(name) for name in _EVENT_COLUMNS]
    columns = [
        replace(column, name="Time", unit="s") if column is clock else column
        for column in table.columns
        if column not in events
    ]
    markers = tuple(_markers(clock, events, sfreq))
    return replace(table, program="OpenViBE", columns=columns, sfreq=sfreq, markers=markers)


def _markers(clock: Column, events: list[Column | None], sfreq: float) -> Iterator[Marker]:
    """Events are timed by their dates, and those that share a row are separated by colons."""
    if events[0] is None:
        return
    is_filled = np.isfinite(events[0].values)
    for row in np.flatnonzero(
        is_filled if events[0].texts is None else np.array(events[0].texts) != ""
    ):
        codes, dates, durations = (_cell(column, int(row)) for column in events)
        for index, code in enumerate(codes):
            delay = _number(dates, index) - clock.values[row]
            place = row + np.nan_to_num(delay * sfreq).round(3)
            yield Marker(max(place, 0), np.nan_to_num(_number(durations, index) * sfreq), code)


def _cell(column: Column | None, row: int) -> list[str]:
    if column is None:
        return []
    return (f"{column.values[row]:.15g}" if column.texts is None else column.texts[row]).split(":")


def _number(texts: list[str], index: int) -> float:
    try:
        return float(texts[index].replace(",", "."))
    except (IndexError, ValueError):
        return np.nan
