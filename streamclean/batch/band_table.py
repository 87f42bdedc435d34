"""Band power over a recording, as a CSV table."""

import csv
from typing import TextIO

from streamclean.feedback.band_power import BandPower
from streamclean.feedback.bands import Bands
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Output

_PLAIN = str.maketrans({"µ": "u", "²": "^2"})  # Spreadsheets guess at the encoding.


class BandTable:
    """Writes a row for each reading: its time, `usable`, and the values of `NAME-bands`."""

    def __init__(self, file: TextIO, cleaner: Cleaner, bands: Bands) -> None:
        self._meter, self._sfreq = BandPower(cleaner, bands), cleaner.info["sfreq"]
        self._table = csv.writer(file)
        units = [unit.translate(_PLAIN) for row in self._meter.units for unit in row]
        titles = zip(self._meter.labels, units, strict=True)
        self._table.writerow(
            [
                "time (s)",
                "usable",
                *(f"{label} ({unit})" if unit else label for label, unit in titles),
            ]
        )

    def add(self, output: Output) -> None:
        for reading in self._meter.process(output):
            values = (f"{value:.6g}" for value in reading.values.ravel().tolist())
            time = f"{reading.sample / self._sfreq:.4f}"
            self._table.writerow([time, int(reading.usable), *values])
