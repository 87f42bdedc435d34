"""The demo's game: a bar of alpha power, fed by `NAME-bands` as any client would be."""

import numpy as np

from streamclean.lsl.bands import BandsLayout
from streamclean.lsl.inlet import Inlet

_BAR = 10  # characters; half of them at the median so far


class AlphaBar:
    """Follows the first channel of the stream."""

    def __init__(self, inlet: Inlet) -> None:
        self._inlet, self._layout = inlet, BandsLayout.from_xml(inlet.xml)
        self._row = list(self._layout.rows).index("alpha")
        self._title = f"alpha at {self._layout.sensors[0]}"
        self._unit = self._layout.units[self._row][0]
        self._powers: list[float] = []
        self._n_usable, self._is_usable = 0, False
        inlet.open()

    def draw(self) -> str:
        """Take in the new readings, and give the bar; nothing while they are not usable."""
        for sample in self._inlet.pull(0.0)[0]:
            self._is_usable, values = self._layout.decode(sample)
            self._n_usable += self._is_usable
            if (power := float(values[self._row, 0])) > 0:  # NaN while the channel is bad
                self._powers.append(power)
        if not (self._is_usable and self._powers):
            return ""
        power = self._powers[-1]
        length = round(_BAR * power / (power + np.median(self._powers)))
        return f"{self._title} [{'#' * length:{_BAR}}] {power:3.0f} {self._unit}"

    def findings(self) -> list[str]:
        if not self._powers:
            return []
        return [
            f"Feedback: {self._title}, median {np.median(self._powers):.0f} {self._unit}; "
            f"{self._n_usable} of {len(self._powers)} readings usable"
        ]
