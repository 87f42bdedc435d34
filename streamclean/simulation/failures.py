"""Channels that fail."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from streamclean.errors import InputError, suggestion
from streamclean.simulation.waveforms import Array, Clock, noise

KINDS = ("noisy", "flat", "railed", "non-finite", "unpredictable")


class Failure(NamedTuple):
    """One channel failing in one way from `start` until `stop`, in seconds."""

    channel: str
    kind: str = "noisy"
    start: float = 0.0
    stop: float = math.inf


def checked_failures(
    failures: Iterable[Sequence[Any]], ch_names: list[str], duration: float
) -> list[Failure]:
    """`failures` as `Failure`s that lie within the recording."""
    checked = []
    for given in failures:
        if not isinstance(given, tuple | list) or not 1 <= len(given) <= 4:
            raise InputError(
                f"failures holds {given!r}; expected (channel, kind, start[, stop]) tuples, "
                "such as [('C3', 'noisy', 10)]."
            )
        channel, kind, start, stop = Failure(*given)
        if channel not in ch_names:
            raise InputError(
                f"No channel {channel!r} to fail; {suggestion(str(channel), ch_names)}"
            )
        if kind not in KINDS:
            raise InputError(f"A channel cannot fail as {kind!r}; {suggestion(str(kind), KINDS)}")
        are_numbers = isinstance(start, Real) and isinstance(stop, Real)
        if not (are_numbers and 0 <= start < min(stop, duration)):
            raise InputError(
                f"{channel} fails from {start!r} to {stop!r}; expected a start in seconds "
                f"from 0 to {duration:g}, and an end after it."
            )
        checked.append(Failure(channel, kind, float(start), min(float(stop), duration)))
    return checked


def fail(
    signal: Array, failure: Failure, size: float, sfreq: float, rng: np.random.Generator
) -> None:
    """Spoil one channel in place; `size` is the standard deviation of its healthy signal."""
    part = signal[round(failure.start * sfreq) : round(failure.stop * sfreq)]
    if not part.size:
        return
    clock = Clock(part.size, sfreq)
    if failure.kind == "noisy":
        part += 12 * size * noise(rng, clock, 1, (0.5, sfreq / 2), slope=0.7)[0]
    elif failure.kind == "flat":
        part[:] = part[0]
    elif failure.kind == "railed":
        part[:] = 15_000 * size
    elif failure.kind == "non-finite":
        part[:] = np.nan
    else:  # off the head: as large as a brain signal, but unrelated to its neighbours
        part[:] = part.mean() + 1.5 * size * noise(rng, clock, 1, (0.5, 45.0), slope=1.0)[0]
