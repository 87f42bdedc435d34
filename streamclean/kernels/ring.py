"""The recent past of a signal, addressed by sample number."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_ALL = slice(None)


class RingBuffer:
    """The last `capacity` frames of a stream, in memory that is allocated once."""

    def __init__(self, capacity: int, n_channels: int, dtype: DTypeLike = np.float64) -> None:
        self._frames = np.zeros((capacity, n_channels), dtype)
        self.stop = 0  # frames appended so far

    @property
    def start(self) -> int:
        """The number of the oldest frame that is still held."""
        return max(0, self.stop - len(self._frames))

    def append(self, frames: NDArray[Any]) -> None:
        """Add `frames` (n_times, n_channels), forgetting the oldest."""
        capacity = len(self._frames)
        self.stop += len(frames)
        frames = frames[-capacity:]
        first = (self.stop - len(frames)) % capacity
        fits = min(len(frames), capacity - first)
        self._frames[first : first + fits] = frames[:fits]
        self._frames[: len(frames) - fits] = frames[fits:]

    def read(self, start: int, stop: int, channels: slice = _ALL) -> NDArray[Any]:
        """A copy of some `channels` of the frames numbered from `start` up to `stop`."""
        if not self.start <= start <= stop <= self.stop:
            raise IndexError(f"frames {start}:{stop} asked for; {self.start}:{self.stop} are held")
        frames, first = self._frames[:, channels], start % len(self._frames)
        if (n_wrapped := first + stop - start - len(frames)) <= 0:
            return frames[first : first + stop - start].copy()
        return np.concatenate([frames[first:], frames[:n_wrapped]])

    def latest(self, n_times: int, channels: slice = _ALL) -> NDArray[Any]:
        """A copy of the last `n_times` frames, or of all if there are fewer."""
        return self.read(max(self.start, self.stop - n_times), self.stop, channels)
