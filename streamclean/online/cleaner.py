"""`Cleaner`: chunks in, cleaned chunks and events out."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclean.compiling.together import compiled_together
from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.online.chain import Chain
from streamclean.online.health.poor_electrodes import unknown_electrodes
from streamclean.online.learn.solution import as_projections
from streamclean.online.profile import Profile
from streamclean.online.results import SENSOR_TYPES, UNUSABLE_REASONS, Event, Output, Stage, Status
from streamclean.online.roles import assign_roles, channel_called, marked_bads
from streamclean.online.settings import Settings
from streamclean.online.worker import one_blas_thread

_EARLIEST_BEAT = 10.0  # s ahead of the EEG; beyond that its stamp is wrong
_DOUBLE, _FLAG, _CODE = map(np.dtype, (np.float64, bool, np.uint8))  # Looking them up takes time.
_MARKS, _SWITCHES = ("mark_bad", "mark_good"), ("freeze", "unfreeze", "reset")


class Cleaner:
    """Cleans one recording, chunk by chunk, with no delay.

    The result depends on the samples so far, the settings and the commands, never on the chunk
    sizes or the clock. Use it from one thread, and as a context manager or with `close`.

    `info` describes the channels; `profile` is what an earlier `Cleaner` learned from them.
    `outside_ecg` names a second stream, whose beats will come through `add_heartbeats`.
    """

    def __init__(
        self,
        info: mne.Info,
        settings: Settings | None = None,
        profile: Profile | None = None,
        outside_ecg: str | None = None,
    ) -> None:
        settings = Settings() if settings is None else settings
        _check_type("info", info, mne.Info)
        _check_type("settings", settings, Settings)
        self.info, self.settings = info.copy(), settings
        self._marked = marked_bads(info, settings)
        self.info["bads"] = list(self._marked)
        self._columns = columns = assign_roles(self.info, settings)
        names = columns.names[: columns.n_sensors]
        if profile is not None:
            _check_type("profile", profile, Profile)
            profile = profile.matched(names, [columns.roles[name] for name in names])
        elif settings.freeze:
            raise InputError("freeze is on, but there is no profile to keep; give one as well.")
        if outside_ecg is not None and not settings.heartbeats:
            raise InputError("An ECG stream is named, but heartbeats is off; drop one of the two.")
        with compiled_together():
            self._chain = Chain(self.info, columns, settings, profile, outside_ecg)
        self.outside_ecg, self._last_beat = outside_ecg, -1
        self._commands: list[Event] = []
        self._n_channels = len(columns.roles)
        self._sensor_order = np.argsort(columns.picks[: columns.n_sensors])
        self._failure: BaseException | None = None
        self._closed = False

    def process(self, chunk: ArrayLike) -> Output:
        """Clean `chunk`, (n_channels, n_times) in SI units. It is left unchanged."""
        return self._clean(self._checked(chunk).T, None)

    def _clean(
        self, samples: NDArray[Any], send: Callable[[Floats], object] | None, in_place: bool = False
    ) -> Output:
        """`process` on `samples` (n_times, n_channels). A live run calls it, for less delay.

        `send` gets them as soon as they are clean. Only C-ordered doubles can be done `in_place`.
        """
        chain, n_times = self._chain, len(samples)
        if self.info["bads"] != self._marked:
            self._follow_info()
        tracks = np.zeros(n_times), np.zeros(n_times, _FLAG), np.zeros(n_times, _CODE)
        try:
            if n_times <= chain.room:  # as nearly all live chunks are
                frames = samples if in_place else samples.astype(_DOUBLE, "C")
                events = chain.process(frames, *tracks, send)
            else:
                frames = np.empty(samples.shape)
                events = self._process_in_pieces(samples, frames, *tracks)
                if send:
                    send(frames)
            if chain.worker.waiting:
                chain.worker.start(courteous=n_times < chain.pace.tick)
        except Exception as error:
            self._failure = error
            raise
        return Output(frames.T, tracks[0], events, tracks[1], tracks[2])

    def mark_bad(self, name: str) -> Event:
        """Treat a channel as bad until `mark_good`. Like every command, it returns its event."""
        return self._command("mark_bad", name)

    def mark_good(self, name: str) -> Event:
        """Take a mark off a channel, or overrule the check that calls it noisy or unpredictable."""
        return self._command("mark_good", name)

    def freeze(self, on: bool = True) -> Event:
        """Keep what has been learned as it is; with `on=False`, go on learning."""
        return self._command("freeze" if on else "unfreeze")

    def reset(self) -> Event:
        """Forget what has been learned, a profile included, and learn anew."""
        return self._command("reset")

    def add_heartbeats(self, samples: Iterable[int]) -> None:
        """Take R peaks from the stream `outside_ecg`, as numbers of this recording's samples.

        They may come late, or up to 10 s early. One that is not after the last is dropped.
        """
        self._check_open()
        if self.outside_ecg is None:
            raise InputError("This Cleaner finds its own heartbeats; make it with outside_ecg.")
        samples = list(samples)
        if not all(isinstance(sample, Integral) for sample in samples):
            raise InputError(f"The heartbeats are {samples}; expected whole sample numbers.")
        for sample in map(int, samples):
            if self._last_beat < sample < self.n_samples + _EARLIEST_BEAT * self.info["sfreq"]:
                self._last_beat, reported = sample, max(sample, self.n_samples)
                self._chain.given.append(Event("heartbeat", sample, reported, self.outside_ecg))

    def replay(self, event: Event) -> None:
        """Give a `command`, or a `heartbeat` from outside, again.

        The output is the same as it was if `n_samples` now equals `event.reported`.
        """
        if event.kind == "heartbeat":
            self.add_heartbeats([event.sample])
        elif event.kind == "command" and event.reason in _MARKS:
            self._command(event.reason, event.channel)
        elif event.kind == "command" and event.reason in _SWITCHES:
            self._command(event.reason)
        else:
            raise InputError(f"{event} cannot be replayed; expected a command or a heartbeat.")

    @property
    def commands(self) -> list[Event]:
        """The commands given so far."""
        return list(self._commands)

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
        failing = {name for name, (reason, _) in self._bad_channels().items() if reason != "marked"}
        bad = {*self.info["bads"], *failing}
        return [name for name in self._columns.roles if name in bad]

    @property
    def projs(self) -> list[mne.Projection]:
        """The patterns in use. MNE would apply them orthogonally, as classic SSP."""
        plan, names = self._chain.plan, self._columns.names
        solutions = plan.lesson.solutions if plan else []
        return [proj for pair in solutions for proj in as_projections(*pair, names)]

    def status(self) -> Status:
        """The state after the samples fed so far."""
        chain, plan = self._chain, self._chain.plan
        counts, reason = chain.counts, UNUSABLE_REASONS[chain.verdict.code]
        seeks_blinks = "blink" in chain.detectors.sources
        ranks = dict.fromkeys(SENSOR_TYPES, 0)
        for group, solution in plan.lesson.solutions if plan else []:
            ranks |= dict.fromkeys(group.types, solution.rank)
        electrodes = plan.health.electrodes if plan else unknown_electrodes(0)
        warnings: dict[str, tuple[str, ...]] = {}
        for column, why in sorted(electrodes.warnings):
            name = self._columns.names[column]
            warnings[name] = (*warnings.get(name, ()), why)
        return Status(
            usable=not reason,
            warming_up=bool(plan and plan.warming_up),
            dropout=chain.dropouts.active,
            muscle_score=chain.muscle.latest if chain.muscle else 0.0,
            muscle_active=bool(chain.muscle and chain.muscle.active),
            pulse=counts.pulse(self.n_samples),
            blink_rate=counts.blink_rate(self.n_samples) if seeks_blinks else np.nan,
            n_heartbeats=counts.totals["heartbeat"],
            n_blinks=counts.totals["blink"],
            ranks=ranks,
            scores=plan.sensors.scores[self._sensor_order] if plan else np.empty(0),
            bads=self._bad_channels(),
            reason=reason,
            gated_share=chain.subtraction.gated_share,
            signal_loss=dict(plan.lesson.signal_loss) if plan else {},
            n_saccades=counts.totals["saccade"],
            warnings=warnings,
            mains=electrodes.mains[self._sensor_order],
            drift=electrodes.drift[self._sensor_order],
            noise=electrodes.noise[self._sensor_order],
            frozen=bool(plan and plan.lesson.frozen),
        )

    def profile(self) -> Profile:
        """What has been learned so far, for another `Cleaner` to start from."""
        if self._chain.analysis is None:
            raise InputError("There are no EEG or MEG sensors, so there is no profile to keep.")
        with suppress(Exception):  # `process` raises it; what was learned is still worth saving.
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

    def __repr__(self) -> str:
        roles, sfreq = list(self._columns.roles.values()), self.info["sfreq"]
        channels = ", ".join(f"{roles.count(role)} {role}" for role in dict.fromkeys(roles))
        stages = ", ".join(stage.name for stage in self.stages if stage.active) or "no stages"
        reason = self.status().reason
        state = "closed" if self._closed else f"not usable ({reason})" if reason else "usable"
        parts = [f"{channels} at {sfreq:g} Hz", stages, f"{self.n_samples / sfreq:.1f} s", state]
        parts += [f"bad: {', '.join(self.bads)}"] * bool(self.bads)
        return f"<Cleaner | {' | '.join(parts)}>"

    def _command(self, name: str, channel: str | None = None) -> Event:
        self._check_open()
        if name in _MARKS:
            _check_type("The channel's name", channel, str)
            channel = channel_called(str(channel), self.info.ch_names, name)
            self._marked = _with(self._marked, channel, name == "mark_bad")
            self.info["bads"] = _with(self.info["bads"], channel, name == "mark_bad")
        self._commands.append(self._chain.command(name, channel))
        return self._commands[-1]

    def _follow_info(self) -> None:
        """Turn the user's changes to `info["bads"]` into commands."""
        wanted = list(self.info["bads"])
        for name in self.info.ch_names:
            if (name in wanted) != (name in self._marked):
                self._command("mark_bad" if name in wanted else "mark_good", name)
        self._marked = list(self.info["bads"])

    def _process_in_pieces(self, samples: NDArray[Any], *filled: NDArray[Any]) -> list[Event]:
        chain, events = self._chain, []
        edges = [0, *range(chain.room, len(samples), chain.pace.tick), len(samples)]
        pieces = [slice(*pair) for pair in pairwise(edges)]
        uncopied = deque(pieces)

        def copy() -> Iterator[None]:
            while uncopied:
                rows = uncopied.popleft()
                filled[0][rows] = samples[rows]
                yield

        # Fresh memory is slow to fill, so later pieces are copied while the worker is waited for.
        chain.worker.chores = copying = copy()
        for piece in pieces:
            chain.worker.start(courteous=False)
            if uncopied and uncopied[0] is piece:
                next(copying)
            frames, scores, gated, reasons = (array[piece] for array in filled)
            events += chain.process(frames, scores, gated, reasons)
        chain.worker.chores = iter(())
        return events

    def _bad_channels(self) -> dict[str, tuple[str, int]]:
        if self._chain.plan is None:
            return {}
        return {self._columns.names[c]: why for c, why in self._chain.plan.health.bads.items()}

    def _check_open(self) -> None:
        if self._failure is not None:
            raise RuntimeError("This Cleaner has failed; make a new one.") from self._failure
        if self._closed:
            raise InputError("This Cleaner is closed; make a new one, which can take its profile.")

    def _checked(self, chunk: ArrayLike) -> NDArray[Any]:
        self._check_open()
        if type(chunk) is np.ndarray and chunk.dtype is _DOUBLE:
            if chunk.ndim == 2 and len(chunk) == self._n_channels:
                return chunk
        elif isinstance(chunk, mne.io.BaseRaw):
            raise InputError(
                "chunk is a Raw; expected an array. To clean a whole recording, call "
                "streamclean.clean_raw(raw)."
            )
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


def _with(names: list[str], name: str, is_in: bool) -> list[str]:
    return [other for other in names if other != name] + [name] * is_in


def _check_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        wanted = f"{expected.__module__.partition('.')[0]}.{expected.__name__}"
        wanted = wanted.removeprefix("builtins.")
        raise InputError(f"{name} is a {type(value).__name__}; expected {wanted}.")
