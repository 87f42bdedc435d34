"""`--ecg-stream`: heartbeats from a second stream, handed to the `Cleaner` as they come."""

import logging
import math
import time
from typing import TYPE_CHECKING

from streamclean.channels.header import Header
from streamclean.channels.types import named_type
from streamclean.errors import printable
from streamclean.live.reporter import Reporter
from streamclean.live.side_streams import POLL_SECONDS, SideStreams
from streamclean.lsl.discovery import SETTLE_SECONDS, Stream
from streamclean.lsl.inlet import Inlet
from streamclean.online.strap import StrapBeats

if TYPE_CHECKING:
    from streamclean.recording.recorder import Recorder

_SILENT_SECONDS = 3.0  # Straps send twice a second or so, and radio links stutter.
_MOST_ASTRAY = 10  # beats in a row that fall beside the source's samples

logger = logging.getLogger("streamclean")


class EcgStream(SideStreams[None]):
    """Follows one ECG. A namesake that was up while ours was sending is someone else's heart."""

    kind = "ECG"

    def __init__(self, name: str, recorder: "Recorder | None") -> None:
        super().__init__(name, recorder)
        self._ours: Stream | None = None
        self._heard = -math.inf  # when it last sent samples
        self._is_lost = False
        self._seen: dict[str, float] = {}  # uid: when it first answered
        self._strangers: set[str] = set()  # their uids, and source ids other than ours
        self._n_astray = 0

    def _choose(self, named: list[Stream]) -> list[Stream]:
        now, ours = time.monotonic(), self._ours
        # A strap's motion and pulse streams may have the same name.
        fitting = [stream for stream in named if named_type(stream.type) == "ecg"]
        fitting = fitting or [s for s in named if not ours or s.type == ours.type]
        others = [stream for stream in fitting if not ours or stream.uid != ours.uid]
        for stream in others:
            if self._seen.setdefault(stream.uid, now) < self._heard and ours:
                self._strangers |= {stream.uid, stream.source_id} - {ours.source_id, ""}
        is_silent = now > self._heard + _SILENT_SECONDS
        if ours and (is_silent or ours.uid not in self._readers):
            self._lose()
        if is_silent or not self._readers:
            others = [s for s in others if self._strangers.isdisjoint({s.uid, s.source_id})]
            if len(others) > 1:
                self._notice(f"{len(others)} streams are named {self.name!r}; stop all but one.")
            elif others and now > self._seen[others[0].uid] + SETTLE_SECONDS:
                self._ours = others[0]
                if ours:  # Look-ups go on listing it, and it would come back as a successor.
                    self._strangers.add(ours.uid)
        return [stream for stream in fitting if stream == self._ours]

    def _read(self, inlet: Inlet, header: Header) -> None:
        strap = StrapBeats(header)
        inlet.open()
        logger.info(f"Taking heartbeats from {inlet.stream}.")
        track = self._track(inlet)
        while not self._stopping.is_set() and inlet.stream == self._ours:
            frames, stamps = inlet.pull(POLL_SECONDS)
            if not len(stamps):
                continue
            self._hear()
            inlet.follow_clock()
            if track:
                track.offset = inlet.offset
                track.write(frames, stamps)
            self._found.extend((beat + inlet.offset, None) for beat in strap.feed(frames, stamps))

    def _hear(self) -> None:
        self._heard = time.monotonic()
        if self._is_lost:
            self._is_lost = False
            self._tell("ecg_back", logging.INFO, "is back.")

    def _lose(self) -> None:
        if not self._is_lost and math.isfinite(self._heard):
            self._is_lost = True
            self._tell("ecg_lost", logging.WARNING, "is lost: check the strap. All else goes on.")

    def _tell(self, kind: str, level: int, words: str) -> None:
        message = f"The ECG stream {self.name!r} {words}"
        logger.log(level, printable(message))
        self._news.append(lambda reporter: reporter.announce(kind, message=message))

    def _deliver(self, reporter: Reporter, when: float, item: None) -> None:
        pipeline = reporter.pipeline
        if not (reporter.has_source and pipeline.cleaner) or self._stopping.is_set():
            return
        if (sample := reporter.sample_at(when)) is not None:
            pipeline.cleaner.add_heartbeats([sample - pipeline.first_sample])
        self._n_astray = self._n_astray + 1 if sample is None else 0
        if self._n_astray == _MOST_ASTRAY:
            apart = abs(when - reporter.stamp_of(reporter.n_samples - 1))
            self._notice(
                f"The stamps of {self.name!r} are {apart:.0f} s from the source's, so its beats "
                "cannot be placed; let both programs stamp with LSL's clock."
            )
