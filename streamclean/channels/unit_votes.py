"""The unit of channels that declare none, or one that cannot be right, second by second.

Mishaps mostly make a signal larger, so a unit is given up sooner for one that explains a quieter
signal, and never for a rarer one that explains a louder signal.
"""

import math

from streamclean.channels.sizes import Size
from streamclean.channels.units import BASE_UNITS, Unit

# Root mean square from 2 to 40 Hz, in SI units.
_TYPICAL = {"eog": 4e-5, "ecg": 1.5e-4, "V": 2e-5, "T": 7e-13, "T/m": 1e-11}
# From below any amplifier's own noise to beyond its range: open inputs must not look implausible.
_PLAUSIBLE = {"V": (5e-8, 1.0), "T": (1e-15, 1e-5), "T/m": (1e-14, 1e-4)}
_CANDIDATES = {"V": (-6, 0, -3, -9), "T": (0, -15, -12, -9), "T/m": (0, -13, -15)}  # usual first
_MAX_VOLTS = 5.0  # no electrode's offset is larger

# Times the typical size: for a second to speak for the unit in use, and for another one.
_SUPPORTS, _CONVINCES = (1 / 20, 25.0), (1 / 10, 5.0)
_BORNE_OUT = 5  # seconds of support
_SOON, _LATE = 3, 30  # seconds in a row that overturn a unit


class UnitVote:
    """The unit of some channels of type `ch_type` that declare the same one, or none."""

    def __init__(self, declared: Unit | None, ch_type: str) -> None:
        self._declared, self._base = declared, BASE_UNITS[ch_type]
        self._typical = _TYPICAL.get(ch_type, _TYPICAL[self._base])
        self._units = [Unit(self._base, exponent) for exponent in _CANDIDATES[self._base]]
        self.unit = declared or self._units[0]
        self._has_seen = self._was_overturned = False
        self._support = 0
        self._challenger, self._run = self.unit, 0

    @property
    def is_final(self) -> bool:
        """The header's word, once the samples have borne it out. An assumption never is."""
        is_declared = self.unit == self._declared and not self._was_overturned
        return is_declared and self._support >= _BORNE_OUT

    def add(self, size: Size) -> int:
        """Take in a second that shows a signal. If the unit changes: after how many of them."""
        best = self._likeliest(size)
        self._run = self._run + 1 if best == self._challenger else 1
        self._challenger = best
        took = 0
        if best != self.unit:
            needed = self._seconds_needed(best, size)
            if needed == math.inf:
                self._run = 0
            elif self._run >= needed:
                self._was_overturned |= self._support >= _BORNE_OUT
                self.unit, self._support, took = best, 0, self._run
        self._support += best == self.unit and self._fits(best, size, _SUPPORTS)
        self._has_seen = True
        return took

    def _seconds_needed(self, best: Unit, size: Size) -> float:
        """For how long `best` must win to be taken; for ever, if this second does not count."""
        convinces = self._fits(best, size, _CONVINCES)
        if not self._support:
            return 1 if convinces or not self._has_seen else _SOON
        order = [self._declared, *self._units]
        is_likelier = order.index(best) < order.index(self.unit)
        is_quieter = best.exponent > self.unit.exponent
        if is_likelier and is_quieter:
            return min(self._support, _SOON)
        if self._support < _BORNE_OUT:
            return self._support if convinces else math.inf
        if convinces and size.is_falling and (is_likelier or is_quieter):
            return min(self._support, _LATE)
        return math.inf

    def _fits(self, unit: Unit, size: Size, limits: tuple[float, float]) -> bool:
        return not size.is_tone and limits[0] <= size.band * unit.scale / self._typical <= limits[1]

    def _likeliest(self, size: Size) -> Unit:
        """By this second alone: the declared unit unless it is impossible."""

        def within_range(unit: Unit) -> bool:
            return self._base != "V" or size.level * unit.scale <= _MAX_VOLTS

        if (declared := self._declared) and within_range(declared):
            low, high = _PLAUSIBLE[self._base]
            # The whole spread counts here, so that a test signal outside the band keeps its unit.
            if size.spread * declared.scale >= low and size.band * declared.scale <= high:
                return declared

        def misfit(unit: Unit) -> float:
            decades = abs(math.log10(size.band / self._typical) + unit.exponent)
            return decades - (unit == self._units[0]) + 100 * (not within_range(unit))

        return min(self._units, key=misfit)
