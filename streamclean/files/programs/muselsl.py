"""muselsl's `record`: time, the Muse's electrodes, a spare input, and perhaps markers.

A marker stream that starts late gets a column without a name.
"""

from dataclasses import replace

from streamclean.channels.labels import scalp_position
from streamclean.files.columns import Column, Table

_SITES = {"TP9", "AF7", "AF8", "TP10"}


def recognise(table: Table) -> Table | None:
    if {scalp_position(name) for name in table.names} - {None} != _SITES:
        return None
    last_named = max(index for index, name in enumerate(table.names) if name)

    def typed(index: int, column: Column) -> Column:
        if index > last_named:
            return column.marker(f"Marker{index - last_named - 1}")
        return column.electrode() if scalp_position(column.name) else column

    columns = [typed(index, column) for index, column in enumerate(table.columns)]
    is_own = table.named("timestamps") is not None  # else another program's table from a Muse
    return replace(table, program="muselsl" * is_own, columns=columns, rates=(256,))
