"""What a file is cleaned with: the user's choices, over the record of its run if it has one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np

from streamclean.batch.clean import changed_settings
from streamclean.channels.layout import Overrides
from streamclean.errors import InputError
from streamclean.files.device_samples import Recorded
from streamclean.files.lazy_raw import LazyRaw, copy_annotations
from streamclean.files.reading import Recording, open_recording, scaled_samples
from streamclean.files.xdf import read_xdf
from streamclean.online.profile import Profile
from streamclean.online.results import Event
from streamclean.online.settings import Settings
from streamclean.online.stamps import sample_at
from streamclean.online.strap import StrapBeats
from streamclean.recording.recorded_run import open_run
from streamclean.recording.session_log import Leg, Part

_STAMP_SECONDS = 10  # on each side of a beat, for `sample_at`


@dataclass(frozen=True)
class Choices:
    """What the user asks for. What is left out is as the file's run had it, else the default."""

    settings: Settings | None = None  # in place of all recorded ones
    changes: dict[str, Any] = field(default_factory=dict)  # to single settings
    profile: Profile | None = None
    two_pass: bool = False
    overrides: Overrides = field(default_factory=Overrides)
    stream: str | int | None = None
    ecg_stream: str | int | None = None
    fresh: bool = False  # take nothing from the record of a run


def open_legs(path: Path, choices: Choices) -> tuple[list[tuple[mne.io.BaseRaw, Leg]], list[str]]:
    """The legs for `Cleaning`, and notes on what was assumed."""
    if choices.fresh:
        recording, part = open_recording(path, choices.overrides, choices.stream), None
    else:
        recording, part = open_run(path, choices.overrides, choices.stream)
    raw, notes = recording.raw, list(recording.layout.notes)
    if part is None:
        settings = changed_settings(choices.settings, choices.changes)
        legs = [(raw, Leg(raw.info, recording.layout.scales, settings, choices.profile))]
    else:
        legs = [(own, _changed(leg, choices)) for own, leg in _recorded(recording, part, choices)]
        notes = [*_run_notes(part, legs[-1][1]), *notes]
    if choices.ecg_stream is not None:
        name, beats = _outside_beats(path, choices.ecg_stream, recording)
        legs = [
            (own, replace(leg, outside_ecg=name, given=_commands(leg) + beats)) for own, leg in legs
        ]
    return legs, notes


def _recorded(
    recording: Recording, part: Part, choices: Choices
) -> Iterator[tuple[mne.io.BaseRaw, Leg]]:
    raw, legs = recording.raw, [leg for leg in part.legs if leg.since < recording.raw.n_times]
    assert recording.recorded is not None
    is_overridden = any(value is not None for value in vars(choices.overrides).values())
    if is_overridden or choices.two_pass:  # One Cleaner then serves from the first sample.
        given = sorted({e: None for leg in legs for e in leg.given}, key=lambda e: e.reported)
        legs = [replace(legs[-1], first=0, since=0, given=given)]
    if is_overridden:
        leg = _renamed(legs[0], raw.ch_names)
        yield raw, replace(leg, info=raw.info, scales=recording.layout.scales)
        return
    for leg in legs:
        read = partial(scaled_samples, recording.recorded.samples, leg.scales)
        copy_annotations(raw, own := LazyRaw(leg.info, read, raw.n_times))
        yield own, leg


def _renamed(leg: Leg, labels: list[str]) -> Leg:
    """The same choices, for channels that have been given other labels."""
    new = dict(zip(leg.info.ch_names, labels, strict=True))

    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(new.get(name, name) for name in names)

    lists = [setting.name for setting in fields(Settings) if not setting.metadata["option"].count]
    changes: dict[str, Any] = {name: renamed(getattr(leg.settings, name)) for name in lists}
    return replace(
        leg,
        settings=replace(leg.settings, **changes),
        profile=leg.profile and replace(leg.profile, ch_names=renamed(leg.profile.ch_names)),
        given=[e._replace(channel=new.get(e.channel, e.channel)) for e in leg.given],
    )


def _changed(leg: Leg, choices: Choices) -> Leg:
    settings = changed_settings(choices.settings or leg.settings, choices.changes)
    if not settings.heartbeats or settings.ecg != leg.settings.ecg:
        leg = replace(leg, outside_ecg=None, given=_commands(leg))
    return replace(leg, settings=settings, profile=choices.profile or leg.profile)


def _commands(leg: Leg) -> list[Event]:
    return [event for event in leg.given if event.kind == "command"]


def _run_notes(part: Part, last: Leg) -> list[str]:
    notes = [
        "Took the settings, profile and commands of the recorded run, where no flag replaces "
        "them; see --fresh."
    ]
    if part.version != version("streamclean"):
        notes.append(f"The run was made with streamclean {part.version}: results may differ.")
    if part.n_lost:
        notes.append(
            f"{part.n_lost / last.info['sfreq']:.1f} s could not be recorded; from there on the "
            "result differs from the live one."
        )
    return notes


def _outside_beats(path: Path, stream: str | int, recording: Recording) -> tuple[str, list[Event]]:
    """The name of the ECG stream, and its beats among the recording's samples."""
    signal: Recorded | None = recording.recorded
    if signal is None or (stamps := signal.stamps) is None:
        raise InputError(f"--ecg-stream names a stream of an XDF file, which {path} is not.")
    ecg = read_xdf(path, Overrides(), stream)
    if ecg.number == signal.number or ecg.stamps is None:
        raise InputError("--ecg-stream names the stream that is cleaned; give its lead to --ecg.")
    times = StrapBeats(ecg.header).feed(ecg.samples, ecg.stamps)
    sfreq, beats = recording.raw.info["sfreq"], []
    reach = round(_STAMP_SECONDS * sfreq)
    for time, near in zip(times, np.maximum.accumulate(stamps).searchsorted(times), strict=True):
        start = max(int(near) - reach, 0)
        if (index := sample_at(stamps[start : near + reach], time, sfreq)) is not None:
            beats.append(Event("heartbeat", start + index, start + index, ecg.header.name))
    if times and not beats:
        raise InputError(
            f"No beat of {ecg.header.name!r} lies within the signal: the two streams are stamped "
            "by different clocks, or do not overlap. Leave --ecg-stream out."
        )
    return ecg.header.name, beats
