"""liblsl's configuration. It is read once, at first use, so these calls have to come first.

If liblsl cannot open the file that it is given, it silently uses the whole network.
"""

import atexit
import ctypes
import logging
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from streamclean.errors import InputError
from streamclean.lsl.library import load_pylsl

LOOPBACK = Path(__file__).resolve().with_name("loopback.cfg")
_USUAL_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
# On Windows, liblsl takes paths in the ANSI code page, of which only ASCII is the same everywhere.
_NEEDS_ASCII = sys.platform == "win32"
_PLACES_FOR_A_COPY = ("TEMP", "PUBLIC", "ProgramData")


def use_loopback() -> None:
    """Keep LSL discovery on this machine, for pylsl, mne-lsl and child processes."""
    if not _is_readable(LOOPBACK):
        raise FileNotFoundError(f"{LOOPBACK} cannot be read; install streamclean again.")
    os.environ["LSLAPICFG"] = _path_for_liblsl(LOOPBACK)


def configure(local: bool) -> None:
    """Set liblsl up for a command: on loopback if `local`, else as the user has configured it."""
    is_configured = True
    if local:
        use_loopback()
    else:
        is_configured = _use_users_file()
    pylsl = load_pylsl()
    if not is_configured:
        # The defaults, without liblsl's chatter across our status line. Before 1.17.7 it stays.
        with suppress(NotImplementedError):
            pylsl.set_config_content("[log]\nlevel = -3\n")


def _use_users_file() -> bool:
    """See that liblsl can open the file that it would look for; false if there is none."""
    chosen = os.environ.get("LSLAPICFG")
    if chosen and not _is_readable(chosen):
        logging.getLogger("streamclean").warning(
            f"LSLAPICFG names {chosen!r}, which cannot be read, so LSL may use the whole network."
        )
    for path in filter(_is_readable, [chosen or "", *map(os.path.expanduser, _USUAL_FILES)]):
        if (usable := _path_for_liblsl(Path(path))) != str(Path(path)):
            os.environ["LSLAPICFG"] = usable
        return True
    return False


def _is_readable(path: str | Path) -> bool:
    try:
        with open(path, "rb"):
            return True
    except OSError:
        return False


@cache
def _path_for_liblsl(path: Path) -> str:
    if not _NEEDS_ASCII or str(path).isascii():
        return str(path)
    if (short := _short_name(path)).isascii():
        return short
    for folder in _new_ascii_folders():
        with suppress(OSError):
            return str(shutil.copyfile(path, folder / "lsl_api.cfg"))
    raise InputError(
        f"liblsl cannot open {path}, and would use the whole network; "
        "set TEMP to a folder whose name has only the letters A to Z."
    )


def _new_ascii_folders() -> Iterator[Path]:
    """Empty folders, which last as long as this process."""
    for place in filter(None, map(os.environ.get, _PLACES_FOR_A_COPY)):
        folder = Path(_short_name(Path(place)), f"streamclean-{os.urandom(6).hex()}")
        if str(folder).isascii():
            try:
                folder.mkdir(0o700)
            except OSError:
                continue
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            yield folder


def _short_name(path: Path) -> str:
    """Windows' 8.3 name for `path`, on the drives that keep them."""
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(32768)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name)):
            return name.value
    return str(path)
