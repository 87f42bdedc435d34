"""A table of samples in a text file: its delimiter, its column names and its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import check_size
from streamclean.channels.units import is_other_quantity, parse_unit
from streamclean.errors import InputError
from streamclean.files.cells import CellError, decimal_mark, is_missing, is_numeric, numbers
from streamclean.files.columns import Column, Table
from streamclean.files.rows import find_delimiter, is_cut, join_quoted, split_row
from streamclean.files.text import read_damaged_text

# Not a spreadsheet's #N/A or #DIV/0!, and not a column that is named #.
_COMMENT = re.compile(r"""\s*"?(%|```|#(?!N/A|[A-Z/0]+[!?]|"?[,;\t]))""")
_BLANK = ' \t,;|"\xa0'
_PAIR = re.compile(r"[A-Za-z][A-Za-z _]*:.*")
_SURVEYED_ROWS = 400
_MOST_LATE = 3  # columns that may appear after the first rows
_BLOCK_CELLS = 500_000  # converted at a time, because a cell takes far more room as text


class _Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def read_table(path: Path) -> Table:
    """The text above the samples, and the columns that have a name or hold anything."""
    text, notes = read_damaged_text(path)
    lines = text.split("\n")
    del text
    join_quoted(lines)
    try:
        return _Reader(path, lines, notes).read()
    except csv.Error as error:
        raise InputError(f"{path} is not a table of samples ({error}).") from error


class _Reader:
    """Learns the table's shape from rows spread over it, and then holds every row to that."""

    def __init__(self, path: Path, lines: list[str], notes: list[str]) -> None:
        self._path, self._lines, self._notes = path, lines, notes
        filled = [index for index, line in enumerate(lines) if line.strip(_BLANK)]
        if not filled:
            raise InputError(f"{path} is empty.")
        self._comments = [index for index in filled if _COMMENT.match(lines[index])]
        self._body = sorted(set(filled) - set(self._comments))
        spread = self._body[:: max(1, len(self._body) // _SURVEYED_ROWS)]
        self._delimiter = find_delimiter([lines[index] for index in spread])
        rows = [self._row(index) for index in spread]
        rows = [row for row in rows if _looks_like_samples(row.cells)]
        if not rows:
            raise InputError(f"{path} has no rows of numbers; expected one for each sample.")
        check_size(str(path), max(len(row.cells) for row in rows), 0)
        self._width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        self._needed = 1  # cells that every row must have
        self._survey(rows)
        last = [self._row(index).cells for index in self._body[-_SURVEYED_ROWS:]]
        is_ended = self._body[-1] + 1 < len(lines)
        if len(last) > 2 and (len(last[-1]) < self._needed or (not is_ended and is_cut(last))):
            notes.append(f"The last line, {self._body.pop() + 1}, is cut short and left out.")
        self._width = max(self._width, min(map(len, last[-4:-1]), default=0))  # late columns

    def _survey(self, rows: list[_Row]) -> None:
        rows = [row for row in rows if len(row.cells) == self._width]
        self._numeric, self._dense = [], set()
        for index, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
            present = [cell for cell in cells if not is_missing(cell)]
            if 2 * sum(map(is_numeric, present)) > len(present):
                self._numeric.append(index)
            # The others may hold markers: text among zeros, or nothing at the end of a row.
            if 2 * sum(bool(cell.strip("0., ")) for cell in present) > len(cells):
                self._dense.add(index)
                self._needed = index + 1
        cells = tuple(row.cells[i] for row in rows for i in self._numeric)
        try:
            self._mark = decimal_mark(filter(is_numeric, cells), self._delimiter)
        except CellError as error:
            raise self._at(next(row for row in rows if error.cell in row.cells), error) from None

    def read(self) -> Table:
        self._allow_late_columns()
        start = next((n for n, i in enumerate(self._body) if self._is_sample(self._row(i))), None)
        if start is None:
            raise InputError(f"{self._path} has no rows of numbers; expected one for each sample.")
        while start and self._is_event(*map(self._row, self._body[start - 1 : start + 1])):
            start -= 1
        names, units = self._heading(start)
        width = max(self._width, len(names)) + 1  # for a marker that only its own row has room for
        blocks: list[list[NDArray[np.float64] | list[str]]] = []
        rows = self._samples(start, names, width)
        while block := list(islice(rows, max(1, _BLOCK_CELLS // width))):
            blocks.append(self._converted(block, self._dense.intersection(self._numeric)))
        columns = []
        for index, parts in enumerate(zip(*blocks, strict=True)):
            name, unit = (cells[index] if index < len(cells) else "" for cells in (names, units))
            column = _joined(" ".join(name.split()), unit, parts)
            if name or column.texts or index in self._numeric or np.isfinite(column.values).any():
                columns.append(column)
        preamble = "\n".join(self._lines[: self._body[start]])
        return Table(self._path, preamble, columns, tuple(self._notes))

    def _allow_late_columns(self) -> None:
        """The first rows may be as narrow as the header, and the later ones wider."""
        for upper, lower in pairwise(map(self._row, self._body[:_SURVEYED_ROWS])):
            width = len(upper.cells)
            is_narrow = max(self._needed - _MOST_LATE, self._needed / 2 + 1) <= width < self._needed
            is_header = all(cell.strip() and not is_numeric(cell) for cell in upper.cells)
            if is_narrow and is_header and len(lower.cells) == width:
                if all(is_numeric(lower.cells[i]) for i in self._numeric if i < width):
                    self._needed = width
                return

    def _row(self, index: int) -> _Row:
        return _Row(index + 1, split_row(self._lines[index], self._delimiter))

    def _is_sample(self, row: _Row) -> bool:
        cells = [row.cells[index] for index in self._numeric if index < len(row.cells)]
        present = [cell for cell in cells if not is_missing(cell)]
        counted = row.cells[1:] if row.cells[:1] == [""] else row.cells
        if len(row.cells) > 2 and counted == list(map(str, range(len(counted)))):
            return False  # pandas numbers the columns that have no names
        all_nan = bool(cells) and all(cell.strip().lower() == "nan" for cell in cells)
        numeric = all_nan or (bool(present) and all(map(is_numeric, present)))
        return numeric and len(row.cells) >= self._needed

    def _is_event(self, row: _Row, below: _Row) -> bool:
        """Whether `row` has a time of day like that of the row below, and no values."""
        shapes = [[re.sub(r"\d+", "0", cell.strip()) for cell in r.cells] for r in (row, below)]
        has_time = any(one == other and "0:0" in one for one, other in zip(*shapes, strict=False))
        values = [row.cells[i] for i in self._numeric if i < len(row.cells)]
        return has_time and len(row.cells) >= self._needed and all(map(is_missing, values))

    def _heading(self, start: int) -> tuple[list[str], list[str]]:
        """The names and the units above the first sample; either may be missing."""
        above = [self._row(index) for index in self._body[max(0, start - 2) : start]]
        units = []
        if len(above) == 2 and self._has_units(*above):
            units = [cell.strip() for cell in above.pop().cells]
        if not above:  # NumPy writes the names as a comment
            comments = [index for index in self._comments if index < self._body[start]]
            text = self._lines[comments[-1]].lstrip("#% ") if comments else ""
            names = [cell.strip() for cell in split_row(text, self._delimiter)]
            fits = len(names) == self._width and all(names) and not re.search("[=:]", text)
            return (names if fits else []), units
        names = [cell.strip() for cell in above[-1].cells]
        named = [name for name in names if name]
        counts = [name for name in named if is_numeric(name)]  # channels may be numbered
        is_numbered = all(map(str.isdecimal, counts)) and len(set(counts)) == len(counts)
        is_below_names = len(above) == 2 and len(above[0].cells) == self._width
        if not is_numbered or (is_below_names and _looks_like_samples(names)):
            damaged = self._complete(above[-1], self._width + 1)
            self._converted([damaged], strict=set(self._numeric))  # raises
        is_pairs = 2 * sum(_PAIR.fullmatch(name) is not None for name in named) > len(named)
        if len(named) < self._needed and (is_pairs or (len(named) == 1 and self._needed > 2)):
            return [], units  # only a title
        if len(names) < self._needed:
            raise self._at(
                above[-1],
                f"{len(names)} column names, but the rows have {self._needed} values; "
                "if the numbers have decimal commas, separate the columns with semicolons",
            )
        return names, units

    def _has_units(self, upper: _Row, lower: _Row) -> bool:
        """Whether these are names above units, and not a title or groups above names."""
        if len(upper.cells) < self._needed or _looks_like_samples(lower.cells):
            return False
        cells = [cell.strip() for cell in lower.cells if not is_missing(cell)]
        known = sum(bool(parse_unit(cell)) or is_other_quantity(cell) for cell in cells)
        n_names = len({cell.strip() for cell in upper.cells if not is_missing(cell)})
        return 2 * known > len(cells) or n_names > len(set(cells))

    def _samples(self, start: int, names: list[str], width: int) -> Iterator[_Row]:
        for index in islice(self._body, start, None):
            row = self._row(index)
            # Files that were joined repeat their header.
            like_header = names and row.cells[0].strip() == names[0]
            if not like_header or [cell.strip() for cell in row.cells] != names:
                yield self._complete(row, width)

    def _complete(self, row: _Row, width: int) -> _Row:
        """`row` with `width` cells. The last is a spare one, and may hold only a marker."""
        count = len(row.cells)
        if self._needed > 2 and count > 1 and (count < self._needed or not row.cells[1]):
            time, *rest = row.cells
            texts = [cell for cell in rest if cell.strip()]
            if (
                len(texts) == 1
                and not is_numeric(texts[0])
                and row.cells.index(texts[0]) < self._needed
            ):
                return _Row(row.line, [time, *[""] * (width - 2), texts[0]])  # an event's own row
        is_too_long = count >= width and any(cell.strip() for cell in row.cells[width - 1 :])
        if is_too_long and not any(cell.strip() for cell in row.cells[width:]):
            before, extra = row.cells[width - 2 : width]
            # Not a number that a comma has split in two.
            is_code = extra.strip().isdecimal() and (self._mark in before or self._delimiter != ",")
            is_too_long = is_numeric(extra) and not is_code
        if count < self._needed or is_too_long:
            problem = f"{count} values where other rows have {self._width}: mend or remove it"
            raise self._at(row, problem)
        return _Row(row.line, row.cells[:width] + [""] * (width - count))

    def _converted(
        self, rows: list[_Row], strict: set[int]
    ) -> list[NDArray[np.float64] | list[str]]:
        """Each column as numbers if it can be; those in `strict` must be."""
        columns: list[NDArray[np.float64] | list[str]] = []
        for index, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
            try:
                columns.append(numbers(cells, self._mark))
            except CellError as error:
                if index in strict:
                    raise self._at(rows[cells.index(error.cell)], error) from None
                columns.append([cell.strip() for cell in cells])
        return columns

    def _at(self, row: _Row, problem: object) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {problem}.")


def _joined(name: str, unit: str, parts: tuple[NDArray[np.float64] | list[str], ...]) -> Column:
    if not any(isinstance(part, list) for part in parts):
        return Column(name, unit, np.concatenate(parts))
    texts: list[str] = []
    for part in parts:
        is_text = isinstance(part, list)
        texts += part if is_text else ["" if np.isnan(value) else f"{value:.15g}" for value in part]
    return Column(name, unit, np.full(len(texts), np.nan), texts)


def _looks_like_samples(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and 3 * sum(map(is_numeric, present)) >= len(present)
