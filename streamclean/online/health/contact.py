"""Whether what the electrodes show can be EEG at all.

Comparing sensors with one another cannot find a fault that they share, nor any fault among fewer
than four. These checks go by volts, and by each electrode's own past.
"""

import numpy as np

from streamclean.kernels.filters import alpha_dip, filter_frames, make_filter
from streamclean.kernels.guard import DROPOUT, SOUND, high_pass_decay
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.ring import RingBuffer
from streamclean.kernels.window_statistics import (
    column_medians,
    correlations,
    lower_median,
    robust_spreads,
    step_to_median,
)
from streamclean.online.health.own_noise import OwnNoise
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace

# Levels are robust standard deviations at 2-40 Hz, in V. EEG has 2 to 30 µV, and 50 among blinks.
SILENT = 1.2e-6  # an amplifier's own noise is below this
_LOUD, _TIMES_USUAL = (35e-6, 75e-6), 5.0  # the range of the limit; the limit within it
_USUAL_STEP, _USUAL_STEP_WHILE_LOUD = 0.03, 0.002  # per tick, in the logarithm
_ROUGH, _LASTING = 45e-6, 3.0  # V, for most of so many seconds
_LONGEST_CLENCH = 4.0  # s; fast noise that is loud everywhere for longer is taken for bad contact
_FAST_FROM = 20.0  # Hz
# One electrode is noisy beyond both of these. Blinks reach only the first, a frown only the second.
_MOST_LEVEL, _MOST_FAST = 90e-6, 25e-6
_LEAST_SWING, _MOST_AT_RAILS = 500e-6, 0.15  # V between the rails; share of a tick spent on them
# What is each electrode's own, over what all share. Two or three may lie close together.
_SAME_SIGNAL, _SAME_AMONG_FEW, _MOSTLY_SAME = 0.12, 0.03, 0.5
_CHOPPED = 40.0  # dropouts a second; lost packets are longer
_ECHOED, _ECHO_SIZE = 0.75, 0.6  # a correlation that noise seldom reaches; share of the level
_SHARED = 0.75  # a fault of more than this share of the electrodes is a fault of all
_CONFIRMING = 2  # ticks; one blink or one movement does not last as long


class Contact:
    """On the worker: judges the first `n` columns, the EEG, tick by tick."""

    def __init__(self, pace: Pace, n: int) -> None:
        self._pace, self._n = pace, n
        self._dip = make_filter(n, alpha_dip(pace.slow_rate))
        self._is_fast = np.fft.rfftfreq(pace.slow_tick, 1 / pace.slow_rate) >= _FAST_FROM
        self._usual = np.full(n, np.nan)
        self._own = OwnNoise(n)
        self._recent = RingBuffer(pace.ticks(_LASTING), n)  # levels
        self._n_doubtful = 0  # ticks in a row
        self.levels, self.noise = np.full(n, np.nan), np.full(n, np.nan)  # V; the latter is fast
        self.plausible = np.ones(n, bool)
        self.scores = np.zeros((3, n))  # railed, noisy, and noisy even in muscle; 1 or more fails
        self.fault = ""  # of all electrodes: one of UNUSABLE_REASONS

    @property
    def is_doubtful(self) -> bool:
        """Whether the last tick showed a fault of all electrodes, confirmed or not."""
        return self._n_doubtful > 0

    @property
    def is_lost(self) -> bool:
        """Whether that fault has outlasted any flurry of blinks."""
        return self._n_doubtful >= self._pace.ticks(_LASTING)

    @property
    def unreadable(self) -> Bools:
        """The electrodes whose noise would leak into any that were cleaned with them."""
        return self._own.noisy

    def add(self, tick: Tick, history: History, in_use: Bools, is_tense: bool) -> None:
        """Take in the next tick. `is_tense` says that the muscle alarm is on."""
        n, n_times = self._n, self._pace.slow_tick
        frames = filter_frames(self._dip, history.band.latest(n_times, slice(n)), 1)
        powers = 2 * np.abs(np.fft.rfft(frames, axis=0) / n_times) ** 2
        fast, total = powers[self._is_fast].sum(axis=0), powers.sum(axis=0)
        self.levels, self.noise = robust_spreads(frames), np.sqrt(fast)
        at_rails = self._time_at_rails(tick) / _MOST_AT_RAILS

        clipped, silent = (at_rails >= 1) | is_chopped(tick, self._pace), self.levels < SILENT
        loud = self._loud(frames)
        damaged = np.count_nonzero(tick.damage[:, :n] != SOUND, axis=0) > len(tick.damage) / 2
        self.plausible = ~(clipped | silent | loud | damaged)
        lasting = loud & ~clipped & ~damaged & ~np.isnan(self._usual)
        steps = _USUAL_STEP * self.plausible + _USUAL_STEP_WHILE_LOUD * lasting
        self._usual = step_to_median(self._usual, self.levels, steps)
        self._own.add(frames, self.noise, in_use, self.plausible)
        noisy = np.minimum(self.noise / _MOST_FAST, self.levels / _MOST_LEVEL) * loud
        # Noise that lies mostly below the fast band is no muscle, whatever the alarm says.
        loose = np.maximum(noisy, self._own.rises * loud) * (fast < total / 3)
        self.scores = np.array([at_rails, noisy, loose])

        is_brief = self._n_doubtful < self._pace.ticks(_LONGEST_CLENCH)
        is_muscle = is_tense and is_brief and _most(fast > total / 2, in_use)
        own_share = _own_over_shared(frames[:, in_use & ~damaged])
        noise = "muscle" if is_muscle else "reference" if own_share < _MOSTLY_SAME else "no_contact"
        if not _nearly_all(~self.plausible, in_use):
            is_same = own_share < (_SAME_SIGNAL if in_use.sum() >= 4 else _SAME_AMONG_FEW)
            fault = "reference" * is_same
        elif _most(clipped, in_use):
            fault = "clipped"
        else:
            fault = "no_signal" if _most(silent & ~damaged, in_use) else noise
        # A lasting roughness is not usable either, but blinks may still be learned through it.
        is_rough = _nearly_all(self._rough(), in_use)
        self.fault = self._confirmed(fault, history) or noise * is_rough

    def _loud(self, frames: Floats) -> Bools:
        loud = self.levels > np.fmin(np.maximum(_TIMES_USUAL * self._usual, _LOUD[0]), _LOUD[1])
        if loud.any():  # A flurry of blinks is loud too, but shows in far quieter electrodes.
            quieter = ~loud[:, np.newaxis] & (self.levels[:, np.newaxis] < _ECHO_SIZE * self.levels)
            loud &= ~(quieter & (np.abs(correlations(frames)) > _ECHOED)).any(axis=0)
        return loud

    def _confirmed(self, fault: str, history: History) -> str:
        """`fault` once it is certain, and from then on nothing is learned from its time."""
        self._n_doubtful = self._n_doubtful + 1 if fault else 0
        if self._n_doubtful < _CONFIRMING and fault not in ("clipped", "no_signal"):
            return ""
        n_times = self._pace.slow_tick  # It began earlier, and the filters ring after it.
        history.note_fault(-(_CONFIRMING + 1) * n_times, n_times, self._n)
        return fault

    def _rough(self) -> Bools:
        self._recent.append(self.levels[np.newaxis])
        lately = column_medians(self._recent.latest(self._recent.stop))
        return (lately > _ROUGH) & (self.levels > _LOUD[0])

    def _time_at_rails(self, tick: Tick) -> Floats:
        """The share of each electrode's samples that tie for its highest or its lowest value."""
        safe, shares = tick.safe[:, : self._n], np.zeros(self._n)
        wide = safe.max(axis=0) - safe.min(axis=0) > _LEAST_SWING
        if wide.any():
            safe, sound = safe[:, wide], tick.damage[:, : self._n][:, wide] == SOUND
            leaked = (1 - high_pass_decay(self._pace.sfreq)) * (np.cumsum(safe, axis=0) - safe)
            values = safe + leaked  # as they came in, but for the offset
            margins = np.minimum(values.max(axis=0) - values, values - values.min(axis=0))
            shares[wide] = np.mean(sound & (margins < 1e-9 * _LEAST_SWING), axis=0)
        return shares


def is_chopped(tick: Tick, pace: Pace) -> bool:
    """Whether mains drive all sensors to one rail at once, which the guard takes for dropouts."""
    dropped = tick.damage[:, 0] == DROPOUT
    return bool(np.count_nonzero(dropped[1:] > dropped[:-1]) > _CHOPPED * pace.tick / pace.sfreq)


def _nearly_all(mask: Bools, among: Bools) -> bool:
    return bool(np.count_nonzero(~mask & among) < (1 - _SHARED) * max(among.sum(), 1))


def _most(mask: Bools, among: Bools) -> bool:
    return bool(np.count_nonzero(mask & among) > among.sum() / 2)


def _own_over_shared(frames: Floats) -> float:
    """The typical electrode's departure from the mean of all, over the size of that mean."""
    if frames.shape[1] < 2:
        return np.inf
    shared = frames.mean(axis=1, keepdims=True)
    own = lower_median(robust_spreads(frames - shared))
    return own / (float(robust_spreads(shared)[0]) + 1e-100)
