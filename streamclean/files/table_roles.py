"""What the whole of a table shows: which columns are no electrodes, and which rows no samples."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.labels import scalp_position, type_from_label
from streamclean.files.columns import Column, Table
from streamclean.files.table_time import is_time, unix_clock

_HELD = 0.1  # a column that changes in fewer of its rows holds readings or codes, not a wave
_NUMBERED = re.compile(r"(?i)((eeg|exg|ch(an(nel)?)?|e(lectrode)?)[\W_]*)*\d*")


def with_types(table: Table) -> Table:
    """Types for the columns that the layout left open, where their name or their values tell."""
    columns = [_by_name(column) for column in table.columns]
    waves = [c for c in columns if _may_be_electrode(c) and c.change_share() >= _HELD]
    fullest = max((np.isfinite(wave.values).sum() for wave in waves), default=0)
    judged = [_by_values(column, fullest) for column in columns]
    notes = list(table.notes)
    for kind, words in (("stim", "markers"), ("misc", "readings or empty")):
        places = [i for i, new in enumerate(judged) if new is not columns[i] and new.type == kind]
        if places:
            names = [columns[i].name or f"Column {i + 1}" for i in places]
            listed = ", ".join(names) if len(names) <= 4 else f"{names[0]} ... {names[-1]}"
            notes.append(f"{listed}: taken for {words}, passed through.")
    return replace(table, columns=judged, notes=tuple(notes))


def _by_name(column: Column) -> Column:
    if column.type:
        return column
    if is_time(column) or (not column.name and unix_clock(column)):
        return column.other()
    return column.marker() if type_from_label(column.name) == "stim" else column


def _may_be_electrode(column: Column) -> bool:
    return column.type in ("", "eeg") and column.texts is None and not type_from_label(column.name)


def _by_values(column: Column, fullest: int) -> Column:
    """`fullest` is the number of values in the fullest column that looks like a wave."""
    if not _may_be_electrode(column):
        return column
    values = column.values[np.isfinite(column.values)]
    if not len(values):
        return column.other()
    if column.type or scalp_position(column.name) or not fullest:
        return column
    is_held, is_late = column.change_share() < _HELD, np.isnan(column.values[0])
    rests = is_held and (is_late or values.min() == 0 < values.max())
    if column.is_whole() and (rests or len(values) < _HELD * fullest):
        return column.marker()
    if len(values) < fullest / 2:
        return column.other()
    if not is_held:
        return column
    is_stuck = np.unique(values, return_counts=True)[1].max() > len(values) / 2
    # A dead or railed electrode, unless it has another name.
    return column if is_stuck and _NUMBERED.fullmatch(column.name) else column.other()


def sample_rows(table: Table) -> NDArray[np.bool_]:
    """False for rows that carry only an event or another sensor's reading."""
    signals = [c for c in table.columns if _may_be_electrode(c)]
    signals = [c for c in signals if scalp_position(c.name)] or signals
    is_sample = np.zeros(len(table.columns[0].values), bool)
    for column in signals:
        is_sample |= np.isfinite(column.values)
    if is_sample.all() or not is_sample.any():
        return np.ones_like(is_sample)
    carries = np.zeros_like(is_sample)
    for column in table.columns:
        filled = np.nan_to_num(column.values) != 0
        if column.texts is not None:
            filled = ~np.isin(column.texts, ("", "0"))
        if filled[is_sample].mean() < 0.5:
            carries |= filled
    # In a table with an even clock, a row without values is a sample that was lost.
    steps = np.diff(next((c.values for c in table.columns if is_time(c)), np.full(2, np.nan)))
    is_even = np.percentile(steps, 99) < 1.6 * np.median(steps) and steps.min() > 0.7 * np.median(
        steps
    )
    return is_sample | ~carries | is_even
