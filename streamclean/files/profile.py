"""Profiles on disk: a NumPy `.npz` archive of plain arrays, with a format version."""

import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from streamclean.errors import InputError
from streamclean.files.atomic import atomic_path
from streamclean.online.profile import ARTIFACTS, Profile

_FORMAT, _VERSION = "streamclean-profile", 1
_MOST_BYTES = 200_000_000  # unpacked; the largest array that can be cleaned needs 135 MB


def write_profile(path: str | PathLike[str], profile: Profile, overwrite: bool = False) -> None:
    """Save `profile`. The file appears whole or not at all."""
    arrays: dict[str, Any] = {
        "format": _FORMAT,
        "version": _VERSION,
        "ch_names": profile.ch_names,
        "ch_types": profile.ch_types,
        "covariance": profile.covariance,
        "seconds": profile.seconds,
    }
    for kind in ARTIFACTS:
        arrays[f"{kind}_patterns"] = profile.patterns[kind]
        arrays[f"{kind}_mixture"] = profile.mixtures[kind]
    with atomic_path(path, overwrite) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, **arrays)


def read_profile(path: str | PathLike[str]) -> Profile:
    """Open a profile that this or any earlier release wrote."""
    path = Path(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
        with np.load(path, allow_pickle=False) as arrays:
            if str(arrays["format"]) != _FORMAT:
                raise ValueError("another format")
            if (version := int(arrays["version"])) <= _VERSION:
                return _from_arrays(arrays)
    except OSError as error:
        raise InputError(
            f"Cannot read the profile {path}: {error.strerror}. Check the path."
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        MemoryError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is not a streamclean profile, or is damaged. Make one with --save-profile."
        ) from error
    raise InputError(
        f"{path} has profile format {version}, and this release reads up to {_VERSION}. "
        "Upgrade streamclean."
    )


def _from_arrays(arrays: Any) -> Profile:
    names, types = (tuple(map(str, arrays[key])) for key in ("ch_names", "ch_types"))
    n = len(names)

    def numbers(key: str, *shape: int) -> Any:
        values = arrays[key].astype(float, casting="same_kind").reshape(shape)
        if not np.isfinite(values).all():
            raise ValueError(f"{key} is not finite")
        return values

    covariance, seconds = numbers("covariance", n, n), float(numbers("seconds"))
    if len(types) != n or seconds < 0 or (np.diag(covariance) < 0).any():
        raise ValueError("inconsistent")
    patterns = {kind: numbers(f"{kind}_patterns", -1, n) for kind in ARTIFACTS}
    mixtures = {kind: numbers(f"{kind}_mixture", n) for kind in ARTIFACTS}
    return Profile(names, types, covariance, seconds, patterns, mixtures)
