"""Real people's own looks to the side, on 19 electrodes, scored as `headsets` scores blinks."""

import warnings
from functools import partial

import mne
import numpy as np
from scipy import ndimage, signal

from benchmarks.headsets import MONTAGES, WARM_UP, Labelled, asr, caps, ica, ours, score
from benchmarks.tables import data_folder, print_table

_LEAST_STEP, _FEWEST = 60e-6, 5  # V between F7 and F8; steps for a recording to count
_LEAST_LASTING = 0.6  # share of a step that is there over a longer reach too
_CLEAR_OF_BLINKS = 0.7  # s
METHODS = {
    "streamclean": ours,
    "streamclean, rare_saccades": partial(ours, rare_saccades=True),
    "MNE ICA, offline": ica,
    "meegkit ASR, calibrated": asr,
}


def with_saccades(person: Labelled) -> Labelled:
    """`person` with the lasting steps between F7 and F8 in place of the blinks."""
    raw, sfreq = person.raw.copy().pick(MONTAGES["19 electrodes"].split()), person.sfreq
    level = ndimage.uniform_filter1d(np.subtract(*raw.get_data(["F7", "F8"])), round(sfreq / 15))
    near, far = (
        np.roll(level, -reach) - np.roll(level, reach)
        for reach in (round(sfreq / 20), round(sfreq / 7))
    )
    least = max(_LEAST_STEP, 8 * np.median(np.abs(near)))
    steps = signal.find_peaks(np.abs(near), least, distance=sfreq / 3)[0]
    wanted = (steps > WARM_UP * sfreq) & (steps < raw.n_times - sfreq)
    wanted &= far[steps] / near[steps] > _LEAST_LASTING
    wanted &= np.abs(steps[:, np.newaxis] - person.events).min(axis=1) > _CLEAR_OF_BLINKS * sfreq
    return Labelled(raw, steps[wanted], person.still, np.sign(near[steps[wanted]]))


def main() -> None:
    mne.set_log_level("ERROR")
    if not (folder := data_folder()):
        return
    people = [p for p in map(with_saccades, filter(None, caps(folder))) if len(p.events) >= _FEWEST]
    rows = []
    for name, method in METHODS.items():
        with warnings.catch_warnings(action="ignore"):
            scores = [score(person, method(person)) for person in people]
        summaries = np.median(scores, axis=0), np.min(scores, axis=0)
        rows.append([name, *(f"{removed:.0f} / {kept:.0f}" for removed, kept in summaries)])
    n_saccades = sum(len(person.events) for person in people)
    title = f"Removed / kept, dB: {n_saccades} saccades in {len(people)} recordings"
    print_table(title, ["Method", "Median", "Worst"], rows)


if __name__ == "__main__":
    main()
