"""The loop of `run`: find the source, clean what it sends, and find it again when it is lost."""

import logging
import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from streamclean.channels.header import Header
from streamclean.errors import InputError, printable
from streamclean.live.choices import Choices
from streamclean.live.lag import MOST_LAG, LagWatch
from streamclean.live.pipeline import Pipeline
from streamclean.live.published import Outputs
from streamclean.live.reporter import Reporter, ended
from streamclean.live.waiting import Search
from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Inlet, SourceLost
from streamclean.lsl.probe import connect
from streamclean.lsl.quality import QUALITY_RATE, LiveStatus
from streamclean.online.results import Output

_REPORT_SECONDS = 1 / QUALITY_RATE
_STALL_SECONDS = 1.5  # Some devices send once a second.
# A report waits for this much quiet, so that it does not compete with the chunk just sent on its
# way to the clients; but no longer than _OVERDUE_SECONDS.
_QUIET_SECONDS = 0.002
_OVERDUE_SECONDS = 0.02

logger = logging.getLogger("streamclean")


class Session:
    """`run` works in one thread; others only read `status` and `pipeline`, and set `stopping`."""

    def __init__(self, search: Search, choices: Choices) -> None:
        self.status = LiveStatus()
        self.pipeline: Pipeline | None = None
        self.outputs: Outputs | None = None
        self.stopping = threading.Event()
        self._search, self._choices = search, choices
        self._wait_for_client = choices.wait_for_client
        self._reporter: Reporter | None = None
        self._source: Stream | None = None
        self._heard = 0.0  # when the last samples came
        self._looked = 0.0  # when the last pull ended
        self._was_usable = False
        self._is_lost = self._was_lost = self._said_silent = False
        self._lag = LagWatch()
        self._report_due = 0.0

    def run(self, on_connect: Callable[[], None]) -> None:
        try:
            with np.errstate(all="ignore"):  # Samples can be anything.
                while not self.stopping.is_set():
                    self._attempt(on_connect)
                self._flush()
        except BaseException as failure:
            self._end(failure)
            raise
        self._end(None)

    def _end(self, failure: BaseException | None) -> None:
        """Tell the clients, and close all that is open, whatever else fails."""
        with ExitStack() as closing:
            for part in (self.pipeline, self.outputs):
                if part:
                    closing.callback(part.close)
            self._search.rest()
            self.status = ended(self.status)
            if self._reporter:
                self._reporter.finish(self.status, failure)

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
        choices = self._choices
        profile = choices.profile if old is None or choices.settings.freeze else None
        pipeline = Pipeline(header, choices.overrides, choices.settings, profile)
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
            reporter.announce("source_changed", message=message, uid=stream.uid)
            self.pipeline = pipeline
            outputs.renew(pipeline)
        else:
            self.pipeline, name = pipeline, choices.output_name or printable(stream.name)
            if self._search.has_output(f"{name}-clean"):
                logger.warning(f"{name}-clean is published already; tell them apart with --name.")
            outputs = Outputs(name, pipeline, choices)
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
        reporter.offset, self._looked = inlet.offset, opened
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
        asked = perf_counter()
        frames, stamps = inlet.pull(timeout)
        arrived = perf_counter()
        n_times = len(stamps)
        cleaned = pipeline.feed(frames, stamps, inlet.offset, outputs.clean) if n_times else []
        # The clean samples are on their way. All else comes after.
        away = asked - self._looked + max(arrived - asked - timeout, 0.0)  # busy, or halted
        self._looked = arrived
        if away > MOST_LAG:
            self._lag.note(away)
        if not n_times:
            return 0
        self._lag.note(perf_counter() - arrived + inlet.backlog / pipeline.sfreq)
        if self._is_lost:
            self._regain(inlet.stream, reporter, arrived - self._heard)
        if inlet.dropped:
            reporter.interrupt(inlet.dropped)
            inlet.dropped = 0
        self._heard = arrived
        reporter.note(stamps, arrived)
        self._pass_on(cleaned, reporter)
        return n_times

    def _pass_on(self, cleaned: list[Output], reporter: Reporter) -> None:
        for output in cleaned:
            if output.events:
                reporter.publish(output.events)
        if cleaned and len(reasons := cleaned[-1].reasons):
            is_usable = not (reasons[-1] or self._lag.is_behind)
            if self._was_usable and not is_usable:  # Feedback has to stop at once.
                self._report_due = 0.0
            self._was_usable = is_usable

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
        reporter.announce("source_back", seconds=round(seconds, 3), uid=stream.uid)
        logger.info(f"The source is back after {seconds:.1f} s: {stream}.")

    def _flush(self) -> None:
        """Send what the pipeline still holds."""
        if self.pipeline and self.outputs and self._reporter:
            if not self.pipeline.refusal:
                self._pass_on(self.pipeline.settle(self.outputs.clean), self._reporter)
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
        self._report_due = due if is_on_time else now + _REPORT_SECONDS


def _same_channels(old: Header, new: Header) -> bool:
    return (old.channels, old.sfreq, old.format) == (new.channels, new.sfreq, new.format)
