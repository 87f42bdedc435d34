import shlex
from pathlib import Path

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from streamclean.cli.main import main

FOLDER = Path(__file__).parents[2] / "replay_data"


@pytest.mark.parametrize("name", ["eeg_raw.fif", "meg_raw.fif"])
def test_the_readme_s_command_makes_the_recording(name, tmp_path, monkeypatch):
    lines = (FOLDER / "README.md").read_text("utf-8").splitlines()
    (command,) = (line for line in lines if line.startswith(f"streamclean simulate {name}"))
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, shlex.split(command)[1:]).exit_code == 0
    shipped, made = (mne.io.read_raw(folder / name).get_data() for folder in (FOLDER, tmp_path))
    assert (np.abs(made - shipped).max(axis=1) < 1e-3 * np.abs(shipped).max(axis=1)).all()
    assert (FOLDER / name).stat().st_size < 4e6
