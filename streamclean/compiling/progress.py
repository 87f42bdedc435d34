"""How far compiling has come. This module loads quickly, and without Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_under_way: dict[object, tuple[int, list[int]]] = {}  # the whole work, and its finished parts


def compiled_share() -> float | None:
    """From 0 to 1 while the kernels of a stream are being compiled, else None."""
    return min((sum(done) / whole for whole, done in list(_under_way.values())), default=None)


@contextmanager
def tracked(whole: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that any thread can call with a finished part of the `whole` work."""
    done: list[int] = []
    _under_way[key := object()] = whole, done
    try:
        yield done.append
    finally:
        del _under_way[key]
