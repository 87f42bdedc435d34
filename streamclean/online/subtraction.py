"""The stage that takes heartbeats and eye movements off each sample."""

from collections import deque

import numpy as np

from streamclean.kernels.filters import make_filter, notch
from streamclean.kernels.gate import make_gate
from streamclean.kernels.jit import Floats
from streamclean.kernels.opening import BLINK, SACCADE
from streamclean.kernels.steps import Steps
from streamclean.kernels.subtract import Removal, RemovalState, remove_artifacts
from streamclean.online.learn.groups import sensor_groups
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_HUM_HARMONICS, _HUM_WIDTH = 3, 2.0  # Hz
_SHARE_SPAN = 60.0  # s


class Subtraction:
    """On the data path: the projector and the two gates of each group of sensors."""

    def __init__(self, pace: Pace, columns: Columns, settings: Settings) -> None:
        # Weights are chosen below 40 Hz, and would copy one electrode's mains into all the others.
        lines = np.outer(settings.line_freq or [50.0, 60.0], np.arange(1, _HUM_HARMONICS + 1))
        lines = lines[(lines < pace.sfreq / 2 - _HUM_WIDTH) & (settings.projector != "ssp")]
        notches = [notch(pace.sfreq, line, _HUM_WIDTH) for line in lines]
        cleaned, removed = np.zeros((2, pace.tick, len(columns.names)))
        saccade = SACCADE._replace(reserve=0) if settings.rare_saccades else SACCADE
        self._states = [
            RemovalState(
                make_filter(group.size, *notches),
                make_gate(pace.sfreq, group.size, BLINK),
                make_gate(pace.sfreq, group.size, saccade),
                columns.picks[group.span],
                group.span.start,
                cleaned,
                removed,
            )
            for group in sensor_groups(columns, settings)
        ]
        self._tick, self._n_gated, self._is_on = pace.tick, 0, False
        self._gated: deque[int] = deque(maxlen=pace.ticks(_SHARE_SPAN))

    def join(self, steps: Steps) -> None:
        """Add a step for each group. It cleans the frames, and tells where a gate is open."""
        self._steps = [steps.add(remove_artifacts) for _ in self._states]

    def adopt(self, removals: list[Removal]) -> None:
        """Remove these from now on: one for each group, or none."""
        self._is_on = bool(removals)
        for k, (step, state) in enumerate(zip(self._steps, self._states, strict=True)):
            step.hold(*((removals[k], state) if removals else ()))

    def count_gated(self) -> None:
        """Count the last piece's samples in which a gate was open."""
        if self._is_on:
            self._n_gated += self._steps[-1].result  # It includes the other groups'.

    def end_tick(self) -> None:
        if self._is_on:
            self._gated.append(self._n_gated)
            self._n_gated = 0

    def cleaned(self, safe: Floats) -> Floats:
        """The `safe` signal that was last processed, without its artifacts."""
        cleaned = safe.copy()
        for state in self._states if self._is_on else []:
            span = slice(state.first, state.first + len(state.columns))
            cleaned[:, span] -= state.removed[: len(safe), span]
        return cleaned

    @property
    def gated_share(self) -> float:
        """The share of the last minute in which a gate was open."""
        return sum(self._gated) / max(1, len(self._gated) * self._tick)
