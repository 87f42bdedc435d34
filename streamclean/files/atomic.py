"""Writing files so that they appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamclean.errors import InputError


def check_writable(path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Raise `InputError` now if `path` could not be written after the work is done."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or give --overwrite.")
    if not os.path.isdir(path.parent):
        raise InputError(f"The folder {path.parent} does not exist; create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} is not writable; choose another.")


@contextmanager
def atomic_path(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` if the block ends without an error.

    It has the same name in a hidden folder, so formats that spread over several files (split FIF,
    BrainVision) name each other rightly. All files in that folder move, `path` itself last.
    """
    path = Path(path)
    check_writable(path, overwrite)
    try:
        with tempfile.TemporaryDirectory(prefix=".streamclean-", dir=path.parent) as folder:
            yield Path(folder, path.name)
            written = sorted(Path(folder).iterdir(), key=lambda file: file.name == path.name)
            for file in written:
                check_writable(path.with_name(file.name), overwrite)
                with file.open("r+b") as handle:
                    os.fsync(handle.fileno())
            for file in written:
                file.replace(path.with_name(file.name))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
