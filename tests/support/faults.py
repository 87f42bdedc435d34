"""A small montage with a fault in it for a while, and what a Cleaner makes of that."""

from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from streamclean import Cleaner, Output, Settings
from streamclean.online.results import UNUSABLE_REASONS
from tests.support.cleaning import band, case

EIGHT = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
SFREQ = 250


def montage(names=EIGHT, **options):
    """The simulated case cut down to `names`, with data that may be changed."""
    whole = case(**options)
    rows = [whole.row(name) for name in names]
    info = mne.pick_info(whole.info, rows)
    return whole._replace(info=info, dirty=whole.dirty[rows], ideal=whole.ideal[rows])


def noise(shape, size, pole=0.9):
    values = signal.lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=shape))
    return size * values / values.std()


def wander(n_times, size):
    values = band(np.random.default_rng(1).normal(size=n_times), SFREQ, 0.3, 8)
    return size * values / values.std()


def sine(n_times, size, frequency):
    return size * np.sin(2 * np.pi * frequency * np.arange(n_times) / SFREQ + 0.3)


class Judged(NamedTuple):
    output: Output
    cleaner: Cleaner

    def share(self, reason, start, stop=None):
        """Of the samples between two seconds; the reason "" is usable."""
        reasons = self.output.reasons[round(start * SFREQ) : stop and round(stop * SFREQ)]
        return np.mean(reasons == UNUSABLE_REASONS.index(reason))

    def said(self, *kinds):
        """Channel, reason and second of each such event."""
        events = self.output.events
        return [(e.channel, e.reason, e.reported / SFREQ) for e in events if e.kind in kinds]


def judge(recording, **settings):
    with Cleaner(recording.info, Settings(**settings)) as cleaner:
        return Judged(cleaner.process(recording.dirty), cleaner)
