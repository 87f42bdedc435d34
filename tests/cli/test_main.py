import os
import subprocess
import sys

import streamclean


def test_names_outside_the_code_page_of_redirected_output_are_spelled_out(tmp_path):
    raw = streamclean.simulate("eeg", duration=3)
    names = ["Łukasz_raw.fif", "Zoë_raw.fif"]
    for name in names:
        raw.save(tmp_path / name)
    (tmp_path / "out").mkdir()
    result = subprocess.run(
        [sys.executable, "-m", "streamclean", "clean", *names, "-o", "out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="cp1252",
    )
    assert result.returncode == 0, result.stderr
    assert "\\u0141ukasz" in result.stdout
    assert "Zoë" in result.stdout
    assert len(list((tmp_path / "out").glob("*.fif"))) == 2
