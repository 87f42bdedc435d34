"""The status line."""

import os
import shutil
from dataclasses import replace

import mne
import pytest

from streamclean import Cleaner, LiveStatus
from streamclean.cli import terminal as module
from streamclean.cli.terminal import Terminal
from streamclean.online.results import ADVICE


@pytest.fixture
def cleaning(monkeypatch):
    monkeypatch.setattr(module, "compiled_share", lambda: None)
    with Cleaner(mne.create_info(["Fp1"], 250.0, "eeg")) as cleaner:
        return replace(cleaner.status(), usable=False, reason="lag")


def test_a_log_gets_a_line_whenever_the_reason_changes(cleaning, capsys):
    well = replace(cleaning, usable=True, reason="", warnings={"Fp1": ("mains",)}, gated_share=0.1)
    terminal = Terminal()
    terminal.show_status(LiveStatus("cleaning", cleaning=cleaning, recording="failed"))
    terminal.show_status(LiveStatus("cleaning", cleaning=well))
    down, up = capsys.readouterr().out.splitlines()
    assert down.startswith(f"RECORDING FAILED | NOT USABLE | {ADVICE['lag']}")
    assert up.startswith("cleaning | check: Fp1 (mains) | ")
    assert up.endswith("gated 10%")


def test_a_narrow_terminal_gets_the_whole_advice_once(cleaning, capsys, monkeypatch):
    monkeypatch.setattr(shutil, "get_terminal_size", lambda *_, **__: os.terminal_size((40, 24)))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    terminal = Terminal()
    for _ in range(3):
        terminal.show_status(LiveStatus("cleaning", cleaning=cleaning))
    assert capsys.readouterr().out.count(ADVICE["lag"]) == 1
