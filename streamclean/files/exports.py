"""Text exports as recordings: those of the programs that are known, and plain tables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Channel, check_size, make_header
from streamclean.channels.layout import Overrides
from streamclean.channels.units import is_other_quantity, parse_unit
from streamclean.errors import InputError
from streamclean.files.cells import is_missing
from streamclean.files.columns import Column, Marker, Table
from streamclean.files.device_samples import Recorded
from streamclean.files.programs import recognised
from streamclean.files.table import read_table
from streamclean.files.table_roles import sample_rows, with_types
from streamclean.files.table_time import as_clock, declared_rate, find_stamps, is_time, nominal_rate
from streamclean.files.timeline import Timeline

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".easy")


def read_export(path: Path, overrides: Overrides) -> Recorded:
    """Numeric columns become channels, the time column too; text columns become annotations."""
    table = read_table(path)
    table = replace(table, columns=[as_clock(path, _with_unit(column)) for column in table.columns])
    table = with_types(recognised(table))
    notes = [f"Read as an export of {table.program}."] * bool(table.program) + list(table.notes)
    is_sample = sample_rows(table) if table.is_sample is None else table.is_sample
    markers = [*table.markers, *_markers(table, is_sample, notes)]
    table = _numbers_only(table, is_sample)
    if not is_sample.all():
        notes.append(f"{np.sum(~is_sample)} row(s) hold an event or a reading, and no sample.")

    sfreq = overrides.sfreq or table.sfreq or declared_rate(table.preamble)
    stamps = find_stamps(table, sfreq, notes) if table.stamps is None else table.stamps
    if not sfreq:
        if stamps is None:
            raise InputError(
                f"{path} has no time column that gives its rate; give it with --sfreq."
            )
        sfreq = nominal_rate(stamps, table.rates)
        notes.append(f"The time column gives a rate of {sfreq:g} Hz (see --sfreq).")
    check_size(str(path), len(table.columns), sfreq)
    annotations = _annotations(markers, is_sample, sfreq)
    if stamps is not None:
        timeline = Timeline(stamps, sfreq)
        annotations += timeline.gaps()
        notes += timeline.notes()

    channels = [Channel(column.name, column.type, column.unit) for column in table.columns]
    samples = np.stack([column.values for column in table.columns], axis=1)
    header = make_header(path.stem, "EEG", sfreq, "double64", channels)
    return Recorded(header, samples, annotations, tuple(notes))


def _with_unit(column: Column) -> Column:
    """Move the unit out of a name such as `Fp1 (µV)`, `Fp1_uV` or `time [ms]`."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[](.+)[)\]]|[_/ ]([munµμ][vV]))", column.name)
    unit = (match[2] or match[3]) if match else column.unit
    if match and (parse_unit(unit) or is_other_quantity(unit) or unit in ("µs", "ns")):
        return replace(column, name=match[1], unit=unit)
    return replace(column, unit=column.unit.strip("()[]"))


def _markers(table: Table, is_sample: NDArray[np.bool_], notes: list[str]) -> Iterator[Marker]:
    """What no trigger channel can hold: text, codes in rows of their own, and the code 0."""
    for column in table.columns:
        if column.texts is not None and not is_time(column):
            yield from _runs(column.texts)
            notes.append(f"Column {column.name or 'without a name'} holds text: now annotations.")
        elif column.type == "stim":
            filled = np.isfinite(column.values)
            is_zero = column.values == 0
            is_sparse = filled.mean() < 0.1
            for row in np.flatnonzero(filled & np.where(is_zero, is_sparse, ~is_sample)):
                yield Marker(int(row), 0, f"{column.values[row]:.15g}")


def _runs(texts: list[str]) -> Iterator[Marker]:
    """One for each run of equal cells; a single cell is an instant."""
    cells = np.array(texts, object)
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    for start, length in zip(starts, np.diff(starts, append=len(cells)), strict=True):
        if not is_missing(texts[start]) and not re.fullmatch(r"0([.,]0*)?", texts[start]):
            yield Marker(int(start), length if length > 1 else 0, texts[start])


def _annotations(
    markers: list[Marker], is_sample: NDArray[np.bool_], sfreq: float
) -> mne.Annotations:
    """A marker in a row of its own goes to the sample after it."""
    n_before = np.append(0, np.cumsum(is_sample))
    rows = np.array([(marker.row, marker.row + marker.length) for marker in markers]).reshape(-1, 2)
    starts, stops = np.interp(rows, np.arange(len(n_before)), n_before).T
    onsets = np.minimum(starts, n_before[-1] - 1)
    texts = [marker.text for marker in markers]
    return mne.Annotations(onsets / sfreq, (stops - starts) / sfreq, texts)


def _numbers_only(table: Table, is_sample: NDArray[np.bool_]) -> Table:
    """The rows that are samples, of the columns that become channels."""
    rows = slice(None) if is_sample.all() else is_sample
    columns = [replace(c, values=c.values[rows]) for c in table.columns if c.texts is None]
    for column in columns:
        if column.type == "stim":  # an empty cell means no marker
            np.nan_to_num(column.values, copy=False)
    stamps = None if table.stamps is None else table.stamps[rows]
    return replace(table, columns=columns, stamps=stamps)
