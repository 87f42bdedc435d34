"""A stream that we publish."""

import ctypes
import time
from collections.abc import Iterable, Sequence
from typing import Any, Protocol
from xml.etree.ElementTree import Element

import numpy as np
import pylsl
from numpy.typing import NDArray
from pylsl.lib import lib
from pylsl.util import handle_error

from streamclean.errors import InputError
from streamclean.lsl.buffers import buffer_seconds
from streamclean.lsl.hang_up import hang_up


class Tap(Protocol):
    """Gets all that an outlet sends, after it is sent."""

    def write(self, frames: NDArray[Any], stamps: NDArray[np.float64]) -> None: ...

    def write_texts(self, rows: Sequence[Sequence[str]], stamps: Sequence[float]) -> None: ...


class Outlet:
    """Pushing never waits for a client: one that falls behind loses its own oldest samples."""

    def __init__(
        self,
        name: str,
        type: str,
        source_id: str,
        n_channels: int = 1,
        sfreq: float = 0.0,
        format: str = "string",
        desc: Element | None = None,
    ) -> None:
        if not name.strip() or not name.isprintable():
            raise InputError(f"A stream cannot be named {name!r}; give a name with --name.")
        self.name = name
        self.tap: Tap | None = None
        info = pylsl.StreamInfo(name, type, n_channels, sfreq, format, source_id)
        if desc is not None:
            _copy_children(desc, info.desc())
        self._outlet = pylsl.StreamOutlet(info, max_buffered=buffer_seconds(n_channels, sfreq))
        self._n_channels = n_channels
        self._make_room(256)

    def room(self, n_times: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Frames (n_times, n_channels) and stamps to fill in for `send`."""
        if n_times > len(self._stamps):
            self._make_room(2 * n_times)
        return self._frames[:n_times], self._stamps[:n_times]

    def send(self, n_times: int) -> None:
        """Publish what is in `room`. liblsl converts it to the stream's format."""
        if error := lib.lsl_push_chunk_dtnp(
            self._outlet.obj, self._frames_at, n_times * self._n_channels, self._stamps_at, 1
        ):
            handle_error(error)
        if self.tap:
            self.tap.write(self._frames[:n_times], self._stamps[:n_times])

    def push(self, frames: NDArray[np.float64], stamps: NDArray[np.float64] | list[float]) -> None:
        """Publish `frames` (n_times, n_channels), each with its own stamp."""
        room = self.room(len(stamps))
        room[0][:], room[1][:] = frames, stamps
        self.send(len(stamps))

    def push_text(self, text: str, stamp: float) -> None:
        self._outlet.push_sample([text], stamp)
        if self.tap:
            self.tap.write_texts([[text]], [stamp])

    @property
    def xml(self) -> str:
        """The full header, as clients get it."""
        return self._outlet.get_info().as_xml()

    @property
    def has_clients(self) -> bool:
        return self._outlet is not None and self._outlet.have_consumers()

    def close(self) -> None:
        if self._outlet is not None:
            hang_up(self._outlet)
        self._outlet = None  # pylsl takes the stream down as the last reference goes.

    def _make_room(self, n_times: int) -> None:
        self._frames, self._stamps = np.empty((n_times, self._n_channels)), np.empty(n_times)
        self._frames_at = ctypes.c_void_p(self._frames.ctypes.data)
        self._stamps_at = ctypes.c_void_p(self._stamps.ctypes.data)


def close_outlets(outlets: Iterable[Outlet], linger: float) -> None:
    """Close them, after `linger` s if they have clients: liblsl drops what is not yet read."""
    outlets = list(outlets)
    deadline = time.monotonic() + linger
    while time.monotonic() < deadline and any(outlet.has_clients for outlet in outlets):
        time.sleep(0.02)
    for outlet in outlets:
        outlet.close()


def _copy_children(element: Element, node: pylsl.info.XMLElement) -> None:
    for child in element:
        if len(child) or not child.text:
            _copy_children(child, node.append_child(child.tag))
        else:
            node.append_child_value(child.tag, child.text)
