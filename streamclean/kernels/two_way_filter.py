"""A recursive filter run forwards and then backwards, which leaves every phase as it was."""

import numpy as np

from streamclean.kernels.jit import Floats, kernel

_TINY = 1e-100  # keeps a silent channel from decaying into slow subnormal numbers


@kernel
def filter_both_ways(sections: Floats, rest: Floats, traces: Floats, margin: int) -> Floats:
    """A filtered copy of `traces` (n_channels, n_times), mirrored by `margin` at both ends.

    `sections` (n_sections, 6) are SciPy's, and `rest` (n_sections, 2) is their memory after a
    constant input of 1. Each output waits for the one before it, so only channels can be done side
    by side: give eight or more.
    """
    n_channels, n_times = traces.shape
    frames = np.empty((n_times + 2 * margin, n_channels))
    for t in range(n_times):
        for c in range(n_channels):
            frames[margin + t, c] = traces[c, t]
    for k in range(1, margin + 1):
        for c in range(n_channels):
            frames[margin - k, c] = 2 * traces[c, 0] - traces[c, k]
            frames[margin + n_times - 1 + k, c] = 2 * traces[c, -1] - traces[c, -1 - k]
    _sweep(sections, rest, frames, 0, 1)
    _sweep(sections, rest, frames, len(frames) - 1, -1)
    filtered = np.empty((n_channels, n_times))
    for t in range(n_times):
        for c in range(n_channels):
            filtered[c, t] = frames[margin + t, c]
    return filtered


@kernel
def _sweep(sections: Floats, rest: Floats, frames: Floats, first: int, direction: int) -> None:
    """Filter in place, at rest on the `first` frame. Calling `filter_frame` would be slower."""
    n_channels = frames.shape[1]
    memory = np.empty((2 * len(sections), n_channels))
    for k in range(len(memory)):
        for c in range(n_channels):
            memory[k, c] = rest[k // 2, k % 2] * frames[first, c]
    for t in range(len(frames)):
        frame = frames[first + direction * t]
        for s in range(len(sections)):
            b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
            a1, a2 = sections[s, 4], sections[s, 5]
            near, far = memory[2 * s], memory[2 * s + 1]
            for c in range(n_channels):
                x = frame[c] + _TINY
                frame[c] = y = b0 * x + near[c]
                near[c] = b1 * x - a1 * y + far[c]
                far[c] = b2 * x - a2 * y
