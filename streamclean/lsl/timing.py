"""What the stamps tell: when a sample was taken, where samples are missing, and the true rate."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Stamps = NDArray[np.float64]

_HISTORY_SECONDS = 60.0
_AHEAD_SECONDS = 1.0  # A late sample is no gap if the stamps catch up within this time.
# Stamps that advance less than this in that time belong to a backlog, whose end has to be seen.
_CATCHING_UP = 0.25 * _AHEAD_SECONDS
_BEHIND_SECONDS = 5.0  # shows the rhythm of chunks that last up to a second
_JITTER_SECONDS = 0.02  # Stamps taken from a computer's clock are off by this much at times.
_RATE_TOLERANCE = 0.05
_LOSSES_SEEN = 0.1  # Gaps are found late, and under stamps from a clock only some of them.


class Gap(NamedTuple):
    sample: int  # the first one after the gap
    lost: int


class StampHistory:
    """The stamps of the last minute, by sample number."""

    def __init__(self, sfreq: float) -> None:
        self.sfreq = sfreq
        self.n_samples = 0
        self._ring = np.zeros(max(int(_HISTORY_SECONDS * sfreq), 4096))

    def extend(self, stamps: Stamps) -> None:
        """Add stamps, no more than a minute's at once."""
        start = self.n_samples % len(self._ring)
        fitting = min(len(stamps), len(self._ring) - start)
        self._ring[start : start + fitting] = stamps[:fitting]
        if fitting < len(stamps):
            self._ring[: len(stamps) - fitting] = stamps[fitting:]
        self.n_samples += len(stamps)

    @property
    def oldest(self) -> int:
        return max(self.n_samples - len(self._ring), 0)

    def span(self, start: int, stop: int) -> Stamps:
        return self._ring.take(np.arange(start, stop), mode="wrap")

    def at(self, sample: int) -> float:
        """The stamp of `sample`; extrapolated if that is out of reach."""
        nearest = min(max(sample, self.oldest), self.n_samples - 1)
        return float(self._ring[nearest % len(self._ring)]) + (sample - nearest) / self.sfreq


class GapWatch:
    """Finds lost samples: time jumps ahead of the count of samples, and never falls back."""

    def __init__(self, history: StampHistory) -> None:
        self._history = history
        self._ahead = max(int(_AHEAD_SECONDS * history.sfreq), 1)
        self.restart()

    def restart(self) -> None:
        """Compare no later stamp with an earlier one."""
        self._start = self._judged = self._history.n_samples

    def check(self, final: bool = False) -> list[Gap]:
        """The gaps that are now certain; with `final`, all that the stamps so far suggest."""
        history = self._history
        stop = history.n_samples - (0 if final else self._ahead)
        oldest = max(self._start, history.oldest)
        first = max(self._judged, oldest + 1)
        if first >= stop:
            return []
        last = history.n_samples - 1
        if not final and history.at(last) - history.at(last - self._ahead) < _CATCHING_UP:
            return []
        self._judged = stop
        with np.errstate(all="ignore"):  # Stamps can be anything, NaN too.
            if not (np.diff(history.span(first - 1, stop)) > 1.5 / history.sfreq).any():
                return []
            start = max(first - int(_BEHIND_SECONDS * history.sfreq), oldest)
            stamps = history.span(start, history.n_samples)
            found = _gaps(stamps, range(first - start, stop - start), history.sfreq, self._ahead)
        return [Gap(start + index, lost) for index, lost in found]


def _gaps(stamps: Stamps, judged: range, sfreq: float, ahead: int) -> list[tuple[int, int]]:
    steps = np.diff(stamps)
    if not np.isfinite(steps).all():
        return []
    usual = _middle(steps)
    period = usual if usual > 0.8 / sfreq else 1 / sfreq
    jumps = np.flatnonzero(steps > 1.5 * period) + 1
    multiples = steps / period
    if multiples.min() > 0.5 and np.abs(multiples - multiples.round()).max() < 0.01:
        # Stamps made from a sample counter: each jump is exact.
        return [(i, round(multiples[i - 1]) - 1) for i in jumps.tolist() if i in judged]

    # Stamps read from a clock: late by varying amounts, but never early.
    if abs(period * sfreq - 1) < 0.1:
        period = 1 / sfreq
    tolerance = max(1.5 * period, _JITTER_SECONDS)
    if len(lengths := np.diff(jumps)) >= 2:
        is_regular = np.mean(lengths == _middle(lengths)) > 0.6
        if is_regular or len(jumps) > 5 * len(stamps) / sfreq:
            period, scatter = _rhythm_of_bursts(stamps, jumps - 1, sfreq, ahead)
            tolerance += 4 * scatter

    delays = stamps - stamps[0] - period * np.arange(len(stamps))
    found: list[tuple[int, int]] = []
    for i in jumps.tolist():
        if i not in judged or steps[i - 1] - period < tolerance or len(stamps) - i < ahead // 4:
            continue
        # The least delay of earlier seconds too, lest a return from backward stamps be a gap.
        earlier = (
            delays[max(end - ahead, 0) : end] for end in range(i - ahead, ahead // 2, -ahead)
        )
        before = max([delays[i - 1], *(second.min() for second in earlier)])
        end = i + ahead
        while end < len(stamps) and stamps[end] - stamps[end - ahead] < _CATCHING_UP:
            end += ahead
        jump = delays[i:end].min() - before
        if jump > tolerance:
            nearest = before - delays[max(i - ahead, 0) : i].min()  # the better measure, if sound
            jump += nearest if nearest < tolerance else 0.0
            lost = round(min(jump / period, 2.0**40))
            if found and i - found[-1][0] < ahead // 4:  # A late burst just before the gap.
                lost += found.pop()[1]
            found.append((i, lost))
    return found


def _rhythm_of_bursts(
    stamps: Stamps, ends: NDArray[np.intp], sfreq: float, second: int
) -> tuple[float, float]:
    """The true period, and its scatter over a second, from each second's least delayed burst."""
    seconds = np.split(ends, np.flatnonzero(np.diff(ends // second)) + 1)
    prompt = np.array([part[np.argmin(stamps[part] - part / sfreq)] for part in seconds])
    is_brief = len(prompt) < 4
    points = ends if is_brief else prompt
    durations, lengths = np.diff(stamps[points]), np.diff(points)
    period = max(_middle(durations / lengths), 0.1 / sfreq)
    if is_brief and abs(period * sfreq - 1) < 0.2:  # Single bursts are too rough to tell.
        period = 1 / sfreq
    return period, _middle(np.abs(durations - period * lengths))


def _middle(values: NDArray) -> float:
    """The lower median, which is one of the values."""
    half = (len(values) - 1) // 2
    return float(np.partition(values, half)[half])


class RateWatch:
    """Measures the rate of samples against one clock, unmoved by gaps and jumps of that clock."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._spans: deque[tuple[int, float, int]] = deque(maxlen=9)  # samples, seconds, lost
        self._mark: tuple[int, float, int] | None = None

    def restart(self) -> None:
        self._mark = None

    def wrong_rate(self, n_samples: int, now: float, n_lost: int = 0) -> float | None:
        """Note that sample `n_samples` came at `now`; the true rate, if far from the declared.

        `n_lost` is the sum of the gaps so far. They may explain a low rate.
        """
        if self._mark is None or not now >= self._mark[1]:
            self._mark = n_samples, now, n_lost
        count, seconds = n_samples - self._mark[0], now - self._mark[1]
        if count == 0 or seconds < 1:
            return None
        self._spans.append((count, seconds, n_lost - self._mark[2]))
        self._mark = n_samples, now, n_lost
        if len(self._spans) < 4:
            return None
        # Three quarters of the spans must be off to the same side.
        rates = sorted(count / seconds for count, seconds, _ in self._spans)
        skipped = len(rates) // 4
        is_fast = rates[skipped] > (1 + _RATE_TOLERANCE) * self._sfreq
        is_slow = rates[-1 - skipped] < (1 - _RATE_TOLERANCE) * self._sfreq
        missing = sum(seconds * self._sfreq - count for count, seconds, _ in self._spans)
        is_explained = sum(lost for *_, lost in self._spans) > _LOSSES_SEEN * missing
        return rates[len(rates) // 2] if is_fast or (is_slow and not is_explained) else None
