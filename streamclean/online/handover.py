"""One `Cleaner` taking over from another in the middle of a stream."""

from collections.abc import Iterable, Sequence

from streamclean.channels.judge import Verdict
from streamclean.channels.layout import Layout
from streamclean.kernels.jit import Floats
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Event

ENDS = {
    "muscle_start": "muscle_end",
    "dropout_start": "dropout_end",
    "bad_channel": "good_channel",
    "electrode_warning": "electrode_ok",
}
_INSTANTS = ("heartbeat", "blink", "saccade")
_SAME_INSTANT = 0.25  # s by which two Cleaners may differ about one event


def shifted(events: Iterable[Event], by: int) -> list[Event]:
    """`events`, counted from a sample that lies `by` earlier."""
    return [e._replace(sample=e.sample + by, reported=e.reported + by) for e in events]


class Account:
    """What one `Cleaner` has said, as far as a handover needs it. Used as its `Stint` is."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._spans: dict[tuple[str, str | None, str | None], Event] = {}  # begun and not ended
        self._latest: dict[str, int] = {}  # of each kind of instant
        self._unpublished: list[Event] = []

    def note(self, events: Iterable[Event]) -> None:
        """Follow what the `Cleaner` has said."""
        for event in events:
            # One electrode can be warned of for several reasons at once.
            reason = event.reason if event.kind.startswith("electrode") else None
            if event.kind in ENDS:
                self._spans[ENDS[event.kind], event.channel, reason] = event
            elif event.kind in _INSTANTS:
                self._latest[event.kind] = event.sample
            else:
                self._spans.pop((event.kind, event.channel, reason), None)

    def note_unpublished(self, events: list[Event]) -> None:
        self.note(events)
        self._unpublished += [event for event in events if event.kind in _INSTANTS]

    def take_over(self, old: "Account", position: int) -> list[Event]:
        """The events that bring a reader of `old`'s up to date with this one's, at `position`."""
        margin, now = _SAME_INSTANT * self._sfreq, position - 1
        events = [
            event
            for event in self._unpublished
            if event.kind not in old._latest or event.sample > old._latest[event.kind] + margin
        ]
        self._unpublished = []
        events += [event for key, event in self._spans.items() if key not in old._spans]
        ended = [key for key in old._spans if key not in self._spans]
        events += [Event(kind, now, now, channel, reason) for kind, channel, reason in ended]
        return sorted(events, key=lambda event: event.reported)


class Stint:
    """A `Cleaner` with its reading of the stream. One thread at a time: the worker brings it up to
    date, and then the data path has it. Samples count from the stream's first."""

    def __init__(self, cleaner: Cleaner, layout: Layout, verdict: Verdict, first: int) -> None:
        self.cleaner, self.layout, self.verdict = cleaner, layout, verdict
        self.first = first  # the Cleaner's sample 0
        self.beats: list[Event] = []  # from outside, given while catching up; in its own samples
        self.account = Account(layout.info["sfreq"])

    @property
    def position(self) -> int:
        """The next sample that it needs."""
        return self.first + self.cleaner.n_samples

    @property
    def commands(self) -> list[Event]:
        return shifted(self.cleaner.commands, self.first)

    def start_like(self, commands: Sequence[Event]) -> None:
        """Take on the marks, and a reset, from those `commands` that came before its start."""
        earlier = [command for command in commands if command.reported < self.first]
        for command in {(c.channel, c.reason == "reset"): c for c in earlier}.values():
            if command.channel is not None or command.reason == "reset":
                self.cleaner.replay(command)

    def freeze_like(self, commands: Sequence[Event]) -> None:
        """Take on a freeze from before its start, now that it has learned something to keep."""
        switches = [command for command in commands if command.channel is None]
        if switches and switches[-1].reported < self.first and switches[-1].reason != "reset":
            self.cleaner.replay(switches[-1])

    def catch_up(self, frames: Floats, given: Sequence[Event]) -> None:
        """Clean the next `frames` (n_times, n_channels) as sent, with what was `given` then."""
        start, stop = self.position, self.position + len(frames)
        for event in sorted(given, key=lambda event: event.reported):
            if start <= event.reported < stop:
                self._clean(frames[self.position - start : event.reported - start])
                (own,) = shifted([event], -self.first)
                self.cleaner.replay(own)
                self.beats += [own] * (own.kind == "heartbeat")
        self._clean(frames[self.position - start :])

    def _clean(self, frames: Floats) -> None:
        if len(frames):
            events = self.cleaner.process((frames * self.layout.scales).T).events
            self.account.note_unpublished(shifted(events, self.first))
