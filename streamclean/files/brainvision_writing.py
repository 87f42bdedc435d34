"""Writing BrainVision's three files, a block of samples at a time."""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from streamclean.files.mne_formats import BAD_MARKER
from streamclean.files.rounded_formats import Outgoing, one_line


def write_brainvision(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Returns sentences on what the format changed."""
    outgoing = Outgoing(raw)
    inexact = np.zeros(len(raw.ch_names), bool)
    with path.with_suffix(".eeg").open("wb") as file, np.errstate(over="ignore"):
        for block in outgoing.blocks():
            stored = block.T.astype("<f4", order="C")
            inexact |= (np.abs(stored.T - np.nan_to_num(block)) >= 1).any(axis=1)
            file.write(stored.data)
    for suffix, lines in ((".vhdr", _header(outgoing, path)), (".vmrk", _markers(outgoing, path))):
        path.with_suffix(suffix).write_text("\n".join(lines) + "\n", "utf-8", newline="\r\n")

    notes = outgoing.notes(mistyped=outgoing.in_volts & (outgoing.types != "eeg"))
    if (inexact := inexact & ~outgoing.in_volts).any():
        notes.append(f"{outgoing.names(inexact)}: values beyond 16777216 are rounded.")
    if (triggers := outgoing.types == "stim").any():
        notes.append(f"MNE reads {outgoing.names(triggers)} as misc: name it in find_events.")
    texts = sorted(set(map(one_line, raw.annotations.description)))
    if changed := [text for text in texts if "/".join(_marker(text)) != text]:
        examples = {_marker(text)[0]: text for text in changed}.values()
        pairs = ", ".join(f"{text!r} as {'/'.join(_marker(text))!r}" for text in examples)
        notes.append(f"BrainVision gives each marker a type: MNE reads {pairs}.")
    if any(len(names) for names in raw.annotations.ch_names):
        notes.append("MNE does not read which channel a BrainVision marker is about.")
    return notes


def _header(outgoing: Outgoing, path: Path) -> Iterator[str]:
    info = outgoing.raw.info
    yield "Brain Vision Data Exchange Header File Version 1.0"
    yield from _common_infos(path)
    yield f"MarkerFile={path.with_suffix('.vmrk').name}"
    yield "DataFormat=BINARY\nDataOrientation=MULTIPLEXED"
    yield f"NumberOfChannels={info['nchan']}\nSamplingInterval={1e6 / info['sfreq']!r}"
    yield "\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]"
    for index, name in enumerate(info["ch_names"]):
        # A resolution of 1, since any other would leave trigger codes a little off.
        yield f"Ch{index + 1}={_field(name)},,1,{'µV' if outgoing.in_volts[index] else 'n/a'}"
    yield "\n[Comment]"
    yield from map(one_line, (info["description"] or "").splitlines())


def _markers(outgoing: Outgoing, path: Path) -> Iterator[str]:
    raw, start = outgoing.raw, outgoing.start_time()
    yield "Brain Vision Data Exchange Marker File, Version 1.0"
    yield from _common_infos(path)
    yield "\n[Marker Infos]"
    yield "Mk1=New Segment,,1,1,0" + (f",{start:%Y%m%d%H%M%S%f}" if start else "")
    for number, (onset, duration, text, names) in enumerate(outgoing.annotations(), start=2):
        first = min(round(onset * raw.info["sfreq"]), raw.n_times - 1)
        length = min(round(duration * raw.info["sfreq"]), raw.n_times - first)
        channel = raw.ch_names.index(names[0]) + 1 if len(names) == 1 else 0
        yield f"Mk{number}={','.join(map(_field, _marker(text)))},{first + 1},{length},{channel}"


def _common_infos(path: Path) -> list[str]:
    return ["\n[Common Infos]", "Codepage=UTF-8", f"DataFile={path.with_suffix('.eeg').name}"]


def _marker(text: str) -> tuple[str, str]:
    """The type and the description. MNE joins them by a slash, and looks for BAD at the start."""
    kind, slash, rest = text.partition("/")
    if slash and kind:
        return kind, rest
    if text.upper().startswith("BAD"):
        return BAD_MARKER, text
    return "Edge" if text.upper().startswith("EDGE") else "Comment", text


def _field(text: str) -> str:
    return one_line(text).replace(",", r"\1")
