"""Waiting for the source to appear, or to come back."""

import logging
import time

from streamclean.errors import InputError
from streamclean.lsl.discovery import SETTLE_SECONDS, Stream, Wanted, Watcher, choose_source, hint

_HINT_SECONDS = 3.0
_RETRY_SECONDS = 0.3

logger = logging.getLogger("streamclean")


class Search:
    """Asked again and again, and never blocks. After `rest` it leaves the network alone."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._watcher: Watcher | None = Watcher()
        self._seen: dict[str, float] | None = None  # uid: when it first answered
        self._shunned: dict[str, float] = {}  # uid: until when
        self._said: set[str] = set()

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

    def successor(self, old: Stream, is_connected: bool) -> Stream | None:
        """What takes the place of `old`, to which we may still have a silent connection."""
        streams, age = self._look()
        wanted = Wanted(old.name, old.type, self._wanted.source_id, self._wanted.host)
        # A namesake with another id on another machine is someone else's amplifier.
        matching = [
            s
            for s in streams
            if wanted.matches(s) and (s.host == old.host or s.source_id == old.source_id != "")
        ]
        others = [s for s in matching if s.uid != old.uid and not s.is_ours]
        if old.source_id and (same := [s for s in others if s.source_id == old.source_id]):
            return same[0]
        if any(s.uid == old.uid for s in matching):  # Only the connection has failed.
            return None if is_connected else old
        if not others or age < SETTLE_SECONDS:
            return None
        try:
            return choose_source(others, wanted)
        except InputError as error:
            self._say(str(error))
            return None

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
        self._said.clear()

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
