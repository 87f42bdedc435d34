"""Finding flat and noisy MEG sensors in a recording."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from streamclean.errors import InputError
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.maxwell import MAX_DROPS, drop_worst
from streamclean.offline.checks import check_choice, check_number, check_raw
from streamclean.offline.movement import read_movement
from streamclean.offline.spans import BREAKS, Span, spans_outside
from streamclean.offline.sss import INFORMATION_SHARES, SSSModel
from streamclean.online.geometry.meg import fine_calibration, has_positions, head_sphere

_FLAT_MAG, _FLAT_GRAD = 0.01e-15, 0.01e-13  # T and T/m, standard deviation in one block
_FLAT_BLOCK, _FLAT_BLOCK_SAMPLES = 0.03, 20  # s, but at least this many samples
_LEAST_SCORED = 0.25  # share of a window that a dropout must leave for it to be checked


def find_bad_channels_maxwell(
    raw: mne.io.BaseRaw,
    limit: float = 7.0,
    duration: float = 5.0,
    min_count: int = 5,
    return_scores: bool = False,
    origin: str | ArrayLike = "auto",
    int_order: int = 8,
    ext_order: int = 3,
    calibration: str | os.PathLike[str] | dict[str, Any] | bool | None = None,
    cross_talk: str | os.PathLike[str] | dict[str, Any] | bool | None = None,
    coord_frame: str = "head",
    regularize: str | None = "in",
    ignore_ref: bool = False,
    bad_condition: str = "error",
    head_pos: Any = None,
    mag_scale: float | str = 100.0,
    skip_by_annotation: str | Sequence[str] = ("edge", "bad_acq_skip"),
    h_freq: float | None = 40.0,
    extended_proj: Sequence[mne.Projection] = (),
    mc_interp: str | None = "hann",
    verbose: bool | str | int | None = None,
) -> tuple[list[str], list[str]] | tuple[list[str], list[str], dict[str, np.ndarray]]:
    """Find the MEG sensors that are flat, or that measure more than a magnetic field explains.

    In each window, flat sensors are set aside, and the rest are fitted with the SSS basis. The
    sensor whose peak-to-peak residual stands out most is dropped, again and again until none
    reaches `limit`. `raw` is not changed, and need not be preloaded.

    Parameters
    ----------
    raw : The recording. Sensors in `raw.info["bads"]` are not checked.
    limit : The z-score, across sensors, from which one is noisy.
    duration : Seconds in a window. The last window of a stretch takes what is left over.
    min_count : In how many windows a sensor must fail; in all, if there are fewer.
    return_scores : Whether to return the scores too.
    origin : Of the basis, in m. "auto" is the centre of the digitised head, or of the device.
    int_order, ext_order : Highest degree of the internal and of the external multipoles.
    calibration, cross_talk : The site's files. `None` takes what is in `raw.info`, if anything;
        `True` insists on that, and `False` uses nothing.
    coord_frame : Of `origin`: "head" or "meg". An empty room needs "meg".
    regularize : "in" or "in_argmax" leaves out the internal patterns that are mostly noise.
    ignore_ref : Whether to leave out the reference sensors. KIT needs `True`.
    bad_condition : What an ill-conditioned basis causes: "error", "warning", "info" or "ignore".
    head_pos : Head positions over time, as `mne.chpi.read_head_pos` gives them.
    mag_scale : Weight of magnetometers, in 1/m. "auto" is one over the gradiometers' baseline.
    skip_by_annotation : Annotations that start with one of these are not checked.
    h_freq : Low-pass applied first, in Hz; `None` for none.
    extended_proj : Empty-room projectors that extend the external basis.
    mc_interp : Fade between head positions: "hann", "cos2", "linear" or "zero".
    verbose : MNE's log level for this call.

    Returns
    -------
    noisy, flat : Names of sensors, in the recording's order.
    scores : With `return_scores`. `ch_names` and `ch_types` (n_sensors,); `bins` (n_windows, 2),
        first and last time in s; `scores_flat` and `scores_noisy` (n_sensors, n_windows);
        `limits_flat` and `limits_noisy` (n_sensors, 1). NaN marks what was not checked.
    """
    check_raw(raw)
    check_number("limit", limit, above=0)
    check_number("min_count", min_count, above=-1, whole=True)
    check_choice("regularize", regularize, INFORMATION_SHARES)
    check_choice("bad_condition", bad_condition, ("error", "warning", "info", "ignore"))
    if not (isinstance(mag_scale, str) and mag_scale == "auto"):
        check_number("mag_scale", mag_scale, above=0)
    info = raw.info
    picks = _sensors(raw, ignore_ref)
    names = np.array(info.ch_names)[picks]
    good = ~np.isin(names, info["bads"])
    calibration = _own_or_given(info, "fine_calibration", "calibration", calibration)
    options = {
        "origin": _origin(info, origin, coord_frame, moving=head_pos is not None),
        "int_order": check_number("int_order", int_order, above=-1, whole=True),
        "ext_order": check_number("ext_order", ext_order, above=-1, whole=True),
        "calibration": fine_calibration(calibration, names.tolist()) if calibration else None,
        "coord_frame": coord_frame,
        "ignore_ref": ignore_ref,
        "mag_scale": mag_scale,
    }
    initial = info["dev_head_t"]["trans"] if coord_frame == "head" else np.eye(4)
    with mne.use_log_level(verbose):
        windows = _windows(raw, duration, skip_by_annotation)
        reader = _LowPassReader(raw, picks, h_freq)
        model = SSSModel(
            info,
            picks,
            read_movement(raw, head_pos, initial, mc_interp or "hann", "mc_interp"),
            options,
            regularize=regularize,
            bad_condition=bad_condition,
            cross_talk=_own_or_given(info, "cross_talk", "cross_talk", cross_talk),
            extended_proj=extended_proj,
        )
        if good.sum() <= model.n_patterns:
            raise InputError(
                f"{good.sum()} good sensors cannot check a basis of {model.n_patterns} patterns; "
                "lower int_order or ext_order."
            )
        flat_limits = np.where(model.is_mag, _FLAT_MAG, _FLAT_GRAD)
        spreads, scores, dropped = _scan(reader, model, windows, good, flat_limits, limit)
        n_checked = np.isfinite(spreads).any(axis=0).sum()
        if n_checked < len(windows) or not windows:
            warnings.warn(_unchecked(n_checked, len(windows), duration), RuntimeWarning, 2)
        needed = max(1, min(min_count, n_checked))
        noisy = names[dropped.sum(axis=1) >= needed].tolist()
        flat = names[(spreads < flat_limits[:, np.newaxis]).sum(axis=1) >= needed].tolist()
        mne.utils.logger.info(f"Checked {n_checked} windows. Noisy: {noisy}. Flat: {flat}.")
    if not return_scores:
        return noisy, flat
    details = {
        "ch_names": names,
        "ch_types": np.array(info.get_channel_types(picks)),
        "bins": (np.reshape(windows, (-1, 2)) - [0, 1]) / info["sfreq"],
        "scores_flat": spreads,
        "limits_flat": np.where(good, flat_limits, np.nan)[:, np.newaxis],
        "scores_noisy": scores,
        "limits_noisy": np.where(np.isnan(scores).all(axis=1), np.nan, limit)[:, np.newaxis],
    }
    return noisy, flat, details


class _LowPassReader:
    """Reads any window as if the whole recording had been filtered, without holding it all."""

    def __init__(self, raw: mne.io.BaseRaw, picks: Ints, h_freq: float | None) -> None:
        self._raw, self._picks, self._stretches = raw, picks, spans_outside(raw, BREAKS)
        self.sfreq = raw.info["sfreq"]
        self._taps = np.ones(1)
        if h_freq is not None and check_number("h_freq", h_freq, above=0) < raw.info["lowpass"]:
            self._taps = mne.filter.create_filter(None, self.sfreq, None, h_freq, verbose="error")

    def read(self, start: int, stop: int, good: Bools) -> tuple[Floats, Bools, Bools]:
        """The data (n_picks, n_times), the samples clear of dropouts, and the finite sensors."""
        reach = len(self._taps) // 2
        begin, end = max(0, start - reach), min(self._raw.n_times, stop + reach)
        data = self._raw.get_data(self._picks, begin, end, verbose="error")
        missing = ~np.isfinite(data)
        data[missing] = 0.0
        lost = _dropouts(data, good)
        finite = ~(missing[:, ~lost] if lost.any() else missing).any(axis=1)
        inside = slice(start - begin, stop - begin)
        clear = ~ndimage.maximum_filter1d(lost, len(self._taps))[inside]  # The filter smears it.
        for first, last in self._stretches if reach else ():
            if first < stop and last > start:
                part = data[:, max(first, begin) - begin : min(last, end) - begin]
                self._filter(part)
        return data[:, inside], clear, finite

    def _filter(self, data: Floats) -> None:
        """In place, and a few sensors at a time, which then stay in the processor's cache."""
        reach = len(self._taps) // 2
        n_fft = fft.next_fast_len(data.shape[1] + 2 * reach, real=True)
        response = fft.rfft(self._taps, n_fft)
        for rows in np.array_split(data, max(1, len(data) // 32)):
            padded = np.pad(rows, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
            filtered = fft.irfft(fft.rfft(padded, n_fft) * response, n_fft)
            rows[:] = filtered[:, 2 * reach : padded.shape[1]]


def _dropouts(data: Floats, good: Bools) -> Bools:
    """The samples at which all `good` sensors are zero, or all repeat the sample before."""
    zero = ~data[good.argmax()].astype(bool)
    stuck = np.diff(data[good.argmax()], prepend=np.nan) == 0
    if zero.any() or stuck.any():  # As a rule one sensor settles it.
        zero &= ~data[good].any(axis=0)
        stuck[1:] &= ~np.diff(data[good]).any(axis=0)
    return zero | stuck


def _scan(
    reader: _LowPassReader,
    model: SSSModel,
    windows: list[Span],
    good: Bools,
    flat_limits: Floats,
    limit: float,
) -> tuple[Floats, Floats, Bools]:
    """Flat scores, noise scores and who was dropped as noisy, each (n_picks, n_windows)."""
    spreads, scores = np.full((2, len(good), len(windows)), np.nan)
    dropped = np.zeros(scores.shape, bool)
    never_flat = good.copy()
    block = max(_FLAT_BLOCK_SAMPLES, int(_FLAT_BLOCK * reader.sfreq))
    for column, (start, stop) in enumerate(windows):
        data, clear, finite = reader.read(start, stop, good)
        if clear.mean() < _LEAST_SCORED:
            continue
        usable = good & finite
        spreads[usable, column] = _least_spreads(data, clear, block)[usable]
        never_flat &= ~(spreads[:, column] < flat_limits)
        scores[good & ~finite, column], dropped[:, column] = np.inf, good & ~finite
        usable &= never_flat
        if (spare := usable.sum() - model.n_patterns) > 0:
            score = model.scorer(data, start, clear)
            found, noisy = drop_worst(score, usable, limit, min(spare, MAX_DROPS))
            scores[usable, column] = found[usable]
            dropped[:, column] |= noisy
    return spreads, scores, dropped


def _least_spreads(data: Floats, clear: Bools, block: int) -> Floats:
    """The standard deviation of each sensor in its quietest block of `clear` samples."""
    data = data if clear.all() else data[:, clear]
    block = min(block, data.shape[1])
    blocks = data[:, : data.shape[1] // block * block].reshape(len(data), -1, block)
    blocks = blocks - np.einsum("cbt->cb", blocks)[..., np.newaxis] / block
    return np.sqrt(np.einsum("cbt,cbt->cb", blocks, blocks).min(axis=1) / block)


def _unchecked(n_checked: int, n_windows: int, duration: float) -> str:
    if not n_windows:
        return f"No sensor was checked: no stretch lasts duration={duration:g} s. Lower duration."
    return (
        f"{n_windows - n_checked} of {n_windows} windows were not checked, "
        "because all sensors dropped out."
    )


def _windows(raw: mne.io.BaseRaw, duration: float, skipped: str | Sequence[str]) -> list[Span]:
    step = round(
        raw.info["sfreq"] * check_number("duration", duration, above=2 / raw.info["sfreq"])
    )
    return [
        (start, start + step if start + 2 * step <= last else last)
        for first, last in spans_outside(raw, skipped)
        for start in range(first, last - step + 1, step)
    ]


def _sensors(raw: mne.io.BaseRaw, ignore_ref: bool) -> Ints:
    picks = mne.pick_types(raw.info, meg=True, ref_meg=not ignore_ref, exclude=())
    if not has_positions(raw.info, picks):
        raise InputError(
            "The recording has no MEG sensors with known positions, which SSS needs. "
            "A Cleaner finds bad channels without them."
        )
    return picks


def _origin(info: mne.Info, origin: str | ArrayLike, frame: str, moving: bool) -> Floats:
    check_choice("coord_frame", frame, ("head", "meg"))
    if frame == "head" and info["dev_head_t"] is None:
        raise InputError(
            "coord_frame is 'head', but the head's position is unknown; "
            "for an empty room use coord_frame='meg'."
        )
    if frame == "meg" and moving:
        raise InputError("head_pos is given with coord_frame='meg'; use coord_frame='head'.")
    if isinstance(origin, str) and origin == "auto":
        return head_sphere(info)[0] if frame == "head" else np.zeros(3)
    point = np.asarray(origin)
    if point.shape != (3,) or point.dtype.kind not in "fi" or not np.abs(point).max() < 1:
        raise InputError(f"origin is {origin!r}; expected 'auto' or three numbers, in metres.")
    return point.astype(float)


def _own_or_given(info: mne.Info, key: str, name: str, value: Any) -> Any:
    """`value`, or what `None` and `True` stand for: the record that came with the recording."""
    if value is True and not info.get(key):
        raise InputError(f"{name} is True, but raw.info has no {key}; give the site's file.")
    if not isinstance(value, str | os.PathLike | dict | bool | None):
        raise InputError(f"{name} is {value!r}; expected the path of the site's file.")
    return info.get(key) if value is None or value is True else value
