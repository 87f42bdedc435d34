"""The figures of a report. Each reads a bounded number of windows, however long the recording."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.signal import butter, periodogram, sosfiltfilt

from streamclean.errors import printable
from streamclean.kernels.jit import Floats
from streamclean.online.cleaner import Cleaner
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.geometry.meg import sensor_positions

LOWPASS = 40.0  # Hz; sensor noise would hide the average of a few events
_MOST_WINDOWS = 200
_DISPLAY = {  # title, unit, and its number in one SI unit
    "eeg": ("EEG", "µV", 1e6),
    "mag": ("Magnetometers", "fT", 1e15),
    "grad": ("Gradiometers", "fT/cm", 1e13),
}
_COLOURS = {"Before": "#c2410c", "After": "#1d4ed8"}
WIDTH = 10  # inches
_HEAD_RADIUS = 0.095  # m


class Averages(NamedTuple):
    times: Floats
    stages: dict[str, Floats]  # "Before" and "After": (n_channels, n_times)
    n_events: int


def sensor_picks(cleaner: Cleaner, bads: Sequence[str]) -> dict[str, list[int]]:
    """The good channels of each sensor type that has any."""
    picks: dict[str, list[int]] = {}
    for index, (name, role) in enumerate(cleaner.roles.items()):
        if role in _DISPLAY and name not in bads:
            picks.setdefault(role, []).append(index)
    return picks


def average(
    raws: dict[str, mne.io.BaseRaw],
    samples: list[int],
    window: tuple[float, float],
    stepping: dict[str, list[int]] | None = None,
) -> Averages | None:
    """Around events spread over the recording, each less the mean of its two ends.

    Steps go either way and would cancel: given the sensors that are `stepping`, each event is
    turned to go the way of those before it, and starts from zero.
    """
    first = next(iter(raws.values()))
    before, after = (round(time * first.info["sfreq"]) for time in window)
    inside = [s for s in samples if s + before >= 0 and s + after < first.n_times]
    sums = {stage: np.zeros((first.info["nchan"], after - before + 1)) for stage in raws}
    counts = np.zeros((first.info["nchan"], 1))
    edge, direction = max(1, (after - before) // 10), 0.0
    for sample in (chosen := _spread(inside)):
        epochs = [_window(raw, sample + before, sample + after + 1) for raw in raws.values()]
        finite = np.isfinite(epochs).all(axis=(0, 2)).reshape(-1, 1)
        counts += finite
        stages = np.where(finite, epochs, 0)  # (n_stages, n_channels, n_times)
        start, end = (
            part.mean(-1, keepdims=True) for part in (stages[..., :edge], stages[..., -edge:])
        )
        if stepping:
            step = (end - start)[0, next(iter(stepping.values())), 0]
            sign = 1 if np.sum(step * direction) >= 0 else -1
            direction += sign * step
        stages = sign * (stages - start) if stepping else stages - (start + end) / 2
        for total, epoch in zip(sums.values(), stages, strict=True):
            total += epoch
    if not chosen:
        return None
    times = np.arange(before, after + 1) / first.info["sfreq"]
    means = {stage: total / np.maximum(counts, 1) for stage, total in sums.items()}
    if first.info["sfreq"] > 2.5 * LOWPASS:
        sections = butter(2, LOWPASS, fs=first.info["sfreq"], output="sos")
        means = {stage: sosfiltfilt(sections, mean) for stage, mean in means.items()}
    return Averages(times, means, len(chosen))


def plot_averages(averages: Averages, picks: dict[str, list[int]]) -> Figure:
    figure = Figure((WIDTH, 2.6 * len(picks)), layout="constrained")
    rows = figure.subplots(len(picks), 2, sharex=True, sharey="row", squeeze=False)
    for row, (role, channels) in zip(rows, picks.items(), strict=True):
        title, unit, scale = _DISPLAY[role]
        for axes, (stage, data) in zip(row, averages.stages.items(), strict=True):
            axes.plot(
                averages.times, scale * data[channels].T, c=_COLOURS[stage], lw=0.6, alpha=0.6
            )
            axes.set(title=f"{title}, {stage.lower()}", xlim=averages.times[[0, -1]])
        row[0].set_ylabel(unit)
    for axes in rows[-1]:
        axes.set_xlabel("Time (s)")
    return figure


def plot_topographies(
    averages: Averages, picks: dict[str, list[int]], cleaner: Cleaner
) -> Figure | None:
    """The average at its peak, before and after on one scale; `None` without positions."""
    placed = {role: found for role in picks if (found := _placed(cleaner, role, picks[role]))}
    if not placed:
        return None
    figure = Figure((6.5, 2.6 * len(placed)), layout="constrained")
    rows = figure.subplots(len(placed), 2, squeeze=False)
    for row, (role, (channels, places)) in zip(rows, placed.items(), strict=True):
        title, unit, scale = _DISPLAY[role]
        before = scale * averages.stages["Before"][channels]
        peak = np.argmax(np.linalg.norm(before, axis=0))
        limit = np.abs(_by_place(before[:, peak], places, role)[0]).max() or 1.0
        for axes, (stage, data) in zip(row, averages.stages.items(), strict=True):
            values, distinct = _by_place(scale * data[channels, peak], places, role)
            image, _ = mne.viz.plot_topomap(
                values,
                _HEAD_RADIUS * distinct,
                axes=axes,
                sphere=_HEAD_RADIUS,
                vlim=(0 if role == "grad" else -limit, limit),
                cmap="Reds" if role == "grad" else "RdBu_r",
                contours=0,
                show=False,
            )
            axes.set_title(f"{title}, {stage.lower()}")
        figure.colorbar(image, ax=row, label=f"{unit} at {1e3 * averages.times[peak]:.0f} ms")
    return figure


def plot_spectra(raws: dict[str, mne.io.BaseRaw], picks: dict[str, list[int]]) -> Figure:
    """The median over channels of their mean power, which a few wild channels cannot swamp."""
    figure = Figure((WIDTH, 2.8 * len(picks)), layout="constrained")
    rows = figure.subplots(len(picks), sharex=True, squeeze=False)[:, 0]
    for stage, raw in raws.items():
        sfreq = raw.info["sfreq"]
        length = min(raw.n_times, round(2 * sfreq))
        starts = _spread(range(0, raw.n_times - length + 1, length))
        power = 0.0
        for start in starts:
            data = _window(raw, start, start + length)
            data[~np.isfinite(data).all(axis=1)] = 0
            frequencies, spectrum = periodogram(data, sfreq, "hann", detrend="linear")
            power += spectrum[:, 1:-1] / len(starts)
        for axes, (role, channels) in zip(rows, picks.items(), strict=True):
            title, unit, scale = _DISPLAY[role]
            median = scale**2 * np.median(np.asarray(power)[channels], axis=0)
            decibels = 10 * np.log10(np.where(median > 0, median, np.nan))
            axes.plot(frequencies[1:-1], decibels, c=_COLOURS[stage], lw=1, label=stage)
            axes.set(title=title, ylabel=f"dB re 1 ({unit})²/Hz")
    rows[0].legend()
    rows[-1].set(xscale="log", xlabel="Frequency (Hz)")
    rows[-1].xaxis.set_major_formatter("{x:g}")
    return figure


def plot_muscle(scores: Floats, duration: float, threshold: float) -> Figure:
    figure = Figure((WIDTH, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.linspace(0, duration, len(scores)), scores, c=_COLOURS["After"], lw=0.8)
    axes.axhline(threshold, c=_COLOURS["Before"], ls="--", lw=1, label="Threshold")
    if scores.max() > 30:  # a clench scores hundreds, which would hide the rest
        axes.set_yscale("symlog", linthresh=10)
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(0, duration), xlabel="Time (s)", ylabel="z-score")
    axes.legend(loc="upper right")
    return figure


def plot_scores(scores: Floats, duration: float, names: list[str], failed: set[str]) -> Figure:
    """With many sensors, only those that `failed` and a regular few are named."""
    figure = Figure((WIDTH, min(9, 1.5 + 0.14 * len(names))), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        np.minimum(scores, 2),
        colormaps["Greys"].with_extremes(over="#dc2626"),
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=1 - 1e-9,
        extent=(0, duration, len(names) - 0.5, -0.5),
    )
    step = -(-len(names) // 64)
    rows: list[int] = []
    for row in sorted(range(len(names)), key=lambda row: names[row] not in failed):
        if all(abs(row - other) >= step for other in rows):
            rows.append(row)
    axes.set_yticks(rows, [printable(names[row])[:24] for row in rows], size=7, parse_math=False)
    for row, label in zip(rows, axes.get_yticklabels(), strict=True):
        label.set_color("#dc2626" if names[row] in failed else "black")
    axes.set_xlabel("Time (s)")
    figure.colorbar(image, label="Score (red: failed)", extend="max", aspect=40)
    return figure


def _spread(items: Sequence[int]) -> list[int]:
    places = np.linspace(0, len(items) - 1, min(len(items), _MOST_WINDOWS))
    return [items[round(place)] for place in places]


def _window(raw: mne.io.BaseRaw, start: int, stop: int) -> Floats:
    data = raw.get_data(start=start, stop=stop, verbose="error")
    return np.where(np.abs(data) < 1e30, data, np.nan)  # squares must not overflow


def _placed(cleaner: Cleaner, role: str, picks: list[int]) -> tuple[list[int], Floats] | None:
    """The sensors with a known position, and their places seen from above, in head radii."""
    info = cleaner.info
    if role == "eeg":
        positions = electrode_directions(info, np.array(picks), cleaner.settings.montage)[0]
    else:
        positions = sensor_positions(info, picks)
        if info["dev_head_t"] is not None:  # only turned: devices differ in where the nose is
            positions = positions @ info["dev_head_t"]["trans"][:3, :3].T
    known = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    x, y, z = positions[known].T
    radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    places = (radius * [np.cos(angle), np.sin(angle)]).T.round(3)
    if len(np.unique(places, axis=0)) < 4 or np.linalg.matrix_rank(places - places[0], 0.01) < 2:
        return None
    return np.array(picks)[known].tolist(), places


def _by_place(values: Floats, places: Floats, role: str) -> tuple[Floats, Floats]:
    """One value for each place: the length of a planar pair's gradient, else the mean."""
    distinct, index, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    if role == "grad":
        return np.sqrt(np.bincount(index.ravel(), values**2)), distinct
    return np.bincount(index.ravel(), values) / counts, distinct
