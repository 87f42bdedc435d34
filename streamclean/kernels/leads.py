"""The signals that a detector watches: real channels, and mixtures of all sensors."""

from typing import NamedTuple

from streamclean.kernels.blinks import BlinkDetector, find_blinks
from streamclean.kernels.damaged import dot
from streamclean.kernels.guard import DROPOUT, SOUND, Damage
from streamclean.kernels.heartbeats import HeartbeatDetector, find_heartbeats
from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.saccades import SaccadeDetector, find_saccades


class Leads(NamedTuple):
    """Where a detector's leads come from."""

    columns: Ints  # (n_real,) in the safe signal
    working: Bools  # (n_leads,) the real leads, then the mixtures
    mixtures: Floats  # (n_mixtures, n_sensors)
    seams: Floats  # (n_mixtures,) what is left of the step from each one's predecessor
    decay: float
    n_damaged: Ints  # (n_leads,) samples in a row
    bridge: int  # so many of them pass as usable, at the level that the safe signal holds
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
def watch_saccades(
    state: Leads, detector: SaccadeDetector, safe: Floats, damage: Damage, found: Ints
) -> int:
    """`find_saccades` on the leads."""
    signals, usable = _gather(state, safe, damage)
    return find_saccades(detector, signals, usable, found)


@kernel
def _gather(state: Leads, safe: Floats, damage: Damage) -> tuple[Floats, Bools]:
    columns, working, mixtures, seams, decay, n_damaged, bridge, leads, usable = state
    for t in range(len(safe)):
        for k in range(len(working)):
            if k < len(columns):
                leads[t, k], is_sound = safe[t, columns[k]], damage[t, columns[k]] == SOUND
            else:
                m = k - len(columns)
                seams[m] = seams[m] * decay + 1e-100
                leads[t, k] = dot(mixtures[m], safe[t]) + seams[m] if working[k] else 0.0
                is_sound = damage[t, 0] != DROPOUT
            n_damaged[k] = 0 if is_sound else n_damaged[k] + 1
            usable[t, k] = working[k] and n_damaged[k] <= bridge
    return leads[: len(safe)], usable[: len(safe)]
