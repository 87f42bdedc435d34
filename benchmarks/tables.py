"""What the benchmarks share: printing a table, and finding the real recordings."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print `rows` as a Markdown table, ready for the docs. Floats keep three digits."""
    table = Table(box=box.MARKDOWN)
    for index, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console(width=200)
    console.print(Text(f"\n{title}", "bold"))
    console.print(table)


def data_folder() -> Path | None:
    """The folder of real recordings, or `None` with a word on how to name it."""
    if folder := os.environ.get("STREAMCLEAN_DATA"):
        return Path(folder)
    print("Real recordings are skipped: set STREAMCLEAN_DATA to their folder.")
    return None


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
