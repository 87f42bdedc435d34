"""The MNE type of each channel, from its declared type, its label and its unit."""

import re
from collections.abc import Sequence

from mne.io import get_channel_type_constants

from streamclean.channels.header import Channel
from streamclean.channels.labels import scalp_position, type_from_label
from streamclean.channels.units import is_other_quantity, parse_unit

_MNE_TYPES = frozenset(get_channel_type_constants())
_SYNONYMS = {"meg": "mag", "opm": "mag", "magnetometer": "mag", "megmag": "mag"}
_SYNONYMS |= {"gradiometer": "grad", "meggrad": "grad", "megplanar": "grad"}
_OTHER_SIGNALS = re.compile(r"audio|gaze|eye.*|pupil.*|mocap|video.*|f?nirs|position|control|hr|rr")


def named_type(text: str) -> str | None:
    """The MNE type that a channel's or a stream's declared type stands for, if any."""
    text = text.strip().lower()
    if text in _MNE_TYPES:
        return text
    if "eeg" in text:
        return "eeg"
    if "marker" in text:
        return "stim"
    if _OTHER_SIGNALS.fullmatch(text):
        return "misc"
    return _SYNONYMS.get(text) or type_from_label(text)


def declared_types(channels: Sequence[Channel], stream_type: str) -> list[str]:
    """Each channel's type, as far as the header tells."""
    types = [_declared_type(channel, named_type(stream_type) or "eeg") for channel in channels]
    eeg = [index for index, ch_type in enumerate(types) if ch_type == "eeg"]
    # BioSemi's EXG1... are spare electrodes beside the cap; OpenBCI calls all its channels so.
    spare = [index for index in eeg if re.fullmatch(r"(?i)EXG ?\d", channels[index].label)]
    if 2 * len(spare) < len(eeg):
        for index in spare:
            types[index] = "misc"
    return types


def _declared_type(channel: Channel, default: str) -> str:
    declared, by_label = named_type(channel.type), type_from_label(channel.label)
    if declared == "misc" and by_label in ("eog", "ecg"):  # a lead on an auxiliary input
        return by_label
    unit = parse_unit(channel.unit)
    ch_type = declared or default
    if ch_type == "eeg" or declared is None:  # many devices call everything EEG
        if by_label:
            return by_label
        if is_other_quantity(channel.unit) and not scalp_position(channel.label):
            return "misc"
    if ch_type in ("eeg", "mag", "grad") and unit:
        if unit.base != "V":
            return "mag" if unit.base == "T" else "grad"
        if declared is None:
            return "eeg"
    return ch_type
