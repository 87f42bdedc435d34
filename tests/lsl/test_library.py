import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pylsl
import pytest

from streamclean.lsl import config


def _list_streams(**variables):
    return subprocess.run(
        [sys.executable, "-m", "streamclean", "list", "--local"],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def test_pylsl_without_its_library_uses_that_of_mne_lsl(tmp_path):
    libraries = shutil.ignore_patterns("liblsl*", "lsl*.dll")
    shutil.copytree(Path(pylsl.__file__).parent, tmp_path / "pylsl", ignore=libraries)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    result = _list_streams(PYTHONPATH=path, PYLSL_LIB="")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("fault", ["cannot be loaded", "too old"])
def test_a_useless_library_gets_one_line(fault):
    # Any other library lacks liblsl's functions, as an old one lacks some.
    other = np._core._multiarray_umath.__file__
    if sys.platform == "win32":
        other = os.path.expandvars(r"%SystemRoot%\System32\kernel32.dll")
    result = _list_streams(PYLSL_LIB=other if fault == "too old" else __file__)
    [line] = result.stderr.splitlines()
    assert result.returncode == 1
    assert fault in line
    assert "install liblsl" in line


def test_a_library_that_cannot_be_quietened_is_used_all_the_same(monkeypatch):
    monkeypatch.setattr(config, "_use_users_file", lambda: False)
    monkeypatch.setattr(pylsl.util, "lib", object())
    with pytest.raises(NotImplementedError):
        pylsl.set_config_content("")
    config.configure(local=False)
