"""What `suppress` removes and keeps, where muscle, pops and movement of known shape are added.

The right answer is what the default settings make of the recording without them.
"""

from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from benchmarks.cleaning import filtered, ratio
from benchmarks.tables import data_folder, print_table
from streamclean import Cleaner, Settings
from streamclean.kernels.jit import Bools, Floats

SFREQ, SECONDS, N_PEOPLE = 160, 90, 6
STARTS = np.arange(20, SECONDS - 5, 7) * SFREQ
MONTAGES = {
    "10-20 cap": "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    "Four electrodes": "AF7 AF8 T7 T8",
    "One electrode": "T7",
}
TEMPLES = ["FT9", "FT10", "F7", "F8", "T7", "T8", "TP9", "TP10"]

Maker = Callable[[list[str], np.random.Generator], Floats]  # one burst, (n_channels, n_times)


def jaw_clenches(folder: Path) -> Maker:
    """A second of a real clench, from eight places at the temples; 60 µV at the nearest sensor."""
    table = np.loadtxt(
        folder / "text/openbci_blinks_jaw.txt", delimiter=",", skiprows=5, usecols=range(1, 9)
    )
    clench = mne.filter.notch_filter(filtered(table.T, 250, 15, 110), 250, 60, method="iir")
    clench = signal.resample_poly(clench[:, 2200:3300], SFREQ, 250, axis=1)
    name = min({"colin27_1005", "standard_1005"} & set(mne.channels.get_builtin_montages()))
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]

    def make(names: list[str], rng: np.random.Generator) -> Floats:
        distances = np.array(
            [[np.linalg.norm(places[a] - places[b]) for b in TEMPLES] for a in names]
        )
        mixed = np.exp(-distances / 0.04) @ clench
        start = rng.integers(mixed.shape[1] - SFREQ)
        burst = mixed[:, start : start + SFREQ] * signal.windows.tukey(SFREQ, 0.2)
        return 60e-6 * burst / mixed.std(axis=1).max()

    return make


def pop(names: list[str], rng: np.random.Generator) -> Floats:
    """One electrode jumps by 0.3 to 1 mV and settles within a second or two."""
    burst = np.zeros((len(names), 3 * SFREQ))
    decay = np.exp(-np.arange(3 * SFREQ) / SFREQ / rng.uniform(0.1, 0.4))
    burst[rng.integers(len(names))] = rng.choice([-1, 1]) * rng.uniform(3e-4, 1e-3) * decay
    return burst


def movement(names: list[str], rng: np.random.Generator) -> Floats:
    """Two seconds of sway at 0.5 to 4 Hz, of 400 µV on average over the electrodes."""
    sways = filtered(rng.normal(size=(3, 20 * SFREQ)), SFREQ, 0.5, 4)[:, 9 * SFREQ : 11 * SFREQ]
    burst = rng.normal(size=(len(names), 3)) @ sways
    return 400e-6 * burst / burst.std() * signal.windows.tukey(2 * SFREQ, 0.3)


def cleaned(info: mne.Info, data: Floats, suppress: bool) -> Floats:
    with Cleaner(info, Settings(suppress=suppress)) as cleaner:
        return cleaner.process(data).data


def beta_error(data: Floats, right: Floats, during: Bools) -> float:
    powers = [np.mean(filtered(x, SFREQ, 15, 30)[:, during] ** 2, axis=1) for x in (data, right)]
    return float(np.abs(10 * np.log10(powers[0] / powers[1])).max())


def scores(raw: mne.io.BaseRaw, clench: Maker) -> list[float]:
    data, rng = raw.get_data(stop=SECONDS * SFREQ), np.random.default_rng(0)
    right, removed, betas = cleaned(raw.info, data, False), [], []
    for make in (clench, pop, movement):
        added = np.zeros_like(data)
        for start in STARTS:
            burst = make(raw.ch_names, rng)
            added[:, start : start + burst.shape[1]] = burst
        ours, during = cleaned(raw.info, data + added, True), added.any(axis=0)
        removed.append(
            ratio(*(filtered(x, SFREQ, 1, 70)[:, during] for x in (added, ours - right)))
        )
        if make is clench:
            betas = [beta_error(x, right, during) for x in (right + added, ours)]
    untouched = np.mean(cleaned(raw.info, data, True) == right)
    return [*removed, *betas, 100 * float(untouched)]


def main() -> None:
    mne.set_log_level("ERROR")
    if (folder := data_folder()) is None:
        return
    raws = [mne.io.read_raw(path) for path in sorted(folder.glob("people/S*R03.edf"))[:N_PEOPLE]]
    for raw in raws:
        mne.datasets.eegbci.standardize(raw)
    clench, rows = jaw_clenches(folder), []
    for montage, names in MONTAGES.items():
        found = np.array([scores(raw.copy().pick(names.split()), clench) for raw in raws])
        worst = [*found[:, :3].min(axis=0), *found[:, 3:5].max(axis=0), found[:, 5].min()]
        pairs = zip(np.median(found, axis=0), worst, strict=True)
        rows.append([montage, *(f"{middle:.1f} ({last:.1f})" for middle, last in pairs)])
    columns = ["Montage", "Muscle removed, dB", "Pops, dB", "Movement, dB"]
    columns += ["Beta error untreated, dB", "With suppress, dB", "Samples untouched, %"]
    print_table(f"suppress: the median of {len(raws)} people, and the worst", columns, rows)


if __name__ == "__main__":
    main()
