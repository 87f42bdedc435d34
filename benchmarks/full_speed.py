"""A recording fed to a `Cleaner` at full speed, beside the MNE functions that do its jobs."""

import time
from collections.abc import Callable

import mne
import numpy as np
from mne import preprocessing

from benchmarks.tables import print_table
from streamclean import Cleaner, simulate

SECONDS, SFREQ = 60, 1000
N_OURS, N_THEIRS = 15, 3  # runs; a short one varies more


def with_cleaner(raw: mne.io.BaseRaw) -> float:
    """Seconds for all default stages, the making of the `Cleaner` included."""
    samples, start = raw.get_data(), time.perf_counter()
    with Cleaner(raw.info) as cleaner:
        cleaner.process(samples)
    elapsed = time.perf_counter() - start
    if not cleaner.projs:
        raise RuntimeError("No projector was learned, so this time would flatter.")
    return elapsed


def with_mne(raw: mne.io.BaseRaw) -> float:
    """Seconds for bad channels, muscle, and projectors for the heart and the eyes."""
    raw, start = raw.copy(), time.perf_counter()
    preprocessing.find_bad_channels_maxwell(raw)
    preprocessing.annotate_muscle_zscore(raw)
    for compute in (preprocessing.compute_proj_ecg, preprocessing.compute_proj_eog):
        raw.add_proj(compute(raw, reject=None, no_proj=True)[0])
    raw.apply_proj()
    return time.perf_counter() - start


def spread(run: Callable[[mne.io.BaseRaw], float], raw: mne.io.BaseRaw, n: int) -> list[float]:
    """Median, best and worst of `n` runs, after one that loads what they need."""
    return list(np.percentile([run(raw) for _ in range(n + 1)][1:], [50, 0, 100]))


def main() -> None:
    with mne.use_log_level("error"):
        raw = simulate("meg", SECONDS, SFREQ)
        ours, theirs = spread(with_cleaner, raw, N_OURS), spread(with_mne, raw, N_THEIRS)
    print_table(
        f"{SECONDS} s of simulated 306-sensor MEG, {SFREQ} Hz, at full speed",
        ["Tool", "Runs", "Median, s", "Best, s", "Worst, s"],
        [["streamclean", N_OURS, *ours], ["MNE", N_THEIRS, *theirs]],
    )


if __name__ == "__main__":
    main()
