"""Several kernels, run on one piece of a stream in a single call from Python.

Between two chunks the processor's caches go cold, and then each call costs more than its sums do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.compiling.dispatcher import Kernel
from streamclean.compiling.slots import ADDRESS, RESULT, SLOT_WORDS, arguments, call_slot
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel

Reasons = NDArray[np.uint8]


class Piece(NamedTuple):
    """Samples within one tick. A step's kernel gets each field for which it has a parameter."""

    frames: Floats  # (n_times, n_channels) the input, which becomes the output
    safe: Floats  # (n_times, n_columns)
    damage: Damage
    elapsed: int  # samples of the tick that came before
    scores: Floats  # (n_times,)
    gated: Bools
    reasons: Reasons


_ROWS, _CODES = np.empty((0, 0)), np.empty((0, 0), np.uint8)
NO_PIECE = Piece(_ROWS, _ROWS, _CODES, 0, np.empty(0), np.empty(0, bool), np.empty(0, np.uint8))


class Step:
    """A kernel in its turn. It is skipped until it has a state."""

    def __init__(self, function: Callable[..., Any], slot: Ints, changed: list["Step"]) -> None:
        self._function, self._slot, self._changed = function, slot, changed
        self._state: tuple[Any, ...] = ()

    @property
    def result(self) -> int:
        """What the kernel returned on the last piece."""
        return self._slot.item(RESULT)

    def hold(self, *state: Any) -> None:
        """Use these as the kernel's other arguments from the next piece on; none stops it."""
        if len(state) != len(self._state) or any(map(_differ, state, self._state)):
            self._slot[ADDRESS], self._state = 0, state
            if state and self not in self._changed:
                self._changed.append(self)

    def fill_slot(self) -> bool:
        """False while the kernel waits to be compiled."""
        if not (self._state and isinstance(self._function, Kernel)):
            return True
        return self._function.filler(self._slot, self._state, NO_PIECE)

    def interpret(self, piece: Piece) -> None:
        if self._state:
            given = arguments(self._function, self._state, piece._asdict())
            self._slot[RESULT] = self._function(*given) or 0


class Steps:
    """At most `n_steps` kernels, in the order in which they were added."""

    def __init__(self, n_steps: int) -> None:
        self._slots = np.zeros((n_steps, SLOT_WORDS), np.int64)
        self._steps: list[Step] = []
        self._changed: list[Step] = []
        self._is_compiled = isinstance(_run_slots, Kernel)

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, function: Callable[..., Any], *state: Any) -> Step:
        """Append a kernel that returns a count or nothing."""
        self._steps.append(step := Step(function, self._slots[len(self)], self._changed))
        step.hold(*state)
        return step

    def fill_slots(self) -> None:
        """Convert the states that have changed. `run` does it if need be."""
        self._changed[:] = [step for step in self._changed if not step.fill_slot()]

    def run(self, start: int, stop: int, *piece: Any) -> bool:
        """Run the steps from `start` to `stop`; true if any of them has returned more than 0.

        `piece` are the fields of a `Piece`, but with `safe` and `damage` for the whole tick.
        """
        if self._changed:
            self.fill_slots()
        if self._is_compiled:
            return _run_slots(self._slots, start, stop, *piece)
        for step in self._steps[start:stop]:
            step.interpret(_cut(*piece))
        return bool(self._slots[start:stop, RESULT].any())


def _differ(new: object, old: object) -> bool:
    return new is not old


@kernel
def _cut(
    frames: Floats,
    safe: Floats,
    damage: Damage,
    elapsed: int,
    scores: Floats,
    gated: Bools,
    reasons: Reasons,
) -> Piece:
    stop = elapsed + len(frames)
    return Piece(frames, safe[elapsed:stop], damage[elapsed:stop], elapsed, scores, gated, reasons)


@kernel
def _run_slots(
    slots: Ints,
    start: int,
    stop: int,
    frames: Floats,
    safe: Floats,
    damage: Damage,
    elapsed: int,
    scores: Floats,
    gated: Bools,
    reasons: Reasons,
) -> bool:
    piece, has_news = _cut(frames, safe, damage, elapsed, scores, gated, reasons), False
    for k in range(start, stop):
        slots[k, RESULT] = call_slot(slots[k], piece) if slots[k, ADDRESS] and len(frames) else 0
        has_news |= slots[k, RESULT] > 0
    return has_news
