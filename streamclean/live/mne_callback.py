"""A `Cleaner` inside an mne-lsl stream."""

import threading
from collections import deque
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Event, Status
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.online.profile import Profile

_MAX_EVENTS = 10_000


class StreamCallback:
    """Cleans what an `mne_lsl.stream.StreamLSL` acquires, before it reaches the buffer.

    Make it once the stream's channels, types and units are final, and disconnect the stream
    before closing it. The data keep their units and their type::

        with StreamCallback(stream.info) as cleaning:
            stream.add_callback(cleaning)
            ...
            stream.disconnect()

    mne-lsl calls it from its own thread; `status` and `take_events` are safe from any other.
    """

    def __init__(
        self, info: mne.Info, settings: Settings | None = None, profile: "Profile | None" = None
    ) -> None:
        if not isinstance(info, mne.Info):
            raise InputError(f"info is a {type(info).__name__}; expected the stream's `info`.")
        self._to_si = np.array([10.0 ** int(ch["unit_mul"]) for ch in info["chs"]])
        self._cleaner = Cleaner(info, settings, profile)
        self._events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self._lock = threading.Lock()
        self._closed = False

    def __call__(
        self, data: NDArray[Any], timestamps: NDArray[np.float64], info: mne.Info
    ) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Clean (n_times, n_channels) in place."""
        if data.shape[1] != len(self._to_si):
            raise InputError(
                f"The stream has {data.shape[1]} channels now, and had {len(self._to_si)}; "
                "pick or add channels before making the StreamCallback."
            )
        frames = data * self._to_si
        with self._lock:
            if self._closed:
                raise InputError("This StreamCallback is closed; disconnect the stream first.")
            out = self._cleaner.process(frames.T)
            self._events.extend(out.events)
        cleaned = out.data.T / self._to_si
        if data.dtype.kind == "i":
            limits = np.iinfo(data.dtype)
            cleaned = np.clip(np.rint(cleaned), limits.min, limits.max)
        # Scaling there and back would round the samples that were left alone.
        np.copyto(data, cleaned, casting="unsafe", where=frames != out.data.T)
        return data, timestamps

    def status(self) -> Status:
        """The state after the samples acquired so far; gate feedback on its `usable`."""
        with self._lock:
            return self._cleaner.status()

    def take_events(self) -> list[Event]:
        """The events since the last call, or the newest 10 000 of them."""
        with self._lock:
            events = list(self._events)
            self._events.clear()
        return events

    def profile(self) -> "Profile":
        """What has been learned, for the participant's next session."""
        with self._lock:
            return self._cleaner.profile()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._cleaner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
