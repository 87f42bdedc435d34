"""Profiles on disk: a NumPy `.npz` archive of plain arrays, with a format version."""

import io
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamclean.errors import InputError
from streamclean.files.atomic import atomic_path
from streamclean.online.profile import ARTIFACTS, PATTERNS, Profile

_FORMAT, _VERSION = "streamclean-profile", 2  # 1 lacks the gate's patterns and `signed`
_MOST_BYTES = 200_000_000  # unpacked; the largest array that can be cleaned needs 135 MB


def write_profile(path: str | PathLike[str], profile: Profile, overwrite: bool = False) -> None:
    """Save `profile`. The file appears whole or not at all."""
    with atomic_path(path, overwrite) as temporary:
        Path(temporary).write_bytes(profile_bytes(profile))


def read_profile(path: str | PathLike[str]) -> Profile:
    """Open a profile that this or any earlier release wrote."""
    try:
        with open(path, "rb") as file:
            return _read(file, str(Path(path)))
    except OSError as error:
        raise InputError(
            f"Cannot read the profile {Path(path)}: {error.strerror}. Check the path."
        ) from error


def profile_bytes(profile: Profile) -> bytes:
    """The contents of a profile's file."""
    arrays: dict[str, Any] = {
        "format": _FORMAT,
        "version": _VERSION,
        "ch_names": profile.ch_names,
        "ch_types": profile.ch_types,
        "covariance": profile.covariance,
        "seconds": profile.seconds,
        "signed": profile.signed,
    }
    for kind in PATTERNS:
        arrays[f"{kind}_patterns"] = profile.patterns.get(kind, np.empty(0))
    for kind in ARTIFACTS:
        arrays[f"{kind}_mixture"] = profile.mixtures[kind]
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def profile_from_bytes(data: bytes, name: str) -> Profile:
    """The inverse of `profile_bytes`. Errors call the profile `name`."""
    return _read(io.BytesIO(data), name)


def _read(file: IO[bytes], name: str) -> Profile:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
        file.seek(0)
        with np.load(file, allow_pickle=False) as arrays:
            if str(arrays["format"]) != _FORMAT:
                raise ValueError("another format")
            if (version := int(arrays["version"])) <= _VERSION:
                return _from_arrays(arrays, version)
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
            f"{name} is not a streamclean profile, or is damaged. Make one with --save-profile."
        ) from error
    raise InputError(
        f"{name} has profile format {version}, and this release reads up to {_VERSION}. "
        "Upgrade streamclean."
    )


def _from_arrays(arrays: Any, version: int) -> Profile:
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
    patterns = dict.fromkeys(PATTERNS, np.empty((0, n)))
    for kind in PATTERNS if version > 1 else ARTIFACTS:
        patterns[kind] = numbers(f"{kind}_patterns", -1, n)
    mixtures = {kind: numbers(f"{kind}_mixture", n) for kind in ARTIFACTS}
    signed = version > 1 and bool(arrays["signed"])
    return Profile(names, types, covariance, seconds, patterns, mixtures, signed)
