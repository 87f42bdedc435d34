"""The monitor's side of LSL: follows a cleaner's three streams, and the raw one behind them."""

import threading
import time
from typing import Any

from streamclean.errors import InputError
from streamclean.lsl.bands import BandsLayout
from streamclean.lsl.discovery import Stream, Watcher
from streamclean.lsl.quality import QualityLayout
from streamclean.monitor.band_history import BandHistory
from streamclean.monitor.links import SignalLink, TextLink
from streamclean.monitor.session import Session, shown_channels
from streamclean.monitor.verdict import Verdict, stopped
from streamclean.wording import a_few

_PULL_SECONDS = 0.03
_LOOK_SECONDS = 0.25
# The quality stream speaks ten times a second, but not while the cleaner connects to a source.
_SILENT_SECONDS = 1.0
_SILENT_WAITING_SECONDS = 5.0
_FINDING_SECONDS = 10.0  # of cleaning, by when all outputs should be connected
_ROLES = {"eeg", "mag", "grad", "eog", "ecg", "passed"}
_NO_READINGS: dict[str, Any] = {
    **dict.fromkeys(("session", "pulse", "blink_rate", "lag_ms", "lost_samples")),
    **dict.fromkeys(("gated_share", "n_saccades", "frozen", "recording")),
    **{key: [] for key in ("muscle", "scores", "bads", "stages", "alerts", "journal")},
}
_SILENT = Verdict(
    "waiting",
    "bad",
    "The cleaner does not answer. Check its terminal and its machine.",
    "No answer",
)


class Feed:
    """`run` works in one thread; others hold `lock` while they read `session` or `status`.

    With a `run_id` it follows that run only, and no other of the same name.
    """

    def __init__(self, name: str, run_id: str | None = None) -> None:
        self.name, self._run_id = name, run_id
        self.lock = threading.Lock()
        self.session: Session | None = None
        self._layout: QualityLayout | None = None
        self._bands_layout: BandsLayout | None = None
        self._quality, self._clean, self._raw = SignalLink(), SignalLink(), SignalLink()
        self._bands, self._events = SignalLink(), TextLink()
        self._others = (self._clean, self._raw, self._bands, self._events)
        self._is_current = False  # whether `session` belongs to the present quality stream
        self._quality_uid = ""
        self._idle_at = time.monotonic()  # when nothing was being cleaned
        self._advice = "Looking for the streams."

    def run(self, stop: threading.Event) -> None:
        """Follow the streams until `stop` is set."""
        watcher, looked = Watcher(), time.monotonic()
        try:
            while not stop.wait(_PULL_SECONDS):
                if time.monotonic() - looked > _LOOK_SECONDS:
                    self._connect(watcher.streams())
                    looked = time.monotonic()
                with self.lock:
                    self._pull()
        finally:
            watcher.close()
            for link in (self._quality, *self._others):
                link.close()

    def status(self) -> dict[str, Any]:
        about = {"name": self.name}
        if not (session := self.session):
            return about | _NO_READINGS | Verdict("waiting", "neutral", self._advice)._asdict()
        patience = _SILENT_SECONDS if session.is_cleaning else _SILENT_WAITING_SECONDS
        if not (self._quality.stream and self._is_current):
            verdict = stopped(session.failure)
        else:
            verdict = _SILENT if self._quality.silence > patience else session.verdict()
        readings = session.readings()
        if verdict.state in ("warming_up", "cleaning"):
            readings["alerts"] += self._missing(session)
        return about | readings | verdict._asdict()

    def _missing(self, session: Session) -> list[dict[str, str]]:
        """An alert for outputs that cannot be found, or their panels would only look quiet."""
        links = {"clean": self._clean, "events": self._events}
        links |= {"bands": self._bands} if session.layout.has_bands else {}
        names = [f"{self.name}-{suffix}" for suffix, link in links.items() if not link.stream]
        if not names or time.monotonic() - self._idle_at < _FINDING_SECONDS:
            return []
        text = f"This page is without {a_few(names)}: check the firewall."
        return [{"tone": "doubtful", "text": text}]

    def _connect(self, streams: list[Stream]) -> None:
        """May block on a dead stream, so it does not hold the lock."""
        self._advice = _advice(self.name, streams)
        if self._quality.follow(streams, lambda s: self._is_output(s, "quality")):
            assert self._quality.stream is not None
            self._is_current &= self._quality.stream.uid == self._quality_uid
            self._quality_uid = self._quality.stream.uid
            for link in self._others:
                link.close()
            try:
                self._layout = _checked(QualityLayout.from_xml(self._quality.xml), self._run_id)
            except InputError:
                self._quality.give_up()
        layout, quality, session = self._layout, self._quality.stream, self.session
        if not (quality and session and self._is_current and session.is_cleaning):
            self._idle_at = time.monotonic()
        if not (layout and quality):
            return

        def is_beside(stream: Stream, suffix: str) -> bool:
            return self._is_output(stream, suffix) and stream.host == quality.host

        def is_signal(stream: Stream) -> bool:
            return stream.n_channels == len(layout.roles) and stream.format != "string"

        # Should two runs on one machine share a name, each made its streams at about one time.
        born = quality.info.created_at()
        streams = sorted(streams, key=lambda stream: abs(stream.info.created_at() - born))
        self._events.follow(streams, lambda s: is_beside(s, "events") and s.format == "string")
        # `run` and `replay` can wait for their first client, and the monitor must not be that one.
        if not (session and self._is_current) or session.quality.state == "waiting":
            return
        self._clean.follow(streams, lambda s: is_beside(s, "clean") and is_signal(s))
        if layout.has_bands and self._bands.follow(streams, lambda s: is_beside(s, "bands")):
            try:
                self._bands_layout = BandsLayout.from_xml(self._bands.xml)
            except InputError:
                self._bands.give_up()
        if session.is_cleaning:
            source = _source_among([s for s in streams if is_signal(s)], session)
            if source and self._raw.stream not in (None, source):
                self._raw.close()
            self._raw.follow(streams, lambda stream: stream == source)

    def _is_output(self, stream: Stream, suffix: str) -> bool:
        return stream.is_ours and stream.name == f"{self.name}-{suffix}"

    def _pull(self) -> None:
        if self._layout and (chunk := self._quality.pull()):
            for sample, stamp in zip(*chunk, strict=True):
                quality, session = self._layout.decode(sample), self.session
                if not (session and self._is_current and session.names == shown_channels(quality)):
                    session = self.session = Session(self._layout, quality)
                    self._is_current = True
                session.add_quality(quality, float(stamp))
        if not (self.session and self._is_current):
            return
        # Clean first: the raw samples that it came from have then arrived too.
        if chunk := self._clean.pull():
            self.session.add_clean(*chunk)
        if chunk := self._raw.pull():
            self.session.add_raw(*chunk)
        if self._bands_layout and (chunk := self._bands.pull()):
            if not (self.session.bands and self.session.bands.layout == self._bands_layout):
                self.session.bands = BandHistory(self._bands_layout)
            self.session.bands.add(*chunk)
        for text, stamp in self._events.pull(self._quality.offset):
            self.session.add_event(text, stamp)
        self.session.advance(wait_for_raw=self._raw.stream is not None)


def _source_among(streams: list[Stream], session: Session) -> Stream | None:
    """The stream that is being cleaned. In doubt none, as a namesake is another person's."""
    source = session.layout.source
    namesakes = [
        stream
        for stream in streams
        if all(getattr(stream, key) == source.get(key) for key in ("name", "type", "host"))
    ]
    # The uid is out of date if the source came back before the monitor joined.
    for fitting in (
        [stream for stream in streams if stream.uid == session.source_uid],
        [stream for stream in namesakes if stream.source_id == source.get("source_id")],
        namesakes,
    ):
        if len(fitting) == 1:
            return fitting[0]
    return None


def _checked(layout: QualityLayout, run_id: str | None) -> QualityLayout:
    if run_id not in (None, layout.run_id):
        raise InputError("The quality stream is another run's.")
    if not (1 <= layout.sfreq <= 1e6 and set(layout.roles.values()) <= _ROLES):
        raise InputError("The quality stream describes a source that cannot be shown.")
    return layout


def _advice(name: str, streams: list[Stream]) -> str:
    """Why there is nothing to show yet."""
    qualities = [s.name for s in streams if s.is_ours and s.name.endswith("-quality")]
    cleaned = [quality.removesuffix("-quality") for quality in qualities]
    if name in cleaned:
        return "Connecting. If this lasts, check the firewall, and that both run one version."
    if any(stream.name == name and not stream.is_ours for stream in streams):
        return f"{name} is streaming, but nothing cleans it. Start “streamclean run”."
    if cleaned:
        return f"No stream is named {name}. Being cleaned now: {', '.join(cleaned[:4])}."
    return f"No stream is named {name} yet. Start the amplifier, then “streamclean run”."
