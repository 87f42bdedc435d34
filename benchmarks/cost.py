"""What `Cleaner.process` costs, beside one SciPy filter and one dense projector."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import mne
import numpy as np
import psutil
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.tables import print_table
from streamclean import Cleaner, simulate
from streamclean.kernels.jit import Floats

SIZES = [(8, 250), (64, 1000), (306, 1000), (256, 5000), (1024, 1000)]  # sensors, Hz
LOOP, LEARNING, TIMED = 10, 30, 10  # s of simulated data, fed before timing, and timed
LONG_RUN = (1, 10, 30)  # minutes


def recording(n_sensors: int, sfreq: int) -> tuple[mne.Info, Floats]:
    """Frames (n_times, n_sensors + 2 leads) of MEG, or of a cap filled in between electrodes."""
    raw = simulate("meg" if n_sensors == 306 else "eeg", LOOP, sfreq, muscle=0, blink_rate=24)
    if n_sensors == 306:
        return raw.info, np.ascontiguousarray(raw.get_data().T)
    rng, cap = np.random.default_rng(0), raw.get_data("eeg")
    places = np.linspace(0, len(cap) - 1, n_sensors)
    mixing = np.maximum(0, 1 - np.abs(places[:, np.newaxis] - np.arange(len(cap))))
    frames = rng.normal(0, 1e-6, (raw.n_times, n_sensors + 2))
    frames[:, :-2] += cap.T @ mixing.T
    frames[:, -2:] = raw.get_data(["EOG", "ECG"]).T
    return mne.create_info(n_sensors + 2, sfreq, ["eeg"] * n_sensors + ["eog", "ecg"]), frames


def paced(step: Callable[[Floats], object], frames: Floats, size: int, sfreq: int) -> list[float]:
    """Feed `step` as an amplifier would: median and 99th percentile in µs, and % of one core."""
    n_chunks = TIMED * sfreq // size
    costs, start, cpu = np.empty(n_chunks), time.perf_counter(), time.process_time()
    for index in range(n_chunks):
        time.sleep(max(0, start + index * size / sfreq - time.perf_counter()))
        chunk, before = frames[index * size :][:size].T, time.perf_counter()
        step(chunk)
        costs[index] = time.perf_counter() - before
    share = (time.process_time() - cpu) / TIMED
    return [*(1e6 * np.percentile(costs, [50, 99])), 100 * share]


def megabytes() -> float:
    return psutil.Process().memory_info().rss / 1e6


def measure(n_sensors: int, sfreq: int) -> list[list[object]]:
    mne.set_log_level("ERROR")
    info, frames = recording(n_sensors, sfreq)
    sections = signal.butter(4, [1, 35], "band", fs=sfreq, output="sos")
    memory, matrix = np.zeros((4, info["nchan"], 2)), np.eye(info["nchan"])

    def peer(chunk: Floats) -> Floats:
        filtered, memory[:] = signal.sosfilt(sections, chunk, zi=memory)
        return matrix @ filtered

    Cleaner(mne.create_info(["Fp1", "Fp2", "ECG"], sfreq, "eeg")).close()  # loads the kernels
    rows, before = [], megabytes()
    with Cleaner(info) as cleaner:
        for piece in np.split(frames, 2 * LOOP) * (LEARNING // LOOP):
            cleaner.process(piece.T)
        for size in (1, max(2, sfreq // 100)):
            ours = paced(cleaner.process, frames, size, sfreq)
            size_now = megabytes() - before
            with threadpool_limits(1):
                theirs = paced(peer, frames, size, sfreq)
            rows.append([f"{n_sensors} × {sfreq} Hz", size, *ours, size_now, *theirs])
        if not cleaner.projs:
            raise RuntimeError("No projector was learned, so these costs would flatter.")
    return rows


def long_run() -> list[list[object]]:
    mne.set_log_level("ERROR")
    (info, frames), rows = recording(306, 1000), []
    with Cleaner(info) as cleaner:
        for minute in range(1, max(LONG_RUN) + 1):
            cpu = time.process_time()
            for piece in np.split(frames, 2 * LOOP) * (60 // LOOP):
                cleaner.process(piece.T)
            if minute in LONG_RUN:
                rows.append([minute, time.process_time() - cpu, megabytes()])
    return rows


def main() -> None:
    # A process for each size, so that memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [row for size in SIZES for row in pool.submit(measure, *size).result()]
        columns = ["Sensors × rate", "Chunk", "Median, µs", "99 %, µs", "CPU, %", "MB"]
        columns += ["Peer median, µs", "Peer 99 %, µs", "Peer CPU, %"]
        print_table("Cost of a chunk, paced in real time", columns, rows)
        columns = ["Minute of data", "CPU, s", "Process, MB"]
        print_table("306 × 1000 Hz over time, unpaced", columns, pool.submit(long_run).result())


if __name__ == "__main__":
    main()
