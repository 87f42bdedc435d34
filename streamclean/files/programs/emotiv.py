"""Emotiv's TestBench and EmotivPRO: `key:value` pairs, which in old files hold the labels."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.labels import scalp_position
from streamclean.errors import InputError
from streamclean.files.columns import Column, Table

_LABELS = re.compile(r"(?i)\blabels:\s*([^,;|\t\n\"]*\bCOUNTER\b[^,;|\t\n\"]*)")
_RATE = re.compile(r"(?i)\bsampling(?: rate)?:\s*(?:eeg_)?(\d+)")
# MarkerIndex and MarkerType only describe the marker whose code is in MarkerValueInt.
_MARKER = re.compile(r"(?i)(EEG)?MARKER(S|HARDWARE|VALUE(INT)?)?")


def recognise(table: Table) -> Table | None:
    if (listed := _LABELS.search(table.preamble)) and not table.names[0]:
        labels = listed[1].split()
        if len(labels) > len(table.columns):
            raise InputError(
                f"{table.path} lists {len(labels)} labels, but has {len(table.columns)} columns; "
                "mend the list in its first line."
            )
        renamed = [replace(c, name=label) for c, label in zip(table.columns, labels, strict=False)]
        table = replace(table, columns=renamed + table.columns[len(labels) :])
    names = {name.upper() for name in table.names}
    is_pro = "EEG.COUNTER" in names or re.search(r"(?i)headset type:|rate:eeg_", table.preamble)
    if not is_pro and not {"COUNTER", "INTERPOLATED"} <= names:
        return None
    columns = [_typed(column, names) for column in table.columns]
    if not any(column.type == "eeg" for column in columns):
        raise InputError(
            f"{table.path} holds no EEG; export it again with the EEG stream selected."
        )
    rate = _RATE.search(table.preamble)
    return replace(
        table,
        program="Emotiv's software",
        columns=columns,
        sfreq=float(rate[1]) if rate else None,
        rates=(128, 256),
        stamps=_split_clock(table),
    )


def _typed(column: Column, names: set[str]) -> Column:
    site = column.name.upper().removeprefix("EEG.")
    # The Flex takes any names, and gives each electrode a contact quality.
    has_quality = site != "OVERALL" and bool({f"CQ.{site}", f"CQ_{site}"} & names)
    if has_quality or (scalp_position(site) and site.isalnum()):
        return column.electrode()
    is_marker = _MARKER.fullmatch(re.sub(r"[\W_]", "", column.name))
    return column.marker() if is_marker else column.other()


def _split_clock(table: Table) -> NDArray[np.float64] | None:
    """Old files hold the seconds and their milliseconds in two columns."""
    seconds, rest = table.named("TIME_STAMP_s"), table.named("TIME_STAMP_ms")
    if not seconds or not rest or not seconds.is_whole() or not (rest.values < 1000).all():
        return None
    stamps = seconds.values + rest.values / 1000
    return stamps if np.isfinite(stamps).all() and stamps[-1] > stamps[0] else None
