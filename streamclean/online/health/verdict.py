"""Whether each sample of the output is usable, and if not, why."""

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.leftovers import make_leftover_watch, watch_leftovers
from streamclean.online.pace import Pace
from streamclean.online.results import UNUSABLE_REASONS, Event
from streamclean.online.roles import Columns

Reasons = NDArray[np.uint8]  # positions in UNUSABLE_REASONS

_CODES = {reason: code for code, reason in enumerate(UNUSABLE_REASONS)}
_ARTIFACT = _CODES["artifact"]
_EDGES = {"dropout_start", "dropout_end", "muscle_start", "muscle_end"}


class Verdict:
    """On the data path: joins the worker's standing reason with those of the moment."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        picks = columns.picks[: columns.n_sensors]
        self._watch = make_leftover_watch(pace.sfreq, picks, pace.step) if len(picks) else None
        self._n_hops, self._limits = pace.slow_tick, np.full(len(picks), np.inf)
        self._standing, self._under_way = "", {"dropout": False, "muscle": False}
        self._overriding = 0  # the code that holds whatever is left in the output
        self._leftover = 0  # the code that the latest sample has without it

    @property
    def code(self) -> int:
        """The latest sample's position in UNUSABLE_REASONS."""
        return self._overriding or int(self._leftover)

    def process(
        self,
        out: Floats,
        damage: Damage,
        events: list[Event],
        first: int,
        reasons: Reasons,
        cut: Bools | None,
    ) -> None:
        """Fill `reasons` for the samples from `first` on, in which `events` were reported.

        Where `suppress` has `cut` an artifact, the brain's slow rhythms have gone with it.
        """
        if self._watch is None:
            return
        watch_leftovers(self._watch, self._limits, damage, out, _ARTIFACT, reasons)
        if cut is not None:
            reasons[cut] = _ARTIFACT
        if len(reasons):
            self._leftover = reasons[-1]
        start = 0
        for event in events:
            if event.kind in _EDGES:
                if self._overriding:
                    reasons[start : event.reported - first] = self._overriding
                kind, _, edge = event.kind.partition("_")
                self._under_way[kind], start = edge == "start", event.reported - first
                self._rank_reasons()
        if self._overriding:
            reasons[start:] = self._overriding

    def sizes(self) -> Floats:
        """How large each sensor's output was in the tick that has just ended."""
        assert self._watch is not None
        return self._watch.take_sizes(self._n_hops)

    def adopt(self, reason: str, limits: Floats) -> None:
        """Take the worker's `reason`, and its `limits` for what is left, until the next tick."""
        self._standing, self._limits = reason, limits
        self._rank_reasons()

    def _rank_reasons(self) -> None:
        if self._under_way["dropout"]:
            self._overriding = _CODES["dropout"]
        else:
            self._overriding = _CODES[self._standing or "muscle" * self._under_way["muscle"]]
