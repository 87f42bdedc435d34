"""The zero-phase band-pass that the offline event and projector functions apply."""

from typing import Any

import mne
import numpy as np
from scipy import fft, signal

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.kernels.two_way_filter import filter_both_ways
from streamclean.offline.checks import check_choice, check_number

_TRANSITION = 0.5  # Hz


class BandPass:
    """MNE's filter for these jobs, designed once and applied to any number of stretches."""

    def __init__(
        self,
        sfreq: float,
        edges: dict[str, float | None],
        length: str | int | None,
        method: str = "fir",
        iir_params: dict[str, Any] | None = None,
        window: str = "hann",
    ) -> None:
        """`edges` holds the lower and the upper edge in Hz, by the names the caller knows.

        Edges that fall make a band-stop.
        """
        check_choice("filter_method", method, ("fir", "fft", "iir"))  # "fft" is an old name
        for name, edge in edges.items():
            if edge is not None and not 0 <= check_number(name, edge) < sfreq / 2:
                raise InputError(f"{name} is {edge!r}; expected None or 0 to {sfreq / 2:g} Hz.")
        low, high = edges.values()
        if high is not None and high == (low or 0):
            raise InputError(f"{' and '.join(edges)} are {low} and {high}; expected a band.")
        is_stop = high is not None and high < (low or 0)
        self._blocks_offset = bool(low) and not is_stop
        self._sections: Floats | None = None
        # The arguments that make `raw.filter` do the same.
        self.options: dict[str, Any] = {
            "l_freq": low or None,
            "h_freq": high,
            "filter_length": "auto" if length is None else length,
            "l_trans_bandwidth": min(_TRANSITION, low or np.inf),
            "h_trans_bandwidth": min(_TRANSITION, sfreq / 2 - (high or 0)),
            "method": method,
            "iir_params": iir_params,
            "phase": "zero-double",
            "fir_design": "firwin2",
            "fir_window": window,
        }
        self._sfreq, self._taps = sfreq, np.ones(1)
        self._spectra: dict[int, Floats] = {}
        if not low and high is None:
            self.options |= {"method": "fir", "iir_params": None}
            return
        try:
            design = mne.filter.create_filter(None, sfreq, **self.options, verbose="error")
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No filter fits filter_length={length!r} and iir_params={iir_params!r}: {error}"
            ) from error
        if method == "iir":
            self.options["iir_params"] = design
            if "sos" in design:
                self._sections = np.array(design["sos"], float)
                self._rest, self._ringing = signal.sosfilt_zi(self._sections), design["padlen"]
        else:
            self._taps = signal.fftconvolve(design, design[::-1])

    def __call__(self, traces: Floats) -> Floats:
        """A filtered copy of `traces` (n_channels, n_times), which must be finite."""
        if self._sections is not None:
            margin = min(self._ringing, traces.shape[1] - 1)
            traces = np.ascontiguousarray(traces)
            return filter_both_ways(self._sections, self._rest, traces, margin)
        if self._blocks_offset:  # A filter's stop band lets a little of a large offset through.
            traces = traces - traces.mean(axis=1, keepdims=True)
        if self.options["method"] == "iir":
            return mne.filter.filter_data(traces, self._sfreq, **self.options)
        margin, n_times = len(self._taps) // 2, traces.shape[1]
        if not margin:
            return traces.copy()
        padded = np.pad(traces, ((0, 0), (margin, margin)), "reflect", reflect_type="odd")
        # Overlap-save, in equal pieces that are long enough to be cheap and still fit the cache.
        piece = -(-n_times // -(-n_times // max(16 * margin, 2**14)))
        n_fft = fft.next_fast_len(piece + 2 * margin, real=True)
        if n_fft not in self._spectra:
            self._spectra[n_fft] = fft.rfft(self._taps, n_fft)
        filtered = np.empty_like(traces)
        for start in range(0, n_times, piece):
            n = min(piece, n_times - start)
            spectrum = fft.rfft(padded[:, start : start + n + 2 * margin], n_fft)
            spectrum *= self._spectra[n_fft]
            filtered[:, start : start + n] = fft.irfft(spectrum, n_fft)[:, 2 * margin :][:, :n]
        return filtered
