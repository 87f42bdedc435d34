"""What the live benchmarks share: a source, a client and child processes, all on loopback."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import pylsl

from streamclean.lsl.description import describe_info, stream_type
from streamclean.lsl.outlet import Outlet

PATIENCE = 120.0  # s; a first start compiles the kernels


def source(name: str, info: mne.Info, source_id: str, unit: str = "0") -> Outlet:
    """An amplifier with these channels, in single precision."""
    desc = describe_info(info)
    for node in desc.iterfind("channels/channel/unit"):
        node.text = unit
    shape = info["nchan"], info["sfreq"]
    return Outlet(name, stream_type(info), source_id, *shape, "float32", desc)


def client(name: str) -> pylsl.StreamInlet:
    found = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
    if not found:
        raise RuntimeError(f"{name} has not come up.")
    inlet = pylsl.StreamInlet(found[0], recover=False, as_numpy=True)
    inlet.open_stream(PATIENCE)
    return inlet


@contextmanager
def running(module: str, *arguments: str) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-m", module, *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def session_flags() -> Iterator[tuple[Path, list[str]]]:
    """A file to record to, and the flags of a whole session: recording, band power, OSC, monitor.

    The monitor follows the streams, with no page open. The file is removed afterwards.
    """
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as game:
        game.bind(("127.0.0.1", 0))
        path, osc = Path(folder, "session.xdf"), f"127.0.0.1:{game.getsockname()[1]}"
        yield path, ["--record", str(path), "--osc", osc, "--monitor", "--port", "0"]
