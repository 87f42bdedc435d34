"""The `Info` of a cleaned recording: its bad channels, its filters, and how it was made."""

import json
from dataclasses import asdict
from typing import Any

import mne
import numpy as np

from streamclean.batch.annotations import spans
from streamclean.batch.cleaning import Cleaning
from streamclean.mne_private import unlocked
from streamclean.online.geometry.maxwell_filter import record_sss
from streamclean.online.settings import Settings
from streamclean.recording.provenance import provenance


def cleaned_info(cleaning: Cleaning) -> mne.Info:
    cleaner = cleaning.cleaner
    info, settings = cleaner.info.copy(), cleaner.settings
    time_bad = dict.fromkeys(info["ch_names"], 0)
    for event, stop in spans(cleaning.events, cleaning.n_samples):
        if event.kind == "bad_channel" and event.channel in time_bad:
            time_bad[event.channel] += stop - event.sample
    bad_now = set(cleaner.bads)
    info["bads"] = [
        name for name, time in time_bad.items() if name in bad_now or 2 * time > cleaning.n_samples
    ]
    with unlocked(info):
        info["highpass"] = max(info["highpass"], settings.highpass or 0.0)
        info["lowpass"] = min(info["lowpass"], settings.lowpass or np.inf)
        if settings.average_reference and "eeg" in cleaner.roles.values():
            info["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
    if settings.sss:
        record_sss(info, settings)
    for proj in info["projs"] if settings.apply_projs else ():
        proj["active"] = True
    lines = info["description"], json.dumps({"streamclean": _details(cleaning)}), history(cleaning)
    info["description"] = "\n".join(filter(None, lines))
    return info


def changed_from_default(settings: Settings) -> dict[str, Any]:
    defaults = asdict(Settings())
    return {name: value for name, value in asdict(settings).items() if value != defaults[name]}


def history(cleaning: Cleaning) -> str:
    """One line for people."""
    about = provenance(cleaning.cleaner.settings, cleaning.profile)
    chosen, n_commands = changed_from_default(cleaning.cleaner.settings), len(cleaning.commands)
    used = [
        chosen and f"the settings {json.dumps(chosen)}",
        about["profile"] and f"the profile {about['profile']['sha256']}",
        cleaning.cleaner.outside_ecg and f"the ECG of {json.dumps(cleaning.cleaner.outside_ecg)}",
        n_commands and f"{n_commands} command{'s' * (n_commands > 1)} of the operator",
    ]
    return (
        f"Cleaned by streamclean {about['version']}{' in two passes' * cleaning.two_pass} with "
        + (" and ".join(map(str, filter(None, used))) or "the default settings")
    )


def _details(cleaning: Cleaning) -> dict[str, Any]:
    """All of it, for programs."""
    cleaner = cleaning.cleaner
    return provenance(cleaner.settings, cleaning.profile) | {
        "two_pass": cleaning.two_pass,
        "ecg_stream": cleaner.outside_ecg,
        "stages": [stage.name for stage in cleaner.stages if stage.active],
        "commands": [
            {"command": event.reason, "channel": event.channel, "sample": int(event.sample)}
            for event in cleaning.commands
        ],
    }
