"""A table of samples in a text file: its delimiter, its column names and its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import check_size
from streamclean.channels.units import is_other_quantity, parse_unit
from streamclean.errors import InputError
from streamclean.files.cells import CellError, decimal_mark, is_missing, is_numeric, numbers
from streamclean.files.text import read_text

# Not a spreadsheet's #N/A or #DIV/0!, and not a column that is named #.
_COMMENT = re.compile(r"""\s*"?(%|```|#(?!N/A|[A-Z/0]+[!?]|"?[,;\t]))""")
_BLANK = ' \t,;|"\xa0'
_SURVEYED_ROWS = 400
_BLOCK_CELLS = 500_000  # converted at a time, because a cell takes far more room as text


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # empty if the table has no header
    unit: str  # from a row of units under the header
    values: NDArray[np.float64] | list[str]


class _Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def read_table(path: Path) -> tuple[str, list[Column]]:
    """The text above the samples, and the columns that hold anything."""
    lines = read_text(path).split("\n")
    try:
        return _Table(path, lines).read()
    except csv.Error as error:
        raise InputError(f"{path} is not a table of samples ({error}).") from error


class _Table:
    """Learns the table's shape from rows spread over it, and then holds every row to that."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path, self._lines = path, lines
        filled = [index for index, line in enumerate(lines) if line.strip(_BLANK)]
        if not filled:
            raise InputError(f"{path} is empty.")
        self._comments = [index for index in filled if _COMMENT.match(lines[index])]
        self._body = sorted(set(filled) - set(self._comments))
        spread = self._body[:: max(1, len(self._body) // _SURVEYED_ROWS)]
        self._delimiter = _delimiter([lines[index] for index in spread])
        rows = [self._row(index) for index in spread]
        rows = [row for row in rows if _looks_like_samples(row.cells)]
        if not rows:
            raise InputError(f"{path} has no rows of numbers; expected one for each sample.")
        self._width = max(len(row.cells) for row in rows)
        check_size(str(path), self._width, 0)
        self._survey(rows)

    def _survey(self, rows: list[_Row]) -> None:
        self._width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        rows = [row for row in rows if len(row.cells) == self._width]
        self._numeric, self._needed = [], 1
        for index, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
            present = [cell for cell in cells if not is_missing(cell)]
            if 2 * sum(map(is_numeric, present)) > len(present):
                self._numeric.append(index)
            if 2 * len(present) > len(cells):
                self._needed = index + 1  # some programs leave out the empty cells that end a row
        cells = tuple(row.cells[i] for row in rows for i in self._numeric)
        try:
            self._mark = decimal_mark(filter(is_numeric, cells), self._delimiter)
        except CellError as error:
            raise self._at(next(row for row in rows if error.cell in row.cells), error) from None

    def read(self) -> tuple[str, list[Column]]:
        start = next((n for n, i in enumerate(self._body) if self._is_sample(self._row(i))), None)
        if start is None:
            raise InputError(f"{self._path} has no rows of numbers; expected one for each sample.")
        names, units = self._heading(start)
        width = max(self._width, len(names))
        blocks: list[list[NDArray[np.float64] | list[str]]] = []
        rows = self._samples(start, names, width)
        while block := list(islice(rows, max(1, _BLOCK_CELLS // width))):
            blocks.append(self._converted(block))
        columns = []
        for index, parts in enumerate(zip(*blocks, strict=True)):
            name, unit = (cells[index] if index < len(cells) else "" for cells in (names, units))
            values = self._joined(index, parts, name)
            if values is not None:
                columns.append(Column(" ".join(name.split()), unit, values))
        return "\n".join(self._lines[: self._body[start]]), columns

    def _row(self, index: int) -> _Row:
        return _Row(index + 1, _split(self._lines[index], self._delimiter))

    def _is_sample(self, row: _Row) -> bool:
        cells = [row.cells[index] for index in self._numeric if index < len(row.cells)]
        present = [cell for cell in cells if not is_missing(cell)]
        if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
            return False  # pandas numbers the columns that have no names
        all_nan = bool(cells) and all(cell.strip().lower() == "nan" for cell in cells)
        numeric = all_nan or (bool(present) and all(map(is_numeric, present)))
        return numeric and len(row.cells) >= self._needed

    def _heading(self, start: int) -> tuple[list[str], list[str]]:
        """The names and the units above the first sample; either may be missing."""
        above = [self._row(index) for index in self._body[max(0, start - 2) : start]]
        units = []
        if len(above) == 2 and self._has_units(*above):
            units = [cell.strip() for cell in above.pop().cells]
        if not above:  # NumPy writes the names as a comment
            comments = [index for index in self._comments if index < self._body[start]]
            text = self._lines[comments[-1]].lstrip("#% ") if comments else ""
            names = [cell.strip() for cell in _split(text, self._delimiter)]
            fits = len(names) == self._width and all(names) and not re.search("[=:]", text)
            return (names if fits else []), units
        names = [cell.strip() for cell in above[-1].cells]
        named = [name for name in names if name]
        if any(is_numeric(name) and not name.isdecimal() for name in named) or (
            len(above) == 2 and _looks_like_samples(names) and len(above[0].cells) == self._width
        ):
            self._converted([self._complete(above[-1], self._width)])  # a damaged sample: raises
        if len(named) == 1 and self._needed > 2:  # only a title
            return [], units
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
        count = len(row.cells)
        if count < self._needed or any(cell.strip() for cell in row.cells[width:]):
            cut = count < self._needed and row.line - 1 == self._body[-1]
            remedy = "the file is cut short; remove that line" if cut else "mend or remove it"
            raise self._at(row, f"{count} values where other rows have {self._width}: {remedy}")
        return _Row(row.line, row.cells[:width] + [""] * (width - count))

    def _converted(self, rows: list[_Row]) -> list[NDArray[np.float64] | list[str]]:
        columns: list[NDArray[np.float64] | list[str]] = []
        numeric = set(self._numeric)
        for index, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
            try:
                columns.append(numbers(cells, self._mark) if index in numeric else list(cells))
            except CellError as error:
                raise self._at(rows[cells.index(error.cell)], error) from None
        return columns

    def _joined(
        self, index: int, parts: tuple[NDArray[np.float64] | list[str], ...], name: str
    ) -> NDArray[np.float64] | list[str] | None:
        if index in self._numeric:
            return np.concatenate(parts)
        texts = [str(cell).strip() for part in parts for cell in part]
        if not name and not any(texts):
            return None
        try:  # numbers so sparse that the survey saw none
            return numbers(texts, self._mark)
        except CellError:
            return texts

    def _at(self, row: _Row, problem: object) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {problem}.")


def _delimiter(lines: list[str]) -> str:
    """The comma comes last, because it may be a decimal mark. A space stands for any blanks."""
    lines = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line.rstrip("\t") for line in lines) > len(lines):
            return delimiter
    if 2 * sum(bool(re.search(r"\d +[-+]?\d+,\d+$", line)) for line in lines) > len(lines):
        return " "
    if 2 * sum("," in line for line in lines) > len(lines):
        return ","
    return " " if 2 * sum(" " in line for line in lines) > len(lines) else ";"


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _looks_like_samples(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and 3 * sum(map(is_numeric, present)) >= len(present)
