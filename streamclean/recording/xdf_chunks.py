"""The bytes of XDF 1.0, as https://github.com/sccn/xdf/wiki/Specifications lays them out."""

import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamclean.files.xdf_file import (
    BOUNDARY,
    CLOCK_OFFSET,
    SAMPLES,
    STAMP,
    STREAM_FOOTER,
    STREAM_HEADER,
    TYPES,
)

_FILE_HEADER, _BOUNDARY_TAG = 1, 5
_PROLOGUE = '<?xml version="1.0"?>'


def file_header() -> bytes:
    now = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")
    xml = f"{_PROLOGUE}<info><version>1.0</version><datetime>{now}</datetime></info>"
    return b"XDF:" + _chunk(_FILE_HEADER, xml.encode())


def stream_header(number: int, xml: str) -> bytes:
    return _stream_chunk(STREAM_HEADER, number, (_PROLOGUE + xml).encode())


def samples(number: int, frames: NDArray[Any], stamps: NDArray[Any], value_format: str) -> bytes:
    """`frames` is (n_times, n_channels). Each has its stamp, so that jitter stays as it came."""
    values = ("values", TYPES[value_format], frames.shape[1:])
    records = np.empty(len(stamps), [("size", "u1"), ("stamp", "<f8"), values])
    with np.errstate(all="ignore"):  # Samples can be anything.
        records["size"], records["stamp"], records["values"] = STAMP, stamps, frames
    return _stream_chunk(SAMPLES, number, _counted(len(stamps)) + records.tobytes())


def texts(number: int, rows: Sequence[Sequence[str]], stamps: Sequence[float]) -> bytes:
    parts = [_counted(len(stamps))]
    for row, stamp in zip(rows, stamps, strict=True):
        parts.append(struct.pack("<Bd", STAMP, stamp))
        for text in row:
            content = text.encode(errors="replace")
            parts += [_counted(len(content)), content]
    return _stream_chunk(SAMPLES, number, b"".join(parts))


def clock_offset(number: int, time: float, offset: float) -> bytes:
    """At `time` on the stream's clock, adding `offset` gave the recorder's."""
    return _stream_chunk(CLOCK_OFFSET, number, struct.pack("<dd", time, offset))


def boundary() -> bytes:
    """Where a reader can take up a damaged file again."""
    return _chunk(_BOUNDARY_TAG, BOUNDARY)


def stream_footer(number: int, first: float, last: float, count: int) -> bytes:
    xml = (
        f"{_PROLOGUE}<info><first_timestamp>{first!r}</first_timestamp>"
        f"<last_timestamp>{last!r}</last_timestamp><sample_count>{count}</sample_count></info>"
    )
    return _stream_chunk(STREAM_FOOTER, number, xml.encode())


def _stream_chunk(tag: int, number: int, content: bytes) -> bytes:
    return _chunk(tag, struct.pack("<I", number) + content)


def _chunk(tag: int, content: bytes) -> bytes:
    return _counted(len(content) + 2) + struct.pack("<H", tag) + content


def _counted(number: int) -> bytes:
    width = 1 if number < 2**8 else 4 if number < 2**32 else 8
    return bytes([width]) + number.to_bytes(width, "little")
