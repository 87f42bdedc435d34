import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest

from streamclean.compiling import lean
from streamclean.kernels.jit import kernel
from streamclean.kernels.steps import Steps


def shift(frames, by):
    for t in range(len(frames)):
        for c in range(len(by)):
            frames[t, c] += by[c]


def count_above(limits, frames, elapsed, safe):
    copied = limits.copy()  # A kernel that makes an array counts references to all of them.
    if copied[0] < 0:
        raise ValueError("a negative limit")
    safe[:, 0] = elapsed
    return (frames > copied[0]).sum()


shifting, counting = kernel(shift), kernel(count_above)


def piece(n_times=3, elapsed=2):
    tick = np.zeros((8, 2)), np.zeros((8, 2), np.uint8)
    tracks = np.zeros(n_times), np.zeros(n_times, bool), np.zeros(n_times, np.uint8)
    return np.zeros((n_times, 2)), *tick, elapsed, *tracks


@pytest.fixture(params=["compiled", "newer Numba", "interpreted"])
def chain(request, monkeypatch):
    steps, functions = Steps(2), (shifting, counting)
    if request.param == "newer Numba":
        monkeypatch.setattr(lean, "IS_USABLE", False)
        functions = kernel(shift), kernel(count_above)
        for function in functions:
            monkeypatch.setattr(function.filler.cache, "holds", lambda *_: False)
    if request.param == "interpreted":
        steps._is_compiled, functions = False, (shift, count_above)
    first = steps.add(functions[0], np.array([1.0, 5.0]))
    return steps, first, steps.add(functions[1], np.array([2.0]))


def test_steps_run_in_order_on_their_part_of_the_tick(chain):
    steps, first, second = chain
    frames, safe, *_ = arrays = piece()
    assert steps.run(0, 2, *arrays)
    assert frames.tolist() == [[1, 5]] * 3
    assert safe[:, 0].tolist() == [0, 0, 2, 2, 2, 0, 0, 0]
    assert (first.result, second.result) == (0, 3)
    assert not steps.run(0, 1, *arrays)
    assert frames.tolist() == [[2, 10]] * 3


def test_a_state_is_followed_in_place_replaced_and_stopped(chain):
    steps, first, second = chain
    first.hold(by := np.zeros(2))
    assert not steps.run(0, 2, *piece())
    by[:] = 7
    assert steps.run(0, 2, *piece())
    assert second.result == 6
    first.hold()
    assert not steps.run(0, 2, *piece())
    assert second.result == 0


def test_a_state_lives_as_long_as_it_is_held(chain):
    steps, _, second = chain
    second.hold(limits := np.array([4.0]))
    held = weakref.ref(limits)
    del limits
    for _ in range(100):
        steps.run(0, 2, *piece())
    gc.collect()
    assert held() is not None
    assert second.result == 3
    second.hold(np.array([9.0]))
    assert held() is None


def test_an_error_in_a_step_reaches_the_caller(chain):
    steps, _, second = chain
    second.hold(np.array([-1.0]))
    with pytest.raises(ValueError, match="a negative limit"):
        steps.run(0, 2, *piece())


def test_arrays_of_another_type_are_refused_rather_than_misread():
    steps = Steps(1)
    steps.add(shifting, np.ones(2))
    with pytest.raises(TypeError, match="other arrays"):
        steps.run(0, 1, np.zeros((3, 2), np.float32), *piece()[1:])


def test_the_chain_finds_the_same_with_numba_switched_off():
    program = (
        "from streamclean import Cleaner, simulate\n"
        "raw = simulate('eeg', 12, 128).pick(['Fp1', 'Fp2', 'F7', 'F8'])\n"
        "with Cleaner(raw.info) as cleaner:\n"
        "    output = cleaner.process(raw.get_data())\n"
        "print(output.events, output.gated.sum())"
    )
    compiled, interpreted = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": flag}, text=True
        )
        for flag in "01"
    )
    assert "blink" in compiled
    assert interpreted == compiled
