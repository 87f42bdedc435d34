"""Time and peak memory of the offline functions, beside MNE's functions of the same names."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import streamclean
from benchmarks.tables import print_table

SECONDS, SFREQ = 60.0, 1000.0
FAULTS = [("MEG 0732", "noisy", 0.0), ("MEG 2113", "noisy", 0.0), ("MEG 1831", "flat", 0.0)]
REPEAT_UNDER = 5.0  # s; a quicker call is timed three times, and the best counts


def cases() -> Iterator[tuple[str, str, mne.io.BaseRaw, dict[str, Any]]]:
    """Function, remark, recording and arguments."""
    healthy = streamclean.simulate("meg", SECONDS, SFREQ)
    yield "find_ecg_events", "", healthy, {}
    yield "find_eog_events", "", healthy, {}
    yield "compute_proj_ecg", "", healthy, {"reject": None}
    yield "compute_proj_eog", "", healthy, {"reject": None}
    for name in ("compute_proj_ecg", "compute_proj_eog"):
        yield name, ", IIR", healthy, {"reject": None, "filter_method": "iir"}
    yield "annotate_muscle_zscore", "", healthy, {}
    for name in ("add_ecg", "add_eog"):
        yield name, "", healthy, {"random_state": 0}
        yield name, ", moving head", healthy, {"random_state": 0, "head_pos": sway(healthy)}
    faulty = streamclean.simulate("meg", SECONDS, SFREQ, failures=FAULTS)
    yield "find_bad_channels_maxwell", "", faulty, {}


def sway(raw: mne.io.BaseRaw) -> dict[float, np.ndarray]:
    """A head that sways by 5 mm, located once a second."""
    start = raw.info["dev_head_t"]["trans"]
    return {
        second: mne.transforms.translation(0.005 * np.sin(second / 5)) @ start
        for second in np.arange(SECONDS)
    }


def seconds(call: Callable[[], object]) -> float:
    """The shortest wall time of `call`."""
    times: list[float] = []
    while len(times) < 3 and min(times, default=0) < REPEAT_UNDER:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most that Python and NumPy hold during `call`, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def measure(function: Callable[..., object], raw: mne.io.BaseRaw, options: dict) -> tuple:
    """Seconds and megabytes, on a copy of `raw`, since some functions change it."""
    call = partial(function, raw.copy(), **options)
    return seconds(call), peak_megabytes(call)  # Timing first, so that imports count for nothing.


def main() -> None:
    rows = []
    with mne.use_log_level("error"), threadpool_limits(1):
        for name, remark, raw, options in cases():
            home = mne.simulation if name.startswith("add_") else mne.preprocessing
            our_time, our_peak = measure(getattr(streamclean, name), raw, options)
            their_time, their_peak = measure(getattr(home, name), raw, options)
            rows.append(
                (name + remark, our_time, their_time, their_time / our_time, our_peak, their_peak)
            )
    print_table(
        f"Offline functions: {SECONDS:g} s of simulated 306-sensor MEG, {SFREQ:g} Hz, one thread",
        ["Function", "Time, s", "MNE, s", "Times faster", "Peak, MB", "MNE, MB"],
        rows,
    )


if __name__ == "__main__":
    main()
