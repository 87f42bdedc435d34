"""Mind Monitor, for the Muse: band powers, `RAW_` electrodes, contact flags, and rows of events."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.labels import type_from_label
from streamclean.errors import InputError
from streamclean.files.columns import Column, Table
from streamclean.files.table_time import is_time
from streamclean.files.timeline import typical_step

_SLOWEST = 20  # rows a second; the app's default is one


def recognise(table: Table) -> Table | None:
    first = table.named("RAW_TP9")
    if not first or np.isnan(first.values).all():
        return None
    clock = table.named("TimeStamp")
    stamps = clock.values[np.isfinite(first.values + clock.values)] if clock else np.empty(0)
    if clock and clock.unit == "s" and (step := typical_step(stamps)) > 1 / _SLOWEST:
        raise InputError(
            f"{table.path} holds one row every {step:.2g} s, which is no signal; "
            "set Mind Monitor's recording interval to Constant."
        )
    columns = [_typed(column) for column in table.columns]
    is_sample = _sample_rows(columns)
    rates = (220, 256, 500)
    return replace(table, program="Mind Monitor", columns=columns, rates=rates, is_sample=is_sample)


def _typed(column: Column) -> Column:
    if column.name.upper().startswith("RAW_"):
        return column.electrode()
    return column.marker() if type_from_label(column.name) == "stim" else column.other()


def _sample_rows(columns: list[Column]) -> NDArray[np.bool_]:
    """A lost packet leaves NaN among the other sensors' values; an event's row has few or none."""
    filled = [np.isfinite(c.values) for c in columns if c.type == "misc" and not is_time(c)]
    is_sample = np.full(len(columns[0].values), 2 * np.sum(filled, axis=0) > len(filled))
    for column in columns:
        if column.texts:
            is_sample &= np.array(column.texts, object) == ""
    return is_sample | np.any([np.isfinite(c.values) for c in columns if c.type == "eeg"], axis=0)
