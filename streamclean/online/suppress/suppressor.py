"""The data path's half of `suppress`."""

import math

import numpy as np

from streamclean.kernels import bursts
from streamclean.kernels.filters import butterworth, make_filter
from streamclean.kernels.guard import Damage
from streamclean.kernels.jit import Bools, Floats
from streamclean.online.pace import Pace
from streamclean.online.results import Stage
from streamclean.online.roles import Columns
from streamclean.online.suppress import bands
from streamclean.online.suppress.calm import BurstUpdate, idle_model

# Seconds.
_POWER_SPAN = 0.06  # Shorter is quicker at an onset, and rougher in calm time.
_RELEASE = 0.5  # bridges the zero crossings of a sway, and outlasts a pop's decay
_FAST_RELEASE = 0.12  # bridges those of a rhythm
_BASELINE = 0.5  # a high-pass at 0.3 Hz
_SPIKE = 0.008  # A longer run of wild samples is a pop.
_FASTER_THAN_MOVEMENT = 6.0  # Hz


class Suppressor:
    """On the data path: shrinks bursts in the output, after the eyes and the heart are gone."""

    def __init__(self, pace: Pace, columns: Columns) -> None:
        sfreq = pace.sfreq
        spans = _POWER_SPAN, _RELEASE, _FAST_RELEASE, _BASELINE
        power, release, fast_release, baseline = (-math.expm1(-1 / (s * sfreq)) for s in spans)
        spike = max(1, round(_SPIKE * sfreq))
        rates = bursts.BurstRates(power, release, fast_release, baseline, spike)
        fast = butterworth(2, sfreq, _FASTER_THAN_MOVEMENT, None)
        designs = bands.muscle_filter(sfreq), fast, bands.size_filter(sfreq)
        self._states, self._models = [], []
        for role, span in bands.groups(columns):
            n = span.stop - span.start
            to_muscle, to_fast, to_sized = (make_filter(n, design) for design in designs)
            picks, track = columns.picks[span], bursts.make_track(n)
            hum = make_filter(n, bands.hum_filter(sfreq, [False, False])).memory
            self._states.append(
                bursts.BurstState(
                    picks, span.start, track, to_muscle, to_fast, to_sized, hum, rates
                )
            )
            self._models.append(idle_model(sfreq, role, n))
        shape = (pace.tick, columns.n_sensors)
        self._log = bursts.BurstLog(np.zeros(shape), np.zeros(shape), np.zeros(pace.tick, bool))
        self._latest = slice(0)
        detail = "muscle, pops and movement"
        if sfreq < bands.LOWEST_SFREQ:
            detail = f"pops and movement; muscle needs a rate of {bands.LOWEST_SFREQ:g} Hz"
        self.stage = Stage("suppress", True, detail)

    def process(self, damage: Damage, elapsed: int, out: Floats) -> None:
        """Change `out` (n_times, n_channels) in place; `elapsed` samples of this tick are done."""
        self._latest = slice(elapsed, elapsed + len(out))
        for state, model in zip(self._states, self._models, strict=True):
            bursts.suppress_bursts(state, model, self._log, damage, elapsed, out)

    @property
    def removed(self) -> Floats:
        """What the last call took off the sensors, (n_times, n_sensors)."""
        return self._log.removed[self._latest]

    @property
    def cut(self) -> Bools:
        """The samples of the last call in which a sensor lost its slow rhythms with an artifact."""
        return self._log.cut[self._latest]

    def end_tick(self) -> Floats:
        """The tick as it came to this stage, without offsets."""
        self._log.cut[:] = False
        return self._log.levels.copy()

    def adopt(self, updates: list[BurstUpdate]) -> None:
        """Use the worker's models, and carry a burst that is under way into their directions."""
        self._models = [update.model for update in updates]
        for state, (_, turn) in zip(self._states, updates, strict=True):
            if turn is not None:
                # einsum does not use BLAS, whose rounding depends on its threads.
                powers, muscle = state.track[bursts.POWERS], state.track[bursts.MUSCLE]
                excess = np.maximum(powers - 1, 0)
                powers[:] = 1 + np.einsum("no,no,o->n", turn, turn, excess)
                muscle[:] = np.einsum("no,o->n", turn, muscle)
