"""A long run at 306 sensors and 1 kHz, with source restarts: `python -m benchmarks.soak [MINUTES]`.

One channel counts the samples, so that any that is lost, repeated or out of order shows.
"""

import argparse
import os
import time

import mne
import numpy as np
import psutil
import pylsl

from benchmarks.streams import PATIENCE, client, running, source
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


def main(minutes: float = 20.0) -> None:
    use_loopback()
    raw = simulate("meg", 60, failures=[("MEG 1312", "noisy", 30, 45)])
    frames = raw.get_data().T.astype(np.float32)
    counter = mne.io.RawArray(np.zeros((1, 1)), mne.create_info(["Counter"], 1000.0), verbose=False)
    info = raw.crop(0, 0).add_channels([counter], force_update_info=True).info
    n_times = max(round(minutes * 60_000 / N_CONNECTIONS / CHUNK), 1) * CHUNK
    name, rows, sizes, tally = f"soak-{os.getpid()}", [], [], None
    with running("streamclean", "run", name) as child:
        process = psutil.Process(child.pid)
        for connection in range(N_CONNECTIONS):
            outlet, opened = source(name, info, f"{name}-{connection}"), time.monotonic()
            tally = tally or Tally(name)
            while not outlet.has_clients and time.monotonic() < opened + PATIENCE:
                time.sleep(0.01)
            waited, tally.lags = time.monotonic() - opened, []
            process.cpu_percent()
            play(outlet, frames, connection * n_times, n_times, tally)
            sizes.append(process.memory_info().rss / 1e6)
            sent = (connection + 1) * n_times
            load = process.cpu_percent(), sizes[-1], process.num_threads()
            lags = np.percentile(tally.lags, [50, 100])
            rows.append([connection + 1, waited, sent, tally.n_received, *lags, *load])
            outlet.close()
            time.sleep(1)
    assert tally is not None
    columns = ["Connection", "Connected in, s", "Sent", "Received", "Median lag, ms"]
    columns += ["Worst lag, ms", "CPU, %", "MB", "Threads"]
    print_table(f"Soak: {minutes:g} min at 306 sensors and 1 kHz", columns, rows)
    n_lost, growth = sent - tally.n_received, sizes[-1] / sizes[1] - 1
    print(f"{n_lost} samples lost, {tally.n_misplaced} out of place; memory {growth:+.1%}.")
    if n_lost or tally.n_misplaced or growth > _MOST_GROWTH:
        raise SystemExit(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float, nargs="?", default=20.0)
    main(parser.parse_args().minutes)
