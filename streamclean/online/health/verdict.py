"""Whether each sample of the output is usable, and if not, why."""

import numpy as np
from numpy.typing import NDArray

from streamclean.online.results import UNUSABLE_REASONS, Event

Reasons = NDArray[np.uint8]  # positions in UNUSABLE_REASONS

_CODES = {reason: code for code, reason in enumerate(UNUSABLE_REASONS)}
_EDGES = {"dropout_start", "dropout_end", "muscle_start", "muscle_end"}


class Verdict:
    """On the data path: joins the worker's standing reason with those of the moment."""

    def __init__(self) -> None:
        self._standing = ""
        self._under_way = {"dropout": False, "muscle": False}
        self.code = 0  # of the latest sample

    def process(self, events: list[Event], first: int, reasons: Reasons) -> None:
        """Fill `reasons` for the samples from `first` on, in which `events` were reported."""
        start = 0
        for event in events:
            if event.kind in _EDGES:
                reasons[start : event.reported - first] = self.code
                kind, _, edge = event.kind.partition("_")
                self._under_way[kind], start = edge == "start", event.reported - first
                self.stand(self._standing)
        if self.code:
            reasons[start:] = self.code

    def stand(self, reason: str) -> None:
        """Take the worker's `reason`, which holds until the next tick."""
        self._standing = reason
        if self._under_way["dropout"]:
            reason = "dropout"
        elif self._under_way["muscle"] and not reason:
            reason = "muscle"
        self.code = _CODES[reason]
