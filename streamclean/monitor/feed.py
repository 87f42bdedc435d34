"""The monitor's side of LSL: follows a cleaner's three streams, and the raw one behind them."""

import threading
import time
from typing import Any

from streamclean.errors import InputError
from streamclean.lsl.discovery import Stream, Watcher
from streamclean.lsl.quality import QualityLayout
from streamclean.monitor.links import SignalLink, TextLink
from streamclean.monitor.session import Session, shown_channels
from streamclean.monitor.verdict import Verdict, judge

_PULL_SECONDS = 0.03
_LOOK_SECONDS = 0.25
_SILENT_SECONDS = 3.0  # of a quality stream that should speak ten times a second
_ROLES = {"eeg", "mag", "grad", "eog", "ecg", "passed"}
_NO_READINGS: dict[str, Any] = dict.fromkeys(
    ("session", "pulse", "blink_rate", "lag_ms", "lost_samples")
) | {key: [] for key in ("muscle", "scores", "bads", "stages")}


class Feed:
    """`run` works in one thread; others hold `lock` while they read `session` or `status`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lock = threading.Lock()
        self.session: Session | None = None
        self._layout: QualityLayout | None = None
        self._quality, self._clean, self._raw = SignalLink(), SignalLink(), SignalLink()
        self._events = TextLink()
        self._is_current = False  # whether `session` belongs to the present quality stream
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
            for link in (self._quality, self._clean, self._raw, self._events):
                link.close()

    def status(self) -> dict[str, Any]:
        if not self.session:
            return {"name": self.name} | _NO_READINGS | self._waiting("neutral", self._advice)
        if not (self._quality.stream and self._is_current):
            verdict = self._waiting("bad", "The cleaner has stopped: nothing is being cleaned.")
        elif self._quality.silence > _SILENT_SECONDS:
            verdict = self._waiting("bad", "The cleaner does not answer. Check its machine.")
        else:
            source = self.session.layout.source.get("name", self.name)
            verdict = judge(self.session.quality, source)._asdict()
        return {"name": self.name} | self.session.readings() | verdict

    @staticmethod
    def _waiting(tone: str, detail: str) -> dict[str, Any]:
        return Verdict("waiting", tone, detail)._asdict()

    def _connect(self, streams: list[Stream]) -> None:
        """May block on a dead stream, so it does not hold the lock."""
        self._advice = _advice(self.name, streams)
        if self._quality.follow(streams, lambda s: self._is_output(s, "quality")):
            self._is_current = False
            for link in (self._clean, self._raw, self._events):
                link.close()
            try:
                self._layout = _checked(QualityLayout.from_xml(self._quality.xml))
            except InputError:
                self._quality.give_up()
        layout, quality = self._layout, self._quality.stream
        if not (layout and quality):
            return

        def is_beside(stream: Stream, suffix: str) -> bool:
            return self._is_output(stream, suffix) and stream.host == quality.host

        def is_signal(stream: Stream) -> bool:
            return stream.n_channels == len(layout.roles) and stream.format != "string"

        def is_source(stream: Stream) -> bool:
            named = all(getattr(stream, key) == layout.source.get(key) for key in ("name", "type"))
            return named and is_signal(stream) and not stream.is_ours

        self._events.follow(streams, lambda s: is_beside(s, "events") and s.format == "string")
        # `run` and `replay` can wait for their first client, and the monitor must not be that one.
        if not (self.session and self._is_current) or self.session.quality.state == "waiting":
            return
        self._clean.follow(streams, lambda s: is_beside(s, "clean") and is_signal(s))
        # Some devices take a new source id at each start, so it only ranks the candidates.
        ranked = sorted(
            streams,
            key=lambda s: [getattr(s, k) != layout.source.get(k) for k in ("source_id", "host")],
        )
        self._raw.follow(ranked, is_source)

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
        for text, stamp in self._events.pull(self._quality.offset):
            self.session.add_event(text, stamp)
        self.session.advance(wait_for_raw=self._raw.stream is not None)


def _checked(layout: QualityLayout) -> QualityLayout:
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
