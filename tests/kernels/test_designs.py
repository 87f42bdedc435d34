import numpy as np
import pytest
from scipy import signal

from streamclean.kernels.designs import ELLIPTIC, butterworth_prototype, design

BANDS = [(None, 40), (None, 0.5), (0.1, None), (55, None), (0.5, 35), (8, 12), (49.5, 50.5)]


def _assert_same_response(ours, theirs, sfreq):
    freqs = np.geomspace(0.05, sfreq / 2, 300)
    responses = [signal.sosfreqz(sections, freqs, fs=sfreq)[1] for sections in (ours, theirs)]
    assert ours.shape == theirs.shape
    np.testing.assert_allclose(*responses, atol=1e-6)


@pytest.mark.parametrize("sfreq", [125, 1000, 16384])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 8])
def test_butterworth_filters_are_scipys(order, sfreq):
    for low, high in BANDS:
        kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
        edges = [low, high] if kind == "bandpass" else low or high
        theirs = signal.butter(order, edges, kind, fs=sfreq, output="sos")
        _assert_same_response(design(butterworth_prototype(order), sfreq, low, high), theirs, sfreq)


@pytest.mark.parametrize("sfreq", [100, 256, 16384])
def test_the_elliptic_filter_is_scipys(sfreq):
    theirs = signal.ellip(6, 0.5, 45, 40, fs=sfreq, output="sos")
    np.testing.assert_allclose(design(ELLIPTIC, sfreq, None, 40), theirs, rtol=1e-9)


@pytest.mark.parametrize("band", [(0, 10), (20, 10), (None, 50), (None, None), (np.nan, None)])
def test_edges_must_fit_the_rate(band):
    with pytest.raises(ValueError, match="does not fit"):
        design(ELLIPTIC, 100, *band)
