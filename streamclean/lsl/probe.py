"""A first look at a stream: its header, within limits, and its first seconds."""

import time

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Header, check_size, parse_header
from streamclean.channels.layout import Overrides, probe_length, signal_rate
from streamclean.errors import InputError
from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Inlet, SourceLost

FIRST_SECONDS = 3  # Most bad starts are over by then.
MAX_VALUES_PER_SECOND = 10_000_000  # 256 channels at 16 kHz are 4.2 million


def connect(stream: Stream) -> tuple[Inlet, Header]:
    """An inlet that is not yet open, and its header. Raises `SourceLost` or `InputError`."""
    # liblsl sets memory aside by these numbers, so they are checked first.
    check_size(f"Stream {stream.name!r}", stream.n_channels, stream.sfreq)
    if stream.n_channels * stream.sfreq > MAX_VALUES_PER_SECOND:
        raise InputError(
            f"{stream} sends more than {MAX_VALUES_PER_SECOND} values a second; "
            "lower its rate or its number of channels."
        )
    inlet = Inlet(stream)
    try:
        return inlet, parse_header(inlet.xml)
    except InputError:
        inlet.close()
        raise


def read_header_and_probe(
    stream: Stream, overrides: Overrides | None = None, patience: float = 5.0
) -> tuple[Header, NDArray[np.float64]]:
    """The header, and as much of the first seconds as arrives within `patience` seconds."""
    try:
        inlet, header = connect(stream)
        with inlet:
            sfreq = signal_rate(header, overrides)
            inlet.open(sfreq)
            n_times = FIRST_SECONDS * probe_length(sfreq)
            pieces = [np.empty((0, stream.n_channels))]
            deadline = time.monotonic() + patience
            while sum(map(len, pieces)) < n_times and time.monotonic() < deadline:
                pieces.append(inlet.pull(0.1)[0].copy())
    except SourceLost:
        raise InputError(f"{stream} closed or does not answer; check its app.") from None
    return header, np.concatenate(pieces)[:n_times]
