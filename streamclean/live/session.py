"""The loop of `run`: find the source, clean what it sends, and find it again when it is lost."""

import logging
import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from streamclean.channels.header import Header
from streamclean.errors import InputError, printable
from streamclean.live.choices import Choices
from streamclean.live.inbox import Inbox
from streamclean.live.lag import MOST_LAG
from streamclean.live.pipeline import Pipeline
from streamclean.live.published import Outputs
from streamclean.live.reporter import Reporter, ended
from streamclean.live.rider import Rider
from streamclean.live.waiting import Search
from streamclean.lsl.discovery import Stream
from streamclean.lsl.inlet import Chunk, Inlet, SourceLost
from streamclean.lsl.probe import connect
from streamclean.lsl.quality import QUALITY_RATE, LiveStatus
from streamclean.online.results import Output

if TYPE_CHECKING:
    from streamclean.recording.recorder import Recorder

_REPORT_SECONDS = 1 / QUALITY_RATE
_STALL_SECONDS = 1.5  # Some devices send once a second.
# A report comes this long after a chunk: it then competes neither with that one, on its way to the
# clients, nor with the next. For that it may be early or late by up to _LEEWAY_SECONDS.
_QUIET_SECONDS = 0.002
_LEEWAY_SECONDS = 0.02

logger = logging.getLogger("streamclean")


class Session:
    """`run` works in one thread. Others read `status`, set `stopping`, and ask through `inbox`."""

    def __init__(
        self, search: Search, choices: Choices, riders: list[Rider], recorder: "Recorder | None"
    ) -> None:
        self.status = LiveStatus()
        self.reporter: Reporter | None = None  # with the pipeline and the outlets
        self.stopping, self.inbox = threading.Event(), Inbox()
        self._search, self._choices = search, choices
        self._riders, self._recorder = riders, recorder
        self._wait_for_client = choices.wait_for_client
        self._source: Stream | None = None
        self._doubt: str | None = None  # the search's, as last announced
        self._heard = 0.0  # when the last samples came
        self._looked = 0.0  # when the last pull ended
        self._was_lost = self._was_usable = self._said_silent = False
        self._report_due = 0.0

    def run(self, on_connect: Callable[[], None]) -> None:
        with np.errstate(all="ignore"):  # Samples can be anything.
            try:
                self.inbox.open()
                for rider in self._riders:
                    rider.start()
                while not self.stopping.is_set():
                    self._attempt(on_connect)
                self._flush()
            except BaseException as failure:
                self.end(failure)
                raise
            self.end(None)

    def end(self, failure: BaseException | None) -> None:
        """Tell the clients, and close all that is open, whatever else fails."""
        reporter, self.status = self.reporter, ended(self.status)
        with ExitStack() as last_first:
            last_first.callback(self.inbox.close)
            last_first.callback(self._search.rest)
            if reporter:
                last_first.callback(reporter.pipeline.close)
                last_first.callback(reporter.outputs.close)
            last_first.callback(self._close_recording)
            if reporter:
                last_first.callback(reporter.finish, self.status, failure)
            for rider in reversed(self._riders):
                last_first.callback(rider.close, reporter)

    def _close_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        for sentence in recorder.close() if recorder else []:
            logger.info(printable(sentence))

    def _attempt(self, on_connect: Callable[[], None]) -> None:
        old = self._source
        stream = self._search.first() if old is None else self._search.successor(old, False)
        if stream is None:
            self._idle()
            return
        try:
            inlet, header = connect(stream)
            with inlet:
                reporter = self._prepare(stream, header)
                while self._wait_for_client and not reporter.outputs.clean.has_clients:
                    if self._idle():
                        return
                self._wait_for_client = False
                self._search.watch(stream, 0.0)
                inlet.open(reporter.pipeline.sfreq)
                on_connect()
                self._follow(inlet, reporter)
        except SourceLost:
            self._search.lose(stream)
            self._lose("closed")
        except InputError as error:
            if not (self.reporter and self._was_lost):
                raise
            # An experiment is under way: wait for the source to be put right.
            self._search.shun(stream, math.inf)
            self.reporter.notice(f"{error} Still waiting for the source.")
            self._lose("closed")

    def _prepare(self, stream: Stream, header: Header) -> Reporter:
        """Keep the pipeline and outlets if they fit this header, else make new ones."""
        old, choices = self.reporter, self._choices
        if old and _same_channels(old.pipeline.header, header):
            self._source = stream
            return old
        # A profile was meant for the source as it was. Frozen, it is all there is to clean with.
        profile = choices.profile if old is None or choices.settings.freeze else None
        pipeline = Pipeline(
            header, choices.overrides, choices.settings, profile, choices.ecg_stream
        )
        try:
            outputs = self._renew(old, stream, pipeline) if old else self._publish(stream, pipeline)
        except BaseException:
            pipeline.close()
            raise
        self._source, self.reporter = stream, (reporter := Reporter(pipeline, outputs, old))
        for rider in self._riders:
            rider.begin(reporter)
        self._report()
        return reporter

    def _publish(self, stream: Stream, pipeline: Pipeline) -> Outputs:
        name = self._choices.output_name or printable(stream.name)
        if self._search.has_output(f"{name}-clean"):
            logger.warning(f"{name}-clean is published already; tell them apart with --name.")
        outputs = Outputs(name, pipeline, self._choices, self._recorder)
        suffixes = ["clean", "events", "quality", *["bands"] * (self._choices.bands is not None)]
        *most, last = (f"{name}-{suffix}" for suffix in suffixes)
        logger.info(f"Cleaning {stream} into {', '.join(most)} and {last}.")
        return outputs

    def _renew(self, old: Reporter, stream: Stream, pipeline: Pipeline) -> Outputs:
        if pipeline.refusal and all(channel.label for channel in pipeline.header.channels):
            raise pipeline.refusal  # Samples will not lift it, so keep what was learned.
        self._flush()
        old.pipeline.close()
        message = (
            f"The source is back with other channels or another rate: {stream}. "
            "What was learned does not apply; the clean and quality streams start anew."
        )
        logger.warning(message)
        old.announce("source_changed", message=message, uid=stream.uid)
        old.outputs.renew(pipeline)
        return old.outputs

    def _follow(self, inlet: Inlet, reporter: Reporter) -> None:
        """Clean until we are stopped, or the source is lost or replaced."""
        opened, timeout = perf_counter(), _QUIET_SECONDS
        reporter.offset, self._looked = inlet.offset, opened
        try:
            while not self.stopping.is_set():
                had_samples = self._relay(inlet, timeout, reporter)
                now = perf_counter()
                if now >= self._report_due + (_LEEWAY_SECONDS if had_samples else -_LEEWAY_SECONDS):
                    inlet.follow_clock()
                    reporter.offset = inlet.offset
                    self._report()
                    silent_for = now - max(self._heard, opened)
                    self._search.watch(inlet.stream, silent_for)
                    is_silent = not had_samples and silent_for > _STALL_SECONDS
                    if is_silent and self._is_replaced(inlet.stream, reporter.pipeline):
                        return
                left = self._report_due - now
                timeout = left if left > _LEEWAY_SECONDS else _QUIET_SECONDS
            owed = inlet.unread()
            while owed > 0 and (n_times := self._relay(inlet, 0.0, reporter)):
                owed -= n_times
        finally:
            reporter.interrupt(inlet.dropped)

    def _relay(self, inlet: Inlet, timeout: float, reporter: Reporter) -> int:
        """Pull, clean and push one chunk; gives its length."""
        pipeline, outlet, asked = reporter.pipeline, reporter.outputs.clean, perf_counter()
        frames, stamps = chunk = inlet.pull(timeout)
        arrived = perf_counter()
        cleaned = pipeline.feed(frames, stamps, inlet.offset, outlet) if len(stamps) else []
        # The clean samples are on their way. All else comes after.
        away = asked - self._looked + max(arrived - asked - timeout, 0.0)  # busy, or halted
        self._looked = arrived
        if away > MOST_LAG:
            reporter.lag.note(away)
        if not len(stamps):
            return 0
        reporter.lag.note(perf_counter() - arrived + inlet.backlog / pipeline.sfreq)
        if reporter.is_lost:
            self._regain(inlet.stream, reporter, arrived - self._heard)
        if inlet.dropped:
            reporter.interrupt(inlet.dropped)
            inlet.dropped = 0
        self._heard = arrived
        reporter.note(stamps, arrived)
        self._pass_on(reporter, chunk, cleaned)
        return len(stamps)

    def _pass_on(self, reporter: Reporter, chunk: Chunk | None, cleaned: list[Output]) -> None:
        for output in cleaned:
            if output.events:
                reporter.publish(output.events)
        for rider in self._riders:
            rider.take(reporter, chunk, cleaned)
        if cleaned:
            is_usable = not (cleaned[-1].reasons[-1] or reporter.lag.is_behind)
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
        if self.reporter and self._heard and not self.reporter.is_lost:
            self.reporter.is_lost = self._was_lost = True
            self.reporter.check_gaps(final=True)
            self.reporter.announce("source_lost", reason=reason)
            logger.warning(f"Source lost: it has {reason}. Waiting for it to come back.")
            self._report()

    def _regain(self, stream: Stream, reporter: Reporter, seconds: float) -> None:
        reporter.is_lost = False
        reporter.announce("source_back", seconds=round(seconds, 3), uid=stream.uid)
        logger.info(f"The source is back after {seconds:.1f} s: {stream}.")

    def _flush(self) -> None:
        """Send what the pipeline still holds."""
        if reporter := self.reporter:
            if not reporter.pipeline.refusal:
                self._pass_on(reporter, None, reporter.pipeline.settle(reporter.outputs.clean))
            self._report()

    def _idle(self) -> bool:
        """Wait a moment, keeping the quality stream alive; true if we are to stop."""
        if perf_counter() >= self._report_due:
            self._report()
        return self.stopping.wait(0.02)

    def _report(self) -> None:
        self.inbox.serve()
        if reporter := self.reporter:
            if (doubt := self._search.doubt) and doubt != self._doubt:
                reporter.announce("notice", message=doubt)
            self._doubt = doubt
            for rider in self._riders:
                rider.tend(reporter)
            self.status = reporter.report()
        now, due = perf_counter(), self._report_due + _REPORT_SECONDS
        is_on_time = now < due <= now + _REPORT_SECONDS + _LEEWAY_SECONDS
        self._report_due = due if is_on_time else now + _REPORT_SECONDS


def _same_channels(old: Header, new: Header) -> bool:
    return (old.channels, old.sfreq, old.format) == (new.channels, new.sfreq, new.format)
