"""`Recorder`: the streams of a run and its log, in one XDF file."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from streamclean.channels.layout import Layout, Overrides
from streamclean.online.cleaner import Cleaner
from streamclean.online.handover import shifted
from streamclean.online.profile import Profile
from streamclean.online.results import Event
from streamclean.recording import session_log
from streamclean.recording.xdf_writer import Track, XdfWriter


class Recorder(XdfWriter):
    """Samples are numbered as the source's, from the first one written to `add_source`'s track."""

    def __init__(self, path: str | os.PathLike[str], clock: Callable[[], float]) -> None:
        super().__init__(path, clock)
        # The first track is written first, so a kill leaves no samples without their commands.
        self._log = self.add_stream(session_log.HEADER)
        self._sources: list[Track] = []
        self._rates: dict[Track, float] = {}
        self._outside_ecg: str | None = None
        self._n_lost = 0  # of the present source, as far as the log says
        self._enter(session_log.opening_entry())

    def add_source(self, xml: str, overrides: Overrides) -> Track:
        """The track of the stream that is cleaned from now on."""
        self._note_losses()
        self._sources.append(track := self.add_stream(xml))
        self._n_lost = 0
        self._enter(session_log.source_entry(track.number, overrides))
        return track

    def start_cleaner(
        self,
        cleaner: Cleaner,
        layout: Layout,
        profile: Profile | None,
        first: int = 0,
        since: int = 0,
        given: Iterable[Event] | None = None,
    ) -> None:
        """From sample `since`, the output is this `Cleaner`'s, whose own sample 0 is `first`.

        `given` are the commands and outside beats that it has had already, in its own samples.
        """
        self._note_losses()
        self._rates[self._sources[-1]] = cleaner.info["sfreq"]
        self._outside_ecg = cleaner.outside_ecg
        first, since = max(first - self._n_lost, 0), max(since - self._n_lost, 0)
        given = shifted(cleaner.commands if given is None else given, first)
        self._enter(session_log.cleaner_entry(cleaner, layout, profile, first, since, given))

    def note(self, events: Iterable[Event]) -> None:
        """Keep those events that did not come from the samples."""
        self._note_losses()
        for event in shifted(events, -self._n_lost):
            is_outside = self._outside_ecg is not None and event.channel == self._outside_ecg
            if event.kind == "command" or (event.kind == "heartbeat" and is_outside):
                self._enter(event._asdict())

    def mark(self, text: str, stamp: float) -> None:
        """Keep a marker of the operator's."""
        sample = self._sources[-1].n_kept
        self._enter(
            {"kind": "marker", "text": text, "sample": sample}, stamp + self.offset_of(stamp)
        )

    @property
    def seconds(self) -> float:
        """Of the source, in the file."""
        return sum(track.n_written / rate for track, rate in list(self._rates.items()))

    @property
    def trouble(self) -> str | None:
        """One line while the disk is full or slow."""
        if not (cause := self.cause):
            return None
        fate = "are being lost" if self.is_overflowing else "wait in memory for now"
        return f"Cannot record to {self.path.name}: {cause}. Samples {fate}; cleaning goes on."

    def close(self) -> list[str]:
        """Finish the file, and say what it holds."""
        self._note_losses()
        is_whole = self.finish()
        if not any(track.n_kept for track in self._sources):
            with suppress(OSError):  # or the name could not be used for the next attempt
                self.path.unlink()
            return [f"No sample came, so {self.path} was not kept."]
        came = sum((track.n_kept + track.n_lost) / rate for track, rate in self._rates.items())
        sentences = [f"Recorded {self.seconds:.1f} s to {self.path}."]
        if not is_whole or any(track.n_lost for track in self.tracks):
            cause = self.cause or "the disk did not keep up"
            sentences.append(f"{came - self.seconds:.1f} s are missing from it: {cause}.")
        return sentences

    def _note_losses(self) -> None:
        if self._sources and (more := self._sources[-1].n_lost - self._n_lost):
            self._n_lost += more
            self._enter({"kind": "lost", "samples": more})

    def _enter(self, entry: session_log.Entry, stamp: float | None = None) -> None:
        text = json.dumps(entry, default=int)  # NumPy's integers are not JSON's.
        self._log.write_texts([[text]], [self._clock() if stamp is None else stamp], is_vital=True)
