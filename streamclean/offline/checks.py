"""Checks of the arguments that the offline functions share."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import mne

from streamclean.errors import InputError


def check_raw(raw: object) -> None:
    """Insist on a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(
            f"raw is a {type(raw).__name__}; expected an mne.io.Raw, as mne.io.read_raw returns."
        )


def check_number(name: str, value: Any, above: float = -math.inf, whole: bool = False) -> Any:
    """`value`, if it is a number greater than `above`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and value > above):
        expected = "a whole number" if whole else "a number"
        if above > -math.inf:
            expected += f" from {above + 1:g} up" if whole else f" above {above:g}"
        raise InputError(f"{name} is {value!r}; expected {expected}.")
    return value


def check_choice(name: str, value: object, choices: Iterable[str | None]) -> None:
    """Insist on one of `choices`."""
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} is {value!r}; expected one of {', '.join(map(repr, choices))}.")


def check_jobs(n_jobs: Any) -> int | None:
    """`n_jobs` for joblib. MNE's "cuda" means one thread, as it does there without a GPU."""
    if n_jobs is None or n_jobs == "cuda":
        return None
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs is {n_jobs!r}; expected a number of threads, or -1 for all cores."
        )
    return int(n_jobs)
