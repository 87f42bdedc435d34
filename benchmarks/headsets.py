"""Real people's own blinks on several montages, by worst channel, beside offline ICA and ASR.

No method is given an EOG lead. Blinks and still time are model-labelled in hindsight, on the whole
cap. ICA sees the whole recording and is told which components hold the blinks; ASR is calibrated
on the person's still time. `python -m benchmarks.headsets FILE.png` draws the README's picture.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from meegkit.asr import ASR
from mne.preprocessing import ICA
from scipy import ndimage, signal

from benchmarks.cleaning import filtered
from benchmarks.tables import data_folder, print_table
from streamclean import Settings, clean_raw, simulate
from streamclean.kernels.jit import Bools, Floats, Ints

WARM_UP = 20.0  # s left out of every score
ASR_CUTOFF = 10.0  # standard deviations
ICA_SHARE = 0.15  # of the largest part in the average event, from which a component is removed
MONTAGES = {
    "19 electrodes": "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    "8 electrodes": "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
    "Fp1 and Fp2": "Fp1 Fp2",
    "Fp1 alone": "Fp1",
}
_LEAST_BLINK, _LEAST_SACCADE = 70e-6, 40e-6  # V
_FEWEST_BLINKS, _LEAST_STILL = 10, 10.0  # for a recording to count; s


class Labelled(NamedTuple):
    raw: mne.io.BaseRaw
    events: Ints  # blinks, or saccades; after the warm-up
    still: Bools  # no blink, saccade or other large thing is near
    signs: Floats | float = 1.0  # of the events

    @property
    def sfreq(self) -> float:
        return float(self.raw.info["sfreq"])


def labelled(raw: mne.io.BaseRaw, up: Floats, across: Floats) -> Labelled | None:
    """`up` (2, n_times) are leads in which blinks rise, and `across` one that saccades move."""
    sfreq = raw.info["sfreq"]
    lids = filtered(up, sfreq, 1, 10)
    noise = np.quantile(np.abs(lids.mean(axis=0)), 0.25) / 0.32
    height = max(_LEAST_BLINK, 7 * noise)
    peaks = signal.find_peaks(lids.min(axis=0), 0.7 * height, distance=sfreq / 2)[0]
    peaks = peaks[(peaks > WARM_UP * sfreq) & (peaks < raw.n_times - sfreq)]
    level, reach = ndimage.uniform_filter1d(across, round(sfreq / 15)), round(sfreq / 20)
    moving = np.abs(np.roll(level, reach) - np.roll(level, -reach)) > _LEAST_SACCADE
    moving |= np.abs(lids.mean(axis=0)) > 3 * noise
    still = ~ndimage.maximum_filter1d(moving, round(sfreq)) & (raw.times > WARM_UP)
    enough = len(peaks) >= _FEWEST_BLINKS and still.sum() >= _LEAST_STILL * sfreq
    return Labelled(raw, peaks, still) if enough else None


def caps(folder: Path) -> Iterator[Labelled | None]:
    for path in sorted(folder.glob("people/S*R0[34].edf")):
        raw = mne.io.read_raw(path, preload=True)
        mne.datasets.eegbci.standardize(raw)
        across = np.subtract(*raw.get_data(["F7", "F8"]))
        yield labelled(raw, raw.get_data(["Fp1", "Fp2"]), across)


def muses(folder: Path) -> Iterator[Labelled | None]:
    info = mne.create_info(["TP9", "AF7", "AF8", "TP10"], 256.0, "eeg")
    for path in sorted(folder.glob("people/muse_*.npz")):
        volts = np.load(path)["steps"] / 2.048e6
        yield labelled(mne.io.RawArray(volts, info), -volts[[0, 3]], volts[1] - volts[2])


def average_event(person: Labelled, data: Floats) -> Floats:
    lags = np.arange(round(-0.25 * person.sfreq), round(0.5 * person.sfreq))
    epochs = filtered(data, person.sfreq, 1, 30)[:, lags[:, np.newaxis] + person.events]
    return np.mean(epochs * person.signs, axis=2)


def score(person: Labelled, cleaned: Floats) -> tuple[float, float]:
    """Removed: the average event on its largest channel, before over after, at 1-30 Hz.

    Kept: the signal over the change made to it in still time, on the worst channel, at 4-30 Hz.
    """
    data = person.raw.get_data()
    before, after = (np.sum(average_event(person, x) ** 2, axis=1).max() for x in (data, cleaned))
    brain, change = (
        np.sum(filtered(x, person.sfreq, 4, 30)[:, person.still] ** 2, axis=1)
        for x in (data, cleaned - data)
    )
    return 10 * np.log10(before / after), -10 * np.log10(max((change / brain).max(), 1e-4))


def ours(person: Labelled, **settings: object) -> Floats:
    return clean_raw(person.raw, Settings(**settings)).get_data()


def ica(person: Labelled) -> Floats:
    if len(person.raw.ch_names) == 1:
        return person.raw.get_data()
    training = person.raw.copy().filter(1, None)
    model = ICA(len(training.ch_names), random_state=0).fit(training, decim=2)
    sources = average_event(person, model.get_sources(training).get_data())
    sizes = np.linalg.norm(sources, axis=1) * np.linalg.norm(model.get_components(), axis=0)
    largest = np.argsort(-sizes)[: len(sizes) // 2]
    exclude = largest[sizes[largest] > ICA_SHARE * sizes.max()].tolist()
    return model.apply(person.raw.copy(), exclude=exclude).get_data()


def asr(person: Labelled) -> Floats:
    data = person.raw.get_data()
    if len(data) == 1:
        return data
    microvolts, model = (
        1e6 * filtered(data, person.sfreq, 0.5, None),
        ASR(sfreq=person.sfreq, cutoff=ASR_CUTOFF),
    )
    model.fit(microvolts[:, person.still])
    chunks = np.array_split(microvolts, round(2 * person.raw.times[-1]), axis=1)
    return data + 1e-6 * (np.hstack([model.transform(x) for x in chunks]).real - microvolts)


METHODS: dict[str, Callable[[Labelled], Floats]] = {
    "streamclean": ours,
    "streamclean, always on": partial(ours, projector="weighted"),
    "MNE ICA, offline": ica,
    "meegkit ASR, calibrated": asr,
}


def draw(path: str) -> None:
    """Simulated, so that the truth can be shown too."""
    import matplotlib.pyplot as plt

    choices = {"eog": False, "ecg": False, "muscle": 0, "heartbeats": 0, "saccades": 1}
    raw, truth = simulate("eeg", 60, 250, 4, return_clean=True, **choices)
    names = ["Fp1", "F7", "Fz"]
    shown = MONTAGES["19 electrodes"].split()
    cleaned, window = clean_raw(raw.pick(shown)), {"tmin": 42.0, "tmax": 52.0}
    figure, axes = plt.subplots(3, figsize=(9, 3.8), sharex=True, layout="constrained")
    for name, axis in zip(names, axes, strict=True):
        for recording, label, colour, width in [
            (raw, "as recorded", "#d9793d", 0.8),
            (truth, "true brain signal", "#b8b8b8", 2.2),
            (cleaned, "cleaned live", "#14406e", 0.8),
        ]:
            trace, times = recording.get_data(name, return_times=True, units="uV", **window)
            axis.plot(times, trace[0], colour, linewidth=width, label=label)
        axis.set(ylabel=f"{name}, µV", xlim=window.values())
        axis.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel("Seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=100)


def main() -> None:
    mne.set_log_level("ERROR")
    if sys.argv[1:]:
        draw(sys.argv[1])
    elif folder := data_folder():
        whole = list(filter(None, caps(folder)))
        groups = {
            title: [person._replace(raw=person.raw.copy().pick(names.split())) for person in whole]
            for title, names in MONTAGES.items()
        } | {"Muse": list(filter(None, muses(folder)))}
        with warnings.catch_warnings(action="ignore"):
            scores = {
                title: [[score(p, method(p)) for p in people] for method in METHODS.values()]
                for title, people in groups.items()
            }
        for which, summary in [("median", np.median), ("worst", np.min)]:
            rows = (
                [f"{title} ({len(own[0])})", *(f"{a:.0f} / {b:.0f}" for a, b in summary(own, 1))]
                for title, own in scores.items()
            )
            title = f"Removed / kept on the worst channel, dB; the {which} recording"
            print_table(title, ["Montage (recordings)", *METHODS], rows)


if __name__ == "__main__":
    main()
