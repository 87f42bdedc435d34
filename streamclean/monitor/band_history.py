"""The last minute of `NAME-bands`."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamclean.lsl.bands import BandsLayout
from streamclean.monitor.history import TREND_SECONDS, Array
from streamclean.monitor.json_numbers import finite

_MAX_READINGS = 2000
_STALE_SECONDS = 1.5  # Some devices send once a second.


class BandHistory:
    def __init__(self, layout: BandsLayout) -> None:
        self.layout = layout
        self._readings: deque[tuple[float, bool, NDArray[np.float32]]] = deque(maxlen=_MAX_READINGS)
        self._heard = -math.inf

    def add(self, frames: Array, stamps: Array) -> None:
        self._heard = time.monotonic()
        for frame, stamp in zip(frames, stamps.tolist(), strict=True):
            usable, values = self.layout.decode(frame)
            self._readings.append((stamp, usable, values.astype(np.float32)))
        while self._readings and not 0 <= stamp - self._readings[0][0] <= TREND_SECONDS:
            self._readings.popleft()

    def describe(self, row_name: str | None, sensor: str | None) -> dict[str, Any]:
        """Every row's latest value, and one row's past as [seconds ago, value, usable].

        Without a known `sensor`, they are means over the good sensors of the first one's unit.
        """
        layout, names = self.layout, list(self.layout.rows)
        if sensor in layout.sensors:
            picks = [layout.sensors.index(sensor)]
        else:
            picks = [k for k, unit in enumerate(layout.units[0]) if unit == layout.units[0][0]]
        row = names.index(
            row_name if row_name in names else "alpha" if "alpha" in names else names[0]
        )
        silence = time.monotonic() - self._heard
        latest, usable, trend = np.full(len(names), np.nan), False, []
        if self._readings:
            stamps, flags, values = zip(*self._readings, strict=True)
            means = _means(np.array([reading[row] for reading in values])[:, picks])
            trend = [
                [round(age, 2), finite(mean, digits=None), flag]
                for stamp, mean, flag in zip(stamps, means.tolist(), flags, strict=True)
                if (age := stamps[-1] - stamp + silence) <= TREND_SECONDS
            ]
            if silence < _STALE_SECONDS:
                latest, usable = _means(values[-1][:, picks]), flags[-1]
        rows = [
            {"name": name, "edges": edges, "unit": units[picks[0]], "value": finite(value, None)}
            for (name, edges), units, value in zip(
                layout.rows.items(), layout.units, latest.tolist(), strict=True
            )
        ]
        return {
            "sensors": layout.sensors,
            "rows": rows,
            "row": names[row],
            "usable": usable,
            "trend": trend,
        }


def _means(values: NDArray[np.float32]) -> Array:
    """Along the last axis, without bad channels, which are NaN."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0).sum(axis=-1, dtype=float) / known.sum(axis=-1)
