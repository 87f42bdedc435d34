"""Subscriptions that find their stream, and find it again after it has gone."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Chunk, Inlet, SourceLost

_RETRY_SECONDS = 2.0
_CONNECT_SECONDS = 3.0
_LOST = (SourceLost, LostError, LslTimeout)


class Link(ABC):
    """When to connect and when to give up; the two kinds below read."""

    def __init__(self) -> None:
        self.stream: Stream | None = None  # while connected
        self._heard = time.monotonic()
        self._is_doubted = False
        self._failed: dict[str, float] = {}  # look-ups go on listing a dead stream for a while

    @property
    def silence(self) -> float:
        """Seconds since the last sample, or since connecting."""
        return time.monotonic() - self._heard

    def follow(self, streams: list[Stream], fits: Callable[[Stream], bool]) -> bool:
        """Connect to one of `streams` that `fits`, unless connected. True for a new connection."""
        now = time.monotonic()
        if self.stream:
            # A pulled cable or a halted program closes no connection: the stream only falls
            # silent and unlisted. It may go on, so the connection is kept until there is another.
            is_listed = any(stream.uid == self.stream.uid for stream in streams)
            self._is_doubted = self.silence > _RETRY_SECONDS and (self._is_doubted or not is_listed)
            if not (self._is_doubted and any(map(fits, streams))):
                return False
            self.close()
        self._failed = {uid: at for uid, at in self._failed.items() if now - at < _RETRY_SECONDS}
        for stream in streams:
            if fits(stream) and stream.uid not in self._failed:
                try:
                    self._open(stream)
                except _LOST:
                    self._failed[stream.uid] = time.monotonic()
                else:
                    self.stream, self._heard = stream, time.monotonic()
                    return True
        return False

    def give_up(self) -> None:
        """Disconnect, and leave this stream alone for a while."""
        if self.stream:
            self._failed[self.stream.uid] = time.monotonic()
        self.close()

    def close(self) -> None:
        self.stream, self._is_doubted = None, False

    @abstractmethod
    def _open(self, stream: Stream) -> None: ...


class SignalLink(Link):
    """A stream of numbers."""

    def __init__(self) -> None:
        super().__init__()
        self.xml = ""
        self._inlet: Inlet | None = None

    @property
    def offset(self) -> float:
        """From the clock of the stream's machine to ours."""
        return self._inlet.offset if self._inlet else 0.0

    def pull(self) -> Chunk | None:
        """What has arrived, stamped by this machine's clock. The arrays are the caller's."""
        if not self._inlet:
            return None
        try:
            self._inlet.follow_clock()
            frames, stamps = self._inlet.pull(0.0)
        except SourceLost:
            self.give_up()
            return None
        if not len(stamps):
            return None
        self._heard = time.monotonic()
        return np.array(frames), stamps + self.offset

    def close(self) -> None:
        super().close()
        self._inlet = None

    def _open(self, stream: Stream) -> None:
        inlet = Inlet(stream)
        inlet.open()
        self._inlet, self.xml = inlet, inlet.xml


class TextLink(Link):
    """A stream of markers."""

    def __init__(self) -> None:
        super().__init__()
        self._inlet: pylsl.StreamInlet | None = None

    def pull(self, offset: float) -> list[tuple[str, float]]:
        """What has arrived, with `offset` added to each stamp."""
        if not self._inlet:
            return []
        try:
            samples, stamps = self._inlet.pull_chunk(0.0)
        except (*_LOST, UnicodeDecodeError):
            self.give_up()
            return []
        return [(sample[0], at + offset) for sample, at in zip(samples, stamps, strict=True)]

    def close(self) -> None:
        super().close()
        self._inlet = None

    def _open(self, stream: Stream) -> None:
        inlet = pylsl.StreamInlet(stream.info, recover=False)
        inlet.open_stream(_CONNECT_SECONDS)
        self._inlet = inlet
