"""`--ecg-stream`: heartbeats from a second stream, handed to the `Cleaner` as they come."""

import logging
import math
from typing import TYPE_CHECKING

import pylsl

from streamclean.channels.header import Header
from streamclean.channels.types import named_type
from streamclean.errors import printable
from streamclean.live.namesakes import Namesakes
from streamclean.live.reporter import Reporter
from streamclean.live.side_streams import POLL_SECONDS, SideStreams
from streamclean.lsl.discovery import FORGET_SECONDS, SETTLE_SECONDS, Stream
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
        self._namesakes = Namesakes()
        self._n_astray = 0

    def _choose(self, named: list[Stream]) -> list[Stream]:
        now, ours = pylsl.local_clock(), self._ours
        if ours and ours.uid in self._refused:
            self._ours = ours = None
        if ours is None:  # A strap's motion and pulse streams may have the same name.
            fitting = [stream for stream in named if named_type(stream.type) == "ecg"] or named
            candidates = fitting
        else:
            fitting = [stream for stream in named if stream.type == ours.type]
            candidates = self._successors(ours, fitting, now)
        for stream in candidates:
            self._seen.setdefault(stream.uid, now)
        if len(candidates) > 1:
            self._notice(f"{len(candidates)} streams are named {self.name!r}; stop all but one.")
        elif candidates:
            # A namesake that has just started again is still listed under its old uid.
            rivals = self._namesakes.rivals(candidates[0], ours) if ours else []
            patience = FORGET_SECONDS if rivals else SETTLE_SECONDS
            if now > self._seen[candidates[0].uid] + patience and {*rivals} <= {*fitting}:
                self._ours = candidates[0]
        return [stream for stream in fitting if stream == self._ours]

    def _successors(self, ours: Stream, fitting: list[Stream], now: float) -> list[Stream]:
        """None while `ours` is still there, even if it is silent."""
        is_read = ours.uid in self._readers
        if not is_read or now > self._heard + _SILENT_SECONDS:
            self._lose()
        is_there = is_read and ours in fitting
        alive = max(self._heard - POLL_SECONDS, now - FORGET_SECONDS if is_there else -math.inf)
        self._namesakes.note_alive(ours, alive)
        newcomers = self._namesakes.sort(fitting)
        if is_there or now < self._heard + POLL_SECONDS:
            return []
        return [s for s in newcomers if not self._namesakes.has_strangers_id(s, ours)]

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
        self._heard = pylsl.local_clock()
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
