"""How a stream or a recording is understood: an `mne.Info`, and the scale of each channel.

Live streams and files go through the same steps, on the same first second, to give one answer.
"""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclean.channels.geometry import copy_geometry, read_geometry
from streamclean.channels.header import MAX_SFREQ, Channel, Header, check_size
from streamclean.channels.labels import unique_names
from streamclean.channels.types import channel_types, named_type
from streamclean.channels.units import BASE_UNITS, Unit, choose_unit, parse_unit
from streamclean.errors import InputError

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
    """The number of samples that `interpret` looks at."""
    return math.ceil(PROBE_SECONDS * sfreq)


def interpret(
    header: Header, overrides: Overrides | None = None, probe: ArrayLike | None = None
) -> Layout:
    """Understand a stream from its header and its first samples, (n_times, n_channels) as sent."""
    overrides = overrides or Overrides()
    sfreq = signal_rate(header, overrides)
    labels = [channel.label for channel in header.channels]
    reading = _Reading(header.channels, header.type, sfreq, overrides, probe)
    info = mne.create_info(unique_names(labels), sfreq, reading.types, verbose="error")
    read_geometry(info, header.desc)
    return reading.layout(info)


def interpret_info(
    info: mne.Info, overrides: Overrides | None = None, probe: ArrayLike | None = None
) -> Layout:
    """As `interpret`, for a recording that MNE has read; keeps the rest of `info`."""
    overrides = overrides or Overrides()
    sfreq = float(overrides.sfreq or info["sfreq"])
    check_size("The recording", info["nchan"], sfreq)
    old_types = info.get_channel_types()
    channels = [Channel(*named, "0") for named in zip(info["ch_names"], old_types, strict=True)]
    reading = _Reading(channels, "", sfreq, overrides, probe)
    info = info.copy()
    blank = mne.create_info(info["nchan"], sfreq, reading.types, verbose="error")
    for index, ch_type in enumerate(reading.types):
        if ch_type != old_types[index]:
            for key in ("kind", "coil_type", "unit"):
                info["chs"][index][key] = blank["chs"][index][key]
    if sfreq != info["sfreq"]:
        with info._unlock():
            info["sfreq"], info["lowpass"] = sfreq, min(info["lowpass"], sfreq / 2)
    return reading.layout(info)


class _Reading:
    """The names, types and units of some channels, and what had to be assumed about them."""

    def __init__(
        self,
        channels: Sequence[Channel],
        stream_type: str,
        sfreq: float,
        overrides: Overrides,
        probe: ArrayLike | None,
    ) -> None:
        self._channels, self._sfreq, self._overrides = list(channels), sfreq, overrides
        samples = np.empty((0, len(channels))) if probe is None else np.asarray(probe)
        if samples.ndim != 2 or samples.shape[1] != len(channels):
            raise InputError(
                f"The first samples have the shape {samples.shape}; "
                f"expected (n_times, {len(channels)})."
            )
        self._probe = np.ascontiguousarray(samples[: probe_length(sfreq)], np.float64)
        self._notes: list[str] = []
        if overrides.labels:
            self._relabel(overrides.labels, stream_type)
        self._source = _read_info(overrides.info)
        self._matches = {} if self._source is None else self._match(self._source)
        self.types, recognised = channel_types(self._channels, stream_type, self._probe, sfreq)
        self._names = unique_names([channel.label for channel in self._channels])
        self._note_names()
        for kind in dict.fromkeys(recognised[index] for index in sorted(recognised)):
            picks = sorted(index for index in recognised if recognised[index] == kind)
            self._notes.append(f"{self._listed(picks)}: taken for {kind}, passed through.")

    def layout(self, info: mne.Info) -> Layout:
        """The result, given an `info` with these types and the source's own names."""
        rename_channels(info, self._names)
        if self._source is not None:
            types = self._source.get_channel_types()
            same = {i: match for i, match in self._matches.items() if types[match] == self.types[i]}
            copy_geometry(info, self._source, same)
        units = self._units()
        return Layout(
            info,
            np.array([units[i].scale if i in units else 1.0 for i in range(len(self.types))]),
            tuple(str(units.get(i, _own_unit(ch))) for i, ch in enumerate(self._channels)),
            tuple(self._notes),
        )

    def _relabel(self, labels: Sequence[str], stream_type: str) -> None:
        picks = list(range(len(self._channels)))
        if len(labels) != len(picks):
            types, _ = channel_types(self._channels, stream_type, self._probe, self._sfreq)
            picks = [index for index in picks if types[index] == "eeg"]
        if len(labels) != len(picks):
            fewer = f", or {len(picks)} for its EEG" if 0 < len(picks) < len(types) else ""
            raise InputError(
                f"--labels gives {len(labels)} names; expected {len(types)}, "
                f"one for each channel of the source{fewer}."
            )
        for index, label in zip(picks, labels, strict=True):
            self._channels[index] = self._channels[index]._replace(label=label.strip())

    def _match(self, source: mne.Info) -> dict[int, int]:
        """Pair channels with those of `--info`, by name or else in order, and take their types."""
        places = {_squeezed(name): place for place, name in enumerate(source["ch_names"])}
        labels = [_squeezed(channel.label) for channel in self._channels]
        matches = {index: places[label] for index, label in enumerate(labels) if label in places}
        if not matches and len(labels) == source["nchan"]:
            matches = {index: index for index in range(len(labels))}
            self._notes.append("No label is in the --info file: its channels are taken in order.")
        if not matches:
            raise InputError(
                f"The --info file has {source['nchan']} channels, and none is named like one of "
                f"the source's {len(labels)}; use a file from this system, or give --labels."
            )
        types = source.get_channel_types()
        for index, match in matches.items():
            unit = self._channels[index].unit
            self._channels[index] = Channel(source["ch_names"][match], types[match], unit)
        return matches

    def _note_names(self) -> None:
        labels = [channel.label for channel in self._channels]
        if missing := [index for index, label in enumerate(labels) if not label]:
            self._notes.append(f"{self._listed(missing)}: no label; name them with --labels.")
        if repeats := [i for i, label in enumerate(labels) if label and label != self._names[i]]:
            self._notes.append(f"{self._listed(repeats)}: renamed, because labels are repeated.")

    def _units(self) -> dict[int, Unit]:
        """Channels that declare the same unit share one scale, so that a dead one cannot stray."""
        groups: dict[tuple[str, Unit | None], list[int]] = defaultdict(list)
        for index, ch_type in enumerate(self.types):
            if base := BASE_UNITS.get(ch_type):
                unit = parse_unit(self._channels[index].unit, base)
                groups[base, unit if unit and unit.base == base else None].append(index)
        given = parse_unit(self._overrides.unit or "")
        if given and given.base not in (base for base, _ in groups):
            raise InputError(f"--unit is {given}, but no channel measures in {given.base}.")
        units: dict[int, Unit] = {}
        for (base, declared), picks in groups.items():
            unit = given if given and given.base == base else self._infer(declared, picks)
            units |= dict.fromkeys(picks, unit)
        return units

    def _infer(self, declared: Unit | None, picks: list[int]) -> Unit:
        judges = [index for index in picks if self.types[index] in ("eeg", "mag")] or picks
        unit = choose_unit(declared, self.types[judges[0]], self._probe[:, judges], self._sfreq)
        if unit != declared:
            spelled = self._channels[picks[0]].unit
            cause = f"the unit {spelled[:40]!r} gives no scale" if spelled else "no unit"
            cause = f"the values are implausible in {declared}" if declared else cause
            self._notes.append(f"{self._listed(picks)}: {cause}; assumed {unit} (see --unit).")
        return unit

    def _listed(self, picks: list[int]) -> str:
        names = [self._names[index] for index in picks]
        if len(names) <= 4:
            return ", ".join(names)
        return f"{names[0]} ... {names[-1]} ({len(names)} channels)"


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
        with info._unlock():
            info["projs"] = []  # whether MNE renames these too depends on its version
            mne.rename_channels(info, mapping, verbose="error")
            info["projs"] = projs


def _squeezed(name: str) -> str:
    """Neuromag writes both `MEG 0113` and `MEG0113`; CTF adds a serial number, `MLC11-2908`."""
    stem, _, serial = name.rpartition("-")
    return (stem if serial.isdecimal() and len(serial) >= 3 else name).replace(" ", "").lower()


def _own_unit(channel: Channel) -> str:
    return "" if channel.unit == "0" else channel.unit
