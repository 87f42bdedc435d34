"""The chunks of an XDF file, and the streams in them.

Not through pyxdf, which holds the samples twice while it reads, loses the chunk in which a file
was cut off, keeps no header as it was written, and expands entities.
"""

import gzip
import os
import struct
import tempfile
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamclean.channels.header import MAX_HEADER_SIZE, Header, parse_header
from streamclean.errors import InputError
from streamclean.files.text import decode_note
from streamclean.files.xdf_clocks import synchronised

STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER = 2, 3, 4, 6
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
TYPES = {"float32": "<f4", "double64": "<f8", "int8": "<i1", "int16": "<i2", "int32": "<i4"}
TYPES |= {"int64": "<i8", "string": "O"}
STAMP = 8  # bytes; also the byte that says that one follows
_UNWRITTEN = 1024  # bytes of zeros in a row; more than a sample with idle channels has
_BLOCK = 1 << 20  # bytes decoded at a time


@dataclass(frozen=True, eq=False)
class Stream:
    header: Header
    samples: NDArray[Any]  # (n_times, n_channels) in the stored type; objects for strings
    stamps: NDArray[np.float64]  # as stored
    offsets: NDArray[np.float64]  # (n, 2): when a clock offset was measured, and its value

    def times(self, ticks: float = 1.0) -> NDArray[np.float64]:
        """Seconds on the recorder's clock, for stamps with this many `ticks` in a second."""
        return synchronised(self.stamps / ticks, self.offsets)


class XdfFile:
    """An open file. All that is whole in it can be loaded, and `notes` tells of the rest."""

    def __init__(self, path: Path) -> None:
        self.headers: dict[int, Header] = {}
        self.counts: Counter[int] = Counter()  # of samples; too high for a chunk that is not whole
        self.notes: list[str] = []
        self._chunks: dict[int, array[int]] = defaultdict(lambda: array("q"))  # start, end, count
        self._offsets: dict[int, array[float]] = defaultdict(lambda: array("d"))
        self._file = _opened(path)
        try:
            self._size = self._file.seek(0, os.SEEK_END)
            self._written = self._before_zeros()
            self._survey()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def load(self, number: int) -> Stream:
        header = self.headers[number]
        samples = np.empty((self.counts[number], len(header.channels)), TYPES[header.format])
        stamps, filled = np.empty(len(samples)), 0
        decode = self._strings if header.format == "string" else self._numbers
        for some_stamps, values in decode(number, samples.shape[1] * samples.itemsize):
            stop = filled + len(values)
            stamps[filled:stop] = some_stamps
            is_bytes = isinstance(values, np.ndarray)
            samples[filled:stop] = np.asarray(values).view(samples.dtype) if is_bytes else values
            filled = stop
        offsets = np.array(self._offsets[number]).reshape(-1, 2)
        return Stream(header, samples[:filled], _deduced(stamps[:filled], header.sfreq), offsets)

    def _before_zeros(self) -> int:
        """After a power cut, a file may end in zeros that would pass for samples."""
        end = self._size
        while end:
            start = self._file.seek(max(0, end - _BLOCK))
            end = start + len(self._file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
        return end if self._size - end >= _UNWRITTEN else self._size

    def _survey(self) -> None:
        self._file.seek(0)
        if self._file.read(4) != b"XDF:":
            raise InputError("this is not an XDF file.")
        start = 4
        while start < self._size:
            try:
                end = self._note_chunk(start)
            except (ValueError, IndexError, struct.error) as error:
                if isinstance(error, InputError):
                    raise
                end = self._size + 1
            if end > self._written:
                end = self._after_damage(start)
            start = end

    def _note_chunk(self, start: int) -> int:
        """Returns where the chunk claims to end."""
        self._file.seek(start)
        head = self._file.read(32)
        length, content = _counted(head, 0)
        end = start + content + length
        (tag,) = struct.unpack_from("<H", head, content)
        if length < 2:
            raise ValueError("no room for the tag")
        if tag not in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER):
            return end
        (number,) = struct.unpack_from("<I", head, content + 2)
        content += 6
        if tag == SAMPLES and number in self.headers:
            count, content = _counted(head, content)
            stop = min(end if end <= self._size else self._next_boundary(start), self._written)
            header = self.headers[number]
            width = 2 if header.format == "string" else np.dtype(TYPES[header.format]).itemsize
            count = min(count, max(0, stop - start - content) // (1 + width * len(header.channels)))
            self._chunks[number].extend((start + content, stop, count))
            self.counts[number] += count
        elif tag == CLOCK_OFFSET:
            self._offsets[number].extend(struct.unpack_from("<dd", head, content))
        elif tag == STREAM_HEADER and end <= self._size:
            if length > MAX_HEADER_SIZE:
                raise InputError(f"a header has {length} bytes; the limit is {MAX_HEADER_SIZE}.")
            self._file.seek(start + content)
            xml = decode_note(self._file.read(max(0, length - 6)))
            self.headers.setdefault(number, parse_header(xml))
        return end

    def _after_damage(self, start: int) -> int:
        resumed = min(self._next_boundary(start) + len(BOUNDARY), self._size)
        if resumed == self._size:
            self.notes.append(
                f"The file is cut short or damaged in its last {resumed - start} bytes; "
                "what is not whole there is left out."
            )
        else:
            self.notes.append(f"The file is damaged from byte {start} to {resumed}: left out.")
        return resumed

    def _next_boundary(self, start: int) -> int:
        """Where the mark is that recorders write every few seconds; else the end of the file."""
        for place in range(start, self._size, _BLOCK):
            self._file.seek(place)
            found = self._file.read(_BLOCK + len(BOUNDARY)).find(BOUNDARY)
            if found >= 0:
                return place + found
        return self._size

    def _numbers(self, number: int, size: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """Blocks of stamps, and of samples as `size` bytes each."""
        buffer, starts, stamped = bytearray(STAMP), array("q"), bytearray()
        chunks = self._chunks[number]
        for start, end, count in zip(chunks[::3], chunks[1::3], chunks[2::3], strict=True):
            while count:
                self._file.seek(start)
                first = place = len(buffer)
                buffer += self._file.read(min(end - start, _BLOCK))
                limit = len(buffer) - size
                while count and place < limit and buffer[place] in (0, STAMP):
                    values = place + 1 + buffer[place]
                    if values > limit:
                        break
                    starts.append(values)
                    stamped.append(buffer[place])
                    place, count = values + size, count - 1
                if place == first:
                    self._note_damage(number, end)
                    break
                start += place - first
                if len(buffer) >= _BLOCK:
                    yield _gathered(buffer, starts, stamped, size)
                    buffer, starts, stamped = bytearray(STAMP), array("q"), bytearray()
        if starts:
            yield _gathered(buffer, starts, stamped, size)

    def _strings(self, number: int, _: int) -> Iterator[tuple[list[float], list[list[str]]]]:
        chunks = self._chunks[number]
        for start, end, count in zip(chunks[::3], chunks[1::3], chunks[2::3], strict=True):
            self._file.seek(start)
            content, place = self._file.read(max(0, end - start)), 0
            try:
                for _ in range(count):
                    stamp = struct.unpack_from("<d", content, place + 1) if content[place] else ()
                    place += 1 + STAMP * len(stamp)
                    texts = []
                    for _channel in self.headers[number].channels:
                        length, place = _counted(content, place)
                        (text,) = struct.unpack_from(f"{length}s", content, place)
                        texts.append(decode_note(text))
                        place += length
                    yield list(stamp or [np.nan]), [texts]
            except (ValueError, IndexError, struct.error):
                self._note_damage(number, end)

    def _note_damage(self, number: int, end: int) -> None:
        note = f"Some samples of stream {number} are damaged, and are left out."
        if end < self._size and note not in self.notes:  # else the survey has told of it
            self.notes.append(note)


def _opened(path: Path) -> IO[bytes]:
    if path.suffix.lower() not in (".gz", ".xdfz"):
        return path.open("rb")
    unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    with gzip.open(path) as packed, suppress(EOFError, zlib.error, gzip.BadGzipFile):
        while block := packed.read1(_BLOCK):
            unpacked.write(block)
    return unpacked


def _counted(content: bytes, place: int) -> tuple[int, int]:
    """An integer of as many bytes as the byte at `place` says, and the place after it."""
    end = place + 1 + content[place]
    if content[place] not in (1, 4, 8) or end > len(content):
        raise ValueError("not a length")
    return int.from_bytes(content[place + 1 : end], "little"), end


def _gathered(
    buffer: bytearray, starts: "array[int]", stamped: bytearray, size: int
) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
    """The stamps before `starts`, NaN where there is none, and the `size` bytes from each on."""
    content, places = np.frombuffer(buffer, np.uint8), np.array(starts)
    stamps = sliding_window_view(content, STAMP)[places - STAMP].view("<f8")[:, 0]
    stamps[np.frombuffer(stamped, np.uint8) == 0] = np.nan
    return stamps, sliding_window_view(content, size)[places]


def _deduced(stamps: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """A stamp that is left out follows from the last one and the rate."""
    known = np.isfinite(stamps)
    if known.all():
        return stamps
    indices = np.arange(len(stamps))
    last = np.maximum.accumulate(np.where(known, indices, known.argmax()))
    return np.where(known, stamps, 0)[last] + (indices - last) * (1 / sfreq if sfreq else 0)
