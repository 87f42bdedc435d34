"""`clean_raw`: a recording in memory through the live `Cleaner`."""

from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any

import mne
import numpy as np

from streamclean.batch.annotations import annotate, check_choice
from streamclean.batch.cleaned_info import cleaned_info
from streamclean.batch.cleaning import Cleaning
from streamclean.errors import InputError, printable, suggestion
from streamclean.files.reading import from_raw
from streamclean.online.profile import Profile
from streamclean.online.settings import Settings
from streamclean.recording.session_log import Leg


def clean_raw(
    raw: mne.io.BaseRaw,
    settings: Settings | None = None,
    *,
    profile: Profile | None = None,
    two_pass: bool = False,
    annotations: str = "all",
    verbose: bool | str | int | None = None,
    **changes: Any,
) -> mne.io.BaseRaw:
    """A cleaned copy of `raw`, equal to what `streamclean run` gives for the same samples.

    Any field of `Settings` can be given as a keyword, and then goes before `settings`. With
    `two_pass`, a first pass only learns, so that the opening seconds are cleaned too. Bad channels
    go to `info["bads"]`. Events become annotations, which renumbers `events_from_annotations`,
    unless `annotations` is `"bad"` (only the `BAD_` spans) or `"none"`. `verbose` is MNE's.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"raw is a {type(raw).__name__}; expected a Raw, as from read_recording.")
    check_choice(annotations)
    settings = changed_settings(settings, changes)
    with ExitStack() as stack:
        try:
            stack.enter_context(mne.use_log_level(verbose))
        except (TypeError, ValueError) as error:
            raise InputError(f"verbose is {verbose!r}; expected True, False or a level.") from error
        recording = from_raw(raw)
        original, raw, scales = raw, recording.raw, recording.layout.scales
        data = np.empty((raw.info["nchan"], raw.n_times))
        with Cleaning([(raw, Leg(raw.info, scales, settings, profile))], two_pass) as cleaning:
            for output in cleaning:
                data[:, cleaning.n_samples - len(output.muscle) : cleaning.n_samples] = output.data
        if (scales != 1).any():  # not in SI units after all: give back the unit that came, as live
            given = original.get_data()
            data = np.where(data == given * scales[:, None], given, data / scales[:, None])
        cleaned = mne.io.RawArray(data, cleaned_info(cleaning), raw.first_samp, verbose="error")
        for note in (
            *recording.layout.notes,
            *annotate(cleaned, raw, cleaning.events, annotations),
        ):
            mne.utils.logger.info(printable(note))
    return cleaned


def changed_settings(settings: Settings | None, changes: dict[str, Any]) -> Settings:
    """`settings`, or the default ones, with `changes`."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings is a {type(settings).__name__}; expected streamclean.Settings.")
    names = [setting.name for setting in fields(Settings)]
    for name in changes:
        if name not in names:
            raise InputError(f"There is no setting {name!r}; {suggestion(name, names)}")
    return replace(settings or Settings(), **changes)
