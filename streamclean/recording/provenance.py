"""How data were cleaned, for the headers of streams, cleaned files and reports."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from importlib.metadata import version
from typing import Any

import numpy as np

from streamclean.online.profile import Profile
from streamclean.online.settings import Settings

_DIGITS = 12  # of a profile's fingerprint


def provenance(settings: Settings, profile: Profile | None) -> dict[str, Any]:
    """The version, every setting and the profile, as JSON can hold them."""
    about = None
    if profile is not None:
        about = {"sha256": fingerprint(profile), "seconds": round(float(profile.seconds), 1)}
    return {"version": version("streamclean"), "settings": asdict(settings), "profile": about}


def fingerprint(profile: Profile) -> str:
    """Tells profiles apart by what they hold, whatever their files are called."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, Mapping):
            for key in sorted(value):
                add(key)
                add(value[key])
        elif isinstance(value, np.ndarray | float | int):
            digest.update(np.asarray(value, "<f8").tobytes())
        else:
            digest.update(json.dumps(value).encode())

    for field in fields(profile):
        add(getattr(profile, field.name))
    return digest.hexdigest()[:_DIGITS]
