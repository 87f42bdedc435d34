"""Finding liblsl, the library under pylsl."""

import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from streamclean.errors import InputError

_REMEDY = (
    "install liblsl 1.16 or later (conda install -c conda-forge liblsl), "
    "or set PYLSL_LIB to its file."
)


def borrow_liblsl() -> None:
    """If pylsl came without liblsl, as it does before glibc 2.35, point it to mne-lsl's copy."""
    if os.path.isfile(os.environ.get("PYLSL_LIB", "")) or _shipped("pylsl", "lib"):
        return
    if copy := _shipped("mne_lsl", "lsl/lib"):
        os.environ["PYLSL_LIB"] = str(copy)


def load_pylsl() -> ModuleType:
    """pylsl, or one line on what is wrong with its library."""
    chosen = os.environ.get("PYLSL_LIB")
    library = f"liblsl ({chosen})" if chosen else "liblsl"
    try:
        return import_module("pylsl")
    except RuntimeError as error:
        raise InputError(f"{library} is missing or cannot be loaded; {_REMEDY}") from error
    except AttributeError as error:  # It lacks a function that pylsl binds.
        raise InputError(f"{library} is too old; {_REMEDY}") from error


def _shipped(package: str, folder: str) -> Path | None:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return None
    files = sorted(Path(spec.origin).parent.joinpath(folder).glob("*lsl*"))
    return next((file for file in files if {".so", ".dll", ".dylib"} & set(file.suffixes)), None)
