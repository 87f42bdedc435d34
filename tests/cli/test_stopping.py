"""Requests to stop, in a process of their own."""

import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, signal, threading, time
from streamclean.cli.stopping import stop_requests
{before}
asked = threading.Event()
with stop_requests(asked.set):
    {request}
    time.sleep(0.5)  # for saving
    print("saved" if asked.is_set() else "going on", flush=True)
"""
# What Windows calls, in a thread of its own, when the console closes. It then ends the process.
CLOSE = (
    "threading.Thread(target=lambda: (ctypes.windll.kernelbase.CtrlRoutine(2), "
    "ctypes.windll.kernel32.ExitProcess(0))).start(); asked.wait(60)"
)
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
elsewhere = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")


def raising(*names):
    return "; ".join(f"signal.raise_signal(signal.{name})" for name in names)


@pytest.mark.parametrize(
    ("before", "request_", "printed"),
    [
        ("", raising("SIGTERM", "SIGINT"), "saved"),
        ("", raising("SIGINT", "SIGINT"), ""),
        pytest.param(
            "signal.signal(1, signal.SIG_DFL)",
            raising("SIGHUP", "SIGHUP"),
            "saved",
            marks=elsewhere,
        ),
        pytest.param(
            "signal.signal(1, signal.SIG_IGN)", raising("SIGHUP"), "going on", marks=elsewhere
        ),
        pytest.param("", raising("SIGBREAK"), "saved", marks=on_windows),
        pytest.param("", CLOSE, "saved", marks=on_windows),
    ],
    ids=["once each", "second Ctrl-C", "hang-up", "nohup", "Ctrl-Break", "console closes"],
)
def test_there_is_time_to_save_unless_ctrl_c_comes_twice(before, request_, printed):
    program = PROGRAM.format(before=before, request=request_)
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.strip() == printed, result.stderr
