"""All that is said about a source's samples: events, gaps, notices and the quality stream."""

import logging
import math
import time
from dataclasses import replace

import numpy as np
import pylsl
from numpy.typing import NDArray

from streamclean.errors import InputError, printable
from streamclean.live.channel_news import log_channel_events
from streamclean.live.lag import LagWatch
from streamclean.live.pipeline import Pipeline
from streamclean.live.published import Outputs
from streamclean.lsl.events import encode_event
from streamclean.lsl.quality import LiveStatus
from streamclean.lsl.timing import GapWatch, RateWatch, StampHistory
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Event, Stage, Status
from streamclean.online.stamps import sample_at
from streamclean.wording import signal_loss_warning

_GAP_CHECK_SECONDS = 0.5
_GAP_LOG_SECONDS = 5.0
_LOSS_LOG_SECONDS = 60.0  # In a large array, one sensor after another passes the limit.
_PLACING_SECONDS = 10.0  # of stamps, among which a marker or a heartbeat is placed

logger = logging.getLogger("streamclean")


def ended(status: LiveStatus) -> LiveStatus:
    """The last status of a run."""
    cleaning = status.cleaning and _unusable(status.cleaning, "no_source")
    return replace(status, state="ended", cleaning=cleaning)


def _unusable(status: Status, reason: str) -> Status:
    return replace(status, usable=False, reason=reason)


class Reporter:
    """Lives as long as one `Pipeline`. Nothing here runs before the clean samples have gone out."""

    def __init__(self, pipeline: Pipeline, outputs: Outputs, before: "Reporter | None") -> None:
        self.pipeline, self.outputs = pipeline, outputs
        self.lost_samples: int = before.lost_samples if before else 0
        self.is_lost: bool = before.is_lost if before else False
        self.offset = 0.0  # from the source's clock to ours
        self.lag = LagWatch()
        self.recording = "off", 0.0  # its state, and the seconds in the file
        self._history = StampHistory(pipeline.sfreq)
        self._gaps = GapWatch(self._history)
        self._rates = [RateWatch(pipeline.sfreq) for _ in ("by stamps", "by arrival")]
        self._arrived = self._next_gap_check = self._next_gap_log = self._next_loss_log = 0.0
        self._cleaner: Cleaner | None = None
        self._sensors: tuple[str, ...] = ()
        self._scales: dict[str, float] = {}
        self._stages: tuple[Stage, ...] = ()
        self._is_introduced = False
        self._n_notes = 0
        self._losing: set[str] = set()  # channels whose loss of signal has been reported

    @property
    def n_samples(self) -> int:
        """The samples that have come."""
        return self._history.n_samples

    @property
    def has_source(self) -> bool:
        return bool(self._history.n_samples) and not self.is_lost

    def stamp_of(self, sample: int) -> float:
        """That of the clean stream; the present time if there is none."""
        stamp = self._history.at(sample) + self.offset
        return stamp if self._history.n_samples and math.isfinite(stamp) else pylsl.local_clock()

    def sample_at(self, stamp: float) -> int | None:
        """The recent sample that was measured at this time of the clean stream, if any."""
        history = self._history
        start = max(history.n_samples - int(_PLACING_SECONDS * history.sfreq), history.oldest)
        stamps = history.span(start, history.n_samples)
        index = sample_at(stamps, stamp - self.offset, history.sfreq)
        return None if index is None else start + index

    def in_source_time(self, stamp: float) -> float:
        """Another stream's stamp. Some programs stamp with Unix time, and others with LSL's."""
        epoch, newest = time.time() - pylsl.local_clock(), self.stamp_of(self.n_samples - 1)
        return min(stamp, stamp + epoch, stamp - epoch, key=lambda near: abs(near - newest))

    def present(self) -> float:
        """The time now, on the clock of the clean stream's stamps."""
        silence = time.perf_counter() - self._arrived if self.n_samples else 0.0
        return self.stamp_of(self.n_samples - 1) + silence

    def mark(self, text: str, stream: str | None, stamp: float, sample: int | None) -> Event:
        """A marker. One that falls outside the samples is given the next one."""
        event = Event("marker", self.n_samples if sample is None else sample, self.n_samples)
        self.outputs.events.push_text(encode_event(event, text=text, stream=stream), stamp)
        return event

    def note(self, stamps: NDArray[np.float64], arrived: float) -> None:
        self._history.extend(stamps)
        self._arrived = arrived

    def publish(self, events: list[Event]) -> None:
        for event in events:
            self._push(event)
        log_channel_events(events)

    def announce(self, kind: str, **more: object) -> None:
        """An event of the connection and not of a sample: stamped with the present time."""
        sample = self._history.n_samples
        text = encode_event(Event(kind, sample, sample), **more)
        self.outputs.events.push_text(text, pylsl.local_clock())

    def notice(self, message: str) -> None:
        logger.warning(printable(message))
        self.announce("notice", message=message)

    def interrupt(self, dropped: int = 0) -> None:
        """The next sample does not follow the last: `dropped` are known to be missing."""
        self.check_gaps(final=True)
        self._gaps.restart()
        for watch in self._rates:
            watch.restart()
        if dropped:
            self._report_gap(self._history.n_samples, dropped)

    def check_gaps(self, final: bool = False) -> None:
        for gap in self._gaps.check(final):
            self._report_gap(*gap)

    def report(self) -> LiveStatus:
        """Look the stamps over, and send one sample of the quality stream."""
        if (now := time.perf_counter()) >= self._next_gap_check:
            self._next_gap_check = now + _GAP_CHECK_SECONDS
            self.check_gaps()
        self._check_rate()
        state, lag = "source lost" if self.is_lost else "waiting", self.lag
        if (cleaner := self.pipeline.cleaner) is None:
            return LiveStatus(state, lag.take(), self.lost_samples)
        self._follow(cleaner)
        cleaning = self.pipeline.status()
        if not self.has_source:
            cleaning = _unusable(cleaning, "no_source")
        else:
            state = "warming up" if cleaning.warming_up else "cleaning"
            cleaning = _unusable(cleaning, "lag") if lag.is_behind else cleaning
        self._check_signal_loss(cleaning.signal_loss, cleaner.settings.projector)
        status = LiveStatus(
            state,
            lag.take(),
            self.lost_samples,
            self.pipeline.n_samples,
            self._sensors,
            self._scales,
            self._stages,
            cleaning,
            *self.recording,
        )
        self.outputs.report(status)
        return status

    def finish(self, status: LiveStatus, failure: BaseException | None) -> None:
        """The last words of a run."""
        self.outputs.report(status)
        if failure is None:
            self.announce("run_end", reason="stopped", message="The run was stopped.")
        else:
            cause = failure if isinstance(failure, InputError) else type(failure).__name__
            self.announce("run_end", reason="failed", message=f"The run has failed: {cause}")

    def _check_signal_loss(self, shares: dict[str, float], projector: str) -> None:
        """Said once for each channel, and in one line for all that are new."""
        new = {name: share for name, share in shares.items() if name not in self._losing}
        if not new or (now := time.perf_counter()) < self._next_loss_log:
            return
        self._next_loss_log = now + _LOSS_LOG_SECONDS
        self._losing |= new.keys()
        worst, message = max(new, key=new.__getitem__), signal_loss_warning(new, projector)
        logger.warning(printable(message))
        self.announce("signal_loss", channel=worst, share=round(new[worst], 3), message=message)

    def _follow(self, cleaner: Cleaner) -> None:
        """Keep up with the pipeline's understanding of the stream, and say what has changed."""
        pipeline = self.pipeline
        assert pipeline.layout is not None
        if cleaner is not self._cleaner:
            self._cleaner, self._sensors = cleaner, tuple(cleaner.sensors)
            described = self.outputs.describe(pipeline.header, cleaner)
            self._stages = self._stages or described.stages
            scaled = zip(cleaner.roles.items(), pipeline.layout.scales.tolist(), strict=True)
            self._scales = {name: scale for (name, role), scale in scaled if role != "passed"}
        is_new = pipeline.is_settled and not self._is_introduced
        self._is_introduced = pipeline.is_settled
        for note in pipeline.notes[self._n_notes :]:
            self.notice(note)
        self._n_notes = len(pipeline.notes)
        stages = tuple(cleaner.stages)
        for stage in stages:
            has_changed = stage not in self._stages
            if has_changed:
                self.announce("stage", **stage._asdict())
            if has_changed or is_new:
                switch = "on" if stage.active else "off"
                logger.info(printable(f"  {stage.name}: {switch}, {stage.detail}"))
        self._stages = stages

    def _check_rate(self) -> None:
        if not (n_samples := self._history.n_samples):
            return
        times = self._history.at(n_samples - 1), self._arrived
        for watch, now, cause in zip(self._rates, times, ("are stamped", "arrive"), strict=False):
            if rate := watch.wrong_rate(n_samples, now, self.lost_samples):
                self._rates = []  # One warning is enough.
                self.notice(
                    f"Samples {cause} at {rate:.4g} Hz, but the declared rate is "
                    f"{self.pipeline.sfreq:g} Hz. Unless packets are being lost, or this is a "
                    "replay at another speed, give the true rate with --sfreq."
                )
                return

    def _report_gap(self, sample: int, lost: int) -> None:
        self.lost_samples += lost
        self._push(Event("gap", sample, self._history.n_samples), lost=lost)
        if (now := time.perf_counter()) >= self._next_gap_log:
            self._next_gap_log = now + _GAP_LOG_SECONDS
            logger.warning(f"A gap of {lost} samples; {self.lost_samples} are lost so far.")

    def _push(self, event: Event, **more: object) -> None:
        self.outputs.events.push_text(encode_event(event, **more), self.stamp_of(event.sample))
