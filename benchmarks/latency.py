"""From source to client through `streamclean run`, beside two relays; and the largest streams."""

import os
import time
from contextlib import ExitStack

import mne
import numpy as np
import psutil
import pylsl

from benchmarks.cost import LOOP, recording
from benchmarks.streams import client, running, session_flags, source
from benchmarks.tables import print_table
from streamclean import simulate
from streamclean.lsl.config import use_loopback

SECONDS = 30
CHUNK = 10  # samples, at 1 kHz
LARGE = [(256, 5000), (1024, 1000), (1024, 9000), (2048, 4000)]  # sensors, Hz
Route = tuple[tuple[str, ...], str]  # a command, and the suffix of the stream that it publishes
RELAY = "pylsl relay that does nothing"
ROUTES: dict[str, Route] = {
    RELAY: (("benchmarks.relays", "pylsl"), "relay"),
    "streamclean run": (("streamclean", "run"), "clean"),
    "mne-lsl StreamLSL, band-pass": (("benchmarks.relays", "mne-lsl"), "relay"),
}


def eeg_64() -> mne.io.BaseRaw:
    """62 electrodes and the two leads: the simulated cap, and mixtures of its neighbours."""
    raw = simulate("eeg", SECONDS, 1000.0)
    cap = raw.get_data("eeg")
    between = (cap[:30] + cap[1:31]) / 2 + np.random.default_rng(0).normal(0, 1e-6, cap[:30].shape)
    info = mne.create_info([f"E{number}" for number in range(30)], 1000.0, "eeg")
    return raw.add_channels([mne.io.RawArray(between, info)], force_update_info=True)


def measure(
    raw: mne.io.BaseRaw, unit: str, scale: float, routes: dict[str, Route]
) -> list[list[object]]:
    """The routes take turns within each chunk's 10 ms, so that all meet the same machine."""
    frames = raw.get_data().T / scale
    names = [f"latency-{os.getpid()}-{time.monotonic_ns()}-{turn}" for turn in range(len(routes))]
    outlets = [source(name, raw.info, name, unit) for name in names]
    with ExitStack() as stack:
        processes, inlets = [], []
        for name, (command, suffix) in zip(names, routes.values(), strict=True):
            processes.append(psutil.Process(stack.enter_context(running(*command, name)).pid))
            inlets.append(client(f"{name}-{suffix}"))
        time.sleep(4)  # for each route, and a monitor, to subscribe to its source
        for process in processes:
            process.cpu_percent()
        waits = np.empty((len(frames) // CHUNK, len(routes)))
        start = pylsl.local_clock()
        for index, turn in np.ndindex(waits.shape):
            due = start + (index + turn / len(routes)) * CHUNK / 1000
            chunk, stamps = frames[index * CHUNK :][:CHUNK], due + np.arange(CHUNK) / 1000
            time.sleep(max(due - pylsl.local_clock(), 0))
            pushed = pylsl.local_clock()
            outlets[turn].push(chunk, stamps)
            if len(inlets[turn].pull_chunk(10.0, CHUNK)[1]) < CHUNK:
                raise RuntimeError(f"A chunk did not come back from {list(routes)[turn]}.")
            waits[index, turn] = 1000 * (pylsl.local_clock() - pushed)
        loads = [(p.cpu_percent(), p.memory_info().rss / 1e6) for p in processes]
    figures = np.percentile(waits, [50, 99, 100], axis=0).T
    return [
        [route, *ours, ours[0] / figures[0, 0], *load]
        for route, ours, load in zip(routes, figures, loads, strict=True)
    ]


def keeping_up(n_sensors: int, sfreq: int) -> list[object]:
    """Delay from when a chunk is due to when it is back, so that any backlog adds up."""
    info, frames = recording(n_sensors, sfreq)
    name, size = f"large-{os.getpid()}-{n_sensors}", sfreq // 100
    chunks = np.split((1e6 * frames).astype(np.float32), len(frames) // size) * (60 // LOOP)
    outlet, delays = source(name, info, name, "microvolts"), []
    with running("streamclean", "run", name) as child:
        inlet, process = client(f"{name}-clean"), psutil.Process(child.pid)
        received = np.empty_like(chunks[0])
        time.sleep(2)
        process.cpu_percent()
        start = pylsl.local_clock()
        for index, chunk in enumerate(chunks):
            due = start + index / 100
            time.sleep(max(due - pylsl.local_clock(), 0))
            outlet.push(chunk, due + np.arange(size) / sfreq)
            if len(inlet.pull_chunk(10.0, size, received)[1]) < size:
                raise RuntimeError("A chunk did not come back.")
            delays.append(1000 * (pylsl.local_clock() - due))
        load = process.cpu_percent(), process.memory_info().rss / 1e6
    first, last = np.median(delays[:1000]), np.median(delays[-1000:])
    return [f"{n_sensors} × {sfreq} Hz", first, last, np.percentile(delays, 99), *load]


def main() -> None:
    use_loopback()
    mne.set_log_level("WARNING")
    eeg, meg = eeg_64(), simulate("meg", SECONDS)
    columns = ["Route", "Median, ms", "99 %, ms", "Worst, ms", "Median / relay", "CPU, %", "MB"]
    for raw, unit, scale in ((eeg, "microvolts", 1e-6), (meg, "0", 1.0)):
        title = f"Source to client: {len(raw.ch_names)} channels at 1 kHz in 10 ms chunks"
        print_table(title, columns, measure(raw, unit, scale, ROUTES))
        # Apart from the others, since the monitor's process loads the machine for all routes.
        with session_flags() as (_, flags):
            whole = ("streamclean", "run", *flags), "clean"
            routes = {RELAY: ROUTES[RELAY], "streamclean run, whole session": whole}
            title = "The same with recording, band power, OSC and the monitor"
            print_table(title, columns, measure(raw, unit, scale, routes))
    print_table(
        "Large arrays through `streamclean run`, for a minute",
        ["Sensors × rate", "First 10 s, ms", "Last 10 s, ms", "99 %, ms", "CPU, %", "MB"],
        [keeping_up(*size) for size in LARGE],
    )


if __name__ == "__main__":
    main()
