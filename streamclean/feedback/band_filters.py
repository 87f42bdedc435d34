"""Cleaned samples into bands, so that offsets, mains and damage leave no trace in them."""

import numpy as np

from streamclean.feedback.bands import Edges
from streamclean.kernels.filters import butterworth, filter_frames, make_filter, notch
from streamclean.kernels.jit import Bools, Floats

# Order 4 keeps a 10 Hz rhythm 18 dB down in theta; each further order adds 50 ms of delay there.
_ORDER = 4
_MAINS, _NOTCH_WIDTH = (50.0, 60.0), 2.0  # Hz; a headset's hum can be 40 dB above beta
# A step between two samples is damage if it is above this, and far above the channel's usual one.
_WILD_STEP = {"eeg": 300e-6, "mag": 20e-12, "grad": 500e-12}  # V, T, T/m
_WILD_FACTOR = 10.0
_ABSURD_FACTOR = 1000.0  # times _WILD_STEP: no signal, however many samples are like it


class BandFilters:
    """Causal band-passes over blocks of a fixed length."""

    def __init__(self, edges: list[Edges], sfreq: float, types: list[str]) -> None:
        self._filters = [make_filter(len(types), *_designs(band, sfreq)) for band in edges]
        self._wild = np.array([_WILD_STEP[ch_type] for ch_type in types])
        self._last: Floats | None = None  # the sample before the block
        self._level = np.zeros(len(types))

    def squares(self, block: Floats) -> tuple[Floats, Bools | None]:
        """For `block` (n_times, n_channels): the squared bands (n_bands, n_times, n_channels),
        and which channels were damaged in it, if any."""
        # The signal is put together again from its steps, less those that are damage. So a NaN, a
        # wild sample or a jump of the offset never reaches the filters, which would ring with it.
        with np.errstate(all="ignore"):
            steps = np.empty_like(block)
            np.subtract(block[0], block[0] if self._last is None else self._last, steps[0])
            np.subtract(block[1:], block[:-1], steps[1:])
            self._last, damaged = block[-1].copy(), None
            sizes = np.abs(steps)
            if not (sizes < self._wild).all():
                usual = np.median(np.nan_to_num(sizes, nan=0.0, posinf=0.0), axis=0)
                limit = np.clip(_WILD_FACTOR * usual, self._wild, _ABSURD_FACTOR * self._wild)
                wild = ~(sizes < limit)
                steps[wild], damaged = 0.0, wild.any(axis=0)
        steps[0] += self._level
        signal = steps.cumsum(axis=0)
        self._level = signal[-1]
        bands = np.array([filter_frames(state, signal, 1) for state in self._filters])
        return np.square(bands, out=bands), damaged


def _designs(band: Edges, sfreq: float) -> list[Floats]:
    low, high = band
    outside = [f for f in _MAINS if not low - _NOTCH_WIDTH < f < high + _NOTCH_WIDTH]
    notches = [notch(sfreq, f, _NOTCH_WIDTH) for f in outside if f + _NOTCH_WIDTH < sfreq / 2]
    return [butterworth(_ORDER, sfreq, low, high), *notches]
