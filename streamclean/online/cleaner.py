"""`Cleaner`: chunks in, cleaned chunks and events out."""

from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.online.chain import Chain
from streamclean.online.learn.learner import as_projections
from streamclean.online.profile import Profile
from streamclean.online.results import SENSOR_TYPES, Event, Output, Stage, Status
from streamclean.online.roles import assign_roles
from streamclean.online.settings import Settings
from streamclean.online.worker import one_blas_thread

_LONGEST_WARM_UP = 20.0  # s; someone who does not blink would never finish it
_MOST_BAD = 0.25  # share of the sensors, for the data to count as usable


class Cleaner:
    """Cleans one recording, chunk by chunk, with no delay.

    The result depends on the samples so far and on the settings, never on the chunk sizes or the
    clock. Use it from one thread, and as a context manager or with `close`.

    `info` describes the channels; `profile` is what an earlier `Cleaner` learned from them.
    """

    def __init__(
        self, info: mne.Info, settings: Settings | None = None, profile: Profile | None = None
    ) -> None:
        settings = Settings() if settings is None else settings
        _check_type("info", info, mne.Info)
        _check_type("settings", settings, Settings)
        self.info, self.settings = info.copy(), settings
        self._columns = columns = assign_roles(self.info, settings)
        names = columns.names[: columns.n_sensors]
        if profile is not None:
            _check_type("profile", profile, Profile)
            profile = profile.matched(names, [columns.roles[name] for name in names])
        elif settings.freeze:
            raise InputError("freeze is on, but there is no profile to keep; give one as well.")
        self._chain = Chain(self.info, columns, settings, profile)
        self._has_profile = profile is not None
        self._n_channels = len(columns.roles)
        self._sensor_order = np.argsort(columns.picks[: columns.n_sensors])
        self._failure: BaseException | None = None
        self._closed = False

    def process(self, chunk: ArrayLike) -> Output:
        """Clean `chunk`, (n_channels, n_times) in SI units. It is left unchanged."""
        samples, chain = self._checked(chunk).T, self._chain
        n_times = len(samples)
        scores = np.zeros(n_times)
        try:
            if n_times <= chain.room:  # as nearly all live chunks are
                frames = samples.astype(np.float64, "C")
                events = chain.process(frames, scores)
            else:
                frames = np.empty(samples.shape)
                events = self._process_in_pieces(samples, frames, scores)
            if chain.worker.waiting:
                chain.worker.start(courteous=n_times < chain.pace.tick)
        except Exception as error:
            self._failure = error
            raise
        return Output(frames.T, scores, events)

    @property
    def n_samples(self) -> int:
        """Samples fed so far."""
        return self._chain.n_samples

    @property
    def roles(self) -> dict[str, str]:
        """Each channel's role: `eeg`, `mag`, `grad`, `eog`, `ecg` or `passed`."""
        return dict(self._columns.roles)

    @property
    def sensors(self) -> list[str]:
        """The channels that are cleaned and checked, in the order of `info`."""
        return [self._columns.names[column] for column in self._sensor_order]

    @property
    def stages(self) -> list[Stage]:
        """Which parts of the chain run, on what, or why not."""
        return self._chain.stages

    @property
    def bads(self) -> list[str]:
        """The channels that are bad now, those of `info["bads"]` included."""
        bad = {*self.info["bads"], *self._bad_sensors()}
        return [name for name in self._columns.roles if name in bad]

    @property
    def projs(self) -> list[mne.Projection]:
        """The patterns in use. MNE would apply them orthogonally, as classic SSP."""
        plan, names = self._chain.plan, self._columns.names
        solutions = plan.solutions if plan else []
        return [proj for pair in solutions for proj in as_projections(*pair, names)]

    def status(self) -> Status:
        """The state after the samples fed so far."""
        chain, plan = self._chain, self._chain.plan
        rates = {detector.kind: detector.rate(self.n_samples) for detector in chain.detectors}
        counts = {detector.kind: detector.count for detector in chain.detectors}
        ranks = dict.fromkeys(SENSOR_TYPES, 0)
        for group, solution in plan.solutions if plan else []:
            ranks |= dict.fromkeys(group.types, len(solution.kinds))
        overdue = self.n_samples >= _LONGEST_WARM_UP * chain.pace.sfreq
        learned = plan is None or plan.learned or (self._has_profile and bool(plan.solutions))
        warming_up = not overdue and not (learned and (not chain.muscle or chain.muscle.ready))
        bads, tense = self._bad_sensors(), bool(chain.muscle and chain.muscle.active)
        failed = sum(reason != "marked" for reason, _ in bads.values())
        broken = chain.dropouts.active or failed > _MOST_BAD * self._columns.n_sensors
        return Status(
            usable=not (warming_up or tense or broken),
            warming_up=warming_up,
            dropout=chain.dropouts.active,
            muscle_score=chain.muscle.latest if chain.muscle else 0.0,
            muscle_active=tense,
            pulse=rates.get("heartbeat", np.nan),
            blink_rate=rates.get("blink", np.nan),
            n_heartbeats=counts.get("heartbeat", 0),
            n_blinks=counts.get("blink", 0),
            ranks=ranks,
            scores=plan.sensors.scores[self._sensor_order] if plan else np.empty(0),
            bads=bads,
        )

    def profile(self) -> Profile:
        """What has been learned so far, for another `Cleaner` to start from."""
        if self._chain.analysis is None:
            raise InputError("There are no EEG or MEG sensors, so there is no profile to keep.")
        self._chain.worker.result()
        with one_blas_thread():
            return self._chain.analysis.profile()

    def close(self) -> None:
        """End the worker thread. What was learned can still be read."""
        self._closed = True
        self._chain.worker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _process_in_pieces(
        self, samples: NDArray[Any], frames: Floats, scores: Floats
    ) -> list[Event]:
        events, start = [], 0
        while start < len(samples):
            self._chain.worker.start(courteous=False)
            piece = slice(start, start + self._chain.room)
            frames[piece] = samples[piece]
            events += self._chain.process(frames[piece], scores[piece])
            start = piece.stop
        return events

    def _bad_sensors(self) -> dict[str, tuple[str, int]]:
        if self._chain.plan is None:
            return {}
        names, sensors = self._columns.names, self._chain.plan.sensors
        return {names[c]: (reason, sensors.onsets[c]) for c, reason in sensors.reasons.items()}

    def _checked(self, chunk: ArrayLike) -> NDArray[Any]:
        if self._failure is not None:
            raise RuntimeError("This Cleaner has failed; make a new one.") from self._failure
        if self._closed:
            raise InputError("This Cleaner is closed; make a new one, which can take its profile.")
        try:
            array = np.asarray(chunk)
        except ValueError as error:
            raise InputError("chunk has rows of different lengths; expected an array.") from error
        if array.dtype.kind != "f":
            raise InputError(
                f"chunk has dtype {array.dtype}; expected real floats in SI units (V, T, T/m)."
            )
        if array.ndim != 2 or len(array) != self._n_channels:
            transposed = array.ndim == 2 and array.shape[1] == self._n_channels
            raise InputError(
                f"chunk has shape {array.shape}; expected ({self._n_channels}, n_times)"
                + (", so transpose it." if transposed else ", one row for each channel of info.")
            )
        return array


def _check_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        wanted = f"{expected.__module__.partition('.')[0]}.{expected.__name__}"
        raise InputError(f"{name} is a {type(value).__name__}; expected {wanted}.")
