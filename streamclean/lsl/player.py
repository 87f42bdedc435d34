"""Playing a recording as an LSL stream."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pylsl
from numpy.typing import NDArray

from streamclean.channels.header import OWN_PREFIX
from streamclean.channels.layout import Overrides
from streamclean.errors import InputError, printable
from streamclean.files.mne_formats import read_samples
from streamclean.lsl.background import Background
from streamclean.lsl.description import describe_info, stream_type
from streamclean.lsl.outlet import Outlet, close_outlets

MAX_SPEED = 1000
_CHUNK_SECONDS = 0.01
_READ_SECONDS = 0.5  # of the file at a time
_MARKER_GRACE = 0.5  # s in which a client of the samples can join the markers too
_LINGER_SECONDS = 1.5  # for the clients to read the last samples


class Player(Background):
    """Plays a file or a `Raw` as the stream `name`, and its annotations as `name-markers`.

        with Player("rest_raw.fif", loop=True) as player:
            ...

    It starts when the first client has connected, or at once without `wait_for_client`. `chunk`
    is the number of samples sent at a time. Stamps are spaced by the recording's rate whatever the
    `speed`. `stream` chooses among those of an XDF file; `sfreq` is for files that give no rate.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | mne.io.BaseRaw,
        name: str | None = None,
        *,
        speed: float = 1.0,
        loop: bool = False,
        chunk: int | None = None,
        wait_for_client: bool = True,
        stream: str | int | None = None,
        sfreq: float | None = None,
    ) -> None:
        super().__init__(threading.Event())
        if not (isinstance(speed, int | float) and 1 / MAX_SPEED <= speed <= MAX_SPEED):
            raise InputError(f"speed is {speed!r}; expected {1 / MAX_SPEED} to {MAX_SPEED}.")
        if chunk is not None and not (isinstance(chunk, int | np.integer) and chunk > 0):
            raise InputError(f"chunk is {chunk!r}; expected a number of samples, 1 or more.")
        if isinstance(source, mne.io.BaseRaw):
            if stream is not None or sfreq is not None:
                raise InputError("stream and sfreq apply to files; a Raw is played as it is.")
            self._raw, self._recorded, own_name = source, None, "replay"
        else:
            from streamclean.recording.recorded_run import open_run  # `demo` need not wait for it.

            recording, _ = open_run(source, Overrides(sfreq=sfreq), stream)
            self._raw, self._recorded = recording.raw, recording.recorded
            own_name = (self._recorded and self._recorded.header.name) or Path(source).stem
        self.name = printable(own_name) if name is None else name
        self.sfreq = float(self._raw.info["sfreq"])
        self.n_channels, self.n_times = int(self._raw.info["nchan"]), int(self._raw.n_times)
        self.n_sent = 0  # samples, over all loops
        self._speed, self._loop, self._wait_for_client = float(speed), loop, wait_for_client
        self._chunk = chunk or max(round(self.sfreq * min(_CHUNK_SECONDS * speed, 1)), 1)
        annotations = self._raw.annotations
        onsets = np.clip((annotations.onset - self._raw.first_time) * self.sfreq, 0, self.n_times)
        self._markers = sorted(zip(onsets.tolist(), map(str, annotations.description), strict=True))
        self.n_markers = len(self._markers)
        self._outlets = self._open_outlets()

    def _open_outlets(self) -> list[Outlet]:
        source_id = f"replay-{self.name}".replace("'", "")  # Clients put it in their queries.
        if self._recorded:
            header = self._recorded.header
            kind, value_format, desc = header.type, header.format, header.desc
            if self.name == header.name:
                source_id = header.source_id.removeprefix(OWN_PREFIX) or source_id
        else:
            # Doubles, because anything less would differ from what `clean` reads from the file.
            info = self._raw.info
            kind, value_format, desc = stream_type(info), "double64", describe_info(info)
        self.source_id = source_id
        outlets = [
            Outlet(self.name, kind, source_id, self.n_channels, self.sfreq, value_format, desc)
        ]
        if self._markers:
            outlets.append(Outlet(f"{self.name}-markers", "Markers", f"{source_id}-markers"))
        return outlets

    def _work(self) -> None:
        try:
            if self._wait_for_client:
                self._await(self._outlets[0], math.inf)
                self._await(self._outlets[-1], _MARKER_GRACE)
            self._play()
        finally:
            close_outlets(self._outlets, 0.2 if self._stopping.is_set() else _LINGER_SECONDS)

    def _await(self, outlet: Outlet, seconds: float) -> None:
        deadline = pylsl.local_clock() + seconds
        while not outlet.has_clients and pylsl.local_clock() < deadline:
            if self._stopping.wait(0.005):
                return

    def _play(self) -> None:
        start = pylsl.local_clock()
        markers: deque[tuple[float, str]] = deque()
        for frames in self._chunks(markers):
            stop = self.n_sent + len(frames)
            # Each time is counted from the start, so that late chunks do not add up to a drift.
            due = start + (stop - 1) / (self.sfreq * self._speed)
            # `sleep` is the more exact of the two, by far on Windows; `wait` can be interrupted.
            if self._stopping.wait(due - pylsl.local_clock() - 0.05):
                return
            time.sleep(max(due - pylsl.local_clock(), 0))
            self._outlets[0].push(frames, start + np.arange(self.n_sent, stop) / self.sfreq)
            self.n_sent = stop
            while markers and markers[0][0] <= stop:
                sample, text = markers.popleft()
                self._outlets[-1].push_text(text, start + sample / self.sfreq)

    def _chunks(self, markers: deque[tuple[float, str]]) -> Iterator[NDArray[np.float64]]:
        """Frames in chunks of equal length, also across loops; adds each loop's `markers`."""
        block = self._chunk * math.ceil(_READ_SECONDS * self.sfreq / self._chunk)
        rest = np.empty((0, self.n_channels))
        n_read = 0
        while self._loop or not n_read:
            markers.extend((n_read + sample, text) for sample, text in self._markers)
            for start in range(0, self.n_times, block):
                frames = np.concatenate([rest, self._read(start, min(start + block, self.n_times))])
                n_whole = len(frames) - len(frames) % self._chunk
                yield from (frames[i : i + self._chunk] for i in range(0, n_whole, self._chunk))
                rest = frames[n_whole:]
            n_read += self.n_times
        if len(rest):
            yield rest

    def _read(self, start: int, stop: int) -> NDArray[np.float64]:
        if self._recorded:
            return self._recorded.samples[start:stop]
        return read_samples(self._raw, start, stop).T
