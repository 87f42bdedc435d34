"""Time from the command to its first clean sample, on a first start and on later ones."""

import os
import statistics
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from subprocess import DEVNULL, run

import mne
import numpy as np
import pylsl

from benchmarks.streams import PATIENCE, client, running, source
from benchmarks.tables import print_table
from streamclean import simulate
from streamclean.lsl.config import use_loopback

_N_WARM_STARTS = 5
_CHUNK_SECONDS = 0.01


def first_sample(name: str, *arguments: str) -> float:
    """Seconds until a client, which is looking already, has a sample of NAME-clean."""
    start = time.perf_counter()
    with running("streamclean", *arguments):
        if client(f"{name}-clean").pull_sample(PATIENCE)[0] is None:
            raise RuntimeError(f"{name}-clean has sent nothing.")
        return time.perf_counter() - start


def demo() -> float:
    name = _new_name()
    return first_sample(name, "demo", "--no-browser", "--name", name)


def run_on(info: mne.Info) -> float:
    with _amplifier(info) as name:
        return first_sample(name, "run", name)


def python(*arguments: str) -> float:
    start = time.perf_counter()
    run([sys.executable, *arguments], stdout=DEVNULL, check=True)
    return time.perf_counter() - start


def cold_and_warm(start: Callable[[], float]) -> list[float]:
    """With an empty cache of kernels, MNE's included; then the median with that cache."""
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        return [start(), statistics.median(start() for _ in range(_N_WARM_STARTS))]


@contextmanager
def _amplifier(info: mne.Info) -> Iterator[str]:
    name, stopping = _new_name(), threading.Event()
    outlet = source(name, info, name)
    sizes = [1e-5 if kind in ("eeg", "eog", "ecg") else 1e-12 for kind in info.get_channel_types()]
    shape = round(_CHUNK_SECONDS * info["sfreq"]), len(sizes)

    def send() -> None:
        rng = np.random.default_rng(0)
        while not stopping.wait(_CHUNK_SECONDS):
            stamps = pylsl.local_clock() + np.arange(-shape[0], 0) / info["sfreq"]
            outlet.push(rng.normal(size=shape) * sizes, stamps)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield name
    finally:
        stopping.set()
        sender.join()


def _new_name() -> str:
    return f"start-{uuid.uuid4().hex[:8]}"


def main() -> None:
    use_loopback()
    eeg, meg = (simulate(kind, duration=2).info for kind in ("eeg", "meg"))
    headset = mne.create_info(["TP9", "AF7", "AF8", "TP10"], 256, "eeg")
    starts = {
        "demo": demo,
        "run, 4 electrodes": lambda: run_on(headset),
        "run, 32 electrodes with EOG and ECG": lambda: run_on(eeg),
        "run, 306 MEG sensors": lambda: run_on(meg),
        "--help": lambda: python("-m", "streamclean", "--help"),
        "Peer: importing mne-lsl's StreamLSL": lambda: python("-c", "import mne_lsl.stream"),
    }
    rows = [[title, *cold_and_warm(start)] for title, start in starts.items()]
    print_table("Start", ["Command", "First start, s", "Later starts, s"], rows)


if __name__ == "__main__":
    main()
