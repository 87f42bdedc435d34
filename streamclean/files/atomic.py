"""Writing files so that they appear whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamclean.errors import InputError


def check_writable(path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Raise `InputError` now if `path` could not be written after the work is done."""
    path = Path(path)
    _check_free(path, overwrite)
    if not os.path.isdir(path.parent):
        raise InputError(f"The folder {path.parent} does not exist; create it first.")
    with _hidden_folder(path):  # only trying tells: `os.access` ignores Windows' access lists
        pass


@contextmanager
def atomic_path(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` if the block ends without an error.

    It has the same name in a hidden folder, so formats that spread over several files (split FIF,
    BrainVision) name each other rightly. All files in that folder move, `path` itself last.
    """
    path = Path(path)
    check_writable(path, overwrite)
    with _hidden_folder(path) as folder:
        try:
            yield folder / path.name
            written = sorted(folder.iterdir(), key=lambda file: file.name == path.name)
            for file in written:
                _check_free(path.with_name(file.name), overwrite)
                with file.open("r+b") as handle:
                    os.fsync(handle.fileno())
            for file in written:
                file.replace(path.with_name(file.name))
        except OSError as error:
            raise write_error(path, error) from error


def write_error(path: str | os.PathLike[str], error: OSError) -> InputError:
    """What to tell the user when writing `path` has failed with `error`."""
    if is_disk_full(error):
        return InputError(f"Cannot write {path}: the disk is full; make room, or write elsewhere.")
    return InputError(f"Cannot write {path}: {error.strerror or error}.")


def is_disk_full(error: BaseException | None) -> bool:
    """Whether `error`, or one that led to it, says that a disk or a quota is used up."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        error = error.__cause__ or error.__context__
    return False


def _check_free(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or give --overwrite.")


@contextmanager
def _hidden_folder(path: Path) -> Iterator[Path]:
    """A new folder beside `path`, with the rights that any other would get there.

    Not `tempfile`'s: on Windows it tries for ever in a folder that refuses it, and files keep its
    owner-only rights when they move out.
    """
    folder = path.parent / f".streamclean-{secrets.token_hex(6)}"
    try:
        folder.mkdir()
    except OSError as error:
        if is_disk_full(error):
            raise write_error(path, error) from error
        raise InputError(
            f"The folder {path.parent} is not writable ({error.strerror}); choose another."
        ) from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
