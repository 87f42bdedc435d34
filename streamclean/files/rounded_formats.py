"""What writing EDF and BrainVision have in common: neither holds all that a `Raw` does."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.units import BASE_UNITS
from streamclean.files.mne_formats import read_samples

_LARGEST = 2**23  # beyond it, single precision and EDF's eight characters lose whole numbers
_BLOCK_VALUES = 1_000_000  # at a time, whatever the length of the recording


class Outgoing:
    """The samples of `raw` in microvolts or their own units, with clocks counted from zero."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        self.raw, self.types = raw, np.array(raw.get_channel_types())
        self.in_volts = np.array([BASE_UNITS.get(ch_type) == "V" for ch_type in self.types])
        first = np.nan_to_num(read_samples(raw, 0, 1)[:, 0], posinf=0, neginf=0)
        is_clock = ~self.in_volts & (self.types != "stim") & (np.abs(first) > _LARGEST)
        self._origins = np.where(is_clock, first, 0)

    def blocks(self, multiple: int = 1) -> Iterator[NDArray[np.float64]]:
        """(n_channels, n_times); each but the last is a `multiple` of so many samples."""
        size = multiple * max(1, _BLOCK_VALUES // (multiple * len(self.types)))
        scales = np.where(self.in_volts, 1e6, 1)[:, None]
        for start in range(0, self.raw.n_times, size):
            yield (read_samples(self.raw, start, start + size) - self._origins[:, None]) * scales

    def start_time(self) -> datetime | None:
        date = self.raw.info["meas_date"]
        return date and date + timedelta(seconds=self.raw.first_time)

    def annotations(self) -> Iterator[tuple[float, float, str, Sequence[str]]]:
        """Seconds from the first sample, duration, text on one line, and channels."""
        notes = self.raw.annotations
        texts = (one_line(text) for text in notes.description)
        onsets = np.maximum(notes.onset - self.raw.first_time, 0)
        return zip(onsets, np.nan_to_num(notes.duration), texts, notes.ch_names, strict=True)

    def names(self, picks: NDArray[np.bool_]) -> str:
        names = [
            name for name, is_picked in zip(self.raw.ch_names, picks, strict=True) if is_picked
        ]
        return ", ".join(names if len(names) <= 8 else [*names[:6], f"{len(names) - 6} more"])

    def notes(self, mistyped: NDArray[np.bool_]) -> list[str]:
        """What is lost in either format; MNE will take the `mistyped` channels for EEG."""
        notes = [
            f"{name} is too large for this format: {origin:.16g} was subtracted."
            for name, origin in zip(self.raw.ch_names, self._origins, strict=True)
            if origin
        ]
        if mistyped.any():
            notes.append(
                f"The format has no channel types: MNE reads {self.names(mistyped)} as EEG."
            )
        if bads := self.raw.info["bads"]:
            notes.append(f"The format cannot mark bad channels; they are {', '.join(bads)}.")
        return notes


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text)
