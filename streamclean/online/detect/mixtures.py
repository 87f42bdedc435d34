"""Searching the sensors for a stand-in, while an artifact has no lead that shows it."""

import mne
import numpy as np

from streamclean.kernels.filters import butterworth, filter_frames, make_filter
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.sources import Source, describe_source, skewed_sources
from streamclean.kernels.window_statistics import lower_median
from streamclean.online.detect.sources import LEAST_EEG_BLINK, LEAST_MIXED_BLINK, Sources
from streamclean.online.geometry.meg import sensor_positions
from streamclean.online.history import History, Tick
from streamclean.online.pace import Pace
from streamclean.online.roles import Columns

_SILENCE = {"heartbeat": 8.0, "blink": 30.0}  # s without an event, after which leads are doubted
_FIRST_SEARCH, _LONGEST_INTERVAL, _REFRESH = 5.0, 10.0, 30.0  # s
_MEG_COMPONENTS, _EEG_COMPONENTS = 20, 8  # searched; in EEG, blinks are always among the largest
_BLINK_BAND = 10.0  # Hz
_CLEARLY_BETTER = 1.3  # the merit of a new mixture over that of the one in use
_LEAST_SECONDS = 4.0  # of undisturbed data
_LEAST_SECOND_SENSOR = 0.15  # of a pattern's peak; in one sensor alone it is an electrode's pop
_LARGE_SWING = 0.98  # quantile; one blink in ten seconds reaches it, one pop does not
_TRIAL_WEIGHT = LEAST_MIXED_BLINK / LEAST_EEG_BLINK
_FRONT = 0.15  # how far forward of the array's centre a blink lies, as a share of its radius


class Mixtures:
    """On the worker: keeps, for each artifact, the mixture in which it stands out most."""

    def __init__(
        self, info: mne.Info, pace: Pace, columns: Columns, sources: dict[str, Sources]
    ) -> None:
        self._pace, self._columns = pace, columns
        self._spans = {kind: s.mixed for kind, s in sources.items() if s.mixed is not None}
        self._forward = _forwardness(info, columns)
        # The samples from which an artifact's other leads count as silent, and of its next search.
        self._doubted = dict.fromkeys(self._spans, 0.0)
        if "heartbeat" in self._spans and sources["heartbeat"].columns:
            self._doubted["heartbeat"] = _SILENCE["heartbeat"] * pace.sfreq
        self._next = dict.fromkeys(self._spans, _FIRST_SEARCH * pace.sfreq)
        self.weights = {kind: np.zeros(columns.n_sensors) for kind in self._spans}
        self._trials: set[str] = set()  # artifacts whose mixture is one electrode, on trial

    def add(
        self, tick: Tick, history: History, trusted: Bools, frozen: bool
    ) -> list[tuple[str, int]]:
        """Take in the next tick, and search if it is time to.

        A first mixture shows events that were missed: their kinds and positions are returned.
        """
        sfreq, now = self._pace.sfreq, tick.stop
        missed = []
        for event in tick.events:
            is_searched = event.kind in self._spans and self._is_found(event.kind)
            if event.kind in self._spans and (event.channel is not None or not is_searched):
                self._doubted[event.kind] = now + _SILENCE[event.kind] * sfreq
        for kind in self._spans:
            if self.weights[kind][~trusted].any():
                self.weights[kind], self._next[kind] = self.weights[kind] * trusted, now
            kept = frozen and self.weights[kind].any()
            if not kept and now >= max(self._next[kind], self._doubted[kind]):
                is_first = not self._is_found(kind)
                peaks = self._search(kind, history, trusted)
                missed += [(kind, peak) for peak in peaks if is_first]
                # A first mixture rests on few events, so it is soon looked at again.
                found = self._is_found(kind)
                wait = now if found else min(now / 6, _LONGEST_INTERVAL * sfreq)
                self._next[kind] = now + min(wait, _REFRESH * sfreq)
        return missed

    def _is_found(self, kind: str) -> bool:
        return bool(self.weights[kind].any()) and kind not in self._trials

    def _search(self, kind: str, history: History, trusted: Bools) -> list[int]:
        """Adopt a better mixture if there is one, and return the positions of its peaks."""
        span, rate = self._spans[kind], self._pace.slow_rate
        start, stop = max(history.wide.start, self._pace.slow_tick), history.wide.stop
        used = np.zeros(len(trusted), bool)
        used[span] = trusted[span]
        calm = ~history.spoiled(start, stop, span, used[span])
        if used.sum() < 2 or calm.sum() < _LEAST_SECONDS * rate:
            return []
        frames = history.wide.read(start, stop)[calm, : len(used)]
        if kind == "blink":  # Fast activity would only distract from them.
            low_pass = make_filter(len(used), butterworth(2, rate, None, _BLINK_BAND))
            frames = filter_frames(low_pass, np.ascontiguousarray(frames), 1)[::2]
            rate /= 2
        frames = frames - frames.mean(axis=0)
        scales = np.zeros(len(used))
        for sensors in self._columns.sensor_spans.values():
            if used[sensors].any():
                sizes = np.abs(frames[::8, sensors]).mean(axis=0)
                scales[sensors] = used[sensors] / (lower_median(sizes[used[sensors]]) + 1e-100)
        present = describe_source(frames, self.weights[kind] * self._is_found(kind), rate)
        n_components = _EEG_COMPONENTS if span == self._columns.span("eeg") else _MEG_COMPONENTS
        for source in skewed_sources(frames * scales, rate, n_components):
            if present is not None and source.merit() < _CLEARLY_BETTER * present.merit():
                break
            pattern = source.pattern / np.where(used, scales, np.inf)
            if self._fits(kind, source._replace(pattern=pattern)):
                self.weights[kind] = source.weights * scales
                self._trials.discard(kind)
                among_calm = np.round(source.times * self._pace.slow_rate).astype(int)
                return (start + np.flatnonzero(calm)[among_calm]).tolist()
        if span == self._columns.span("eeg") and not self._is_found(kind):
            # Blinks too many or too faint to stand out here may yet show to the detector.
            swings = np.quantile(np.abs(frames), _LARGE_SWING, axis=0) * used
            self.weights[kind] = np.eye(len(used))[swings.argmax()] * _TRIAL_WEIGHT
            self._trials.add(kind)
        return []

    def _fits(self, kind: str, source: Source) -> bool:
        if not (source.is_heartbeat() if kind == "heartbeat" else source.is_blink()):
            return False
        ch_type, span = next(
            item for item in self._columns.sensor_spans.items() if source.pattern[item[1]].any()
        )
        sizes, forward = np.abs(source.pattern[span]), self._forward[span]
        if len(sizes) < 2 or np.sort(sizes)[-2] < _LEAST_SECOND_SENSOR * sizes.max():
            return False
        if kind == "heartbeat":
            return True
        if ch_type == "eeg" and sizes.max() < LEAST_EEG_BLINK:
            return False
        # Where positions are known, the peaks must be at the front, as few of the brain's own are.
        return not np.average(forward, weights=(sizes / sizes.max()) ** 4) < _FRONT


def _forwardness(info: mne.Info, columns: Columns) -> Floats:
    """Each sensor's place from the back (-1) to the front (1) of its array; NaN if unknown."""
    forward = np.full(columns.n_sensors, np.nan)
    for ch_type, span in columns.sensor_spans.items():
        places = sensor_positions(info, columns.picks[span])
        if ch_type != "eeg" and info["dev_head_t"] is not None:
            places = places @ info["dev_head_t"]["trans"][:3, :3].T
        front, back = places[:, 1].max(), places[:, 1].min()
        if front - back > 0.1:  # m; a smaller patch does not show where the front is
            forward[span] = (2 * places[:, 1] - front - back) / (front - back)
    return forward
