"""Kernels that do not count references, beside and inside those that do."""

import sys
from typing import NamedTuple

import numpy as np
import pytest

from streamclean.compiling import cache, lean
from streamclean.kernels.jit import kernel


class State(NamedTuple):
    values: np.ndarray
    gain: float


@pytest.fixture(autouse=True)
def _no_cache(monkeypatch):
    monkeypatch.setattr(cache, "kernel_folders", list)


@kernel
def _first(values):
    return values[0]


@kernel
def _tail(state):
    return state.values[1:]


@kernel
def _borrowing(state):
    values, gain = state
    values[0] = gain * _first(values[1:])


@kernel
def _owning(state):
    _borrowing(state)
    doubled = np.empty(len(state.values) - 1)
    for k, value in enumerate(_tail(state)):
        doubled[k] = 2 * value
    return _tail(State(doubled, _first(doubled)))


def test_arrays_are_neither_leaked_nor_freed_too_soon():
    values = np.arange(4.0)
    state = State(values, 10.0)
    n_references = sys.getrefcount(values)
    results = [_owning(state) for _ in range(100)]
    _borrowing(state)
    assert sys.getrefcount(values) == n_references
    assert values.tolist() == [10, 1, 2, 3]
    assert all(result.tolist() == [4, 6] for result in results)
    if lean.IS_USABLE:
        assert "NRT_" not in _borrowing.inspect_llvm(_borrowing.signatures[0])


def test_a_newer_numba_compiles_in_its_usual_way(monkeypatch):
    monkeypatch.setattr(lean, "IS_USABLE", False)
    inner = kernel(lambda x: 2 * x)
    assert kernel(lambda x: inner(x) + 1)(3) == 7
    assert inner.signatures
