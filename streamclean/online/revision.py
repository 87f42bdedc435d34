"""Keeping a stream's `Cleaner` true to what its samples show about units and roles."""

import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from streamclean.channels.header import Header
from streamclean.channels.judge import Judge, Verdict
from streamclean.channels.layout import Overrides, StreamReading, probe_length
from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.online.cleaner import Cleaner
from streamclean.online.handover import Stint
from streamclean.online.profile import Profile
from streamclean.online.results import Event
from streamclean.online.settings import Settings

# The past that a new Cleaner is fed: enough to learn from, yet cleaned in under a second.
_MOST_SECONDS, _FEWEST_SECONDS, _MOST_VALUES = 30, 3, 2_000_000
_LONGEST_WAIT = 10  # s for a signal that may lift a refusal
_COURTESY = 0.002  # s in which the data path can finish its chunk without competing for the GIL


class _Finding(NamedTuple):
    notes: list[str]
    successor: Stint | None
    is_final: bool


class Reviser:
    """Runs on the data path, and gives the judging and the making of Cleaners to its own worker.

    It starts from the header. If a second changes the verdict, a new `Cleaner` is fed the samples
    kept, and takes over at the end of the next second. Fed from the first sample, it gives the
    bits of a file from then on. Nothing here depends on chunks or on the clock.
    """

    def __init__(
        self,
        header: Header,
        overrides: Overrides,
        settings: Settings,
        profile: Profile | None,
        outside_ecg: str | None = None,
    ) -> None:
        self._reading = StreamReading(header, overrides)
        self._settings, self._profile, self._outside_ecg = settings, profile, outside_ecg
        self.sfreq = self._reading.sfreq
        self.stint: Stint | None = None
        self.refusal: InputError | None = None  # of the header alone; the samples may lift it
        self.notes: tuple[str, ...] = ()  # what was assumed or revised; it only grows
        self.has_judged = self.is_final = False
        self.second = probe_length(self.sfreq)  # samples
        self._filling = np.empty((self.second, len(header.channels)))
        n_kept = min(max(_MOST_VALUES // self._filling.size, _FEWEST_SECONDS), _MOST_SECONDS)
        self._seconds: deque[Floats] = deque(maxlen=n_kept)
        self._n_samples = 0
        self._beats: list[Event] = []  # from outside, within the seconds kept
        self._job: Future[_Finding] | None = None
        self._successor: Stint | None = None
        self._refused: Verdict | None = None
        try:
            self.stint = self._make(self._reading.judge.verdict(), 0)
        except InputError as error:
            self.refusal = error
        self._worker = ThreadPoolExecutor(1, "streamclean-reviser")
        self._worker.submit(int).result()  # Starting a thread is too slow for the data path.

    @property
    def room(self) -> int:
        """Samples left in this second."""
        return self.second - self._n_samples % self.second

    def follow(self, frames: Floats, events: list[Event]) -> None:
        """Take in `frames` (n_times <= room, n_channels) as sent, which `stint` has just cleaned.

        If another stint takes over, what has to be said about that is added to their `events`.
        """
        if events:
            self.note(events)
        start, is_whole = self._n_samples - self._n_samples % self.second, self._keep(frames)
        if self._job and (is_whole or self._job.done()):
            self._collect()
        if self._successor:  # A little with each chunk, so that nothing piles up for the handover.
            due = slice(self._successor.position - start, self._n_samples - start)
            self._successor.catch_up(self._filling[due], self._given())
        if is_whole:
            self._end_second(events)

    def note(self, events: list[Event]) -> None:
        """Follow the events that `stint` has published."""
        assert self.stint is not None
        self.stint.account.note(events)
        if self._outside_ecg:
            self._beats += [event for event in events if event.kind == "heartbeat"]

    def hold(self, frames: Floats) -> bool:
        """As `follow`, for frames not yet cleaned. True once `stint` is fit for all those held."""
        if not self._keep(frames):
            return False
        judge = self._reading.judge
        judge.add(self._next_second())
        if self.refusal and judge.awaits_signal and self._n_samples < _LONGEST_WAIT * self.sfreq:
            return False
        self._start_anew(judge)
        return True

    def release(self) -> None:
        """Make `stint` fit for the frames held, without waiting for more."""
        judge = self._reading.judge
        if self._n_samples < self.second:
            judge = deepcopy(judge)  # The rest of this second may still come.
            judge.add(self._filling[: self._n_samples])
        self._start_anew(judge)

    def close(self) -> None:
        self._worker.shutdown()
        if self._job and not self._job.exception():
            self._collect()
        for stint in filter(None, (self.stint, self._successor)):
            stint.cleaner.close()

    def _keep(self, frames: Floats) -> bool:
        """True if they complete a second."""
        start = self._n_samples % self.second
        self._filling[start : start + len(frames)] = frames
        self._n_samples += len(frames)
        return start + len(frames) == self.second

    def _next_second(self) -> Floats:
        self._seconds.append(self._filling)
        self._filling = np.empty(self._filling.shape)
        return self._seconds[-1]

    def _given(self) -> list[Event]:
        assert self.stint is not None
        return self.stint.commands + self._beats

    def _collect(self) -> None:
        assert self._job is not None
        notes, self._successor, self.is_final = self._job.result()
        self._job = None
        self._say(notes)
        if self.is_final:
            self._seconds.clear()

    def _end_second(self, events: list[Event]) -> None:
        assert self.stint is not None
        if self._successor:
            events += self._successor.account.take_over(
                self.stint.account, self._successor.position
            )
            self._worker.submit(self.stint.cleaner.close)
            self.stint, self._successor = self._successor, None
        if not self.is_final:
            self._next_second()
            first = self._n_samples - len(self._seconds) * self.second
            self._beats = [beat for beat in self._beats if beat.reported >= first]
            past = list(self._seconds), first, self._given()
            self._job = self._worker.submit(self._judge, self.stint.verdict, *past)

    def _judge(
        self, old: Verdict, seconds: list[Floats], first: int, given: list[Event]
    ) -> _Finding:
        """On the worker: judge the last of `seconds`, which begin at sample `first`."""
        time.sleep(_COURTESY)
        judge = self._reading.judge
        took = judge.add(seconds[-1])
        if first and 0 < took < len(seconds):  # Too late for a file's bits: skip what misled us.
            first, seconds = first + (len(seconds) - took) * self.second, seconds[-took:]
        verdict = judge.verdict()
        if not (changed := verdict.changes(old)):
            return _Finding(verdict.notes, None, judge.is_final)
        if verdict == self._refused:
            return _Finding([], None, judge.is_final)
        commands = [event for event in given if event.kind == "command"]
        successor = None
        try:
            successor = self._make(verdict, first)
            successor.start_like(commands)
            for frames in seconds:
                successor.catch_up(frames, given)
            successor.freeze_like(commands)
        except InputError as error:
            self._refused = verdict
            if successor:
                successor.cleaner.close()
            note = f"{changed}: the samples show another unit or role, which is not taken. {error}"
            return _Finding([note], None, False)
        elapsed = successor.position / self.sfreq
        notes = [f"{changed}: unit or role revised after {elapsed:.0f} s."] * self.has_judged
        return _Finding(notes + verdict.notes, successor, False)

    def _start_anew(self, judge: Judge) -> None:
        """No sample has been cleaned yet, so no past has to be caught up with."""
        verdict, old = judge.verdict(), self.stint
        if old is None or verdict.changes(old.verdict):
            self.stint = self._make(verdict, 0)
            if old:
                for command in old.commands:
                    self.stint.cleaner.replay(command)
                old.cleaner.close()
        self.refusal = None
        self._say(verdict.notes)

    def _make(self, verdict: Verdict, first: int) -> Stint:
        layout = self._reading.layout(verdict)
        cleaner = Cleaner(layout.info, self._settings, self._profile, self._outside_ecg)
        return Stint(cleaner, layout, verdict, first)

    def _say(self, notes: list[str]) -> None:
        self.notes += tuple(note for note in notes if note not in self.notes)
        self.has_judged = True
