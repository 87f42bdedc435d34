"""Waiting for the source to appear, or to come back. In doubt, we wait and say so."""

import logging
import time

import pylsl

from streamclean.live.namesakes import Namesakes
from streamclean.lsl.discovery import (
    FORGET_SECONDS,
    SETTLE_SECONDS,
    Stream,
    Wanted,
    Watcher,
    choose_source,
    hint,
)

_HINT_SECONDS = 3.0
_RETRY_SECONDS = 0.3
_WATCH_SECONDS = 1.0
_TRANSIT_SECONDS = 0.05  # The last samples may reach us after their stream has closed.
_HANDOVER_SECONDS = 0.5  # A program that starts its stream again may open it before it closes it.

logger = logging.getLogger("streamclean")


class Search:
    """Asked again and again, and never blocks. After `rest` it leaves the network alone."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._watcher: Watcher | None = Watcher()
        self._seen: dict[str, float] | None = None  # uid: when it first answered
        self._shunned: dict[str, float] = {}  # uid: until when
        self._said: set[str] = set()
        self.doubt: str | None = None  # why a namesake is not taken for the source that is lost
        self._namesakes = Namesakes()
        self._source: Stream | None = None  # while we read it
        self._vetting: Stream | None = None
        self._next_watch = 0.0

    def first(self) -> Stream | None:
        """The source, once it is there and any namesakes have had time to answer."""
        streams, age = self._look()
        matching = [s for s in streams if self._wanted.matches(s)]
        if self._seen is None:  # These answered while we were still loading.
            self._seen = {s.uid: -SETTLE_SECONDS for s in matching if age > SETTLE_SECONDS}
        for stream in matching:
            self._seen.setdefault(stream.uid, age)
        is_pinned = self._wanted.source_id is not None and self._wanted.type is not None
        is_settled = any(
            age - self._seen[s.uid] > SETTLE_SECONDS for s in matching if not s.is_ours
        )
        only_ours = age > 2 * SETTLE_SECONDS and all(s.is_ours for s in matching)
        is_decided = is_pinned or is_settled or only_ours
        source = choose_source(streams, self._wanted) if is_decided else None
        if source is None and age > _HINT_SECONDS and not self._said:
            self._say(f"There is no {self._wanted} yet; {hint(streams, self._wanted)}")
        return source

    def watch(self, source: Stream, silent_for: float) -> None:
        """Note who runs beside `source`, which we read. Cheap, but for one look each second."""
        now = pylsl.local_clock()
        self._source = source
        self._namesakes.note_alive(source, now - silent_for - _TRANSIT_SECONDS)
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_SECONDS
            self._namesakes.sort(self._alike(source)[0])
        if silent_for < _WATCH_SECONDS:
            self.doubt = None
            self._said.clear()

    def lose(self, stream: Stream) -> None:
        """`stream` has closed, or could not be reached."""
        if self._source == stream:
            self._source, alike = None, self._alike(stream)[0]
            if stream in alike:
                self._namesakes.note_alive(stream, pylsl.local_clock() - _HANDOVER_SECONDS)
            self._namesakes.sort(alike)
        self.rest()  # A new look-up, which has not heard of the stream that is gone.
        self.shun(stream)

    def successor(self, old: Stream, is_connected: bool) -> Stream | None:
        """What takes the place of `old`, to which we may still have a silent connection."""
        alike, age = self._alike(old)
        if old in alike and is_connected:
            self._namesakes.note_alive(old, pylsl.local_clock() - FORGET_SECONDS)
        newcomers = self._namesakes.sort(alike)
        if old in alike and not is_connected:  # Only the connection has failed.
            return old
        newcomers = [s for s in newcomers if not self._namesakes.has_strangers_id(s, old)]
        newcomers = [s for s in newcomers if s.source_id == old.source_id != ""] or newcomers
        if old in alike or not newcomers:
            if others := [stream for stream in alike if stream != old]:
                self._doubt(f"Not taking {others[0]}: it has run beside the source")
            return None
        if len(newcomers) > 1:
            self._doubt(f"Not taking {newcomers[0]}: it is one of {len(newcomers)} that fit")
            return None
        return self._vetted(newcomers[0], old, alike, age)

    def has_output(self, name: str) -> bool:
        """Whether another `run` already publishes a stream of this name."""
        return any(s.is_ours and s.name == name for s in self._look()[0])

    def shun(self, stream: Stream, seconds: float = _RETRY_SECONDS) -> None:
        """Overlook `stream` for a while."""
        now = time.monotonic()
        self._shunned = {uid: until for uid, until in self._shunned.items() if until > now}
        self._shunned[stream.uid] = now + seconds

    def rest(self) -> None:
        if self._watcher:
            self._watcher.close()
        self._watcher, self._seen = None, None

    def _vetted(self, new: Stream, old: Stream, alike: list[Stream], age: float) -> Stream | None:
        """`new`, if every stranger that it might be is still there beside it."""
        rivals = self._namesakes.rivals(new, old)
        if rivals and self._vetting != new:
            self.rest()  # The look-up so far may remember a rival that has gone.
            self._vetting = new
            return None
        if not rivals and new.source_id == old.source_id != "":
            return new
        if age < SETTLE_SECONDS:
            return None
        if all(rival in alike for rival in rivals):
            return new
        if age > _HINT_SECONDS:
            self._doubt(f"Not taking {new}: a namesake that ran beside the source has gone too")
        return None

    def _alike(self, source: Stream) -> tuple[list[Stream], float]:
        """The streams that go by the name of `source`, itself included; as `_look`."""
        streams, age = self._look()
        wanted = Wanted(source.name, source.type, self._wanted.source_id, self._wanted.host)
        # A namesake with another id on another machine is someone else's amplifier.
        return [
            s
            for s in streams
            if wanted.matches(s)
            and not s.is_ours
            and (s.host == source.host or s.source_id == source.source_id != "")
        ], age

    def _doubt(self, cause: str) -> None:
        self.doubt = (
            f"{cause}, so it may be another person's. Still waiting; "
            "to clean another stream, start `run` again."
        )
        self._say(self.doubt)

    def _look(self) -> tuple[list[Stream], float]:
        """The streams, and for how many seconds we have been looking."""
        self._watcher = self._watcher or Watcher()
        now = time.monotonic()
        streams = [s for s in self._watcher.streams() if self._shunned.get(s.uid, 0) <= now]
        return streams, now - self._watcher.started

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            logger.warning(message)
