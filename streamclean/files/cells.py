"""The numbers in the cells of a table, with decimal points or decimal commas."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"))

_NUMERIC = re.compile(r"[-+−]?(inf(inity)?|[.,]?\d[\d.,'\xa0\u202f ]*(e[-+]?\d+)?)", re.IGNORECASE)
_GROUPED = {  # by decimal mark
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'\xa0\u202f ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'\xa0\u202f ]\d{3})+(,\d*)?"),
}


class CellError(ValueError):
    """A cell that holds no number, or could hold either of two."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{cell.strip()[:40]!r} {cause}")
        self.cell = cell


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_numeric(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return _NUMERIC.fullmatch(cell.strip()) is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The decimal mark of a table with these numeric cells."""
    votes = {".": 0, ",": 0}
    unclear = None  # such as 1,234
    for cell in cells:
        text = cell.strip().replace("−", "-")
        mark = max(votes, key=text.rfind)
        if mark not in text:
            continue
        if not _GROUPED["," if mark == "." else "."].fullmatch(text):
            votes[mark] += 1
        elif text.count(mark) > 1:
            votes["," if mark == "." else "."] += 1
        elif mark == ",":
            unclear = unclear or cell
    if any(votes.values()) or unclear is None:
        return "," if votes[","] > votes["."] else "."
    if delimiter == ";":  # what spreadsheets write where the comma is the decimal mark
        return ","
    raise CellError(unclear, "could have a decimal comma or a thousands comma; use decimal points")


def numbers(cells: Sequence[str], mark: str) -> NDArray[np.float64]:
    """The cells as numbers, with NaN for missing ones."""
    if not any(cells):
        return np.full(len(cells), np.nan)
    joined = "\n".join(cell or "nan" for cell in cells) if "" in cells else "\n".join(cells)
    try:
        if "_" not in joined and (mark == "." or "." not in joined):
            return np.array(joined.replace(mark, ".").split("\n"), float).reshape(len(cells))
    except ValueError:
        pass  # look at each cell
    return np.array([_number(cell, mark) for cell in cells])


def _number(cell: str, mark: str) -> float:
    if is_missing(cell):
        return np.nan
    text = cell.strip().replace("−", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    if is_numeric(text) and ("," if mark == "." else ".") in text:
        raise CellError(cell, f"lacks the decimal mark of the other numbers, {mark!r}")
    try:
        return float(text.replace(mark, ".").replace("_", "?"))
    except ValueError:
        raise CellError(cell, "is not a number") from None
