"""A table of samples, column by column, with what is known about each."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # empty if the table has no header
    unit: str
    values: NDArray[np.float64]  # NaN for an empty cell, and for text
    texts: list[str] | None = None  # the cells, if they are not all numbers
    type: str = ""  # MNE's, where the layout or the whole column tells it

    def electrode(self, unit: str = "microvolts") -> "Column":
        return replace(self, type="eeg", unit=self.unit or unit)

    def marker(self, name: str = "") -> "Column":
        return replace(self, type="stim", name=self.name or name)

    def other(self, name: str = "") -> "Column":
        return replace(self, type="misc", name=self.name or name)

    def change_share(self) -> float:
        """The share of its values that differ from the one before."""
        values = self.values[np.isfinite(self.values)]
        return np.count_nonzero(np.diff(values)) / max(len(values) - 1, 1)

    def is_whole(self) -> bool:
        values = self.values[np.isfinite(self.values)]
        return bool((values == np.round(values)).all())


class Marker(NamedTuple):
    row: float
    length: float  # in rows
    text: str


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    preamble: str  # the text above the samples
    columns: list[Column]
    notes: tuple[str, ...] = ()
    # The rest is known only from the layout of the program that wrote the table.
    program: str = ""
    sfreq: float | None = None
    rates: tuple[float, ...] = ()  # those that the device has, if the file does not say which
    stamps: NDArray[np.float64] | None = None  # seconds, if no one column holds them
    markers: tuple[Marker, ...] = ()
    is_sample: NDArray[np.bool_] | None = None  # for each row

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def named(self, name: str) -> Column | None:
        return next((c for c in self.columns if c.name.casefold() == name.casefold()), None)
