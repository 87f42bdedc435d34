"""Artifact removed and brain signal kept, beside SSP, ICA and ASR.

The peers get every advantage: SSP and ICA see the whole recording, and ASR is calibrated on
artifact-free data and shown at its best cutoff.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from meegkit.asr import ASR
from mne.preprocessing import ICA, compute_proj_ecg, compute_proj_eog
from scipy import ndimage, signal

from benchmarks.tables import data_folder, print_table
from streamclean import Settings, clean_raw, simulate
from streamclean.kernels.jit import Bools, Floats

SECONDS, WARM_UP, SEEDS = 180, 30, range(3)
ASR_CUTOFFS = (3, 5, 10, 20)


class Truth(NamedTuple):
    raw: mne.io.BaseRaw
    ideal: Floats  # the recording without the artifacts that were put in
    known: Bools  # samples at which `ideal` has no blink of its own


def filtered(data: Floats, sfreq: float, low: float, high: float) -> Floats:
    return mne.filter.filter_data(data, sfreq, low, high, method="iir")


def ratio(wanted: Floats, error: Floats) -> float:
    return float(20 * np.log10(np.linalg.norm(wanted) / np.linalg.norm(error)))


def around(raw: mne.io.BaseRaw, samples: np.ndarray, seconds: float) -> Bools:
    marks = np.isin(np.arange(raw.n_times), samples)
    return ndimage.maximum_filter1d(marks, 2 * round(seconds * raw.info["sfreq"]) + 1)


def true_samples(raw: mne.io.BaseRaw, kind: str) -> np.ndarray:
    return raw.time_as_index(raw.annotations.onset[raw.annotations.description == f"true/{kind}"])


def score(truth: Truth, cleaned: Floats, ch_type: str) -> tuple[float, float]:
    """Removed: artifact over error, 1-40 Hz, during artifacts. Kept: brain over error, 8-30 Hz."""
    raw, sfreq = truth.raw, truth.raw.info["sfreq"]
    rows = np.array(raw.get_channel_types()) == ch_type
    brain, artifact = truth.ideal[rows], (raw.get_data() - truth.ideal)[rows]
    error, scored = cleaned[rows] - brain, truth.known & (raw.times >= WARM_UP)
    blinks, beats = true_samples(raw, "blink"), true_samples(raw, "heartbeat")
    during = around(raw, blinks, 0.2) | (around(raw, beats, 0.05) & (ch_type != "eeg"))
    between = ~around(raw, blinks, 0.5)
    removed = ratio(*(filtered(x, sfreq, 1, 40)[:, scored & during] for x in (artifact, error)))
    return removed, ratio(*(filtered(x, sfreq, 8, 30)[:, scored & between] for x in (brain, error)))


def ours(truth: Truth, **settings: object) -> Floats:
    return clean_raw(truth.raw, Settings(**settings)).get_data()


def ssp(truth: Truth, n_vectors: int) -> Floats:
    raw = truth.raw
    options = {"n_eeg": n_vectors, "n_mag": n_vectors, "n_grad": n_vectors, "reject": None}
    projs = compute_proj_eog(raw, **options)[0]
    if "meg" in raw:
        projs += compute_proj_ecg(raw, **options)[0]
    return raw.copy().add_proj(projs).apply_proj().get_data()


def ica(truth: Truth) -> Floats:
    training = truth.raw.copy().filter(1, None)
    model = ICA(25, random_state=0).fit(training, decim=2)
    model.exclude = model.find_bads_eog(training)[0]
    if "meg" in training:
        model.exclude += model.find_bads_ecg(training, method="correlation")[0]
    return model.apply(truth.raw.copy()).get_data()


def asr(truth: Truth) -> Floats:
    sfreq, rows = truth.raw.info["sfreq"], mne.pick_types(truth.raw.info, eeg=True)
    dirty, calm = (filtered(x[rows], sfreq, 0.3, None) for x in (truth.raw.get_data(), truth.ideal))
    trials = []
    for cutoff in ASR_CUTOFFS:
        model = ASR(sfreq=sfreq, cutoff=cutoff)
        model.fit(1e6 * calm[:, truth.known][:, : round(60 * sfreq)])
        chunks = np.array_split(1e6 * dirty, round(2 * truth.raw.times[-1]), axis=1)
        trials.append(truth.raw.get_data())
        trials[-1][rows] += 1e-6 * np.hstack([model.transform(x) for x in chunks]).real - dirty
    return max(trials, key=lambda cleaned: min(score(truth, cleaned, "eeg")))


METHODS: dict[str, Callable[[Truth], Floats]] = {
    "streamclean": ours,
    "streamclean, always on": partial(ours, projector="weighted"),
    "streamclean, classic SSP": partial(ours, projector="ssp"),
    "MNE SSP, 1 vector, offline": partial(ssp, n_vectors=1),
    "MNE SSP, 2 vectors, offline": partial(ssp, n_vectors=2),
    "MNE ICA, offline": ica,
    "meegkit ASR, calibrated": asr,
}


def simulated(kind: str, seed: int) -> Truth:
    raw, clean = simulate(kind, SECONDS, 250, seed, muscle=0, return_clean=True)
    return Truth(raw, clean.get_data(), np.ones(raw.n_times, bool))


def real_with_added_blinks(folder: Path, seed: int) -> Truth:
    """Real EEG, plus simulated blinks with the scalp pattern of the person's own."""
    raw = mne.io.read_raw(folder / "eeg/eeglab_data.set", preload=True)
    raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
    ideal, sfreq = raw.get_data(), raw.info["sfreq"]
    slow = filtered(ideal, sfreq, 1, 10)
    own = signal.find_peaks(slow[0], prominence=150e-6, distance=sfreq / 2)[0]
    pattern = slow[:, own].mean(axis=1)
    with_blinks, without = (
        simulate("eeg", raw.n_times / sfreq, sfreq, seed, blinks=size, muscle=0) for size in (1, 0)
    )
    course = (with_blinks.get_data("Fp1") - without.get_data("Fp1"))[0]
    added = np.outer(pattern / pattern[0], course * slow[0, own].mean() / course.max())
    notes = with_blinks.annotations
    dirty = mne.io.RawArray(ideal + added, raw.info)
    dirty.set_annotations(notes[notes.description == "true/blink"])
    return Truth(dirty, ideal, ~around(raw, own, 1.0))


def main() -> None:
    mne.set_log_level("ERROR")
    recordings = {
        ("Simulated EEG",): (partial(simulated, "eeg"), ["eeg"]),
        ("Simulated mag", "Simulated grad"): (partial(simulated, "meg"), ["mag", "grad"]),
    }
    if folder := data_folder():
        recordings["Real EEG, added blinks",] = (partial(real_with_added_blinks, folder), ["eeg"])
    rows = {name: [name] for name in METHODS}
    for make, ch_types in recordings.values():
        truths = [make(seed) for seed in SEEDS]
        for name, method in METHODS.items():
            if method is asr and ch_types != ["eeg"]:
                rows[name] += ["not run"] * len(ch_types)
                continue
            with warnings.catch_warnings(action="ignore"):
                results = ((truth, method(truth)) for truth in truths)
                scores = [[score(*result, ch_type) for ch_type in ch_types] for result in results]
            rows[name] += [f"{a:.1f} / {b:.1f}" for a, b in np.mean(scores, axis=0)]
    columns = ["Method", *(title for titles in recordings for title in titles)]
    print_table(f"Removed / kept, dB; mean of {len(SEEDS)} seeds", columns, rows.values())


if __name__ == "__main__":
    main()
