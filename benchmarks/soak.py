"""A long run at 306 sensors and 1 kHz, with source restarts: `python -m benchmarks.soak [MINUTES]`.

Recording, band power, OSC and the monitor are on; the temporary file grows by 160 MB a minute.
One channel counts the samples, so that any that is lost, repeated or out of order shows.
"""

import argparse
import os
import re
import time
from pathlib import Path

import mne
import numpy as np
import psutil
import pylsl
import pyxdf

from benchmarks.streams import PATIENCE, client, running, session_flags, source
from benchmarks.tables import print_table
from streamclean import simulate
from streamclean.lsl.config import use_loopback
from streamclean.lsl.outlet import Outlet
from streamclean.lsl.quality import SUMMARY

N_CONNECTIONS = 10
CHUNK = 10  # samples
_MOST_GROWTH = 0.05  # of the memory, from the end of the second connection to the last


class Tally:
    """A client of the clean and quality streams, which checks the counter."""

    def __init__(self, name: str) -> None:
        self.n_received = self.n_misplaced = 0
        self.lags: list[float] = []
        self._clean, self._quality = client(f"{name}-clean"), client(f"{name}-quality")
        self._next = 0

    def read(self, timeout: float = 0.0) -> None:
        counts = self._clean.pull_chunk(timeout, 256)[0][:, -1]
        if len(counts):
            self.n_received += len(counts)
            self.n_misplaced += int(np.sum(np.diff(counts, prepend=self._next - 1) != 1))
            self._next = int(counts[-1]) + 1
        lags = self._quality.pull_chunk(0.0, 16)[0][:, list(SUMMARY).index("lag")]
        self.lags += (1000 * lags).tolist()


def play(outlet: Outlet, frames: np.ndarray, first: int, n_times: int, tally: Tally) -> None:
    """Send samples `first` on, in real time, and wait for the last to come back."""
    start = pylsl.local_clock()
    for offset in range(0, n_times, CHUNK):
        samples = first + offset + np.arange(CHUNK)
        stamps = start + (samples - first) / 1000
        time.sleep(max(stamps[-1] - pylsl.local_clock(), 0))
        outlet.push(np.column_stack([frames[samples % len(frames)], samples]), stamps)
        tally.read()
    deadline = time.monotonic() + 10
    while tally.n_received < first + n_times and time.monotonic() < deadline:
        tally.read(0.05)


def reads(process: psutil.Process, outlet: Outlet) -> bool:
    """Whether `process` is connected to `outlet`, whose other client is the monitor."""
    ports = re.findall(r"<v[46]data_port>(\d+)<", outlet.xml)
    peers = [link.raddr for link in process.net_connections("tcp") if link.raddr]
    return outlet.has_clients and any(str(peer.port) in ports for peer in peers)


def recorded_counts(path: Path, name: str) -> np.ndarray:
    """The source's counter, as pyxdf reads it."""

    def last_channel(values: np.ndarray, stamps: np.ndarray, header: dict, _number: int) -> tuple:
        return values[:, -1:].copy(), stamps, header  # or the whole file would be in memory

    wanted = {"select_streams": [{"name": name}], "on_chunk": last_channel}
    (stream,), _ = pyxdf.load_xdf(path, dejitter_timestamps=False, **wanted)
    return stream["time_series"][:, 0]


def main(minutes: float = 20.0) -> None:
    use_loopback()
    raw = simulate("meg", 60, failures=[("MEG 1312", "noisy", 30, 45)])
    frames = raw.get_data().T.astype(np.float32)
    counter = mne.io.RawArray(np.zeros((1, 1)), mne.create_info(["Counter"], 1000.0), verbose=False)
    info = raw.crop(0, 0).add_channels([counter], force_update_info=True).info
    n_times = max(round(minutes * 60_000 / N_CONNECTIONS / CHUNK), 1) * CHUNK
    name, rows, sizes, tally = f"soak-{os.getpid()}", [], [], None
    with session_flags() as (path, flags), running("streamclean", "run", name, *flags) as child:
        process = psutil.Process(child.pid)
        for connection in range(N_CONNECTIONS):
            outlet, opened = source(name, info, f"{name}-{connection}"), time.monotonic()
            tally = tally or Tally(name)
            while not reads(process, outlet) and time.monotonic() < opened + PATIENCE:
                time.sleep(0.01)
            waited, tally.lags = time.monotonic() - opened, []
            time.sleep(0.5)  # The first connection only fetches the header.
            process.cpu_percent()
            play(outlet, frames, connection * n_times, n_times, tally)
            sizes.append(process.memory_info().rss / 1e6)
            sent = (connection + 1) * n_times
            load = process.cpu_percent(), sizes[-1], process.num_threads()
            lags = np.percentile(tally.lags, [50, 100])
            rows.append([connection + 1, waited, sent, tally.n_received, *lags, *load])
            outlet.close()
            time.sleep(1)
        child.kill()  # the hardest end that a recording can have
        child.wait()
        recorded = recorded_counts(path, name)
    assert tally is not None
    columns = ["Connection", "Connected in, s", "Sent", "Received", "Median lag, ms"]
    columns += ["Worst lag, ms", "CPU, %", "MB", "Threads"]
    print_table(f"Soak: {minutes:g} min at 306 sensors and 1 kHz", columns, rows)
    n_lost, growth = sent - tally.n_received, sizes[-1] / sizes[1] - 1
    print(f"{n_lost} samples lost, {tally.n_misplaced} out of place; memory {growth:+.1%}.")
    is_whole = np.array_equal(recorded, np.arange(sent, dtype=np.float32))
    print(f"The recording holds {len(recorded)} samples{', all in order' * is_whole}.")
    if n_lost or tally.n_misplaced or not is_whole or growth > _MOST_GROWTH:
        raise SystemExit(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float, nargs="?", default=20.0)
    main(parser.parse_args().minutes)
