"""Accuracy of the heartbeat and blink detectors, beside MNE's and sleepecg's."""

from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import sleepecg

import streamclean
from benchmarks.motion import electrode_motion
from benchmarks.tables import data_folder, print_table

Detector = Callable[[mne.io.BaseRaw], tuple[np.ndarray, np.ndarray | None]]  # samples, delays

_BEAT_TOLERANCE, _BLINK_TOLERANCE = 0.15, 0.3  # s
_UNSCORED = 5  # s at the start of an ECG record
_MOTION_RECORDS = ("118", "119")  # those of the MIT-BIH Noise Stress Test
_MITDB_RATE, _MITDB_STEP = 360.0, 5e-6  # Hz, V


def live(kind: str) -> Detector:
    def detect(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
        with streamclean.Cleaner(raw.info) as cleaner:
            events = [e for e in cleaner.process(raw.get_data()).events if e.kind == kind]
        samples = np.array([event.sample for event in events], int)
        return samples, np.array([event.reported for event in events], int) - samples

    return detect


def offline(find: Callable[[mne.io.BaseRaw], np.ndarray]) -> Detector:
    return lambda raw: (find(raw)[:, 0] - raw.first_samp, None)


HEARTBEATS: dict[str, Detector] = {
    "streamclean, live": live("heartbeat"),
    "streamclean, offline": offline(lambda raw: streamclean.find_ecg_events(raw)[0]),
    "sleepecg, offline": lambda raw: (
        sleepecg.detect_heartbeats(raw.get_data()[0], raw.info["sfreq"]),
        None,
    ),
    "MNE, offline": offline(lambda raw: mne.preprocessing.find_ecg_events(raw)[0]),
}
BLINKS: dict[str, Detector] = {
    "streamclean, live": live("blink"),
    "streamclean, offline": offline(streamclean.find_eog_events),
    "MNE, offline": offline(mne.preprocessing.find_eog_events),
}


def timing_errors(truth: np.ndarray, found: np.ndarray, tolerance: float) -> list[int]:
    """The error of each detection that can be given a true event of its own."""
    errors, free = [], 0
    for sample in truth:
        free = max(free, int(np.searchsorted(found, sample - tolerance)))
        if free < len(found) and found[free] <= sample + tolerance:
            errors.append(abs(found[free] - sample))
            free += 1
    return errors


class Tally:
    """One detector's results over any number of recordings at one sampling rate."""

    COLUMNS = (
        *("Detector", "Missed", "False", "Sensitivity, %", "Precision, %"),
        *("Median timing error, ms", "95 % reported within, ms"),
    )

    def __init__(self, sfreq: float, tolerance: float) -> None:
        self.sfreq, self.tolerance = sfreq, tolerance
        self.errors: list[int] = []
        self.delays: list[int] = []
        self.n_true = self.n_found = 0

    def add(self, truth: np.ndarray, found: np.ndarray, delays: np.ndarray | None) -> int:
        """Score one recording, and return how many events were missed or false."""
        errors = timing_errors(truth, np.sort(found), self.tolerance * self.sfreq)
        self.errors += errors
        self.delays += [] if delays is None else delays.tolist()
        self.n_true, self.n_found = self.n_true + len(truth), self.n_found + len(found)
        return len(truth) + len(found) - 2 * len(errors)

    @property
    def f1(self) -> float:
        return 2 * len(self.errors) / (self.n_true + self.n_found)

    def row(self) -> list[object]:
        hits, ms = len(self.errors), 1e3 / self.sfreq
        return [
            self.n_true - hits,
            self.n_found - hits,
            f"{100 * hits / self.n_true:.2f}",
            f"{100 * hits / max(self.n_found, 1):.2f}",
            float(np.median(self.errors)) * ms,
            float(np.percentile(self.delays, 95)) * ms if self.delays else "",
        ]


def one_lead(samples: np.ndarray, sfreq: float, ch_type: str) -> mne.io.BaseRaw:
    return mne.io.RawArray(samples[np.newaxis], mne.create_info(1, sfreq, ch_type))


def score_heartbeats(
    paths: list[Path], lead: int, detect: Detector, snr: float | None = None
) -> tuple[Tally, dict[str, int]]:
    """`detect` on one lead of MIT-BIH records, and its mistakes in each.

    With `snr`, electrode motion is added, so many dB below a sine as high as the beats. As in the
    Noise Stress Test, it comes after five minutes, and is then two minutes on and two off.
    """
    tally, mistakes = Tally(_MITDB_RATE, _BEAT_TOLERANCE), {}
    for path in paths:
        with np.load(path) as record:
            samples, truth, flutter = record["leads"][lead], record["beats"], record["flutter"]
        if snr is not None:
            height = np.median([np.ptp(samples[beat - 18 : beat + 18]) for beat in truth[1:-1]])
            motion = electrode_motion(len(samples) / _MITDB_RATE, _MITDB_RATE, int(path.stem[-3:]))
            minutes = np.arange(len(samples)) / _MITDB_RATE / 60
            is_on = (minutes >= 5) & ((minutes - 5) % 4 < 2)
            motion = np.cumsum(np.diff(motion, prepend=0) * is_on)  # with no jump at either end
            samples = samples + height / np.sqrt(8) / 10 ** (snr / 20) * motion
        scored = np.arange(len(samples)) >= _UNSCORED * _MITDB_RATE
        for start, stop in flutter:
            scored[start:stop] = False
        found, delays = detect(one_lead(samples * _MITDB_STEP, _MITDB_RATE, "ecg"))
        mistakes[path.stem[-3:]] = tally.add(truth[scored[truth]], found[scored[found]], delays)
    return tally, mistakes


def score_blinks(folder: Path, detect: Detector) -> Tally:
    """`detect` on an EOG lead, against the middle of each blink labelled from video."""
    raw = mne.io.read_raw(folder / "eeg" / "labelled_blinks_raw.fif").pick("eog")
    notes, tally = raw.annotations, Tally(raw.info["sfreq"], _BLINK_TOLERANCE)
    tally.add(raw.time_as_index(notes.onset - raw.first_time + notes.duration / 2), *detect(raw))
    return tally


def movement(paths: list[Path]) -> None:
    paths, ratios = [path for path in paths if path.stem.endswith(_MOTION_RECORDS)], (6, 0, -3)
    rows = (
        [name, *(score_heartbeats(paths, 0, detect, snr)[0].f1 for snr in ratios)]
        for name, detect in HEARTBEATS.items()
    )
    columns = ["Detector", *(f"{snr} dB" for snr in ratios)]
    print_table("F1 of heartbeats under simulated electrode motion", columns, rows if paths else [])


def real_recordings(folder: Path) -> None:
    paths = sorted(folder.glob("ecg/mitdb_*.npz"))
    for lead, word in enumerate(["first", "second"] if paths else []):
        # MNE's detector takes several seconds a record, so it runs on the usual lead only.
        names = [name for name in HEARTBEATS if lead == 0 or not name.startswith("MNE")]
        scores = {name: score_heartbeats(paths, lead, HEARTBEATS[name]) for name in names}
        title = f"Heartbeats in the {word} lead of {len(paths)} MIT-BIH records"
        print_table(title, Tally.COLUMNS, ([name, *s[0].row()] for name, s in scores.items()))
        ours, peer = scores["streamclean, live"][1], scores["sleepecg, offline"][1]
        lost = [
            (record, ours[record], peer[record]) for record in ours if ours[record] > peer[record]
        ]
        title = "Records on which sleepecg makes fewer mistakes"
        print_table(title, ["Record", "streamclean, live", "sleepecg"], lost)
    movement(paths)
    rows = ([name, *score_blinks(folder, detect).row()] for name, detect in BLINKS.items())
    print_table("Blinks in an EOG lead, labelled from video", Tally.COLUMNS, rows)


def noise() -> None:
    white = 1e-5 * np.random.default_rng(0).normal(size=250 * 600)
    rows = [
        [
            f"{name}: {word}",
            *(len(detect(one_lead(x, 250.0, ch_type))[0]) for x in (white, white.cumsum())),
        ]
        for word, ch_type, detectors in [
            ("heartbeats", "ecg", HEARTBEATS),
            ("blinks", "eog", BLINKS),
        ]
        for name, detect in detectors.items()
    ]
    print_table("Events in ten minutes of noise", ["Detector", "White", "Brown"], rows)


def main() -> None:
    with mne.use_log_level("error"):
        noise()
        if folder := data_folder():
            real_recordings(folder)


if __name__ == "__main__":
    main()
