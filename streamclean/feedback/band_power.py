"""`BandPower`: the power in bands of the cleaned signal, ten times a second."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamclean.errors import InputError, suggestion
from streamclean.feedback.band_filters import BandFilters
from streamclean.feedback.bands import RELATIVE, Bands, Edges
from streamclean.kernels.jit import Bools, Floats
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Event, Output

_RATE = 10  # readings a second, at least
_UNITS = {"eeg": ("µV²", 1e12), "mag": ("fT²", 1e30), "grad": ("(fT/cm)²", 1e26)}  # in one SI²
# How long a band's filter remembers a disturbance, in units of 1 / its width. What a gate leaves
# is small, and a longer hold would leave people who blink fast without feedback.
_GATE_MEMORY, _FAULT_MEMORY = 1.0, 1.5
_LONGEST_MEMORY = 0.5  # s, however narrow the band
_LONGEST_HOLD = 2.0  # s; an older estimate no longer tells what the brain does
_ENOUGH = 0.5  # of its full weight, for an average that has started afresh to count


class Reading(NamedTuple):
    """Band power after one sample."""

    sample: int  # the last one that is in it
    power: Floats  # (n_bands, n_channels), SI units squared
    usable: bool  # whether it may be rewarded
    values: Floats  # (n_names, n_channels), in `BandPower.units`; NaN for a bad channel


class BandPower:
    """Measures what `cleaner` puts out. Give `process` each of its `Output`s, in order.

    `bands` is a `Bands`, or what its first argument may be. While an eye gate is open the estimate
    is held, so that blinking does not move it. Readings do not depend on the chunk sizes.
    """

    def __init__(
        self,
        cleaner: Cleaner,
        bands: Bands | Mapping[str, Sequence[float]] | str | Sequence[str] | None = None,
    ) -> None:
        if not isinstance(cleaner, Cleaner):
            raise InputError(f"cleaner is a {type(cleaner).__name__}; expected a Cleaner.")
        bands = bands if isinstance(bands, Bands) else Bands(bands)
        sfreq, roles = float(cleaner.info["sfreq"]), cleaner.roles
        self.channels = _chosen(bands.channels, cleaner.sensors)
        self.edges = _fitting(bands, sfreq)
        self._step = max(1, int(sfreq / _RATE))
        self.rate = sfreq / self._step

        # One row of `Reading.values` for each name.
        self.names = [*self.edges, *("/".join(pair) for pair in bands.ratios)]
        self.names += [name + RELATIVE for name in self.names if bands.baseline]
        types = [roles[name] for name in self.channels]
        self.units = [[_UNITS[t][0] * (name in self.edges) for t in types] for name in self.names]
        self.labels = [f"{name}:{channel}" for name in self.names for channel in self.channels]
        self._scales = np.array([_UNITS[ch_type][1] for ch_type in types])
        pairs = [[self.names.index(name) for name in pair] for pair in bands.ratios]
        self._over, self._under = np.array(pairs, int).reshape(-1, 2).T

        self._n_inputs = len(roles)
        rows = {name: row for row, name in enumerate(roles)}
        self._picks = np.array([rows[name] for name in self.channels])
        self._filters = BandFilters(list(self.edges.values()), sfreq, types)
        self._average = _HeldAverage(self.edges, sfreq, bands.smoothing, len(types))
        self._baseline = _Baseline(bands.baseline * self.rate) if bands.baseline else None
        self._good = ~np.isin(self.channels, cleaner.bads)
        self._needs_all, self._holds = bool(bands.channels), bands.hold

        self._block = np.empty((self._step, len(types)))
        self._gated, self._usable = np.empty((2, self._step), bool)
        self._events: list[Event] = []  # those that no reading has reached yet
        self._start, self._n_filled = cleaner.n_samples, 0

    def process(self, output: Output) -> list[Reading]:
        """The readings that fall due within `output`."""
        if not isinstance(output, Output) or len(output.data) != self._n_inputs:
            raise InputError("BandPower.process takes what its Cleaner's process has returned.")
        self._events += output.events
        frames, readings = output.data.take(self._picks, axis=0).T, []
        gated, usable, done = output.gated, output.usable, 0
        while n := min(len(frames) - done, self._step - self._n_filled):
            piece, room = slice(done, done + n), slice(self._n_filled, self._n_filled + n)
            self._block[room] = frames[piece]
            self._gated[room], self._usable[room] = gated[piece], usable[piece]
            done, self._n_filled = piece.stop, room.stop % self._step
            if not self._n_filled:
                self._start += self._step
                readings.append(self._read(self._start - 1))
        return readings

    @property
    def baseline(self) -> Floats | None:
        """The baseline's mean power, shaped like `Reading.power`; `None` until it is complete."""
        return self._baseline.power if self._baseline else None

    def _read(self, sample: int) -> Reading:
        self._follow_events(sample)
        squares, damaged = self._filters.squares(self._block)
        self._gated &= self._holds
        power, is_sound, is_fresh = self._average.add(squares, self._gated, self._usable, damaged)
        good = self._good & is_fresh
        usable = is_sound and bool(good.all() if self._needs_all else good.any())
        values = self._with_ratios(power)
        if self._baseline:
            reference = self._baseline.add(power, good & usable)
            usable &= reference is not None
            reference = np.full_like(power, np.nan) if reference is None else reference
            values = np.vstack([values, _divided(values, self._with_ratios(reference))])
        values[:, ~self._good] = np.nan
        return Reading(sample, power, usable, values)

    def _with_ratios(self, power: Floats) -> Floats:
        scaled = power * self._scales
        if not len(self._over):
            return scaled
        return np.vstack([scaled, _divided(power[self._over], power[self._under])])

    def _follow_events(self, sample: int) -> None:
        due = [event for event in self._events if event.reported <= sample]
        self._events = [event for event in self._events if event.reported > sample]
        for event in due:
            if event.kind in ("bad_channel", "good_channel") and event.channel in self.channels:
                self._good[self.channels.index(event.channel)] = event.kind == "good_channel"
            elif self._baseline and (event.kind, event.reason) == ("command", "reset"):
                self._baseline.restart()


class _HeldAverage:
    """An exponential average of each band's squares that leaves out what the eyes have touched."""

    def __init__(
        self, edges: dict[str, Edges], sfreq: float, smoothing: float, n_channels: int
    ) -> None:
        widths = np.array([[high - low] for low, high in edges.values()])
        self._after_gate, self._after_fault = (  # samples, (n_bands, 1)
            np.ceil(sfreq * np.minimum(memory / widths, _LONGEST_MEMORY))
            for memory in (_GATE_MEMORY, _FAULT_MEMORY)
        )
        self._longest = self._after_fault.max()
        self._time_constant, self._longest_hold = smoothing * sfreq, _LONGEST_HOLD * sfreq
        self._sums, self._weights = np.zeros((2, len(edges), n_channels))
        # In samples from the start: the last ones that were gated, unusable and damaged.
        self._gate, self._fault, self._damage = -math.inf, -1.0, np.full(n_channels, -math.inf)
        self._updated = np.zeros((len(edges), n_channels))
        self._is_tainted, self._now = True, 0

    def add(
        self, squares: Floats, gated: Bools, usable: Bools, damaged: Bools | None
    ) -> tuple[Floats, bool, Bools]:
        """Take in a block. Gives the power, whether all in it was usable, and for each channel
        whether it is recent."""
        start, self._now = self._now, self._now + len(gated)
        if not usable.all():
            self._fault, self._is_tainted = start + np.flatnonzero(~usable)[-1], True
        elif self._is_tainted and start > self._fault + self._longest:
            # Start afresh: a clench would take seconds to fade from the average.
            self._weights *= 1e-9
            self._sums *= 1e-9
            self._is_tainted = False
        if damaged is not None:
            self._damage[damaged] = self._now

        counts: Floats | int = len(gated)
        if gated.any() or start <= self._gate + self._longest:
            times = np.arange(start, self._now)
            last_gated = np.maximum.accumulate(np.where(gated, times, self._gate))
            self._gate = last_gated[-1]
            counted = times > last_gated + self._after_gate  # (n_bands, n_times)
            squares[~counted], counts = 0.0, counted.sum(axis=1, keepdims=True)
        counts = counts * (start > self._damage + self._after_fault)  # (n_bands, n_channels)
        share = -np.expm1(-counts / self._time_constant)
        self._sums += share * (squares.sum(axis=1) / np.maximum(counts, 1) - self._sums)
        self._weights += share * (1 - self._weights)
        self._updated[counts > 0] = self._now

        is_fresh = (self._updated > self._now - self._longest_hold) & (self._weights > _ENOUGH)
        power = _divided(self._sums, self._weights)
        return power, not self._is_tainted, np.logical_and.reduce(is_fresh)


class _Baseline:
    """The mean of the first usable readings."""

    def __init__(self, n_readings: float) -> None:
        self._n_readings = n_readings
        self.restart()

    def restart(self) -> None:
        self.power: Floats | None = None
        self._sums: Floats | float = 0.0
        self._counts: Floats | float = 0.0
        self._n_seen = 0

    def add(self, power: Floats, counted: Bools) -> Floats | None:
        if self.power is None and counted.any():
            self._sums = self._sums + np.where(counted, power, 0.0)
            self._counts = self._counts + counted * 1.0
            self._n_seen += 1
            if self._n_seen >= self._n_readings:
                self.power = _divided(self._sums, self._counts)
        return self.power


def _divided(over: Floats, under: Floats) -> Floats:
    return np.divide(over, under, out=np.full(over.shape, np.nan), where=under > 0)


def _chosen(wanted: Sequence[str], sensors: list[str]) -> list[str]:
    if not sensors:
        raise InputError("There are no EEG or MEG sensors, so there is no band power to measure.")
    by_spelling = {name.strip().casefold(): name for name in sensors}
    names = [n if n in sensors else by_spelling.get(n.strip().casefold(), n) for n in wanted]
    for name in names:
        if name not in sensors:
            raise InputError(
                f"Band power is wanted of {name!r}, which is not a sensor; "
                + suggestion(name, sensors)
            )
    return list(dict.fromkeys(names)) or sensors


def _fitting(bands: Bands, sfreq: float) -> dict[str, Edges]:
    for name, (_, high) in bands.edges.items():
        if high >= sfreq / 2 and name not in bands.optional:
            raise InputError(
                f"The band {name!r} reaches {high:g} Hz; expected less than {sfreq / 2:g} Hz, "
                "half the sampling rate."
            )
    return {name: band for name, band in bands.edges.items() if band[1] < sfreq / 2}
