"""`--record`: what goes into the file, and when."""

import logging

from streamclean.channels.layout import Overrides
from streamclean.errors import printable
from streamclean.live.reporter import Reporter
from streamclean.live.rider import Rider
from streamclean.lsl.inlet import Chunk
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Output
from streamclean.recording.recorder import Recorder

logger = logging.getLogger("streamclean")


class Taping(Rider):
    """Records the source and each `Cleaner`. Outlets and side streams write their own tracks."""

    def __init__(self, recorder: Recorder, overrides: Overrides) -> None:
        self._recorder, self._overrides = recorder, overrides
        self._cleaner: Cleaner | None = None
        self._said: tuple[str, str | None] = ("recording", None)

    def begin(self, reporter: Reporter) -> None:
        self._track = self._recorder.add_source(reporter.pipeline.header.xml, self._overrides)
        self._follow_cleaner(reporter)

    def take(self, reporter: Reporter, chunk: Chunk | None, cleaned: list[Output]) -> None:
        # What explains the samples goes first, in case the run is killed in between.
        self._follow_cleaner(reporter)
        for output in cleaned:
            if output.events:
                self._recorder.note(output.events)
        if chunk:
            self._track.offset = reporter.offset
            self._track.write(*chunk)

    def tend(self, reporter: Reporter) -> None:
        recorder = self._recorder
        state, trouble = now = recorder.state, recorder.trouble
        reporter.recording = state, recorder.seconds
        if now != self._said and (state == "recording") == (trouble is None):  # read apart
            self._said, message = now, trouble or f"Recording to {recorder.path.name} again."
            logger.log(logging.WARNING if trouble else logging.INFO, printable(message))
            reporter.announce("recording", state=state, message=message)

    def _follow_cleaner(self, reporter: Reporter) -> None:
        pipeline = reporter.pipeline
        if pipeline.cleaner is not self._cleaner and pipeline.cleaner and pipeline.layout:
            self._cleaner = pipeline.cleaner
            self._recorder.start_cleaner(
                self._cleaner,
                pipeline.layout,
                pipeline.profile,
                pipeline.first_sample,
                pipeline.since,
                pipeline.given,
            )
