"""Where EEG electrodes sit: from a montage, from the data, or from their labels."""

import warnings
from pathlib import Path

import mne
import numpy as np

from streamclean.channels.labels import scalp_position
from streamclean.errors import InputError, suggestion
from streamclean.kernels.jit import Floats, Ints
from streamclean.online.geometry.meg import (
    UNREADABLE,
    USUAL_CENTRE,
    plain_copy,
    sensor_positions,
    sphere_centre,
)

_ENOUGH_TO_FIT = 12  # electrodes; fewer may lie in a ring or a patch, which fits any sphere
_STRAY = 2.5  # times the distance from their middle within which most electrodes lie


def electrode_directions(info: mne.Info, picks: Ints, montage: str | None) -> tuple[Floats, str]:
    """Unit vectors (n_picks, 3) from the head's centre, NaN where unknown, and their source."""
    names = [info.ch_names[pick] for pick in picks]
    if montage is not None:
        directions = _look_up(_read_montage(montage), names)
        if np.isnan(directions).all():
            raise InputError(
                f"montage {montage!r} has none of the EEG channels, such as {names[0]!r}; "
                "choose another, or name the channels with --labels."
            )
        return directions, f"montage {montage}"
    own, standard = _directions(sensor_positions(info, picks)), _standard_directions(names)
    n_own, n_standard = (np.isfinite(found[:, 0]).sum() for found in (own, standard))
    # A whole standard cap tells the centre better than a few measured points do.
    if n_own > n_standard or n_own >= _ENOUGH_TO_FIT:
        return own, "the data"
    return standard, "standard labels"


def _standard_directions(names: list[str]) -> Floats:
    """The directions of the 10-05 positions among `names`, if the cap follows that system."""
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # since MNE 1.13
    directions = _look_up(_read_montage("colin27_1005" if renamed else "standard_1005"), names)
    # BioSemi's A1 to H32 include a C3 that is somewhere else, and Fp1-F7, F7-T7... are no points.
    references = {scalp_position(name.partition("-")[2]) for name in names} - {None}
    if np.isnan(directions[:, 0]).mean() > 0.5 or len(references) > 1:
        directions[:] = np.nan
    return directions


def _read_montage(montage: str) -> mne.channels.DigMontage:
    """The built-in montage of that name, else the one in that file."""
    built_in = mne.channels.get_builtin_montages()
    path = Path(montage).expanduser()
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # MNE still reads names that it has replaced.
        if not path.is_file():
            by_lower_case = {name.lower(): name for name in built_in}
            try:
                return mne.channels.make_standard_montage(
                    by_lower_case.get(montage.lower(), montage)
                )
            except ValueError:
                raise InputError(
                    f"montage {montage!r} is neither a file nor one of MNE's montages; "
                    + suggestion(montage, built_in)
                ) from None
        try:
            if path.suffix.lower() == ".fif":
                return mne.channels.read_dig_fif(path)
            with plain_copy(path) as copy:
                return mne.channels.read_custom_montage(copy)
        except (*UNREADABLE, SyntaxError) as error:
            raise InputError(
                f"montage {montage!r} cannot be read ({error}); expected electrode positions in a "
                "format that MNE reads, such as .sfp, .elc, .bvef, .loc or .csv."
            ) from error


def _look_up(montage: mne.channels.DigMontage, names: list[str]) -> Floats:
    """The directions of `names`, matched regardless of case, or else by their 10-05 position."""
    positions = montage.get_positions()["ch_pos"] or {}
    directions = _directions(np.array(list(positions.values()), float).reshape(-1, 3))
    labelled = list(zip(positions, directions, strict=True))
    by_place = {scalp_position(label) or "": direction for label, direction in labelled}
    by_name = {label.strip().upper(): direction for label, direction in labelled}
    unknown = np.full(3, np.nan)
    return np.array(
        [
            by_name.get(name.strip().upper(), by_place.get(scalp_position(name) or "?", unknown))
            for name in names
        ]
    )


def _directions(positions: Floats) -> Floats:
    """Unit vectors from the centre of `positions` (n, 3); NaN for one that is missing or zero."""
    placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    directions = np.full(positions.shape, np.nan)
    if len(np.unique(positions[placed], axis=0)) > 1:  # Some apps put every electrode in one spot.
        # One point far from the head, such as a lead on the chest, would drag the centre along.
        distances = np.linalg.norm(positions - np.median(positions[placed], axis=0), axis=1)
        placed &= distances <= _STRAY * np.quantile(distances[placed], 0.75)
        enough = placed.sum() >= _ENOUGH_TO_FIT
        outward = positions[placed] - (sphere_centre(positions[placed]) if enough else USUAL_CENTRE)
        directions[placed] = outward / np.linalg.norm(outward, axis=1, keepdims=True)
    return directions
