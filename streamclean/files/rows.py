"""The lines of a table as rows of cells."""

import csv
import re

_MOST_LINES = 6  # of one cell; quotes further apart are stray ones


def find_delimiter(lines: list[str]) -> str:
    """The comma comes last, because it may be a decimal mark. A space stands for any blanks."""
    lines = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line.rstrip("\t") for line in lines) > len(lines):
            return delimiter
    if 2 * sum(map(_has_commas_between_commas, lines)) > len(lines):
        return ", "  # the old OpenBCI GUI, where the comma is the decimal mark
    if 2 * sum(bool(re.search(r"\d +[-+]?\d+,\d+$", line)) for line in lines) > len(lines):
        return " "
    if 2 * sum("," in line for line in lines) > len(lines):
        return ","
    return " " if 2 * sum(" " in line for line in lines) > len(lines) else ";"


def _has_commas_between_commas(line: str) -> bool:
    cells = line.split(", ")
    fractions = [re.fullmatch(r"-?\d+,\d+", cell) for cell in cells if "," in cell]
    return all(fractions) and 2 * len(fractions) > len(cells) > 1


def split_row(line: str, delimiter: str) -> list[str]:
    if '"' not in line or len(delimiter) > 1:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def join_quoted(lines: list[str]) -> None:
    """Bring a quoted cell that runs over a few lines onto its first, and leave the others empty."""
    unbalanced = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(unbalanced[::2], unbalanced[1::2], strict=False):
        opens = re.search(r'[,;\t|]"[^"]*$', lines[first])
        if opens and last - first < _MOST_LINES and re.match(r'[^"]*"([,;\t|]|$)', lines[last]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]


def is_cut(rows: list[list[str]]) -> bool:
    """Whether the last row, which has no line end, stops earlier than any before it."""
    *before, last = rows
    before = before[len(before) // 2 :]  # clear of the header
    if len(last) < min(map(len, before)):
        return True
    cell = last[-1].strip()
    above = [row[len(last) - 1].strip() for row in before if len(row) >= len(last)]
    if len(above) < 8:
        return False
    # Decimals if every cell above has them, else characters if all have the same number.
    if all(_n_decimals(text) for text in above):
        counts = {_n_decimals(text) for text in above}
        return _n_decimals(cell) < (min(counts) if len(counts) == 1 else 1)
    lengths = {len(text) for text in above}
    return len(cell) < (min(lengths) if len(lengths) == 1 else min(1, *lengths))


def _n_decimals(cell: str) -> int:
    decimals = re.search(r"[.,](\d[\deE+-]*)$", cell)
    return len(decimals[1]) if decimals else 0
