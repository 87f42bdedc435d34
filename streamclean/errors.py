"""The error that users can put right, and safe wording for messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and commands print it as one line."""


def printable(text: object) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """A remedy for a name that is not among `choices`: the nearest one, else the first few."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(wrong.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    names = list(by_lower_case.values())
    return f"choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
