"""Telling a source that has come back from another person's headset of the same name."""

from collections.abc import Sequence

import pylsl

from streamclean.lsl.discovery import Stream

# A stream is found within this time. A `created_at` further off is on another machine's clock.
_DISCOVERY_SECONDS = 3.0


class Namesakes:
    """Remembers which streams have run beside the source. Times are `pylsl.local_clock`'s."""

    def __init__(self) -> None:
        self.strangers: dict[str, Stream] = {}  # by uid
        self._own: set[str] = set()
        self._births: dict[str, float] = {}  # of those that were there at the last look
        self._looked = self._alive = -float("inf")

    def note_alive(self, source: Stream, when: float) -> None:
        """`source` is known to have been there at that time."""
        self._own.add(source.uid)
        self._alive = max(self._alive, when)

    def sort(self, namesakes: Sequence[Stream]) -> list[Stream]:
        """Take in a look at the network. Gives those that have not run beside the source."""
        now, births = pylsl.local_clock(), {}
        others = [stream for stream in namesakes if stream.uid not in self._own]
        for stream in others:
            created = stream.info.created_at()
            birth = created if 0 <= now - created <= _DISCOVERY_SECONDS else self._looked
            births[stream.uid] = self._births.get(stream.uid, birth)
            if births[stream.uid] < self._alive:
                self.strangers[stream.uid] = stream
        self._births, self._looked = births, now
        return [stream for stream in others if stream.uid not in self.strangers]

    def rivals(self, newcomer: Stream, old: Stream) -> list[Stream]:
        """The strangers that `newcomer` may be, started again, for all that its id tells."""
        strangers = list(self.strangers.values())
        if newcomer.source_id == old.source_id != "":
            return [stranger for stranger in strangers if stranger.source_id == old.source_id]
        return [stranger for stranger in strangers if stranger.host == newcomer.host]

    def has_strangers_id(self, newcomer: Stream, old: Stream) -> bool:
        ids = {stranger.source_id for stranger in self.strangers.values()} - {old.source_id}
        return newcomer.source_id in ids
