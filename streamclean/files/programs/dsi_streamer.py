"""Wearable Sensing's DSI-Streamer: comments with the rate, then time, electrodes and status."""

import re
from dataclasses import replace

from streamclean.channels.labels import type_from_label
from streamclean.files.columns import Column, Table

_UNIT = re.compile(r"(?i)Sensor_Data_Units[ =,;\t\"]+(\w+)")
# The common-mode sensor, the spare inputs, and the amplifier's own account.
_NO_ELECTRODE = re.compile(r"(?i)CM|X\d.*|Time.*|ADC_.*|Comments")


def recognise(table: Table) -> Table | None:
    declared = _UNIT.search(table.preamble)
    if not declared:
        return None

    def typed(column: Column) -> Column:
        named = type_from_label(column.name)
        if named in ("eog", "ecg", "emg"):
            return replace(column, unit=declared[1])
        if _NO_ELECTRODE.fullmatch(column.name):
            return column.other()
        return column if named else column.electrode(declared[1])

    return replace(table, program="DSI-Streamer", columns=[typed(c) for c in table.columns])
