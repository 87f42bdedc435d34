"""One connection to a source: its header, then its samples with their stamps on our clock."""

import ctypes
import socket
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import numpy as np
import pylsl
from numpy.typing import NDArray
from pylsl.lib import lib
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeout

from streamclean.lsl.buffers import buffer_seconds
from streamclean.lsl.discovery import Stream

Chunk = tuple[NDArray[np.float64], NDArray[np.float64]]  # (n_times, n_channels) and (n_times,)

_CONNECT_SECONDS = 3.0
_PULL_SECONDS = 1.25  # The longest chunks that devices send, 1 s, fit in one pull.
_PULL_BYTES = 16 * 2**20
_SAME_CLOCK_SECONDS = 0.25
_NOW = ctypes.c_double(0.0)


class SourceLost(Exception):
    """The source has closed the connection, or does not answer."""


class Inlet:
    """Reads numbers as float64, or text. It never reconnects: make a new one for that.

    liblsl is called directly, with arguments made once, because pylsl's conversions take longer
    than cleaning a chunk does.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.offset = 0.0  # add it to the stamps to get times on this machine's clock
        self.dropped = 0  # samples that arrived and could not be handed on; the reader resets it
        self.backlog = 0  # samples that have arrived and wait
        self._seconds = buffer_seconds(stream.n_channels, stream.sfreq)
        self._inlet = pylsl.StreamInlet(stream.info, self._seconds, recover=False, as_numpy=True)
        # On this machine the clock is ours, and a measured offset would only add noise and a wait.
        self._shares_clock = (
            stream.host == socket.gethostname() and stream.info.created_at() <= pylsl.local_clock()
        )
        self._pieces: deque[Chunk] = deque()
        self._lost = False
        with self._connecting():
            self.xml: str = self._inlet.info(_CONNECT_SECONDS).as_xml()

    def open(self, sfreq: float | None = None) -> None:
        """Subscribe. `sfreq` is the true rate, where the stream declares none or a wrong one."""
        sfreq, width = sfreq or self.stream.sfreq or 100.0, self.stream.n_channels
        self.capacity = max(min(int(_PULL_SECONDS * sfreq), _PULL_BYTES // (8 * width)), 64)
        self._most_waiting = max(int(buffer_seconds(width, sfreq) * sfreq), 2 * self.capacity)
        self._frames, self._stamps = np.empty((self.capacity, width)), np.zeros(self.capacity)
        self._n_pulled = 0
        self._error = ctypes.c_int()
        self._error_at = ctypes.byref(self._error)
        self._first, self._rest = self._target(0, 1), self._target(1, self.capacity)
        with self._connecting():
            # Measuring takes over half a second: a backlog for a signal, but a loss for markers.
            if self.stream.holds_markers:
                self._inlet.open_stream(_CONNECT_SECONDS)
            if not self._shares_clock:
                self.offset = self._inlet.time_correction(_CONNECT_SECONDS)
            self._inlet.open_stream(_CONNECT_SECONDS)

    def pull(self, timeout: float) -> Chunk:
        """Wait up to `timeout` s for a sample, and give all that is there, up to `capacity`.

        The arrays are reused by the next call, and the stamps are the source's own.
        """
        if self._pieces:
            return self._pull_from_backlog()
        if self._lost:
            raise SourceLost
        n_times = self._receive(timeout)
        if n_times < self.capacity:
            return self._frames[:n_times], self._stamps[:n_times]
        self._keep(n_times)
        return self._pull_from_backlog()

    def pull_text(self, timeout: float) -> tuple[list[str], float] | None:
        """The next sample of a stream of strings and its stamp, if one comes within `timeout` s."""
        with self._connecting():
            row, stamp = self._inlet.pull_sample(timeout)
        return None if row is None else ([_decoded(text) for text in row], stamp)

    def follow_clock(self) -> None:
        """Take liblsl's latest measure of the offset between the clocks; never blocks."""
        with suppress(LostError, LslTimeout):
            measured = self._inlet.time_correction(0.0)
            if abs(measured) > _SAME_CLOCK_SECONDS:  # Host names repeat: `raspberrypi`.
                self._shares_clock = False
            if not self._shares_clock:
                self.offset = measured

    def unread(self) -> int:
        """The samples that have arrived and are not yet pulled."""
        return self.backlog + (0 if self._lost else self._inlet.samples_available())

    def close(self) -> None:
        self._lost, self._inlet = True, None  # pylsl disconnects as the last reference goes.
        self._pieces.clear()
        self.backlog = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextmanager
    def _connecting(self) -> Iterator[None]:
        try:
            yield
        except (LostError, LslTimeout) as error:
            self.close()
            raise SourceLost(str(error)) from None

    def _target(self, start: int, stop: int) -> tuple[object, ...]:
        """liblsl's arguments for a pull into these rows of our arrays."""
        return (
            self._inlet.obj,
            ctypes.c_void_p(self._frames[start:].ctypes.data),
            ctypes.c_void_p(self._stamps[start:].ctypes.data),
            ctypes.c_ulong(self._frames[start:stop].size),
            ctypes.c_ulong(stop - start),
        )

    def _receive(self, timeout: float) -> int:
        self._stamps[: self._n_pulled] = 0.0
        n_values = lib.lsl_pull_chunk_d(*self._first, ctypes.c_double(timeout), self._error_at)
        if n_values:
            n_values += lib.lsl_pull_chunk_d(*self._rest, _NOW, self._error_at)
        self._n_pulled = n_values // self.stream.n_channels
        if self._error.value:
            self._note_loss()
        return self._n_pulled

    def _note_loss(self) -> None:
        self._lost = True
        # An interrupted pull reports nothing, but has written samples; no true stamp is 0.
        self._n_pulled = int(np.count_nonzero(self._stamps))
        time.sleep(0.01)  # liblsl is about to end its queue with a placeholder.
        self.dropped += max(self._inlet.samples_available() - 1, 0)

    def _pull_from_backlog(self) -> Chunk:
        # liblsl withholds what it has queued once the source closes, and overwrites it unnoticed
        # when full. In our own queue it is safe from the one and counted in the other.
        for _ in range(self._most_waiting // self.capacity):
            if self._lost or self._keep(self._receive(0.0)) < self.capacity:
                break
        while self.backlog > self._most_waiting:
            self.dropped += len(self._take()[1])
        return self._take()

    def _keep(self, n_times: int) -> int:
        if n_times:
            self._pieces.append((self._frames[:n_times].copy(), self._stamps[:n_times].copy()))
            self.backlog += n_times
        return n_times

    def _take(self) -> Chunk:
        """The oldest samples. Short pieces are joined, or we would never catch up on them."""
        pieces = [self._pieces.popleft()]
        n_times = len(pieces[0][1])
        while self._pieces and n_times + len(self._pieces[0][1]) <= self.capacity:
            pieces.append(self._pieces.popleft())
            n_times += len(pieces[-1][1])
        self.backlog -= n_times
        frames, stamps = zip(*pieces, strict=True)
        return np.concatenate(frames), np.concatenate(stamps)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # Older Windows programs send their own code page.
        return text.decode("cp1252", "replace")
