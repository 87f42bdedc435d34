"""The OpenBCI GUI: lines that start with %, then an index, electrodes, other sensors and times."""

import re
from dataclasses import replace

import numpy as np

from streamclean.channels.labels import type_from_label
from streamclean.files.columns import Column, Marker, Table
from streamclean.files.table_time import declared_rate, is_time, unix_clock

_GANGLION_RATES = (200, 1600)
_OFFSET = 1000  # µV; electrodes this far from zero do not all cross it at once


def recognise(table: Table) -> Table | None:
    if not re.search(r"(?i)%\s*openbci", table.preamble) and not table.named("EXG Channel 0"):
        return None
    columns = table.columns if any(table.names[:2]) else _with_names(table)
    columns = [_typed(column) for column in columns]
    return replace(
        table,
        program="the OpenBCI GUI",
        columns=columns,
        rates=(125, 250, *_GANGLION_RATES),
        markers=restarts(columns),
    )


def restarts(columns: list[Column]) -> tuple[Marker, ...]:
    """A board that starts again sends a row of zeros, which is far from its offsets."""
    electrodes = [column.values for column in columns if column.type == "eeg"]
    if not any(np.median(np.abs(np.nan_to_num(values))) > _OFFSET for values in electrodes):
        return ()
    is_zero = np.logical_and.reduce([values == 0 for values in electrodes])
    return tuple(
        Marker(int(row) + 1, 1, "BAD_restart") for row in np.flatnonzero(is_zero[1:] > is_zero[:-1])
    )


def _typed(column: Column) -> Column:
    named = type_from_label(column.name)
    if named is None and column.name and not is_time(column):
        return column.electrode()
    return replace(column, unit=column.unit or "microvolts" * (named in ("eog", "ecg", "emg")))


def _with_names(table: Table) -> list[Column]:
    """Before version 5 the GUI named no columns, and before version 4 not even their number."""
    is_clock = [is_time(column) or bool(unix_clock(column)) for column in table.columns]
    n_values = is_clock[1:].count(False)
    if declared := re.search(r"(?i)number of channels\s*=\s*(\d{1,3})", table.preamble):
        n_eeg = int(declared[1])
    elif declared_rate(table.preamble) in _GANGLION_RATES:
        n_eeg = 4
    else:
        n_eeg = max((n for n in (4, 8, 16) if n <= n_values), default=n_values)

    def name(index: int, column: Column) -> str:
        if is_clock[index]:
            return "Timestamp (Formatted)" if column.name else "Timestamp"
        if index > n_eeg:
            return f"Aux Channel {index - n_eeg - 1}"
        return f"EXG Channel {index - 1}" if index else "Sample Index"

    return [replace(column, name=name(i, column)) for i, column in enumerate(table.columns)]
