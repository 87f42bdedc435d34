"""How far the run is behind its source."""

import math
from time import perf_counter

MOST_LAG = 0.25  # s; later feedback is no longer felt as one's own doing
# After a halt, liblsl's threads need a moment to hand over what piled up outside this process.
_AFTERMATH_SECONDS = 0.1


class LagWatch:
    """Goes by our own queue and our own delays. Stamps can be anything, so they have no say."""

    def __init__(self) -> None:
        self._worst, self._behind_until = 0.0, -math.inf

    def note(self, seconds: float) -> None:
        """Some sample has waited so long."""
        if seconds > self._worst:
            self._worst = seconds
        if seconds > MOST_LAG:
            self._behind_until = perf_counter() + _AFTERMATH_SECONDS

    @property
    def is_behind(self) -> bool:
        return self._worst > MOST_LAG or perf_counter() < self._behind_until

    def take(self) -> float:
        """The longest wait since the last call."""
        worst, self._worst = self._worst, 0.0
        return worst
