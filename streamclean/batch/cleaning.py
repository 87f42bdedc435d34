"""One pass over a recording, with the commands and the changes of `Cleaner` that its run had."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Self

import mne

from streamclean.files.mne_formats import read_samples
from streamclean.online.cleaner import Cleaner
from streamclean.online.handover import Account, shifted
from streamclean.online.results import Event, Output
from streamclean.recording.session_log import Leg

Advance = Callable[[float], object]  # is told the share of a pass that was just done

_READ_VALUES = 1_000_000  # at a time, whatever the length of the recording


class Cleaning:
    """Iterate over it for the `Output`s, of at most a second each; then read `events`.

    Each leg comes with the recording as its `Cleaner` understood it. Outputs are in the units of
    the last, and their events count the recording's samples.
    """

    def __init__(
        self,
        legs: Sequence[tuple[mne.io.BaseRaw, Leg]],
        two_pass: bool = False,
        advance: Advance | None = None,
    ) -> None:
        self.raw, leg = legs[-1]
        self.profile, self.two_pass = leg.profile, two_pass  # the profile that was given
        self.events: list[Event] = []
        self.n_samples = 0
        self._account = Account(self.raw.info["sfreq"])
        self._earlier, self._advance = legs[:-1], advance
        self._leg = self._learned(leg) if two_pass else leg
        self.cleaner = _cleaner(self._leg)  # the last leg's

    def __iter__(self) -> Iterator[Output]:
        stops = [leg.since for _, leg in (*self._earlier, (self.raw, self._leg))][1:]
        for (raw, leg), stop in zip(self._earlier, stops, strict=True):
            gains = (self._leg.scales / leg.scales)[:, None]
            with _cleaner(leg) as cleaner:
                for output in self._published(cleaner, raw, leg, stop):
                    yield output._replace(data=output.data * gains)
        yield from self._published(self.cleaner, self.raw, self._leg, self.raw.n_times)

    @property
    def commands(self) -> list[Event]:
        return [event for event in self.events if event.kind == "command"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cleaner.close()

    def _learned(self, leg: Leg) -> Leg:
        # With nothing to keep yet, `freeze` means: learn once, and then hold that filter.
        settings = leg.settings if leg.profile else replace(leg.settings, freeze=False)
        with _cleaner(replace(leg, settings=settings)) as first:
            if not first.sensors:
                return leg
            for output in _feed(first, self.raw, leg, self.raw.n_times):
                self._advanced(output)
            return replace(leg, profile=first.profile())

    def _published(
        self, cleaner: Cleaner, raw: mne.io.BaseRaw, leg: Leg, stop: int
    ) -> Iterator[Output]:
        """A later `Cleaner` catches up in silence, and then takes over the open spans."""
        old, self._account = self._account, Account(raw.info["sfreq"])
        for output in _feed(cleaner, raw, leg, leg.since):
            self._account.note_unpublished(output.events)
        handover = self._account.take_over(old, leg.since)
        for output in _feed(cleaner, raw, leg, stop):
            self._account.note(output.events)
            output.events[:0], handover = handover, []
            self.events += output.events
            self.n_samples += len(output.muscle)
            self._advanced(output)
            yield output

    def _advanced(self, output: Output) -> None:
        if self._advance:
            self._advance(len(output.muscle) / self.raw.n_times)


def _cleaner(leg: Leg) -> Cleaner:
    return Cleaner(leg.info, leg.settings, leg.profile, leg.outside_ecg)


def _feed(cleaner: Cleaner, raw: mne.io.BaseRaw, leg: Leg, stop: int) -> Iterator[Output]:
    """Go on to sample `stop` of `raw`, giving each command again where it was given."""
    now, stop = leg.first + cleaner.n_samples, min(stop, raw.n_times)
    waiting = (event for event in leg.given if event.reported >= now or not cleaner.n_samples)
    due = deque(sorted(waiting, key=attrgetter("reported")))
    block_size = max(1, _READ_VALUES // raw.info["nchan"])
    chunk_size = max(1, round(raw.info["sfreq"]))
    for start in range(now, stop, block_size):
        block = read_samples(raw, start, end := min(start + block_size, stop))
        while now < end:
            while due and due[0].reported <= now:
                cleaner.replay(*shifted([due.popleft()], -leg.first))
            until = min(now + chunk_size, end, due[0].reported if due else end)
            output = cleaner.process(block[:, now - start : until - start])
            output.events[:] = shifted(output.events, leg.first)
            now = until
            yield output
