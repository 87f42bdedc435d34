"""Streams that are read beside the source. They may come, go and hang without holding it up."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from streamclean.errors import InputError, printable, suggestion
from streamclean.live.reporter import Reporter
from streamclean.live.rider import Rider
from streamclean.lsl.discovery import Stream, Watcher
from streamclean.lsl.inlet import Inlet, SourceLost
from streamclean.lsl.probe import connect

if TYPE_CHECKING:
    from streamclean.channels.header import Header
    from streamclean.recording.recorder import Recorder
    from streamclean.recording.xdf_writer import Track

POLL_SECONDS = 0.1
_HINT_SECONDS = 3.0  # without the stream, before the operator is told
_RETRY_SECONDS = 1.0
_AHEAD_SECONDS = 2.0  # for the source's samples to catch up; some devices send once a second
_MOST_HELD = 10_000

Item = TypeVar("Item")

logger = logging.getLogger("streamclean")


class SideStreams(Rider, Generic[Item]):
    """One thread looks for the streams called `name`, and one more reads each that is chosen.

    What they find waits, with its time, until the source's samples have reached that time.
    """

    kind: str  # for messages, such as "marker"

    def __init__(self, name: str, recorder: "Recorder | None") -> None:
        self.name, self._recorder = name, recorder
        self._stopping = threading.Event()
        self._readers: dict[str, threading.Thread] = {}  # by uid
        self._shunned: dict[str, float] = {}  # uid: until when
        self._refused: set[str] = set()  # uids of streams that are of no use
        self._found: deque[tuple[float, Item]] = deque(maxlen=_MOST_HELD)  # by the readers
        self._held: list[tuple[float, Item, float]] = []  # by the loop, with a deadline
        self._news: deque[Callable[[Reporter], None]] = deque(maxlen=_MOST_HELD)
        self._said: set[str] = set()
        self._finder = self._thread(self._find)

    def start(self) -> None:
        self._finder.start()

    def tend(self, reporter: Reporter) -> None:
        while self._news:
            self._news.popleft()(reporter)
        now = math.inf if self._stopping.is_set() else time.monotonic()
        while self._found:
            self._held.append((*self._found.popleft(), now + _AHEAD_SECONDS))
        held, self._held = self._held, []
        for stamp, item, deadline in held:
            when = reporter.in_source_time(stamp)
            if now < deadline and when > reporter.stamp_of(reporter.n_samples - 1):
                self._held.append((stamp, item, deadline))
            else:
                self._deliver(reporter, when, item)

    def close(self, reporter: Reporter | None) -> None:
        self._stopping.set()
        if self._finder.is_alive():
            self._finder.join()
        for reader in self._readers.values():
            reader.join()
        if reporter:
            self.tend(reporter)

    def _choose(self, named: list[Stream]) -> list[Stream]:
        """Those of the `named` streams that should be read."""
        raise NotImplementedError

    def _read(self, inlet: Inlet, header: "Header") -> None:
        """Open `inlet`, and add to `_found` until `_stopping` is set or the stream is lost."""
        raise NotImplementedError

    def _deliver(self, reporter: Reporter, when: float, item: Item) -> None:
        raise NotImplementedError

    def _track(self, inlet: Inlet) -> "Track | None":
        return self._recorder.add_stream(inlet.xml) if self._recorder else None

    def _notice(self, message: str) -> None:
        """Once for each message: to the terminal now, and to the events once they are up."""
        if message not in self._said:
            self._said.add(message)
            logger.warning(printable(message))
            self._news.append(lambda reporter: reporter.announce("notice", message=message))

    def _find(self) -> None:
        watcher, needs_no_hint = Watcher(), False
        try:
            while not self._stopping.wait(POLL_SECONDS):
                now, streams = time.monotonic(), [s for s in watcher.streams() if not s.is_ours]
                self._readers = {uid: t for uid, t in self._readers.items() if t.is_alive()}
                named = [s for s in streams if s.name == self.name and s.uid not in self._refused]
                if not (named or needs_no_hint) and now > watcher.started + _HINT_SECONDS:
                    self._hint([stream.name for stream in streams])
                    needs_no_hint = True
                needs_no_hint |= bool(named)
                for stream in self._choose(named):
                    if stream.uid not in self._readers and self._shunned.get(stream.uid, 0) < now:
                        self._readers[stream.uid] = self._thread(self._follow, stream)
                        self._readers[stream.uid].start()
        finally:
            watcher.close()

    def _hint(self, names: list[str]) -> None:
        remedy = suggestion(self.name, names) if names else "start its program."
        self._notice(f"There is no {self.kind} stream {self.name!r} yet; {remedy} Still looking.")

    def _follow(self, stream: Stream) -> None:
        try:
            inlet, header = connect(stream)
            with inlet:
                self._read(inlet, header)
        except SourceLost:  # Look-ups go on listing a dead stream for a while.
            self._shunned[stream.uid] = time.monotonic() + _RETRY_SECONDS
        except Exception as error:  # Nothing that a side stream sends may end the session.
            self._refused.add(stream.uid)
            unforeseen = f"The {self.kind} stream {self.name!r} cannot be read: {error!r}."
            self._notice(str(error) if isinstance(error, InputError) else unforeseen)

    def _thread(self, work: Callable[..., None], *arguments: object) -> threading.Thread:
        name = f"streamclean-{self.kind}"
        return threading.Thread(target=work, args=arguments, name=name, daemon=True)
