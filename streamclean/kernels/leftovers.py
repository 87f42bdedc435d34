"""The last look at each sample: whether anything large is left in the output."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.filters import alpha_dip, butterworth, filter_frame, make_filter
from streamclean.kernels.guard import SOUND, Damage
from streamclean.kernels.jit import Floats, Ints, kernel

_BAND = (1.0, 20.0)  # Hz: where eyes and movement lie; the muscle score watches what is above
_HOLD = 0.2  # s; bridges the zero crossings of one artifact

_ORIGIN, _HELD, _SUM, _POWER = range(4)
_SAMPLE, _LARGE_UNTIL, _N_STARTED = range(3)


class LeftoverWatch(NamedTuple):
    """State of `watch_leftovers`. It filters one mean of every `hop` samples."""

    columns: Ints  # (n_sensors,) in the output
    sections: Floats
    memory: Floats
    track: Floats  # (4, n_sensors)
    clock: Ints  # (3,)
    hop: int
    hold: int  # samples

    @property
    def is_large(self) -> bool:
        """Whether the latest sample was marked."""
        return 0 < self.clock.item(_SAMPLE) <= self.clock.item(_LARGE_UNTIL)

    def take_sizes(self, n_hops: int) -> Floats:
        """Each sensor's root mean square in the band, over the `n_hops` since the last call."""
        sizes = np.sqrt(self.track[_POWER] / n_hops)
        self.track[_POWER] = 0
        return sizes


def make_leftover_watch(sfreq: float, columns: Ints, hop: int) -> LeftoverWatch:
    """A watch over `columns` of the output."""
    rate, track = sfreq / hop, np.zeros((4, len(columns)))
    band = butterworth(2, rate, _BAND[0], min(_BAND[1], 0.4 * rate))
    track[_ORIGIN] = np.nan
    sections, memory = make_filter(len(columns), band, alpha_dip(rate))
    clock = np.zeros(3, np.int64)
    return LeftoverWatch(columns, sections, memory, track, clock, hop, round(_HOLD * sfreq))


@kernel
def watch_leftovers(
    state: LeftoverWatch,
    limits: Floats,
    damage: Damage,
    frames: Floats,
    code: int,
    reasons: NDArray[np.uint8],
) -> None:
    """Set `reasons` to `code` where a sensor is damaged or over its limit, and just after.

    A sensor with an infinite limit is left out.
    """
    columns, sections, memory, track, clock, hop, hold = state
    origins, held, sums, powers = track[_ORIGIN], track[_HELD], track[_SUM], track[_POWER]
    for t in range(len(frames)):
        now, frame, codes = clock[_SAMPLE], frames[t], damage[t]
        clock[_SAMPLE] += 1
        n_large, is_odd = 0, clock[_N_STARTED] < len(columns)
        for c in range(len(columns)):
            is_odd |= codes[c] != SOUND
        if is_odd:
            for c in range(len(columns)):
                if codes[c] != SOUND:
                    n_large += limits[c] < np.inf
                    continue
                if np.isnan(origins[c]):  # The filter starts at rest on the amplifier's offset.
                    origins[c] = frame[columns[c]]
                    clock[_N_STARTED] += 1
                held[c] = frame[columns[c]] - origins[c]
        else:  # the same without branches, or a test for a negative index
            for c in range(len(columns)):
                held[c] = frame[np.uint64(columns[c])] - origins[c]
        for c in range(len(columns)):
            sums[c] += held[c]
        if now % hop == hop - 1:
            for c in range(len(columns)):
                sums[c] /= hop
            filter_frame(sections, memory, sums)
            for c in range(len(columns)):
                n_large += abs(sums[c]) > limits[c]
                powers[c] += sums[c] * sums[c]
                sums[c] = 0.0
        if n_large:
            clock[_LARGE_UNTIL] = now + hold
        if now < clock[_LARGE_UNTIL]:
            reasons[t] = code
