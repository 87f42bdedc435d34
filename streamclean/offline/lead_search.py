"""Running a live detector over the leads of a recording, and finding the peaks that it means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.offline.damage import mend
from streamclean.offline.spans import Span
from streamclean.offline.zero_phase import BandPass

_SHORTEST = 0.5  # s; a shorter stretch is not searched
_PADDING = 0.8  # s for which a detector runs before and after a stretch
_REHEARSAL = 30.0  # s that a detector hears in advance, so that it misses nothing at the start

Find = Callable[[Floats, Bools, Ints], int]


class Stretch(NamedTuple):
    """The leads over one span, all (n_leads, n_times)."""

    start: int
    traces: Floats
    filtered: Floats
    sound: Bools


def filtered_stretches(
    traces: Floats, spans: list[Span], sfreq: float, band: BandPass
) -> list[Stretch]:
    """`traces` (n_leads, n_times) over each of `spans`; they are mended in place."""
    sound = ~np.array([mend(trace, spans, sfreq, is_lead=True) for trace in traces])
    stretches = []
    for start, stop in spans:
        part = traces[:, start:stop]
        part -= part[:, :1].copy()  # A constant is then exactly zero, with no rounding to amplify.
        stretches.append(Stretch(start, part, band(part), sound[:, start:stop]))
    return stretches


def search(
    find: Find, stretches: list[Stretch], signals: list[Floats], sfreq: float, first: int
) -> list[Ints]:
    """For each stretch, rows of (sample within it, lead) that `find` reports in its signal."""
    padding, n_fed = round(_PADDING * sfreq), 0

    def feed(signal: Floats, sound: Bools) -> Ints:
        nonlocal n_fed
        # Mirrored ends let the detector settle, and an unusable sample parts it from what was.
        widths = (padding, padding), (0, 0)
        frames = np.ascontiguousarray(np.pad(signal.T, widths, "reflect"))
        usable = np.ascontiguousarray(np.pad(sound.T, widths, "reflect"))
        usable[0] = False
        found: Ints = np.empty((int(6 * len(frames) / sfreq) + 2, 3), np.int64)
        rows = found[: find(frames, usable, found), ::2] - (n_fed + padding, 0)
        n_fed += len(frames)
        # A peak just after the start is hidden by its mirror image, which then stands for it.
        rows[:, 0] = np.where(rows[:, 0] > -0.2 * sfreq, np.abs(rows[:, 0]), -signal.shape[1])
        rows = rows[np.diff(rows[:, 0], append=np.inf) > 0.15 * sfreq]
        # A mirror also makes a peak of any slope at the very ends.
        return rows[(rows[:, 0] > 0.03 * sfreq) & (rows[:, 0] < signal.shape[1] - 0.03 * sfreq)]

    skips = [max(0, first - part.start) for part in stretches]
    parts = [
        (s[:, n:], part.sound[:, n:]) for s, part, n in zip(signals, stretches, skips, strict=True)
    ]
    searched = [k for k, (signal, _) in enumerate(parts) if signal.shape[1] >= _SHORTEST * sfreq]
    left = round(_REHEARSAL * sfreq)
    for k in searched:
        if left >= _SHORTEST * sfreq:
            feed(parts[k][0][:, :left], parts[k][1][:, :left])
            left -= parts[k][0].shape[1]
    found = [np.empty((0, 2), np.int64) for _ in parts]
    for k in searched:
        found[k] = feed(*parts[k]) + np.array([skips[k], 0])
    return found


def around(part: Stretch, rows: Ints, reach: int, first: int) -> tuple[Ints, Floats]:
    """Samples and filtered values (n_rows, 2 * reach + 1) around `rows` of (sample, lead)."""
    near = rows[:, :1] + np.arange(-reach, reach + 1)
    near = near.clip(max(0, first - part.start), part.filtered.shape[1] - 1)
    return near, part.filtered[rows[:, 1:2], near]


def at_peaks(
    stretches: list[Stretch], found: list[Ints], reach: int, first: int
) -> tuple[Ints, Ints, Floats]:
    """Samples, leads and heights of the filtered peaks within `reach` samples of those `found`.

    A third column in `found` gives each peak's sign; without it, that of the sample found counts.
    """
    samples, by, heights = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for part, rows in zip(stretches, found, strict=True):
        near, values = around(part, rows, 5 * reach, first)
        own_signs = np.where(values[:, 5 * reach] < values.mean(axis=1), -1, 1)[:, np.newaxis]
        values *= rows[:, 2:] if rows.shape[1] > 2 else own_signs
        top = np.arange(len(rows)), 4 * reach + values[:, 4 * reach : 6 * reach + 1].argmax(axis=1)
        samples.append(part.start + near[top])
        by.append(rows[:, 1])
        heights.append(values[top] - values.min(axis=1))
    return np.concatenate(samples), np.concatenate(by), np.concatenate(heights)
