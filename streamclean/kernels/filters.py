"""Causal filters that carry their state, over time-major arrays."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.designs import butterworth_prototype, design
from streamclean.kernels.jit import Floats, kernel

# Added to each input, so that a silent channel never decays into slow subnormal numbers.
_TINY = 1e-100


class Filter(NamedTuple):
    """Second-order sections and their memory."""

    sections: Floats  # (n_sections, 6), as SciPy lays them out
    memory: Floats  # (n_sections, 2, n_channels)


def make_filter(n_channels: int, *designs: Floats) -> Filter:
    """A filter at rest that applies each of `designs` in turn; with none, it changes nothing."""
    sections = np.vstack([np.empty((0, 6)), *designs])
    return Filter(sections, np.zeros((len(sections), 2, n_channels)))


def butterworth(order: int, sfreq: float, low: float | None, high: float | None) -> Floats:
    """Sections of a filter that passes from `low` to `high` Hz; `None` leaves that side open."""
    return design(butterworth_prototype(order), sfreq, low, high)


def notch(sfreq: float, frequency: float, width: float) -> Floats:
    """One section that removes `frequency`, `width` Hz wide at -3 dB."""
    gain = 1 / (1 + np.tan(np.pi * width / sfreq))
    middle = -2 * gain * np.cos(2 * np.pi * frequency / sfreq)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


def alpha_dip(sfreq: float) -> Floats:
    """One section that weakens 10 Hz to a third, so that strong alpha does not pass for a fault."""
    section = notch(sfreq, 10.0, 5.0)
    section[:, :3] += (section[:, 3:] - section[:, :3]) / 3
    return section


@kernel
def filter_frame(sections: Floats, memory: Floats, frame: Floats) -> None:
    """Advance by one sample, in place. frame: (n_channels,)."""
    for s in range(len(sections)):
        b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
        a1, a2 = sections[s, 4], sections[s, 5]
        for c in range(len(frame)):
            x = frame[c] + _TINY
            y = b0 * x + memory[s, 0, c]
            memory[s, 0, c] = b1 * x - a1 * y + memory[s, 1, c]
            memory[s, 1, c] = b2 * x - a2 * y
            frame[c] = y


@kernel
def filter_frames(state: Filter, frames: Floats, step: int) -> Floats:
    """Filter `frames` (n_times, n_channels) and return the last of every `step` samples."""
    sections, memory = state
    kept = np.empty((len(frames) // step, frames.shape[1]))
    frame = np.empty(frames.shape[1])
    for t in range(len(frames)):
        for c in range(len(frame)):
            frame[c] = frames[t, c]
        filter_frame(sections, memory, frame)
        if t % step == step - 1:
            for c in range(len(frame)):
                kept[t // step, c] = frame[c]
    return kept
