"""Writing streams to an XDF file in a thread of its own, so that no caller waits for the disk."""

import errno
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import tostring

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import child_text, parse_xml
from streamclean.errors import InputError
from streamclean.files.atomic import check_writable, is_disk_full, write_error
from streamclean.recording import xdf_chunks

_WRITE_SECONDS = 0.25  # What has been written survives a kill; the system takes it from there.
_SLOW_SECONDS = 1.0  # without a finished write
_OFFSET_SECONDS = 5.0  # between clock offsets, as LabRecorder has them
_CLOCK_JUMP = 0.1  # s; such a change of an offset is written at once
_UNIX_SECONDS = 30 * 86_400  # Stamps this near the date are no machine's time since its start.
_MOST_WAITING = 32 * 2**20  # bytes: 6 s of 306 sensors at 1 kHz, and minutes of a headset
_PIECE_BYTES = 400  # of Python's objects around each piece
_CLOSE_SECONDS = 10.0


class _Piece(NamedTuple):
    track: "Track"
    values: Any  # frames, or rows of text
    stamps: Any
    size: int  # bytes of memory


class Track:
    """One stream of the file. Write to it from one thread."""

    def __init__(self, writer: "XdfWriter", number: int, xml: str) -> None:
        root = parse_xml(xml)  # which also mends the characters that XML forbids and liblsl sends
        self.number, self.name = number, child_text(root, "name")
        self.offset = 0.0  # add it to the stamps to get times on the recorder's clock
        self.n_kept = self.n_lost = self.n_written = 0  # samples; lost ones found the queue full
        self.xml = tostring(root, encoding="unicode")
        self.format = child_text(root, "channel_format").lower()
        self._writer = writer

    def write(self, frames: NDArray[Any], stamps: NDArray[np.float64] | Sequence[float]) -> None:
        """Queue a copy of `frames` (n_times, n_channels)."""
        self._queue(frames.copy(), np.array(stamps), frames.nbytes + 8 * len(stamps))

    def write_texts(
        self, rows: Sequence[Sequence[str]], stamps: Sequence[float], is_vital: bool = False
    ) -> None:
        """Queue one row of strings for each stamp; if `is_vital`, even when the queue is full."""
        size = 0 if is_vital else sum(len(text) + 64 for row in rows for text in row)
        self._queue([list(row) for row in rows], list(stamps), size)

    def _queue(self, values: Any, stamps: Any, size: int) -> None:
        if not len(stamps):
            return
        if self._writer.offer(_Piece(self, values, stamps, size and size + _PIECE_BYTES)):
            self.n_kept += len(stamps)
        else:
            self.n_lost += len(stamps)


class _Written:
    """What the writing thread knows of a track."""

    def __init__(self) -> None:
        self.first = self.last = self.offset = 0.0
        self.count = 0
        self.offset_due = -np.inf


class XdfWriter:
    """Creates `path`, which must not exist. After that, nothing here blocks or raises.

    What the disk does not take waits in a bounded queue and is tried again; what the queue does
    not take is counted. The file always ends with a whole chunk. `clock` is the recorder's.
    """

    def __init__(self, path: str | os.PathLike[str], clock: Callable[[], float]) -> None:
        self.path, self._clock = Path(path), clock
        self.tracks: list[Track] = []
        self._file = _created(self.path)
        self._size = self._file.tell()
        self._lock = threading.Lock()  # never held while writing
        self._pieces: deque[_Piece] = deque()
        self._n_waiting = 0  # bytes
        self._written: dict[Track, _Written] = {}
        self._failure: Exception | None = None
        self._caught_up = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="streamclean-xdf", daemon=True)
        self._thread.start()

    def add_stream(self, xml: str) -> Track:
        """A track for the stream with this `<info>` document."""
        with self._lock:
            self.tracks.append(track := Track(self, len(self.tracks) + 1, xml))
        return track

    def offset_of(self, stamp: float, measured: float = 0.0) -> float:
        """To the recorder's clock. LSL measures nothing of use where stamps are Unix time."""
        now = time.time()
        return self._clock() - now if abs(stamp - now) < _UNIX_SECONDS else measured

    def offer(self, piece: _Piece) -> bool:
        with self._lock:
            if piece.size and self.is_overflowing:
                return False
            self._n_waiting += piece.size
            self._pieces.append(piece)
        return True

    @property
    def is_overflowing(self) -> bool:
        return self._n_waiting > _MOST_WAITING

    @property
    def state(self) -> str:
        """`recording`, `slow` or `failed`."""
        if self._failure:
            return "failed"
        is_late = self._thread.is_alive() and time.monotonic() - self._caught_up > _SLOW_SECONDS
        return "slow" if is_late or self.is_overflowing else "recording"

    @property
    def cause(self) -> str | None:
        """Why the state is not `recording`, as part of a sentence."""
        if failure := self._failure:
            if is_disk_full(failure):
                return "the disk is full"
            return f"it cannot be written ({getattr(failure, 'strerror', None) or failure})"
        return "the disk is too slow" if self.state == "slow" else None

    def finish(self) -> bool:
        """Write what waits and the footers; false if the disk did not take them in time."""
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        return not (self._thread.is_alive() or self._failure)

    def _work(self) -> None:
        try:
            content, size = b"", 0
            while not self._closing.wait(_WRITE_SECONDS):
                if not content:
                    content, size = self._take()
                if self._append(content):
                    with self._lock:
                        self._n_waiting -= size
                    content, self._caught_up = b"", time.monotonic()
            if self._append(content) and self._append(self._take()[0] + self._footers()):
                os.fsync(self._file.fileno())
        except Exception as error:
            self._failure = error
        finally:
            with suppress(OSError):
                self._file.close()

    def _take(self) -> tuple[bytes, int]:
        """All that waits as chunks, and the memory that it took."""
        with self._lock:
            pieces, self._pieces, tracks = self._pieces, deque(), list(self.tracks)
        chunks = []
        for track in tracks[len(self._written) :]:
            chunks.append(xdf_chunks.stream_header(track.number, track.xml))
            self._written[track] = _Written()
        by_track = groupby(sorted(pieces, key=attrgetter("track.number")), attrgetter("track"))
        chunks += [self._samples(track, list(own)) for track, own in by_track]
        return b"".join(chunks + self._offsets()), sum(piece.size for piece in pieces)

    def _samples(self, track: Track, pieces: list[_Piece]) -> bytes:
        stamps, written = np.concatenate([piece.stamps for piece in pieces]), self._written[track]
        written.first = written.first if written.count else float(stamps[0])
        written.last, written.count = float(stamps[-1]), written.count + len(stamps)
        if track.format == "string":
            rows = [row for piece in pieces for row in piece.values]
            return xdf_chunks.texts(track.number, rows, stamps.tolist())
        frames = np.concatenate([piece.values for piece in pieces])
        return xdf_chunks.samples(track.number, frames, stamps, track.format)

    def _offsets(self) -> list[bytes]:
        now, chunks = self._clock(), []
        for track, written in self._written.items():
            offset = self.offset_of(written.first, track.offset)
            has_jumped = abs(offset - written.offset) > _CLOCK_JUMP
            if written.count and (now >= written.offset_due or has_jumped):
                written.offset, written.offset_due = offset, now + _OFFSET_SECONDS
                chunks.append(xdf_chunks.clock_offset(track.number, now - offset, offset))
        return [*chunks, xdf_chunks.boundary()] if chunks else []

    def _footers(self) -> bytes:
        return b"".join(
            xdf_chunks.stream_footer(track.number, written.first, written.last, written.count)
            for track, written in self._written.items()
        )

    def _append(self, content: bytes) -> bool:
        """Write all of `content` or none of it."""
        try:
            if self._failure:
                self._file.seek(self._size)
            rest = memoryview(content)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._failure = error
            with suppress(OSError):
                self._file.truncate(self._size)
            return False
        self._size, self._failure = self._size + len(content), None
        for track, written in self._written.items():
            track.n_written = written.count
        return True


def _created(path: Path) -> Any:
    if path.suffix.lower() != ".xdf":
        raise InputError(f"Cannot record to {path}: the name must end in .xdf.")
    check_writable(path, overwrite=True)
    try:
        file = path.open("xb", buffering=0)
    except FileExistsError:
        raise InputError(
            f"{path} exists already, and a recording is never overwritten; choose another name."
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot record to {path}: {cause}; choose another place.") from error
    try:
        header = xdf_chunks.file_header()
        if file.write(header) < len(header):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        file.close()
        path.unlink()
        raise write_error(path, error) from error
    return file
