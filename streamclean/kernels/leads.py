"""The signals that a detector watches: real channels, and one mixture of all sensors."""

from typing import NamedTuple

from streamclean.kernels.guard import DROPOUT, SOUND, Damage
from streamclean.kernels.jit import Bools, Floats, Ints, kernel
from streamclean.kernels.subtract import dot


class Leads(NamedTuple):
    """Where a detector's leads come from."""

    columns: Ints  # (n_real,) in the safe signal
    working: Bools  # (n_leads,) the real leads, then the mixture if there is one
    mixture: Floats  # (n_sensors,)
    seam: Floats  # (1,) what is left of the step between two mixtures
    decay: float


@kernel
def gather_leads(state: Leads, safe: Floats, damage: Damage, leads: Floats, usable: Bools) -> None:
    """Fill `leads` and `usable` (n_times, n_leads)."""
    columns, working, mixture, seam, decay = state
    for t in range(len(safe)):
        for k in range(len(columns)):
            leads[t, k] = safe[t, columns[k]]
            usable[t, k] = working[k] and damage[t, columns[k]] == SOUND
        for k in range(len(columns), len(working)):
            seam[0] = seam[0] * decay + 1e-100
            leads[t, k] = dot(mixture, safe[t]) + seam[0] if working[k] else 0.0
            usable[t, k] = working[k] and damage[t, 0] != DROPOUT
