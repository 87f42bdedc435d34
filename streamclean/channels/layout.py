"""How a stream or a recording is understood: an `mne.Info`, and the scale of each channel.

Live streams and files go through the same steps, second by second, to give one answer.
"""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclean.channels.geometry import copy_geometry, read_geometry
from streamclean.channels.header import MAX_SFREQ, Channel, Header, check_size
from streamclean.channels.judge import Judge, Verdict
from streamclean.channels.labels import unique_names
from streamclean.channels.types import named_type
from streamclean.channels.units import parse_unit
from streamclean.errors import InputError
from streamclean.mne_private import unlocked

# All the samples, (n_times, n_channels), or a function that gives those from `start` to `stop`.
Probe = ArrayLike | Callable[[int, int], ArrayLike] | None

PROBE_SECONDS = 1


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the header."""

    labels: Sequence[str] | None = None  # for all channels, or for the EEG channels
    unit: str | None = None  # of every channel that measures this quantity
    sfreq: float | None = None
    info: str | os.PathLike[str] | mne.Info | None = None  # types and geometry, from a FIF file

    def __post_init__(self) -> None:
        if isinstance(self.labels, str):
            raise InputError(f"labels is {self.labels!r}; expected a list of channel names.")
        if self.unit is not None and parse_unit(self.unit) is None:
            raise InputError(f"--unit is {self.unit!r}; expected one such as V, mV, uV, T or fT.")
        sfreq = self.sfreq
        if sfreq is not None and not (isinstance(sfreq, Real) and 0 < sfreq <= MAX_SFREQ):
            raise InputError(f"--sfreq is {sfreq!r}; expected above 0 and up to {MAX_SFREQ:g} Hz.")


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels of a source."""

    info: mne.Info  # unique names, in the source's order
    scales: NDArray[np.float64]  # (n_channels,): data * scales is in SI units; 1 where unknown
    units: tuple[str, ...]  # of the source's values, such as "µV"; may be empty
    notes: tuple[str, ...]  # what was assumed, as sentences for the user


def signal_rate(header: Header, overrides: Overrides | None = None) -> float:
    """The sampling rate to work with. Raises `InputError` for markers or a missing rate."""
    sfreq = (overrides and overrides.sfreq) or header.sfreq
    if header.format == "string" or (not sfreq and named_type(header.type) == "stim"):
        raise InputError(
            f"Stream {header.name!r} carries markers, not a signal; choose the amplifier's stream."
        )
    if not sfreq:
        raise InputError(f"Stream {header.name!r} declares no sampling rate; give it with --sfreq.")
    return float(sfreq)


def probe_length(sfreq: float) -> int:
    """The number of samples that are judged at a time."""
    return math.ceil(PROBE_SECONDS * sfreq)


def interpret(header: Header, overrides: Overrides | None = None, probe: Probe = None) -> Layout:
    """Understand a stream from its header and its samples as sent."""
    reading = StreamReading(header, overrides or Overrides())
    _show(reading.judge, probe, len(header.channels), reading.sfreq)
    return reading.layout(reading.judge.verdict())


def interpret_info(
    info: mne.Info,
    overrides: Overrides | None = None,
    probe: Probe = None,
    units: Sequence[str] | None = None,
) -> Layout:
    """As `interpret`, for a recording that MNE has read; keeps the rest of `info`.

    `units` spells each channel's unit, if the samples are not in SI units; `0` means that it is.
    """
    overrides = overrides or Overrides()
    sfreq = float(overrides.sfreq or info["sfreq"])
    check_size("The recording", info["nchan"], sfreq)
    old_types, source = info.get_channel_types(), _read_info(overrides.info)
    described = zip(info["ch_names"], old_types, units or ["0"] * info["nchan"], strict=True)
    channels = [Channel(*description) for description in described]
    judge = Judge(channels, "", sfreq, overrides.labels, overrides.unit, source)
    _show(judge, probe, len(channels), sfreq)
    verdict, info = judge.verdict(), info.copy()
    blank = mne.create_info(info["nchan"], sfreq, verdict.types, verbose="error")
    for index, ch_type in enumerate(verdict.types):
        if ch_type != old_types[index]:
            for key in ("kind", "coil_type", "unit"):
                info["chs"][index][key] = blank["chs"][index][key]
    if sfreq != info["sfreq"]:
        with unlocked(info):
            info["sfreq"], info["lowpass"] = sfreq, min(info["lowpass"], sfreq / 2)
    return _layout(info, verdict, source)


class StreamReading:
    """A stream's `judge`, to be given its samples as they come, and the layout of a verdict."""

    def __init__(self, header: Header, overrides: Overrides) -> None:
        self.sfreq = signal_rate(header, overrides)
        self._header, self._source = header, _read_info(overrides.info)
        self.judge = Judge(
            header.channels, header.type, self.sfreq, overrides.labels, overrides.unit, self._source
        )

    def layout(self, verdict: Verdict) -> Layout:
        names = unique_names([channel.label for channel in self._header.channels])
        info = mne.create_info(names, self.sfreq, verdict.types, verbose="error")
        read_geometry(info, self._header.desc)
        return _layout(info, verdict, self._source)


def _show(judge: Judge, probe: Probe, n_channels: int, sfreq: float) -> None:
    """Give `judge` whole seconds for as long as it wants them, or all of a shorter source."""
    if probe is None:
        return
    read = probe if callable(probe) else partial(_rows, np.asarray(probe))
    length = probe_length(sfreq)
    for start in itertools.count(0, length):
        window = np.asarray(read(start, start + length))
        if window.ndim != 2 or window.shape[1] != n_channels:
            raise InputError(
                f"The samples have the shape {window.shape}; expected (n_times, {n_channels})."
            )
        if len(window) == length or (len(window) and not start):
            judge.add(np.ascontiguousarray(window, np.float64))
        if len(window) < length or judge.is_final:
            return


def _rows(samples: NDArray[Any], start: int, stop: int) -> NDArray[Any]:
    return samples[start:stop]


def _layout(info: mne.Info, verdict: Verdict, source: mne.Info | None) -> Layout:
    """The result, given an `info` with the verdict's types and the source's own names."""
    rename_channels(info, verdict.names)
    if source is not None:
        types = source.get_channel_types()
        same = {
            i: match for i, match in verdict.matches.items() if types[match] == verdict.types[i]
        }
        copy_geometry(info, source, same)
    return Layout(info, np.array(verdict.scales), tuple(verdict.units), tuple(verdict.notes))


def _read_info(source: str | os.PathLike[str] | mne.Info | None) -> mne.Info | None:
    if not isinstance(source, str | os.PathLike):
        return source
    try:
        return mne.io.read_info(source, verbose="error")
    except Exception as error:  # MNE raises many kinds for a file that is not what it expects
        cause = "is not a FIF file with channels" if os.path.exists(source) else "does not exist"
        raise InputError(f"The --info file {source} {cause}.") from error


def rename_channels(info: mne.Info, names: list[str]) -> None:
    """Give the channels these names, in the projectors too."""
    mapping = {old: new for old, new in zip(info["ch_names"], names, strict=True) if old != new}
    if mapping:
        for proj in info["projs"]:
            columns = proj["data"]["col_names"]
            proj["data"]["col_names"] = [mapping.get(name, name) for name in columns]
        projs = info["projs"]
        with unlocked(info):
            info["projs"] = []  # whether MNE renames these too depends on its version
            mne.rename_channels(info, mapping, verbose="error")
            info["projs"] = projs
