"""Whether each sample of the output is usable, and if not, why."""

import numpy as np

from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.leftovers import make_leftover_watch, watch_leftovers
from streamclean.kernels.steps import Reasons, Steps
from streamclean.online.pace import Pace
from streamclean.online.results import UNUSABLE_REASONS, Event
from streamclean.online.roles import Columns

_CODES = {reason: code for code, reason in enumerate(UNUSABLE_REASONS)}
_ARTIFACT = _CODES["artifact"]
_EDGES = {"dropout_start", "dropout_end", "muscle_start", "muscle_end"}


class Verdict:
    """On the data path: joins the worker's standing reason with those of the moment."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        picks = columns.picks[: columns.n_sensors]
        self._watch = make_leftover_watch(pace.sfreq, picks, pace.step) if len(picks) else None
        self._n_hops, self._limits = pace.slow_tick, np.empty(len(picks))
        self._standing, self._under_way = "", {"dropout": False, "muscle": False}
        self._overriding = 0  # the code that holds whatever is left in the output
        self._was_cut = False  # the latest sample

    @property
    def code(self) -> int:
        """The latest sample's position in UNUSABLE_REASONS."""
        is_artifact = self._was_cut or (self._watch is not None and self._watch.is_large)
        return self._overriding or _ARTIFACT * is_artifact

    def join(self, steps: Steps) -> None:
        """Add the step that marks what is left in the frames. They must be finished by then."""
        self._step = steps.add(watch_leftovers)

    def note_cut(self, cut: Bools, reasons: Reasons) -> None:
        """Where `suppress` has `cut` an artifact, the brain's slow rhythms have gone with it."""
        if len(cut):
            reasons[cut], self._was_cut = _ARTIFACT, bool(cut[-1])

    def process(self, events: list[Event], first: int, reasons: Reasons) -> None:
        """Complete `reasons` for the samples from `first` on, in which `events` were reported."""
        if self._watch is None:
            return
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
        self._standing = reason
        self._limits[:] = limits  # in place, or the step's slot would be filled anew at each tick
        self._step.hold(self._watch, self._limits, _ARTIFACT)
        self._rank_reasons()

    def _rank_reasons(self) -> None:
        if self._under_way["dropout"]:
            self._overriding = _CODES["dropout"]
        else:
            self._overriding = _CODES[self._standing or "muscle" * self._under_way["muscle"]]
