"""Where compiled code is kept. This module loads quickly, and without Numba."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent.parent
_STAND_IN = "streamclean-numba"  # names a folder that we chose for Numba, not the user


def kernel_folders() -> list[Path]:
    """Where our kernels are looked for. They are saved in the first that can be written."""
    install = "kernels-" + hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:8]
    beside, users = _PACKAGE / "kernels" / "__pycache__", _users_folder() / install
    if not (numbas := os.environ.get("NUMBA_CACHE_DIR")):
        return [beside, users]
    if Path(numbas).name.startswith(_STAND_IN):  # A read-only install may have been filled before.
        return [beside, users, Path(numbas, install)]
    return [Path(numbas, install), users]


def give_numba_a_folder() -> None:
    """See that Numba can cache MNE's functions, which it tries as they are imported.

    With no folder to write to, that import fails. On Windows it never ends: `os.access` passes a
    folder that is closed to us, and so Numba's `tempfile` tries one name after another.
    """
    if not (usual := os.environ.get("NUMBA_CACHE_DIR")):
        mne = find_spec("mne")
        usual = os.path.join(os.path.dirname(mne.origin or ""), "__pycache__") if mne else ""
    if not usual or _can_write(Path(usual)):
        return
    folder = str(_users_folder() / _STAND_IN)
    if not _can_write(Path(folder)):
        folder = tempfile.mkdtemp(prefix=_STAND_IN)
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that no reader sees a part of it; one try, unlike `tempfile`'s."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{os.urandom(6).hex()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _users_folder() -> Path:
    return platformdirs.user_cache_path("streamclean", appauthor=False)


def _can_write(folder: Path) -> bool:
    probe = folder / f"{os.urandom(6).hex()}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True
