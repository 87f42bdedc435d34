"""Which channels are cleaned, which are reference leads, and which only pass through."""

from dataclasses import dataclass

import mne
import numpy as np

from streamclean.channels.header import MAX_CHANNELS
from streamclean.channels.labels import type_from_label
from streamclean.errors import InputError, suggestion
from streamclean.kernels.jit import Bools, Ints
from streamclean.online.pace import LOWEST_SFREQ
from streamclean.online.results import SENSOR_TYPES
from streamclean.online.settings import Settings


@dataclass(frozen=True)
class Columns:
    """The channels that the stages see, sorted by role so that each role is one slice."""

    roles: dict[str, str]  # of every channel, in the order of `info`
    names: list[str]
    picks: Ints  # where each column is in the input
    spans: dict[str, slice]  # of the roles that have channels
    marked: Bools  # at the start, in `info["bads"]` or `Settings.bads`

    def span(self, *roles: str) -> slice:
        """The columns of `roles`, which must be neighbours."""
        spans = [self.spans[role] for role in roles if role in self.spans]
        return slice(spans[0].start, spans[-1].stop) if spans else slice(0, 0)

    @property
    def n_sensors(self) -> int:
        """Sensors come before leads."""
        return self.span(*SENSOR_TYPES).stop

    @property
    def sensor_spans(self) -> dict[str, slice]:
        """The columns of each sensor type that is present."""
        return {role: span for role, span in self.spans.items() if role in SENSOR_TYPES}


def assign_roles(info: mne.Info, settings: Settings) -> Columns:
    """Go by the user's word, then by a label that names another kind of channel, then by type."""
    roles = {}
    for name, ch_type in zip(info.ch_names, info.get_channel_types(), strict=True):
        if ch_type in ("eeg", "misc", "bio"):
            ch_type = type_from_label(name) or ch_type
        roles[name] = ch_type if ch_type in (*SENSOR_TYPES, "eog", "ecg") else "passed"
    named: dict[str, str] = {}
    for setting, role in [("eog", "eog"), ("ecg", "ecg"), ("exclude", "passed")]:
        for wanted in getattr(settings, setting):
            name = channel_called(wanted, info.ch_names, setting)
            if named.setdefault(name, setting) != setting:
                raise InputError(f"{name!r} is in both {named[name]} and {setting}; choose one.")
            roles[name] = role
    if info["sfreq"] < LOWEST_SFREQ:
        roles = dict.fromkeys(roles, "passed")

    names: list[str] = []
    spans = {}
    for role in (*SENSOR_TYPES, "eog", "ecg"):
        members = [name for name in dict.fromkeys([*named, *roles]) if roles[name] == role]
        if members:
            spans[role] = slice(len(names), len(names) + len(members))
            names += members
    index = {name: i for i, name in enumerate(info.ch_names)}
    picks = np.array([index[name] for name in names], np.int64)
    bads = marked_bads(info, settings)
    marked = np.array([name in bads for name in names], bool)
    columns = Columns(roles, names, picks, spans, marked)
    if columns.n_sensors > MAX_CHANNELS:
        raise InputError(
            f"There are {columns.n_sensors} sensors; expected at most {MAX_CHANNELS}. Exclude some."
        )
    return columns


def marked_bads(info: mne.Info, settings: Settings) -> list[str]:
    """The channels that the recording or the user calls bad."""
    named = [channel_called(wanted, info.ch_names, "bads") for wanted in settings.bads]
    return list(dict.fromkeys([*info["bads"], *named]))


def channel_called(wanted: str, names: list[str], setting: str) -> str:
    """The channel that the user means, whatever its letter case; `setting` is for the error."""
    if wanted in names:
        return wanted
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(alike) != 1:
        raise InputError(
            f"{setting} names {wanted!r}, which is not a channel; {suggestion(wanted, names)}"
        )
    return alike[0]
