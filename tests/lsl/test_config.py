import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamclean import InputError
from streamclean.lsl import config


@pytest.fixture
def far_config(tmp_path, monkeypatch):
    """Our configuration, as if installed on Windows under a name that liblsl cannot spell."""
    folder = tmp_path / "Łukasz"
    folder.mkdir()
    monkeypatch.setattr(config, "LOOPBACK", Path(shutil.copy(config.LOOPBACK, folder)))
    monkeypatch.setattr(config, "_NEEDS_ASCII", True)
    monkeypatch.setattr(config, "_short_name", str)  # as on a drive that keeps no short names
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])  # To have it put back.
    for place in config._PLACES_FOR_A_COPY:
        monkeypatch.setenv(place, str(folder))
    return config.LOOPBACK


@pytest.mark.parametrize("local", [True, False])
def test_a_file_that_liblsl_cannot_name_is_copied(far_config, tmp_path, monkeypatch, local):
    monkeypatch.setenv("PUBLIC", str(tmp_path / "missing"))
    monkeypatch.setenv("ProgramData", str(tmp_path))
    if not local:
        monkeypatch.setenv("LSLAPICFG", str(far_config))
    config.configure(local)
    assert os.environ["LSLAPICFG"].isascii()
    assert Path(os.environ["LSLAPICFG"]).read_bytes() == far_config.read_bytes()


def test_with_nowhere_to_copy_it_we_stop(far_config):
    with pytest.raises(InputError, match=r"whole network; set TEMP"):
        config.use_loopback()


def test_a_mistyped_lslapicfg_is_pointed_out(monkeypatch, caplog):
    monkeypatch.setenv("LSLAPICFG", "nowhere.cfg")
    config._use_users_file()
    assert "'nowhere.cfg', which cannot be read" in caplog.text


def test_liblsl_reads_the_file_from_a_folder_outside_the_code_page(tmp_path):
    folder = tmp_path / "Łukasz 脳波"
    folder.mkdir()
    marked = config.LOOPBACK.read_text().replace("[lab]", "[lab]\nSessionID = was-read")
    (folder / "loopback.cfg").write_text(marked)
    code = """
import pathlib, sys
from streamclean.lsl import config
config.LOOPBACK = pathlib.Path(sys.argv[1], "loopback.cfg")
config.configure(local=True)
import pylsl
print(pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[2], source_id="a")).get_info().session_id())
"""
    command = [sys.executable, "-c", code, str(folder), f"test-{os.urandom(6).hex()}"]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert result.stdout.strip() == "was-read", result.stderr
