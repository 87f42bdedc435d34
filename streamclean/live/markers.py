"""`--markers`: an experiment's markers, for the recording and for `NAME-events`."""

import logging
from typing import TYPE_CHECKING

import numpy as np

from streamclean.channels.header import Header
from streamclean.channels.types import named_type
from streamclean.errors import InputError, printable
from streamclean.live.reporter import Reporter
from streamclean.live.side_streams import POLL_SECONDS, SideStreams
from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Inlet

if TYPE_CHECKING:
    from streamclean.recording.xdf_writer import Track

_LONGEST_TEXT = 1000  # characters in an event; the recording has the whole marker

logger = logging.getLogger("streamclean")


class Markers(SideStreams[str]):
    """Reads all marker streams of one name: a script that is run again may leave its old one up."""

    kind = "marker"

    def _choose(self, named: list[Stream]) -> list[Stream]:
        chosen = [stream for stream in named if _is_markers(stream)]
        if len(hosts := sorted({stream.host for stream in chosen})) > 1:
            self._notice(
                f"Markers named {self.name!r} come from {' and '.join(hosts)}, and all are taken; "
                "rename those of another experiment."
            )
        return chosen or named

    def _read(self, inlet: Inlet, header: Header) -> None:
        if not _is_markers(stream := inlet.stream):
            raise InputError(f"{stream} carries a signal; give --markers a stream of markers.")
        inlet.open()
        logger.info(f"Taking markers from {stream}.")
        track, last = self._track(inlet), np.zeros((1, stream.n_channels))
        try:
            # At the end, markers that have arrived are still taken; a trigger line never rests.
            while not self._stopping.is_set() or inlet.unread() > stream.sfreq:
                inlet.follow_clock()
                if track:
                    track.offset = inlet.offset
                if stream.format == "string":
                    self._take_text(inlet, track)
                else:
                    self._take_numbers(inlet, track, last)
        finally:
            if not self._stopping.is_set():
                logger.warning(printable(f"The marker stream {self.name!r} has closed."))

    def _take_text(self, inlet: Inlet, track: "Track | None") -> None:
        if pulled := inlet.pull_text(POLL_SECONDS):
            row, stamp = pulled
            if track:
                track.write_texts([row], [stamp])
            self._keep(stamp + inlet.offset, row)

    def _take_numbers(self, inlet: Inlet, track: "Track | None", last: np.ndarray) -> None:
        frames, stamps = inlet.pull(POLL_SECONDS)
        if not len(stamps):
            return
        if track:
            track.write(frames, stamps)
        frames = np.nan_to_num(frames)
        if inlet.stream.sfreq:  # A trigger line: zero at rest, and a code for as long as it lasts.
            is_new = np.diff(frames, axis=0, prepend=last).any(axis=1) & frames.any(axis=1)
            last[:] = frames[-1]
            frames, stamps = frames[is_new], stamps[is_new]
        for row, stamp in zip(frames.tolist(), stamps.tolist(), strict=True):
            self._keep(stamp + inlet.offset, [f"{value:.10g}" for value in row])

    def _keep(self, stamp: float, row: list[str]) -> None:
        self._found.append((stamp, "/".join(row)[:_LONGEST_TEXT]))

    def _deliver(self, reporter: Reporter, when: float, item: str) -> None:
        reporter.mark(item, self.name, when, reporter.sample_at(when))


def _is_markers(stream: Stream) -> bool:
    return stream.holds_markers or not stream.sfreq or named_type(stream.type) == "stim"
