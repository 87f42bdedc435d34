"""Damage in a recording changes the offline results only where it is."""

from functools import cache

import mne
import numpy as np
import pytest

from streamclean import annotate_muscle_zscore, compute_proj_eog, find_ecg_events, find_eog_events
from streamclean.offline.damage import mend
from tests.support.leads import NOISES, beat_times, blink_times, bumps, ecg, eog, mistakes, noise

SFREQ, SECONDS, CLENCHES = 400.0, 40, [8, 19, 31]
BEATS, BLINKS = beat_times(SECONDS), blink_times(SECONDS)
INFO = mne.create_info(8, SFREQ, 6 * ["eeg"] + ["eog", "ecg"])
DAMAGE = {  # what is written, and where
    "last sample": (1e18, np.s_[:, -1]),
    "first sample": (-3e4, np.s_[:, 0]),
    "early spike": (0.3, np.s_[2, 5]),
    "overflow": (1e308, np.s_[:, 5000:5002]),
    "a second of garbage": (np.random.default_rng(0).normal(0, 1e9, 400), np.s_[:, 5000:5400]),
    "zeros": (0.0, np.s_[:, 5000:5012]),
    "zeros first": (0.0, np.s_[:, :500]),
    "many packets": (0.0, np.s_[:, np.arange(16000) % 1500 > 1487]),
    "railed": (0.1875, np.s_[:, 5000:5300]),
    "infinity": (np.inf, np.s_[:, 5000]),
}


@cache
def healthy():
    eye = eog(BLINKS, SECONDS, SFREQ)
    eeg = 5e-6 * np.random.default_rng(0).normal(size=(6, len(eye)))
    for second in CLENCHES:
        eeg[:, int(second * SFREQ) : int((second + 1) * SFREQ)] *= 5
    eeg += np.outer([8, 7, 4, 2, 1, 0], 2e-5 * eye)
    eeg[5] = 0  # A flat channel has no usual step to go by.
    leads = 2e-4 * eye, 1e-3 * ecg(BEATS, SECONDS, SFREQ)
    return np.vstack([eeg, *leads]) + np.array([[0.05, -0.03, 4e-3, 4e-4, 0.07, 0.1, 0.02, 0.04]]).T


def recording(kind=None):
    data = healthy().copy()
    if kind == "jump":
        data[:, 5000:] += 0.06
    elif kind:
        data[DAMAGE[kind][1]] = DAMAGE[kind][0]
    return mne.io.RawArray(data, INFO)


def blink_vector(raw, **options):
    return compute_proj_eog(raw, n_eeg=1, reject=None, **options)[0][0]["data"]["data"][0]


@pytest.mark.parametrize("kind", [*DAMAGE, "jump"])
def test_damage_hides_no_clench_no_pattern_and_no_distant_event(kind):
    raw = recording(kind)
    np.testing.assert_allclose(annotate_muscle_zscore(raw)[0].onset, CLENCHES, atol=0.15)
    assert abs(blink_vector(raw) @ blink_vector(recording())) > 0.999
    for truth, events in [(BEATS, find_ecg_events(raw)[0]), (BLINKS, find_eog_events(raw))]:
        missed, spare = mistakes(truth, events[:, 0] / SFREQ, 0.05)
        assert len(missed) <= (len(truth) // 4 if kind == "many packets" else 3)
        assert spare == []
    np.testing.assert_array_equal(raw.get_data(), recording(kind).get_data())


def test_filtering_in_place_leaves_damage_as_it_was_and_where_it_was():
    raw, usual = recording("last sample"), recording()
    assert abs(blink_vector(raw, copy=False) @ blink_vector(usual, copy=False)) > 0.999
    assert (raw.get_data()[:5, -1] == 1e18).all()
    np.testing.assert_allclose(raw.get_data()[:, :-400], usual.get_data()[:, :-400], atol=2e-6)


@pytest.mark.parametrize(
    "trace",
    [
        *(noise(kind, SECONDS, SFREQ) for kind in NOISES),
        np.round(0.7 * noise("pink", SECONDS, SFREQ)),
        noise("white", SECONDS, SFREQ) * (1 + 60 * bumps([9], SECONDS, SFREQ, 0.2)),
        ecg(BEATS, SECONDS, SFREQ, noise_level=0),
        bumps(BLINKS, SECONDS, SFREQ, 0.05),
        np.zeros(100),
        np.ones(1),
    ],
)
def test_sound_signals_are_left_alone(trace):
    mended = trace.copy()
    assert not mend(mended, [(0, len(trace))], SFREQ).any()
    np.testing.assert_array_equal(mended, trace)
