"""What cleaning buys a neurofeedback loop, on simulated EEG whose rhythms are known."""

from collections import defaultdict
from typing import NamedTuple

import mne
import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.tables import print_table
from streamclean import Cleaner, Settings, simulate

SFREQ = 500
DURATION = 300
SEEDS = (1, 2, 3)
UPDATES = 10  # a second, as the quality stream has; each looks at the last second
SKIPPED = 30 * UPDATES  # the start, in which the cleaner learns
REWARDED = 0.3  # the share of the time that the threshold is set to reward


class Protocol(NamedTuple):
    rhythm: str
    site: str
    band: tuple[float, float]


PROTOCOLS = (
    Protocol("ALPHA", "Pz", (8, 12)),
    Protocol("THETA", "Fz", (4, 8)),
    Protocol("THETA", "AF3", (4, 8)),  # where a headband sits
)


def over_last_second(values: np.ndarray) -> np.ndarray:
    """The mean at each update, of samples or of values that come one an update."""
    per_update = values.reshape(DURATION * UPDATES, -1).mean(axis=1)
    return np.convolve(per_update, np.full(UPDATES, 1 / UPDATES))[SKIPPED : len(per_update)]


def feedback(signal: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    rhythm = sosfilt(butter(4, band, "bandpass", fs=SFREQ, output="sos"), signal)
    return np.sqrt(over_last_second(rhythm**2))


def rewards(level: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Each method gets its own threshold, so one that shrinks the signal is not favoured."""
    return is_open & (level > np.quantile(level[is_open], 1 - REWARDED))


def cleaned_live(raw: mne.io.BaseRaw, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The output, and for each update whether all of its second was usable."""
    chunks, unusable = [], []
    with Cleaner(raw.info, settings) as cleaner:
        for chunk in np.split(raw.get_data(), DURATION * UPDATES, axis=1):
            chunks.append(cleaner.process(chunk).data)
            unusable.append(not cleaner.status().usable)
    return np.hstack(chunks), over_last_second(np.array(unusable)) == 0


def mne_ssp(raw: mne.io.BaseRaw, n_eeg: int) -> np.ndarray:
    """Learned from the whole recording, which a live loop could not do."""
    raw = raw.copy()
    for compute in (mne.preprocessing.compute_proj_eog, mne.preprocessing.compute_proj_ecg):
        raw.add_proj(compute(raw, n_eeg=n_eeg, reject=None, no_proj=True)[0])
    return raw.apply_proj().get_data()


def touched_by(raw: mne.io.BaseRaw, kind: str, margin: float) -> np.ndarray:
    """For each update, whether its second holds this artifact."""
    inside = np.zeros(raw.n_times)
    for note in raw.annotations[raw.annotations.description == f"true/{kind}"]:
        start, stop = note["onset"] - margin, note["onset"] + note["duration"] + margin
        inside[round(start * SFREQ) : round(stop * SFREQ)] = 1
    return over_last_second(inside) > 0


def measure(seed: int) -> dict[tuple[Protocol, str], list[float]]:
    raw, clean = simulate("eeg", DURATION, SFREQ, seed, envelopes=True, return_clean=True)
    ours, usable = cleaned_live(raw, Settings())
    always = np.ones_like(usable)
    methods = {
        "Raw": (raw.get_data(), always),
        "MNE SSP, 2 vectors each, offline": (mne_ssp(raw, 2), always),
        "MNE SSP, 1 vector each, offline": (mne_ssp(raw, 1), always),
        "streamclean, classic SSP": (cleaned_live(raw, Settings(projector="ssp"))[0], always),
        "streamclean, default": (ours, always),
        "streamclean, default, gated": (ours, usable),
        "No artifacts": (clean.get_data(), always),
    }
    artifacts = touched_by(raw, "blink", 0.1), touched_by(raw, "muscle", 0)
    results = {}
    for protocol in PROTOCOLS:
        row = raw.ch_names.index(protocol.site)
        truth = over_last_second(raw.get_data(protocol.rhythm)[0])
        deserved = rewards(feedback(clean.get_data(row)[0], protocol.band), always)
        for method, (data, is_open) in methods.items():
            level = feedback(data[row], protocol.band)
            given = rewards(level, is_open)
            results[protocol, method] = [
                np.corrcoef(level[is_open], truth[is_open])[0, 1],
                *(given[touched & ~deserved].mean() for touched in artifacts),
                given[deserved].mean(),
                is_open.mean(),
            ]
    return results


def main() -> None:
    runs = defaultdict(list)
    with mne.use_log_level("error"):
        for seed in SEEDS:
            for key, figures in measure(seed).items():
                runs[key].append(figures)
    for protocol in PROTOCOLS:
        means = {m: np.mean(figures, axis=0) for (p, m), figures in runs.items() if p == protocol}
        print_table(
            f"{protocol.rhythm.title()} feedback at {protocol.site} "
            f"(simulated EEG, {len(SEEDS)} × {DURATION} s)",
            [
                "Method",
                "Correlation with truth",
                "False rewards in blinks",
                "False rewards in muscle",
                "Deserved rewards given",
                "Time open",
            ],
            [[m, f"{r:.2f}", *(f"{s:.1%}" for s in shares)] for m, (r, *shares) in means.items()],
        )


if __name__ == "__main__":
    main()
