"""Floors under the detectors' accuracy on public recordings."""

import mne
import numpy as np
import pytest
from scipy import signal

from streamclean import find_ecg_events, find_eog_events
from tests.support.leads import detect, mistakes


def n_matched(truth, found, tolerance):
    """How many true events have a detection; they lie more than `tolerance` apart."""
    after = np.searchsorted(found, truth - tolerance)
    return len(set(after[np.append(found, np.inf)[after] <= truth + tolerance]))


def heartbeat_accuracy(recordings, find, every=1):
    """Sensitivity and precision over the MIT-BIH records, from 5 s on and outside flutter."""
    n_true = n_found = n_hits = 0
    for path in sorted(recordings.glob("ecg/mitdb_*.npz"))[::every]:
        with np.load(path) as record:
            truth, found = record["beats"] / 360, find(5e-6 * record["leads"])
            for start, stop in [(0, 5), *record["flutter"] / 360]:
                truth, found = (x[(x < start) | (x >= stop)] for x in (truth, found))
        n_true, n_found = n_true + len(truth), n_found + len(found)
        n_hits += n_matched(truth, found, 0.15)
    return n_hits / n_true, n_hits / n_found


@pytest.mark.parametrize(
    ("leads", "every", "floor"), [([0], 1, 0.9965), ([1], 1, 0.95), ([1, 0], 5, 0.99)]
)
def test_heartbeats_live(recordings, leads, every, floor):
    delays = []

    def find(record):
        found = detect("heartbeat", record[leads], 360.0)
        delays.extend(found[:, 1] - found[:, 0])
        return found[:, 0]

    assert min(heartbeat_accuracy(recordings, find, every)) > floor
    assert np.percentile(delays, 95) < 0.2


def test_heartbeats_offline(recordings):
    def find(record):
        raw = mne.io.RawArray(record[:1], mne.create_info(1, 360.0, "ecg"))
        return find_ecg_events(raw)[0][:, 0] / 360

    assert min(heartbeat_accuracy(recordings, find, every=3)) > 0.995


def test_blinks_labelled_from_video(recordings):
    raw = mne.io.read_raw(recordings / "eeg/labelled_blinks_raw.fif").pick("eog")
    truth = raw.annotations.onset - raw.first_time + raw.annotations.duration / 2
    live = detect("blink", raw.get_data(), raw.info["sfreq"])[:, 0]
    offline = (find_eog_events(raw)[:, 0] - raw.first_samp) / raw.info["sfreq"]
    for found in (live, offline):
        assert 2 * n_matched(truth, found, 0.3) / (len(truth) + len(found)) > 0.92


def test_frequent_blinks_in_frontal_eeg(recordings):
    raw = mne.io.read_raw(recordings / "eeg/S001R03.edf")
    leads = raw.get_data(["Fp1.", "Fp2.", "Af7."])
    slow = mne.filter.filter_data(leads[0], 160.0, 1, 10)
    large, small = (signal.find_peaks(slow, h, distance=64)[0] / 160 for h in (300e-6, 80e-6))
    found = detect("blink", leads, 160.0, floor=40e-6)[:, 0]
    assert len(large) > 25
    assert mistakes(large, found, 0.1, start=5)[0] == []
    assert len(mistakes(small, found, 0.1)[1]) <= 1
