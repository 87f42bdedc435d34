"""What cleaning buys a neurofeedback loop, on simulated EEG whose rhythms are known."""

from collections import defaultdict
from typing import NamedTuple

import mne
import numpy as np

from benchmarks.tables import print_table
from streamclean import BandPower, Bands, Cleaner, Output, Settings, simulate

SFREQ = 500
DURATION = 300
SEEDS = (1, 2, 3)
UPDATES = 10  # a second, as `BandPower` gives at this rate
SKIPPED = 30 * UPDATES  # the start, in which the cleaner learns
REWARDED = 0.3  # the share of the time that the threshold is set to reward
WITHOUT_HOLD = "streamclean, --no-hold"


class Protocol(NamedTuple):
    rhythm: str
    site: str


PROTOCOLS = (
    Protocol("ALPHA", "Pz"),
    Protocol("THETA", "Fz"),
    Protocol("THETA", "AF3"),  # where a headband sits
)


def over_last_second(values: np.ndarray) -> np.ndarray:
    """The mean at each update, of samples or of values that come one an update."""
    per_update = values.reshape(DURATION * UPDATES, -1).mean(axis=1)
    return np.convolve(per_update, np.full(UPDATES, 1 / UPDATES))[SKIPPED : len(per_update)]


def feedback(cleaner: Cleaner, output: Output, hold: bool) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes (n_updates, n_protocols), and for each update whether it is usable."""
    meter = BandPower(cleaner, Bands("alpha,theta", hold=hold))
    readings = meter.process(output)[SKIPPED:]
    rows = [meter.names.index(protocol.rhythm.lower()) for protocol in PROTOCOLS]
    columns = [meter.channels.index(protocol.site) for protocol in PROTOCOLS]
    power = np.array([reading.power[rows, columns] for reading in readings])
    return np.sqrt(power), np.array([reading.usable for reading in readings])


def bare(data: np.ndarray) -> Output:
    """Samples with no word on gates or usability, as other tools give them."""
    return Output(data, np.zeros(data.shape[1]), [])


def rewards(level: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Each method gets its own threshold, so one that shrinks the signal is not favoured."""
    return is_open & (level > np.quantile(level[is_open], 1 - REWARDED))


def cleaned_live(raw: mne.io.BaseRaw, settings: Settings) -> Output:
    with Cleaner(raw.info, settings) as cleaner:
        return cleaner.process(raw.get_data())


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
    ours = cleaned_live(raw, Settings())
    outputs = {
        "Raw": bare(raw.get_data()),
        "MNE SSP, 2 vectors each, offline": bare(mne_ssp(raw, 2)),
        "MNE SSP, 1 vector each, offline": bare(mne_ssp(raw, 1)),
        "streamclean, always on": cleaned_live(raw, Settings(projector="weighted")),
        WITHOUT_HOLD: ours,
        "streamclean, default": ours,
        "No artifacts": bare(clean.get_data()),
    }
    with Cleaner(raw.info) as unfed:  # It tells each meter the channels.
        methods = {m: feedback(unfed, output, m != WITHOUT_HOLD) for m, output in outputs.items()}
    artifacts = touched_by(raw, "blink", 0.1), touched_by(raw, "muscle", 0)
    results = {}
    for column, protocol in enumerate(PROTOCOLS):
        truth = over_last_second(raw.get_data(protocol.rhythm)[0])
        levels, always = methods["No artifacts"]
        deserved = rewards(levels[:, column], always)
        for method, (levels, is_open) in methods.items():
            level = levels[:, column]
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
                "Time usable",
            ],
            [[m, f"{r:.2f}", *(f"{s:.1%}" for s in shares)] for m, (r, *shares) in means.items()],
        )


if __name__ == "__main__":
    main()
