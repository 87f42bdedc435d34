"""The report's figure of a whole session: usable time, the gate, commands and markers."""

import numpy as np
from matplotlib.figure import Figure

from streamclean.batch.figures import WIDTH
from streamclean.batch.timecourses import Timecourses
from streamclean.errors import printable
from streamclean.online.results import UNUSABLE_REASONS

_MOST_MARKER_ROWS = 8
_USABLE, _UNUSABLE, _EYES, _MARKERS = "#1d4ed8", "#dc2626", "#4b5563", "#15803d"


def plot_timeline(
    timecourses: Timecourses,
    ticks: dict[str, list[float]],
    markers: dict[str, list[float]],
    duration: float,
) -> Figure:
    """`ticks` and `markers` hold times in seconds, for a row each."""
    counts = [("usable", timecourses.reasons[0], _USABLE)] + [
        (reason.replace("_", " "), row, _UNUSABLE)
        for reason, row in zip(UNUSABLE_REASONS, timecourses.reasons, strict=True)
        if reason and row.any()
    ]
    if timecourses.gated.any():
        counts.append(("gate open", timecourses.gated, _EYES))
    instants = [(title, times, _EYES) for title, times in ticks.items() if times]
    by_count = sorted(markers, key=lambda text: -len(markers[text]))
    instants += [(text, markers[text], _MARKERS) for text in by_count[:_MOST_MARKER_ROWS]]
    if rest := [time for text in by_count[_MOST_MARKER_ROWS:] for time in markers[text]]:
        instants.append(("other markers", rest, _MARKERS))

    titles = [printable(title)[:24] for title, _, _ in (*counts, *instants)]
    figure = Figure((WIDTH, 0.8 + 0.3 * len(titles)), layout="constrained")
    axes = figure.subplots()
    edges, lengths = (
        np.linspace(0, duration, len(timecourses.gated) + 1),
        timecourses.reasons.sum(0),
    )
    for row, (_, count, colour) in enumerate(counts):  # as high as its share of each stretch
        heights = row + 0.4 - 0.8 * count / np.maximum(lengths, 1)
        axes.stairs(heights, edges, baseline=row + 0.4, fill=True, color=colour, lw=0)
    for row, (_, times, colour) in enumerate(instants, len(counts)):
        axes.vlines(times, row - 0.35, row + 0.35, color=colour, lw=1)
    axes.set_yticks(range(len(titles)), titles, parse_math=False)
    axes.set(xlim=(0, duration), ylim=(len(titles) - 0.4, -0.6), xlabel="Time (s)")
    return figure
