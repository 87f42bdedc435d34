"""What a recording keeps beside the streams, so that it can be cleaned again as it was live.

It is a string stream of JSON objects; `docs/recording.md` lists them.
"""

import base64
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np

from streamclean.channels.layout import Layout, Overrides
from streamclean.errors import InputError
from streamclean.files.profile import profile_bytes, profile_from_bytes
from streamclean.files.xdf import SESSION_TYPE
from streamclean.kernels.jit import Floats
from streamclean.online.cleaner import Cleaner
from streamclean.online.profile import Profile
from streamclean.online.results import Event
from streamclean.online.settings import Settings

HEADER = (
    f"<info><name>streamclean</name><type>{SESSION_TYPE}</type><channel_count>1</channel_count>"
    "<nominal_srate>0</nominal_srate><channel_format>string</channel_format>"
    "<source_id>streamclean:session</source_id><created_at>0</created_at><desc/></info>"
)
_FORMAT = 1

Entry = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Leg:
    """One `Cleaner` of a run. A run makes another when it revises units or roles."""

    info: mne.Info
    scales: Floats  # (n_channels,): the source's values times these are in SI units
    settings: Settings
    profile: Profile | None = None
    outside_ecg: str | None = None
    first: int = 0  # the source's sample that it was fed first
    since: int = 0  # the source's first sample that was published from it
    given: list[Event] = field(default_factory=list)  # commands and beats, in the source's samples


@dataclass(eq=False)
class Part:
    """The time during which a run had one source with the same channels."""

    stream: int  # its number in the file
    overrides: Overrides
    version: str  # of streamclean
    legs: list[Leg] = field(default_factory=list)
    markers: list[tuple[str, float, int]] = field(default_factory=list)  # text, stamp, next sample
    n_lost: int = 0  # samples that were cleaned and could not be recorded


@dataclass(eq=False)
class _Log:
    version: str = ""  # of streamclean
    parts: list[Part] = field(default_factory=list)


def opening_entry() -> Entry:
    return {"kind": "session", "format": _FORMAT, "version": version("streamclean")}


def source_entry(stream: int, overrides: Overrides) -> Entry:
    info = overrides.info
    return {
        "kind": "source",
        "stream": stream,
        "labels": overrides.labels and list(overrides.labels),
        "unit": overrides.unit,
        "sfreq": overrides.sfreq and float(overrides.sfreq),
        "info": os.path.abspath(info) if isinstance(info, str | os.PathLike) else None,
    }


def cleaner_entry(
    cleaner: Cleaner,
    layout: Layout,
    profile: Profile | None,
    first: int,
    since: int,
    given: Iterable[Event],
) -> Entry:
    settings = asdict(cleaner.settings)
    for setting in fields(Settings):  # `clean` may be run from another folder.
        value = settings[setting.name]
        if value and (setting.metadata["option"].is_path or setting.name == "montage"):
            settings[setting.name] = os.path.abspath(value) if os.path.isfile(value) else value
    return {
        "kind": "cleaner",
        "first": first,
        "since": since,
        "settings": settings,
        "profile": profile and base64.b64encode(profile_bytes(profile)).decode(),
        "outside_ecg": cleaner.outside_ecg,
        "given": [event._asdict() for event in given],
        "scales": layout.scales.tolist(),
        "info": layout.info.to_json_dict(),
    }


def read_log(texts: Iterable[tuple[float, str]], path: Path) -> list[Part]:
    """The parts, from the samples of the log's stream. Unknown kinds of entry are skipped."""
    log = _Log()
    try:
        for stamp, text in texts:
            _take(log, json.loads(text), stamp)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: the record of its run is damaged; `clean` it with --fresh."
        ) from error
    return [part for part in log.parts if part.legs]


def _take(log: _Log, entry: Entry, stamp: float) -> None:
    match entry["kind"]:
        case "session":
            log.version = str(entry["version"])
            if entry["format"] > _FORMAT:
                raise InputError(
                    f"its run is recorded in format {entry['format']}, and this release reads up "
                    f"to {_FORMAT}. Upgrade streamclean, or `clean` it with --fresh."
                )
        case "source":
            overrides = Overrides(*(entry[key] for key in ("labels", "unit", "sfreq", "info")))
            log.parts.append(Part(int(entry["stream"]), overrides, log.version))
        case "cleaner":
            log.parts[-1].legs.append(_leg(entry))
        case "command" | "heartbeat":
            event, legs = Event(**entry), log.parts[-1].legs
            # By its sample, since the last events of one Cleaner may follow the next one's start.
            leg = next((leg for leg in reversed(legs) if leg.since <= event.reported), legs[0])
            leg.given.append(event)
        case "lost":
            log.parts[-1].n_lost += int(entry["samples"])
        case "marker":
            log.parts[-1].markers.append((str(entry["text"]), stamp, int(entry["sample"])))


def _leg(entry: Entry) -> Leg:
    if unknown := entry["settings"].keys() - {setting.name for setting in fields(Settings)}:
        raise InputError(
            f"it was recorded with the setting {min(unknown)!r}, which this release does not "
            "have. Upgrade streamclean, or `clean` it with --fresh."
        )
    info, profile = mne.Info.from_json_dict(entry["info"]), entry["profile"]
    return Leg(
        info,
        np.array(entry["scales"], float).reshape(info["nchan"]),
        Settings(**entry["settings"]),
        profile and profile_from_bytes(base64.b64decode(profile), "its profile"),
        entry["outside_ecg"],
        int(entry["first"]),
        int(entry["since"]),
        [Event(**event) for event in entry["given"]],
    )
