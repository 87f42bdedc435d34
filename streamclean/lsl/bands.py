"""The channels and header of `NAME-bands`: written by `run`, read by the monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from streamclean.lsl.about import Channel, describe, read_about


@dataclass(frozen=True)
class BandsLayout:
    """A sample is `usable`, then each row's value at each sensor, row by row."""

    rows: Mapping[str, tuple[float, ...] | None]  # a band's edges in Hz; None for a ratio
    sensors: tuple[str, ...]
    units: tuple[tuple[str, ...], ...]  # (n_rows, n_sensors)
    rate: float  # readings a second

    @property
    def channels(self) -> list[Channel]:
        """Label, type and unit of each channel of the stream."""
        return [
            ("usable", "summary", "flag"),
            *(
                (f"{row}:{sensor}", "power" if edges else "ratio", unit)
                for (row, edges), units in zip(self.rows.items(), self.units, strict=True)
                for sensor, unit in zip(self.sensors, units, strict=True)
            ),
        ]

    def description(self, provenance: dict[str, object] | None = None) -> Element:
        """The `desc` of the stream's header."""
        return describe(self.channels, (provenance or {}) | asdict(self))

    @classmethod
    def from_xml(cls, xml: str) -> "BandsLayout":
        """Read it back from the stream's full header, `inlet.info().as_xml()`."""
        return read_about(
            xml,
            "band power",
            lambda about: cls(
                {row: edges and tuple(map(float, edges)) for row, edges in about["rows"].items()},
                tuple(map(str, about["sensors"])),
                tuple(tuple(map(str, units)) for units in about["units"]),
                float(about["rate"]),
            ),
        )

    def encode(self, usable: bool, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.concatenate([[usable], values.ravel()])

    def decode(
        self, sample: Sequence[float] | NDArray[np.floating]
    ) -> tuple[bool, NDArray[np.float64]]:
        """`usable`, and the values, (n_rows, n_sensors)."""
        numbers = np.asarray(sample, float)
        return bool(numbers[0] == 1), numbers[1:].reshape(len(self.rows), len(self.sensors))
