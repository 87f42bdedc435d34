"""ECG and EOG leads that no longer show the heart or the eyes."""

import numpy as np

from streamclean.kernels.guard import NON_FINITE
from streamclean.kernels.window_statistics import column_medians
from streamclean.online.health.contact import SILENT
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns

_CONFIRMING = 4.0  # s without any signal before a lead is dead, and with one before it is back
_NO_BEATS = 10.0  # s
_LOOSE, _USUAL_RATE = 5.0, 0.02  # a lead's roughness over its usual one; per tick


class DeadLeads:
    """On the worker: names them. Detectors keep watching such a lead, as it may come back."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        self._pace, self._columns = pace, columns
        self._span = columns.span("eog", "ecg")
        self._contrary = [0] * (self._span.stop - self._span.start)  # ticks in a row
        self._roughness = [np.nan] * len(self._contrary)
        self._beating: int | None = None  # the ECG lead that showed the last beat
        self._n_beatless = 0  # ticks
        self.dead: dict[int, tuple[str, int]] = {}  # column: reason, first sample; never changed

    def add(self, tick: Tick, history: History) -> None:
        """Take in the next tick, which is no dropout."""
        self._n_beatless += 1
        for event in tick.events:
            if event.kind == "heartbeat" and event.channel in self._columns.names:
                self._beating, self._n_beatless = self._columns.names.index(event.channel), 0
        band = history.band.latest(self._pace.slow_tick, self._span)
        sizes, steps = np.abs(band).max(axis=0), column_medians(np.abs(band[1:] - band[:-1]))
        missing = tick.damage[-1, self._span] == NON_FINITE
        enough = self._pace.ticks(_CONFIRMING)
        for lead, column in enumerate(range(self._span.start, self._span.stop)):
            if missing[lead] or sizes[lead] < 2 * SILENT:
                reason = "non-finite" if missing[lead] else "flat"
            else:
                reason = "noisy" * self._is_loose(lead, column, steps[lead])
            is_contrary = bool(reason) != (column in self.dead)
            self._contrary[lead] = self._contrary[lead] + 1 if is_contrary else 0
            if self._contrary[lead] == enough:
                self._contrary[lead], self.dead = 0, dict(self.dead)
                if reason:
                    self.dead[column] = reason, tick.stop - enough * self._pace.tick
                else:
                    del self.dead[column]

    def _is_loose(self, lead: int, column: int, roughness: float) -> bool:
        """Only a lead that has worked can tell: noise looks the same as eyes that do not blink."""
        if column == self._beating and self._n_beatless > self._pace.ticks(_NO_BEATS - _CONFIRMING):
            return True
        usual = self._roughness[lead]
        if roughness > _LOOSE * usual:
            return True
        usual = roughness if np.isnan(usual) else usual
        self._roughness[lead] = usual + _USUAL_RATE * (roughness - usual)
        return False
