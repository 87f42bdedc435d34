import os
import subprocess
import sys

import pytest

# Windows with closed folders: `os.access` passes them, and `tempfile` then tries for ever.
CLOSED_FOLDERS = """
import os, pathlib, sys, tempfile
import platformdirs

def is_closed(path):
    return any(name in pathlib.Path(path).parts for name in sys.argv[1:])

def refuse(event, args):
    writes = event == "open" and args[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and isinstance(args[0], str | os.PathLike) and is_closed(args[0]):
        raise PermissionError(13, "Access is denied")

def temporary_file(dir, real=tempfile.TemporaryFile):
    return sys.exit(f"This would hang in {dir}.") if is_closed(dir) else real(dir=dir)

sys.addaudithook(refuse)
tempfile.TemporaryFile = temporary_file
platformdirs.user_cache_path = lambda *_, **__: pathlib.Path("users-cache").resolve()

import streamclean
import mne, numpy as np
from streamclean.compiling import cache
from streamclean.kernels.damaged import dot
cache.KernelCache._read = lambda self, name: None
print(mne.transforms.quat_to_rot(np.zeros(3)).trace(), dot(np.ones(2), np.ones(2)))
"""


@pytest.mark.parametrize("closed", [["__pycache__"], ["__pycache__", "users-cache"]])
def test_folders_that_cannot_be_written_neither_hang_nor_stop_us(tmp_path, closed):
    result = subprocess.run(
        [sys.executable, "-c", CLOSED_FOLDERS, *closed],
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == ["3.0", "2.0"], result.stderr
    assert len(list(tmp_path.rglob("*.kernel"))) == ("users-cache" not in closed)
