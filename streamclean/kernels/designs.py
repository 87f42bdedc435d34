"""Second-order sections from an analogue prototype, by the bilinear transform.

SciPy gives the same filters, but importing `scipy.signal` takes as long as the rest of a start.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Roots = NDArray[np.complex128]


class Prototype(NamedTuple):
    """An analogue low-pass whose edge is at 1 rad/s."""

    zeros: Roots
    poles: Roots
    passband_gain: float  # at 0 Hz


def butterworth_prototype(order: int) -> Prototype:
    """Poles spread evenly over the left half of the unit circle."""
    angles = np.pi * np.arange(1 - order, order, 2) / (2 * order)
    return Prototype(np.empty(0, complex), -np.exp(1j * angles), 1.0)


def _with_conjugates(*roots: complex) -> Roots:
    return np.concatenate([roots, np.conj(roots)])


# `scipy.signal.ellipap(6, 0.5, 45)`: 0.5 dB of ripple, and 45 dB down from 1.18 times the edge.
ELLIPTIC = Prototype(
    _with_conjugates(3.475648106228819j, 1.457373579984806j, 1.199779805860342j),
    _with_conjugates(
        -0.3688873287495541 + 0.3838066096535234j,
        -0.16436282024601384 + 0.8586759930771253j,
        -0.038390895852291114 + 1.0070731271435676j,
    ),
    10 ** (-0.5 / 20),
)


def design(
    prototype: Prototype, sfreq: float, low: float | None, high: float | None
) -> NDArray[np.float64]:
    """(n_sections, 6) that pass from `low` to `high` Hz; `None` leaves that side open."""
    edges = np.array([edge for edge in (low, high) if edge is not None])
    if not len(edges) or not np.all(np.diff([0, *edges, sfreq / 2]) > 0):
        raise ValueError(f"A filter from {low} to {high} Hz does not fit a rate of {sfreq} Hz.")
    warped = np.tan(np.pi * edges / sfreq)
    centre = np.sqrt(warped[0] * warped[-1])

    def moved(roots: Roots) -> Roots:
        """To the band, and then to the z plane."""
        if low is None:
            roots = roots * centre
        elif high is None:
            roots = centre / roots
        else:
            half = roots * (warped[1] - warped[0]) / 2
            offset = np.sqrt(half**2 - centre**2)
            roots = np.concatenate([half + offset, half - offset])
        return (1 + roots) / (1 - roots)

    # The prototype's zeros at infinity go to 0 Hz (z = 1) and to half the rate (z = -1).
    stops = [z for z, edge in ((1, low), (-1, high)) if edge is not None]
    n_infinite = len(prototype.poles) - len(prototype.zeros)
    zeros = np.concatenate([moved(prototype.zeros), np.repeat(stops, n_infinite)])
    poles = moved(prototype.poles)
    middle = 1 if low is None else -1 if high is None else (1 + 1j * centre) / (1 - 1j * centre)
    sections = _paired(zeros, poles)
    sections[0, :3] *= prototype.passband_gain * abs(np.prod((middle - poles) / (middle - zeros)))
    return sections


def _paired(zeros: Roots, poles: Roots) -> NDArray[np.float64]:
    """Each pair of poles with the zeros nearest to it, and the sharpest last, to round least."""
    padding = [0] * (len(poles) % 2)
    free_zeros, free_poles = [*zeros, *padding], [*poles, *padding]
    sections = []
    while free_poles:
        pole = max(free_poles, key=abs)
        denominator = _take_pair(free_poles, pole)
        sections.append(_take_pair(free_zeros, pole) + denominator)
    return np.array(sections[::-1])


def _take_pair(roots: list[complex], near: complex) -> list[float]:
    """Remove the root nearest to `near` and its partner; gives their polynomial."""
    first = min(roots, key=lambda root: abs(root - near))
    roots.remove(first)
    # A real root's partner is the nearest that is real too.
    second = min(roots, key=lambda root: (abs(root.imag + first.imag) > 1e-12, abs(root - near)))
    roots.remove(second)
    return [1.0, -(first + second).real, (first * second).real]
