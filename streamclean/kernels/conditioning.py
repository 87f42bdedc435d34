"""The optional last step on each sample: filters, then a fixed orthogonal projection."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.filters import filter_frame
from streamclean.kernels.guard import SOUND, STUCK, WILD, Damage
from streamclean.kernels.jit import Floats, Ints, kernel
from streamclean.kernels.subtract import dot


class Conditioner(NamedTuple):
    """State of `condition_frames`."""

    columns: Ints  # (n_sensors,) in the output
    sections: Floats
    memory: Floats
    origins: Floats  # (n_sensors,) each first value, NaN until then: filters start at rest there
    held: Floats  # (n_sensors,) each last undamaged value
    keeps_offset: bool  # there is no high-pass


@kernel
def condition_frames(state: Conditioner, vectors: Floats, damage: Damage, out: Floats) -> None:
    """Filter `out` in place and project out the orthonormal `vectors` (n_vectors, n_sensors).

    Damaged samples go round both and come out as damaged as they were.
    """
    columns, sections, memory, origins, held, keeps_offset = state
    frame = np.empty(len(columns))
    for t in range(len(out)):
        for c in range(len(columns)):
            if damage[t, c] == SOUND or damage[t, c] == STUCK:
                held[c] = out[t, columns[c]]
                if np.isnan(origins[c]):
                    origins[c] = held[c]
            frame[c] = held[c]
        if len(sections):
            for c in range(len(columns)):
                frame[c] = 0.0 if np.isnan(origins[c]) else frame[c] - origins[c]
            filter_frame(sections, memory, frame)
            for c in range(len(columns)):
                if keeps_offset and not np.isnan(origins[c]):
                    frame[c] += origins[c]
        for vector in vectors:
            amplitude = dot(vector, frame)
            for c in range(len(columns)):
                frame[c] -= amplitude * vector[c]
        for c in range(len(columns)):
            if damage[t, c] == SOUND or damage[t, c] == STUCK:
                out[t, columns[c]] = frame[c]
            elif damage[t, c] == WILD:
                out[t, columns[c]] += frame[c] - held[c]
