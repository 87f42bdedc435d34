"""The loop of `run`: find the source, clean what it sends, and find it again when it is lost."""

import logging
import math
import threading
from collections.abc import Callable
from time import perf_counter

import numpy as np

from streamclean.channels.header import Header
from streamclean.channels.layout import Overrides
from streamclean.errors import InputError, printable
from streamclean.live.pipeline import Pipeline
from streamclean.live.published import Outputs
from streamclean.live.reporter import Reporter
from streamclean.live.waiting import Search
from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Inlet, SourceLost
from streamclean.lsl.probe import connect
from streamclean.lsl.quality import QUALITY_RATE, LiveStatus
from streamclean.online.profile import Profile
from streamclean.online.settings import Settings

_REPORT_SECONDS = 1 / QUALITY_RATE
_STALL_SECONDS = 1.5  # Some devices send once a second.
# A report waits for this much quiet, so that it does not compete with the chunk just sent on its
# way to the clients; but no longer than _OVERDUE_SECONDS.
_QUIET_SECONDS = 0.002
_OVERDUE_SECONDS = 0.02
_URGENT = {"muscle_start", "dropout_start"}  # They end `usable`, so they are reported at once.

logger = logging.getLogger("streamclean")


class Session:
    """`run` works in one thread; others only read `status` and `pipeline`, and set `stopping`."""

    def __init__(
        self,
        search: Search,
        settings: Settings,
        overrides: Overrides,
        profile: Profile | None,
        output_name: str | None,
        wait_for_client: bool,
    ) -> None:
        self.status = LiveStatus()
        self.pipeline: Pipeline | None = None
        self.outputs: Outputs | None = None
        self.stopping = threading.Event()
        self._search, self._settings, self._overrides = search, settings, overrides
        self._profile, self._output_name = profile, output_name
        self._wait_for_client = wait_for_client
        self._reporter: Reporter | None = None
        self._source: Stream | None = None
        self._heard = 0.0  # when the last samples came
        self._is_lost = self._was_lost = self._said_silent = False
        self._lag = self._report_due = 0.0

    def run(self, on_connect: Callable[[], None]) -> None:
        try:
            with np.errstate(all="ignore"):  # Samples can be anything.
                while not self.stopping.is_set():
                    self._attempt(on_connect)
                self._flush()
        finally:
            self._search.rest()
            if self.outputs:
                self.outputs.close()
            if self.pipeline:
                self.pipeline.close()

    def _attempt(self, on_connect: Callable[[], None]) -> None:
        old = self._source
        stream = self._search.first() if old is None else self._search.successor(old, False)
        if stream is None:
            self._idle()
            return
        try:
            inlet, header = connect(stream)
            with inlet:
                pipeline, outputs, reporter = self._prepare(stream, header)
                while self._wait_for_client and not outputs.clean.has_clients:
                    if self._idle():
                        return
                self._wait_for_client = False
                self._search.rest()
                inlet.open(pipeline.sfreq)
                on_connect()
                self._follow(inlet, pipeline, outputs, reporter)
        except SourceLost:
            self._search.rest()  # A new look-up, which has not heard of the stream that is gone.
            self._search.shun(stream)
            self._lose("closed")
        except InputError as error:
            if not (self._reporter and self._was_lost):
                raise
            # An experiment is under way: wait for the source to be put right.
            self._search.shun(stream, math.inf)
            self._reporter.notice(f"{error} Still waiting for the source.")
            self._lose("closed")

    def _prepare(self, stream: Stream, header: Header) -> tuple[Pipeline, Outputs, Reporter]:
        """Keep the pipeline and outlets if they fit this header, else make new ones."""
        old, outputs, reporter = self.pipeline, self.outputs, self._reporter
        if old and outputs and reporter and _same_channels(old.header, header):
            self._source = stream
            return old, outputs, reporter
        # A profile was meant for the source as it was. Frozen, it is all there is to clean with.
        profile = self._profile if old is None or self._settings.freeze else None
        pipeline = Pipeline(header, self._overrides, self._settings, profile)
        if old and outputs and reporter:
            if pipeline.refusal and all(channel.label for channel in header.channels):
                raise pipeline.refusal  # Samples will not lift it, so keep what was learned.
            self._flush()
            old.close()
            message = (
                f"The source is back with other channels or another rate: {stream}. "
                "What was learned does not apply; the clean and quality streams start anew."
            )
            logger.warning(message)
            reporter.announce("source_changed", message=message)
            self.pipeline = pipeline
            outputs.renew(pipeline)
        else:
            self.pipeline, name = pipeline, self._output_name or printable(stream.name)
            if self._search.has_output(f"{name}-clean"):
                logger.warning(f"{name}-clean is published already; tell them apart with --name.")
            outputs = Outputs(name, pipeline, self._settings, relabel=bool(self._overrides.labels))
            logger.info(f"Cleaning {stream} into {name}-clean, {name}-events and {name}-quality.")
        reporter = Reporter(pipeline, outputs, reporter.lost_samples if reporter else 0)
        self._source, self.outputs, self._reporter = stream, outputs, reporter
        self._report()
        return pipeline, outputs, reporter

    def _follow(
        self, inlet: Inlet, pipeline: Pipeline, outputs: Outputs, reporter: Reporter
    ) -> None:
        """Clean until we are stopped, or the source is lost or replaced."""
        opened, timeout = perf_counter(), _QUIET_SECONDS
        reporter.offset = inlet.offset
        try:
            while not self.stopping.is_set():
                had_samples = self._relay(inlet, timeout, pipeline, outputs, reporter)
                now = perf_counter()
                if now >= self._report_due + (_OVERDUE_SECONDS if had_samples else 0.0):
                    inlet.follow_clock()
                    reporter.offset = inlet.offset
                    self._report()
                    is_silent = not had_samples and now - max(self._heard, opened) > _STALL_SECONDS
                    if is_silent and self._is_replaced(inlet.stream, pipeline):
                        return
                timeout = max(self._report_due - now, _QUIET_SECONDS)
            owed = inlet.unread()
            while owed > 0 and (n_times := self._relay(inlet, 0.0, pipeline, outputs, reporter)):
                owed -= n_times
        finally:
            reporter.interrupt(inlet.dropped)

    def _relay(
        self, inlet: Inlet, timeout: float, pipeline: Pipeline, outputs: Outputs, reporter: Reporter
    ) -> int:
        """Pull, clean and push one chunk; gives its length."""
        frames, stamps = inlet.pull(timeout)
        if not (n_times := len(stamps)):
            return 0
        arrived = perf_counter()
        events = pipeline.feed(frames, stamps, inlet.offset, outputs.clean)
        # The clean samples are on their way. All else comes after.
        self._lag = max(self._lag, perf_counter() - arrived + inlet.backlog / pipeline.sfreq)
        if self._is_lost:
            self._regain(inlet.stream, reporter, arrived - self._heard)
        if inlet.dropped:
            reporter.interrupt(inlet.dropped)
            inlet.dropped = 0
        self._heard = arrived
        reporter.note(stamps, arrived)
        if events:
            reporter.publish(events)
            if any(event.kind in _URGENT for event in events):
                self._report_due = 0.0
        return n_times

    def _is_replaced(self, stream: Stream, pipeline: Pipeline) -> bool:
        """The source is silent. It may resume on this connection, or come back as a new stream."""
        if pipeline.refusal:  # No samples came that could have lifted it.
            raise pipeline.refusal
        if pipeline.is_holding:
            self._flush()
        if not self._heard and not self._said_silent:
            self._said_silent = True
            logger.info("Connected, but the source sends no samples yet.")
        self._lose("stalled")
        return self._search.successor(stream, is_connected=True) is not None

    def _lose(self, reason: str) -> None:
        if self._reporter and self._heard and not self._is_lost:
            self._is_lost = self._was_lost = True
            self._reporter.check_gaps(final=True)
            self._reporter.announce("source_lost", reason=reason)
            logger.warning(f"Source lost: it has {reason}. Waiting for it to come back.")
            self._report()

    def _regain(self, stream: Stream, reporter: Reporter, seconds: float) -> None:
        self._is_lost = False
        self._search.rest()
        reporter.announce("source_back", seconds=round(seconds, 3))
        logger.info(f"The source is back after {seconds:.1f} s: {stream}.")

    def _flush(self) -> None:
        """Send what the pipeline still holds."""
        if self.pipeline and self.outputs and self._reporter:
            if not self.pipeline.refusal:
                self._reporter.publish(self.pipeline.settle(self.outputs.clean))
            self._report()

    def _idle(self) -> bool:
        """Wait a moment, keeping the quality stream alive; true if we are to stop."""
        if perf_counter() >= self._report_due:
            self._report()
        return self.stopping.wait(0.02)

    def _report(self) -> None:
        if self._reporter:
            self.status = self._reporter.report(self._lag, self._is_lost)
        now, due = perf_counter(), self._report_due + _REPORT_SECONDS
        is_on_time = now < due <= now + _REPORT_SECONDS
        self._lag, self._report_due = 0.0, due if is_on_time else now + _REPORT_SECONDS


def _same_channels(old: Header, new: Header) -> bool:
    return (old.channels, old.sfreq, old.format) == (new.channels, new.sfreq, new.format)
