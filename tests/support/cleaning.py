"""Feeding a Cleaner, and scoring what comes out against simulated truth."""

from functools import cache
from itertools import cycle
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from streamclean import Cleaner, Settings, simulate


class Case(NamedTuple):
    info: mne.Info
    dirty: np.ndarray  # read-only, since tests share it
    ideal: np.ndarray  # the same without eye movements and heartbeats
    annotations: mne.Annotations

    @property
    def sfreq(self):
        return self.info["sfreq"]

    def at(self, start, stop=None):
        return slice(round(start * self.sfreq), None if stop is None else round(stop * self.sfreq))

    def row(self, name):
        return self.info.ch_names.index(name)

    def times(self, kind):
        return self.annotations.onset[self.annotations.description == f"true/{kind}"]

    def removed(self, cleaned, start, stop=None, picks="eeg"):
        """The artifacts' energy over the error left, in dB at 1-40 Hz."""
        if isinstance(picks, str):
            picks = np.flatnonzero(np.array(self.info.get_channel_types()) == picks)
        artifact, error = (
            band((x - self.ideal)[picks], self.sfreq, 1, 40)[:, self.at(start, stop)]
            for x in (self.dirty, cleaned)
        )
        return decibels(artifact, error)


@cache
def case(kind="eeg", duration=60, sfreq=250, seed=0, **options):
    options = {"muscle": 0} | options
    raw = simulate(kind, duration, sfreq, seed, **options)
    ideal = simulate(
        kind, duration, sfreq, seed, **options | {"blinks": 0, "heartbeats": 0, "saccades": 0}
    )
    dirty, ideal = raw.get_data(), ideal.get_data()
    dirty.flags.writeable = ideal.flags.writeable = False
    return Case(raw.info, dirty, ideal, raw.annotations)


class Run(NamedTuple):
    data: np.ndarray
    muscle: np.ndarray
    events: list
    cleaner: Cleaner

    def of(self, kind):
        return [event for event in self.events if event.kind == kind]

    def times(self, kind):
        return np.array([event.sample for event in self.of(kind)]) / self.cleaner.info["sfreq"]


def feed(info, data, sizes=(1000,), profile=None, **settings):
    parts, start = [], 0
    with Cleaner(info, Settings(**settings), profile) as cleaner:
        for size in cycle(sizes):
            parts.append(cleaner.process(data[:, start : start + size]))
            if (start := start + size) >= data.shape[1]:
                break
    cleaned, muscle, events = zip(*parts, strict=True)
    return Run(np.hstack(cleaned), np.hstack(muscle), [e for part in events for e in part], cleaner)


def band(data, sfreq, low, high):
    return signal.sosfiltfilt(signal.butter(4, [low, high], "band", fs=sfreq, output="sos"), data)


def decibels(numerator, denominator):
    return 10 * np.log10(np.sum(numerator**2) / max(np.sum(denominator**2), 1e-300))


def f1(truth, found, tolerance=0.1):
    hits = sum(np.abs(found - time).min(initial=np.inf) <= tolerance for time in truth)
    return 2 * hits / (len(truth) + len(found))
