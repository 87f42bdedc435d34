"""The signals that a detector watches: real channels, and one mixture of all sensors."""

from typing import NamedTuple

from streamclean.kernels.blinks import BlinkDetector, find_blinks
from streamclean.kernels.guard import DROPOUT, SOUND, Damage
from streamclean.kernels.heartbeats import HeartbeatDetector, find_heartbeats
from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.subtract import dot


class Leads(NamedTuple):
    """Where a detector's leads come from."""

    columns: Ints  # (n_real,) in the safe signal
    working: Bools  # (n_leads,) the real leads, then the mixture if there is one
    mixture: Floats  # (n_sensors,)
    seam: Floats  # (1,) what is left of the step between two mixtures
    decay: float
    signals: Floats  # (n_times, n_leads) room for the longest piece
    usable: Bools


@kernel
def watch_heartbeats(
    state: Leads, detector: HeartbeatDetector, safe: Floats, damage: Damage, found: Ints
) -> int:
    """`find_heartbeats` on the leads."""
    signals, usable = _gather(state, safe, damage)
    return find_heartbeats(detector, signals, usable, found)


@kernel
def watch_blinks(
    state: Leads, detector: BlinkDetector, safe: Floats, damage: Damage, found: Ints
) -> int:
    """`find_blinks` on the leads."""
    signals, usable = _gather(state, safe, damage)
    return find_blinks(detector, signals, usable, found)


@kernel
def _gather(state: Leads, safe: Floats, damage: Damage) -> tuple[Floats, Bools]:
    columns, working, mixture, seam, decay, leads, usable = state
    for t in range(len(safe)):
        for k in range(len(columns)):
            leads[t, k] = safe[t, columns[k]]
            usable[t, k] = working[k] and damage[t, columns[k]] == SOUND
        for k in range(len(columns), len(working)):
            seam[0] = seam[0] * decay + 1e-100
            leads[t, k] = dot(mixture, safe[t]) + seam[0] if working[k] else 0.0
            usable[t, k] = working[k] and damage[t, 0] != DROPOUT
    return leads[: len(safe)], usable[: len(safe)]
