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


def test_a_live_start_loads_no_slow_library_and_every_kernel_before_the_first_sample():
    code = """
import gc, sys
import streamclean.cli.demo, streamclean.cli.run, streamclean.live.session, streamclean.lsl.player
import streamclean.simulation.reduction
from streamclean.compiling.dispatcher import Kernel

def loaded():
    return sorted((k.__name__, len(k.signatures)) for k in gc.get_objects() if type(k) is Kernel)

raw = streamclean.simulate("eeg", 30, 250, failures=[("C3", "noisy", 10)])
with streamclean.Cleaner(raw.info) as cleaner:
    at_first = loaded()
    cleaner.process(raw.get_data())
print(sorted(set(loaded()) - set(at_first)))
print([name for name in sys.argv[1:] if name in sys.modules])
"""
    slow = ["aiohttp", "joblib", "matplotlib", "mne_lsl", "rich", "scipy.signal", "scipy.stats"]
    command = [sys.executable, "-c", code, *slow]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert result.stdout.splitlines() == ["[]", "[]"], result.stderr
