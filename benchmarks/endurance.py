"""A day of EEG at full speed, with every kind of fault: `python -m benchmarks.endurance [HOURS]`.

Every hour holds the same simulated signal and the same faults, one in each minute. So whatever
differs between the first hour and the last comes from the Cleaner's own state.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import psutil
from scipy import signal

from benchmarks.tables import print_table
from streamclean import Cleaner, Settings, simulate

ELECTRODES = ["Fp1", "Fp2", "F7", "F8", "C3", "C4", "O1", "O2"]
SFREQ, CHUNK = 250, 100  # Hz, samples
MINUTE, N_MINUTES = 60 * SFREQ, 10  # samples; minutes that are simulated, and then repeated
FAULT, CALM = slice(5 * SFREQ, 20 * SFREQ), slice(30 * SFREQ, 59 * SFREQ)  # within a minute
NOTICED = slice(8 * SFREQ, 20 * SFREQ)
_MOST_GROWTH, _MOST_LOSS, _MOST_LESS_USABLE = 0.02, 1.0, 2.0  # share of the memory; dB; points

_TIMES = np.arange(FAULT.stop - FAULT.start) / SFREQ
_BAND = signal.butter(4, [1, 40], "band", fs=SFREQ, output="sos")
_ALL, _HALF, _ONE, _LEAD = slice(8), slice(1, 8, 2), slice(0, 1), slice(8, 9)


def noise(values: np.ndarray, size: float, pole: float = 0.9) -> np.ndarray:
    drawn = signal.lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=values.shape))
    return size * drawn / drawn.std()


def sine(size: float, frequency: float) -> np.ndarray:
    return size * np.sin(2 * np.pi * frequency * _TIMES + 0.3)


class Fault(NamedTuple):
    name: str
    rows: slice
    spoil: Callable[[np.ndarray], np.ndarray | float]
    is_fatal: bool  # nothing is usable while it lasts


FAULTS = [
    Fault("dropout", slice(9), lambda x: np.nan, True),
    Fault("zeros", slice(9), lambda x: 0.0, True),
    Fault("lost packets", slice(9), lambda x: np.where(_TIMES % 1 < 0.05, np.nan, x), False),
    Fault("garbage", _ALL, lambda x: np.where(_TIMES % 5 == 0, 1e18, x), False),
    Fault("all loose", _ALL, lambda x: x + noise(x, 200e-6), True),
    Fault("reference off", _ALL, lambda x: noise(x[0], 500e-6, 0.99) + noise(x, 2e-6, 0), True),
    Fault("shorted", _ALL, lambda x: noise(x, 0.5e-6, 0), True),
    Fault("clipped", _ALL, lambda x: np.clip(x + sine(0.3, 50), -0.1875, 0.1875), True),
    Fault("half noisy", _HALF, lambda x: x + noise(x, 200e-6), True),
    Fault("one loose", _ONE, lambda x: x + noise(x, 200e-6), True),
    Fault("one railed", _ONE, lambda x: 0.1875, True),
    Fault("pops", _ONE, lambda x: x + 1e-3 * np.exp(-(_TIMES % 3) / 0.3), False),
    Fault("offset jump", _ONE, lambda x: x + 0.02, False),
    Fault("mains", _ONE, lambda x: x + sine(400e-6, 50), False),
    Fault("drift", _ONE, lambda x: x + sine(600e-6, 0.2), False),
    Fault("bridge", slice(4, 6), lambda x: x.mean(axis=0) + noise(x, 0.5e-6, 0), False),
    Fault("movement", _ALL, lambda x: x + noise(x, 300e-6, 0.995) * (_TIMES % 4 < 1), False),
    Fault("dead ECG", _LEAD, lambda x: 0.0, False),
]


def run_hour(cleaner: Cleaner, dirty: np.ndarray, ideal: np.ndarray) -> list[float]:
    """Blinks found, artifacts removed (dB), usable after and during faults (%), and memory (MB)."""
    energies, n_blinks, calm, fatal = np.zeros(2), 0, [], []
    for minute in range(60):
        start, fault = minute % N_MINUTES * MINUTE, FAULTS[minute % len(FAULTS)]
        data, truth = dirty[:, start : start + MINUTE].copy(), ideal[:, start : start + MINUTE]
        data[fault.rows, FAULT] = fault.spoil(data[fault.rows, FAULT])
        outputs = [cleaner.process(data[:, at : at + CHUNK]) for at in range(0, MINUTE, CHUNK)]
        cleaned = np.hstack([output.data for output in outputs])
        usable = np.hstack([output.usable for output in outputs])
        errors = np.array([data, cleaned])[:, _ALL, CALM] - truth[_ALL, CALM]
        energies += np.sum(signal.sosfiltfilt(_BAND, errors) ** 2, axis=(1, 2))
        late = outputs[CALM.start // CHUNK :]
        n_blinks += sum(event.kind == "blink" for output in late for event in output.events)
        calm.append(usable[CALM].mean())
        fatal += [usable[NOTICED].mean()] * fault.is_fatal
    shares = (100 * float(np.mean(shares)) for shares in (calm, fatal))
    removed = float(10 * np.log10(energies[0] / energies[1]))
    return [n_blinks, removed, *shares, psutil.Process().memory_info().rss / 1e6]


def main(hours: int = 24, suppress: bool = False) -> None:
    options = {"duration": 60 * N_MINUTES, "sfreq": SFREQ, "eog": False, "offsets": 1}
    raw = simulate("eeg", **options).pick([*ELECTRODES, "ECG"])
    ideal = simulate("eeg", blinks=0, heartbeats=0, **options).get_data(raw.ch_names)
    dirty = raw.get_data()
    with Cleaner(raw.info, Settings(suppress=suppress)) as cleaner:
        rows = [[hour + 1, *run_hour(cleaner, dirty, ideal)] for hour in range(hours)]
    columns = ["Hour", "Blinks", "Removed, dB", "Usable between faults, %", "Usable in faults, %"]
    title = f"Endurance: {len(ELECTRODES)} electrodes at {SFREQ} Hz, {len(FAULTS)} kinds of fault"
    print_table(title, [*columns, "MB"], rows)
    (*_, removed, calm, _, size), (*_, last_removed, last_calm, _, last_size) = rows[0], rows[-1]
    loss, growth = removed - last_removed, last_size / size - 1
    print(f"From the first hour to the last: {-loss:+.2f} dB removed, memory {growth:+.1%}.")
    if not (loss <= _MOST_LOSS and calm - last_calm <= _MOST_LESS_USABLE) or growth > _MOST_GROWTH:
        raise SystemExit(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hours", type=int, nargs="?", default=24)
    parser.add_argument("--suppress", action="store_true", help="with the burst stage on")
    if (arguments := parser.parse_args()).hours < 1:
        parser.error("hours must be at least 1")
    main(**vars(arguments))
