"""The optional last step on each sample: filters, then a fixed orthogonal projection."""

from typing import NamedTuple

import numpy as np

from streamclean.kernels.damaged import dot
from streamclean.kernels.filters import filter_frame
from streamclean.kernels.guard import DROPOUT, PRIMING_STEPS, SHIFTED, SOUND, Damage
from streamclean.kernels.jit import Floats, Ints, kernel

_ORIGIN, _HELD, _JUMPS, _AGE = range(4)


class Conditioner(NamedTuple):
    """State of `condition_frames`."""

    columns: Ints  # (n_sensors,) in the output
    sections: Floats
    memory: Floats
    track: Floats  # (4, n_sensors)
    keeps_offset: bool  # there is no high-pass


@kernel
def condition_frames(state: Conditioner, vectors: Floats, damage: Damage, out: Floats) -> None:
    """Filter `out` in place and project out the orthonormal `vectors` (n_vectors, n_sensors).

    Damage and jumps in offset go round both, so they stay in their own samples and channels.
    """
    columns, sections, memory, track, keeps_offset = state
    origins, held, jumps, ages = track[_ORIGIN], track[_HELD], track[_JUMPS], track[_AGE]
    frame = np.empty(len(columns))
    for t in range(len(out)):
        for c in range(len(columns)):
            if damage[t, c] == SOUND or damage[t, c] == SHIFTED:
                value = out[t, columns[c]]
                ages[c] += 1
                if ages[c] == 1:
                    origins[c] = held[c] = value  # Filters start at rest on the first value.
                # A high-pass would ring for long on a wild sample that came too early to be known.
                if damage[t, c] == SHIFTED or (ages[c] <= PRIMING_STEPS and not keeps_offset):
                    jumps[c] = value - held[c]
                held[c] = value - jumps[c]
            frame[c] = held[c]
        if len(sections):
            for c in range(len(columns)):
                frame[c] -= origins[c]
            filter_frame(sections, memory, frame)
            for c in range(len(columns)):
                frame[c] += keeps_offset * origins[c]
        for vector in vectors:
            amplitude = dot(vector, frame)
            for c in range(len(columns)):
                frame[c] -= amplitude * vector[c]
        for c in range(len(columns)):
            value = frame[c] + keeps_offset * jumps[c]
            if damage[t, c] == SOUND or damage[t, c] == SHIFTED:
                out[t, columns[c]] = value
            elif damage[t, c] != DROPOUT:
                out[t, columns[c]] += value - held[c] - jumps[c]
