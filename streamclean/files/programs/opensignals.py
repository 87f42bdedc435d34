"""OpenSignals, for BITalino and biosignalsplux: JSON in a comment describes the columns."""

import json
import re
from dataclasses import replace
from typing import Any

from streamclean.errors import InputError
from streamclean.files.columns import Column, Table

# The supply in volts, and each sensor's nominal gain.
_BITALINO = 3.3, {"eeg": 41_782, "ecg": 1100, "emg": 1009, "eog": 2040}
_PLUX = 3.0, {"eeg": 40_000, "ecg": 1000, "emg": 1000, "eog": 2040}


def recognise(table: Table) -> Table | None:
    described = re.search(r"(?m)^#\s*(\{.*\})", table.preamble)
    if not described or '"column"' not in described[1]:
        return None
    try:
        devices = sorted(json.loads(described[1]).values(), key=lambda d: d.get("position", 0))
        names = [str(name) for device in devices for name in device["column"]]
        if len(names) != len(table.columns):
            raise ValueError(f"{len(names)} names for {len(table.columns)} columns")
        has_eeg = any("EEG" in sensor.upper() for d in devices for sensor in d.get("sensor", ()))
        named = (replace(c, name=name) for c, name in zip(table.columns, names, strict=True))
        columns = []
        for device in devices:
            columns += _typed([next(named) for _ in device["column"]], device, has_eeg)
        sfreq = float(devices[0]["sampling rate"])
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{table.path}: the OpenSignals header does not describe the table ({error})."
        ) from error
    notes = table.notes
    if any(column.unit for column in columns):
        notes += ("Converter counts are scaled by the sensors' nominal gains.",)
    return replace(table, program="OpenSignals", columns=columns, sfreq=sfreq, notes=notes)


def _typed(columns: list[Column], device: dict[str, Any], has_eeg: bool) -> list[Column]:
    """A counter and digital lines come first; one is called O1, and is an output."""
    sensors = device["sensor"]
    first = len(columns) - len(sensors)
    typed = [c.marker() if re.fullmatch(r"I\d|DI", c.name) else c.other() for c in columns[:first]]
    resolutions = device.get("resolution") or [None] * len(sensors)
    supply, gains = _BITALINO if "bitalino" in str(device.get("device")).lower() else _PLUX
    for column, sensor, bits in zip(
        columns[first:], sensors, resolutions[-len(sensors) :], strict=True
    ):
        kind = sensor[:3].lower()
        if kind not in gains:  # RAW is what the program says until it is told the sensor
            typed.append(column if kind == "raw" and not has_eeg else column.other())
        elif bits and column.is_whole():
            microvolts = (column.values / 2.0**bits - 0.5) * supply / gains[kind] * 1e6
            typed.append(replace(column, type=kind, unit="microvolts", values=microvolts))
        else:  # converted by the program
            typed.append(replace(column, type=kind))
    return typed
