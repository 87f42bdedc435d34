"""Neuroelectrics' `.easy`: electrodes in nV, perhaps motion, a marker, and Unix time in ms.

It has no header. The `.info` file beside it names the electrodes.
"""

import re
from dataclasses import replace

from streamclean.files.columns import Column, Table
from streamclean.files.table_time import unix_clock
from streamclean.files.text import read_damaged_text

_SIZES = (8, 20, 32)  # electrodes
_N_AXES = 3
_STIMULATING = -1  # what an electrode holds while it is not recording


def recognise(table: Table) -> Table | None:
    columns = table.columns
    n_values = len(columns) - 2
    if any(table.names) or n_values < 1:
        return None
    if table.path.suffix.lower() != ".easy":  # renamed, as programs that take only tables demand
        fits = n_values in _SIZES or n_values - _N_AXES in _SIZES
        is_whole = fits and all(column.is_whole() for column in columns)
        if not is_whole or unix_clock(columns[-1]) != 1e3 or columns[-2].change_share() > 0.5:
            return None
    labels = _labels(table, n_values)
    electrodes = [_electrode(c, label) for c, label in zip(columns, labels, strict=False)]
    others = [c.other(f"Aux {i + 1}") for i, c in enumerate(columns[len(labels) : -2])]
    columns = [*electrodes, *others, columns[-2].marker("Marker"), columns[-1].other("Timestamp")]
    return replace(table, program="Neuroelectrics' NIC", columns=columns, rates=(500,))


def _electrode(column: Column, label: str) -> Column:
    column = replace(column, name=label)
    return column.other() if (column.values == _STIMULATING).all() else column.electrode("nV")


def _labels(table: Table, n_values: int) -> list[str]:
    """One for each electrode; empty if it has none."""
    info = table.path.with_suffix(".info")
    text = read_damaged_text(info)[0] if info.is_file() else ""
    named = {int(n): label for n, label in re.findall(r"(?m)^\s*Channel (\d{1,3}): *(\S+)", text)}
    declared = re.search(r"(?:Total number of|Number of EEG) channels: *(\d{1,3})", text)
    count = max([int(declared[1]), *named]) if declared else 0
    if not 0 < count <= n_values:
        count = max((n for n in _SIZES if n <= n_values), default=n_values)
    return [named.get(number + 1, "") for number in range(count)]
