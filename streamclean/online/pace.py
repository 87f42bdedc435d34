"""The fixed rhythm of slow work, counted in samples so that no result depends on the clock."""

from typing import NamedTuple

from streamclean.channels.header import MAX_SFREQ
from streamclean.errors import InputError

_LEARNING_RATE, _TICK = 100.0, 0.5  # Hz at least, where the data allow; s
LOWEST_SFREQ = 40.0  # Hz; slower data only pass through


class Pace(NamedTuple):
    """Each tick is analysed during the next one, and the result holds from the one after that."""

    sfreq: float
    step: int  # samples for each one that is learned from
    tick: int  # samples; a multiple of `step`

    @property
    def slow_rate(self) -> float:
        """The rate of the decimated signal, Hz."""
        return self.sfreq / self.step

    @property
    def slow_tick(self) -> int:
        """Decimated samples in a tick."""
        return self.tick // self.step

    def ticks(self, seconds: float) -> int:
        """The number of ticks nearest to `seconds`, at least one."""
        return max(1, round(seconds * self.sfreq / self.tick))


def pace_for(sfreq: float) -> Pace:
    """The pace for a sampling rate."""
    if sfreq > MAX_SFREQ:
        raise InputError(
            f"The sampling rate is {sfreq:g} Hz; expected at most {MAX_SFREQ:g}. Resample."
        )
    step = max(1, int(sfreq / _LEARNING_RATE + 1e-6))
    return Pace(float(sfreq), step, step * max(1, round(_TICK * sfreq / step)))
