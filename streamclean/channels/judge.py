"""The names, types and units of a source's channels, revised with each second of its samples."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.channels.behaviour import TRIGGER
from streamclean.channels.header import Channel
from streamclean.channels.labels import unique_names
from streamclean.channels.role_votes import UNUSED, RoleVotes
from streamclean.channels.sizes import measure
from streamclean.channels.types import declared_types
from streamclean.channels.unit_votes import UnitVote
from streamclean.channels.units import BASE_UNITS, Unit, parse_factor, parse_unit
from streamclean.errors import InputError

_MOST_MEASURED = 32  # channels of a group; more would only cost time

_Group = tuple[str, Unit | None]  # a quantity, and the unit that its channels declare


class Verdict(NamedTuple):
    """One entry for each channel, but for the notes."""

    names: list[str]
    types: list[str]
    scales: list[float]  # from the source's values to SI units; 1 where unknown
    units: list[str]
    matches: dict[int, int]  # channel: its place in the `--info` file
    notes: list[str]  # what was assumed, as sentences for the user

    def changes(self, old: "Verdict") -> str:
        """The channels that must now be cleaned otherwise, in words; empty if there are none."""
        pairs = zip(self._treatments(), old._treatments(), strict=True)
        return _listed(self.names, [i for i, (now, before) in enumerate(pairs) if now != before])

    def _treatments(self) -> Iterator[tuple[str, str, float]]:
        roles = (ch_type if ch_type in BASE_UNITS else "passed" for ch_type in self.types)
        return zip(self.names, roles, self.scales, strict=True)


class _Typed(NamedTuple):
    """The channels after the user's word and their own behaviour."""

    channels: list[Channel]
    types: list[str]
    kinds: dict[int, str]  # what behaviour gave away
    matches: dict[int, int]
    notes: list[str]


class Judge:
    """Its verdict depends on the header, the overrides and the seconds added, and nothing else."""

    def __init__(
        self,
        channels: Sequence[Channel],
        stream_type: str,
        sfreq: float,
        labels: Sequence[str] | None,
        unit: str | None,
        source: mne.Info | None,
    ) -> None:
        self._channels, self._stream_type, self._sfreq = list(channels), stream_type, sfreq
        self._labels, self._given, self._source = labels, parse_unit(unit or ""), source
        self._factors = np.array([parse_factor(channel.scaling_factor) for channel in channels])
        self._votes: dict[_Group, UnitVote] = {}
        self._groups: dict[_Group, list[int]] = {}
        self._typed: _Typed | None = None
        self._refusal = InputError()
        # Labels for the EEG alone can only be placed once behaviour has shown which that is.
        is_partial = bool(labels) and len(labels or ()) != len(channels)
        known = self._channels if is_partial else self._named({})[0]
        types = declared_types(known, stream_type)
        self._roles = RoleVotes([channel.label for channel in known], types, sfreq)
        self._retype()

    @property
    def is_final(self) -> bool:
        """Whether no further sample can change the verdict."""
        return self._roles.is_final and all(vote.is_final for vote, _ in self._open_votes())

    @property
    def awaits_signal(self) -> bool:
        """Whether there are roles to find, and no second has shown a signal yet."""
        return not (self._roles.is_final or self._roles.has_seen)

    def add(self, window: NDArray[np.float64]) -> int:
        """Take in the next second, (n_times, n_channels) as sent.

        If it changes a unit, gives the number of seconds that have spoken for the new one; else 0.
        """
        kinds, took = dict(self._roles.kinds), 0
        with np.errstate(all="ignore"):  # Samples can be anything.
            self._roles.add(window)
            if self._roles.kinds != kinds:
                self._retype()
            for vote, picks in self._open_votes():
                if size := measure(window[:, picks] * self._factors[picks], self._sfreq):
                    took = max(took, vote.add(size))
        return took

    def verdict(self) -> Verdict:
        """The channels as they seem now. Raises `InputError` if the overrides have never fitted."""
        if self._typed is None:
            raise self._refusal
        channels, types, kinds, matches, notes = self._typed
        names = unique_names([channel.label for channel in channels])
        notes = [*notes, *_name_notes(channels, names)]
        for kind in dict.fromkeys(kinds[index] for index in sorted(kinds)):
            picks = sorted(index for index in kinds if kinds[index] == kind)
            notes.append(f"{_listed(names, picks)}: taken for {kind}, passed through.")
        scales, units = [1.0] * len(names), [_own_unit(channel) for channel in channels]
        for group, picks in self._groups.items():
            unit = self._votes[group].unit if group in self._votes else self._given
            assert unit is not None
            for index, factor in zip(picks, self._factors[picks].tolist(), strict=True):
                scales[index] = unit.scale * factor
                units[index] = str(unit) if factor == 1 else f"{factor:g} {unit}"
            if group in self._votes and unit != group[1]:
                cause = _cause(group[1], channels[picks[0]].unit)
                notes.append(f"{_listed(names, picks)}: {cause}; assumed {unit} (see --unit).")
        return Verdict(names, types, scales, units, matches, notes)

    def _open_votes(self) -> list[tuple[UnitVote, list[int]]]:
        """The units that may yet change, each with the channels that tell best."""
        votes = []
        for group, picks in self._groups.items():
            if group in self._votes and not self._votes[group].is_final:
                assert self._typed is not None
                best = _sensors_among(picks, self._typed.types)
                votes.append((self._votes[group], best[:: -(-len(best) // _MOST_MEASURED)]))
        return votes

    def _retype(self) -> None:
        """Follow the roles. If the overrides do not fit them, the last that did are kept."""
        try:
            kinds = self._fitting_kinds()
            channels, matches, notes = self._named(kinds)
            types = declared_types(channels, self._stream_type)
            for index, kind in kinds.items():
                types[index] = "stim" if kind == TRIGGER else "misc"
            self._regroup(channels, types)
            self._typed = _Typed(channels, types, kinds, matches, notes)
        except InputError as error:
            self._refusal = error

    def _fitting_kinds(self) -> dict[int, str]:
        """A silent input is an electrode after all, if `--labels` has a name left for it."""
        kinds = dict(self._roles.kinds)
        if self._labels and len(self._labels) != len(self._channels):
            n_left = len(self._labels) - len(self._eeg(kinds))
            for index in sorted(i for i in kinds if kinds[i] == UNUSED)[: max(n_left, 0)]:
                del kinds[index]
        return kinds

    def _eeg(self, kinds: dict[int, str]) -> list[int]:
        types = declared_types(self._channels, self._stream_type)
        return [index for index, kind in enumerate(types) if kind == "eeg" and index not in kinds]

    def _named(self, kinds: dict[int, str]) -> tuple[list[Channel], dict[int, int], list[str]]:
        """The channels after `--labels` and `--info`, their places in that file, and notes."""
        channels, labels = list(self._channels), self._labels
        if labels:
            picks = range(len(channels)) if len(labels) == len(channels) else self._eeg(kinds)
            if len(labels) != len(picks):
                fewer = f", or {len(picks)} for its EEG" if 0 < len(picks) < len(channels) else ""
                raise InputError(
                    f"--labels gives {len(labels)} names; expected {len(channels)}, "
                    f"one for each channel of the source{fewer}."
                )
            for index, label in zip(picks, labels, strict=True):
                channels[index] = channels[index]._replace(label=label.strip())
        if self._source is None:
            return channels, {}, []
        matches, notes = _match(channels, self._source)
        names, types = self._source["ch_names"], self._source.get_channel_types()
        for index, match in matches.items():
            channels[index] = channels[index]._replace(label=names[match], type=types[match])
        return channels, matches, notes

    def _regroup(self, channels: list[Channel], types: list[str]) -> None:
        """Channels that declare the same unit share one scale, so that a dead one cannot stray."""
        groups: dict[_Group, list[int]] = defaultdict(list)
        for index, ch_type in enumerate(types):
            if base := BASE_UNITS.get(ch_type):
                unit = parse_unit(channels[index].unit, base)
                groups[base, unit if unit and unit.base == base else None].append(index)
        if (given := self._given) and given.base not in (base for base, _ in groups):
            raise InputError(f"--unit is {given}, but no channel measures in {given.base}.")
        for (base, declared), picks in groups.items():
            if (base, declared) not in self._votes and not (given and given.base == base):
                ch_type = types[_sensors_among(picks, types)[0]]
                # A blank most likely means what the other channels of its type declare.
                beside = (
                    unit
                    for (_, unit), others in groups.items()
                    if unit and any(types[index] == ch_type for index in others)
                )
                self._votes[base, declared] = UnitVote(declared or next(beside, None), ch_type)
        self._groups = groups


def _sensors_among(picks: list[int], types: list[str]) -> list[int]:
    """Leads are less alike from lab to lab, so they count only where there is nothing else."""
    return [index for index in picks if types[index] in ("eeg", "mag")] or picks


def _match(channels: list[Channel], source: mne.Info) -> tuple[dict[int, int], list[str]]:
    """Pair channels with those of `--info`, by name or else in order; with a note for that."""
    places = {_squeezed(name): place for place, name in enumerate(source["ch_names"])}
    labels = [_squeezed(channel.label) for channel in channels]
    if matches := {index: places[label] for index, label in enumerate(labels) if label in places}:
        return matches, []
    if len(labels) != source["nchan"]:
        raise InputError(
            f"The --info file has {source['nchan']} channels, and none is named like one of "
            f"the source's {len(labels)}; use a file from this system, or give --labels."
        )
    note = "No label is in the --info file: its channels are taken in order."
    return {index: index for index in range(len(labels))}, [note]


def _squeezed(name: str) -> str:
    """Neuromag writes both `MEG 0113` and `MEG0113`; CTF adds a serial number, `MLC11-2908`."""
    stem, _, serial = name.rpartition("-")
    return (stem if serial.isdecimal() and len(serial) >= 3 else name).replace(" ", "").lower()


def _name_notes(channels: list[Channel], names: list[str]) -> list[str]:
    labels, notes = [channel.label for channel in channels], []
    if missing := [index for index, label in enumerate(labels) if not label]:
        notes.append(f"{_listed(names, missing)}: no label; name them with --labels.")
    if repeats := [index for index, label in enumerate(labels) if label and label != names[index]]:
        notes.append(f"{_listed(names, repeats)}: renamed, because labels are repeated.")
    return notes


def _cause(declared: Unit | None, spelled: str) -> str:
    if declared:
        return f"the values are implausible in {declared}"
    return f"the unit {spelled[:40]!r} gives no scale" if spelled else "no unit"


def _listed(names: list[str], picks: list[int]) -> str:
    if len(picks) <= 4:
        return ", ".join(names[index] for index in picks)
    return f"{names[picks[0]]} ... {names[picks[-1]]} ({len(picks)} channels)"


def _own_unit(channel: Channel) -> str:
    return "" if channel.unit == "0" else channel.unit
