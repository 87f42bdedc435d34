"""Finding streams. Names are compared in Python and never enter a query, so any name is safe."""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import pylsl
from pylsl.lib import fmt2string

from streamclean.channels.header import OWN_PREFIX
from streamclean.errors import InputError, printable, suggestion

LOOK_UP_SECONDS = 1.0
# liblsl asks its known peers half a second after it asks the network.
SETTLE_SECONDS = 0.7
FORGET_SECONDS = 4.0  # after which a `Watcher` drops a stream that no longer answers

_BRAIN_TYPE = re.compile(r"eeg|meg|exg|ecog|opm|^(mag|grad)$", re.IGNORECASE)
_VAGUE_TYPES = {"", "data", "raw", "signal", "signals", "mixed"}
_LEAD_TYPES = {"ecg", "ekg", "eog"}


@dataclass(frozen=True)
class Stream:
    """What a look-up tells of a stream. The channels are in its header: see `inlet.Inlet`."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str  # new for each outlet, even if all else stays
    n_channels: int
    sfreq: float  # 0 if irregular
    format: str  # float32, double64, int16, string...
    info: pylsl.StreamInfo = field(compare=False, repr=False)  # to make an inlet from

    @property
    def is_ours(self) -> bool:
        """Whether this is an output of `streamclean run`."""
        return self.source_id.startswith(OWN_PREFIX)

    @property
    def holds_markers(self) -> bool:
        return self.format in ("string", "undefined") or self.type.lower().startswith("marker")

    def __str__(self) -> str:
        return printable(
            f"{self.name!r} (type {self.type!r}, {self.n_channels} channels at {self.sfreq:g} Hz, "
            f"source id {self.source_id!r}, host {self.host!r})"
        )


@dataclass(frozen=True)
class Wanted:
    """Which stream is meant; `None` leaves a property open."""

    name: str | None = None
    type: str | None = None
    source_id: str | None = None
    host: str | None = None

    def matches(self, stream: Stream) -> bool:
        return (
            self.name in (None, stream.name)
            and self.source_id in (None, stream.source_id)
            and (self.type is None or self.type.lower() == stream.type.lower())
            and (self.host is None or self.host.lower() == stream.host.lower())
        )

    def __str__(self) -> str:
        given = [f"{key.replace('_', ' ')} {value!r}" for key, value in vars(self).items() if value]
        return printable(f"stream with {', '.join(given)}" if given else "EEG or MEG stream")


class Watcher:
    """Looks for streams in the background, so that asking never blocks. Close it when done."""

    def __init__(self) -> None:
        self._resolver: pylsl.ContinuousResolver | None = pylsl.ContinuousResolver(
            forget_after=FORGET_SECONDS
        )
        self.started = time.monotonic()

    def streams(self) -> list[Stream]:
        """The streams heard from in the last few seconds; some may have gone since."""
        return _described(self._resolver.results() if self._resolver else [])

    def close(self) -> None:
        self._resolver = None


def list_streams(seconds: float = LOOK_UP_SECONDS) -> list[Stream]:
    """Every stream that answers within `seconds`, by name."""
    return _described(pylsl.resolve_streams(seconds))


def find_source(wanted: Wanted, seconds: float = LOOK_UP_SECONDS) -> Stream:
    """The one signal stream that is `wanted`, or an `InputError` that says what there is."""
    streams = list_streams(seconds)
    if source := choose_source(streams, wanted):
        return source
    raise InputError(f"There is no {wanted}; {hint(streams, wanted)}")


def find_output(wanted: Wanted, seconds: float = 10.0) -> Stream:
    """The newest output of `run` that is `wanted`, as soon as one answers."""
    watcher = Watcher()
    try:
        while time.monotonic() < watcher.started + seconds:
            if found := [s for s in watcher.streams() if s.is_ours and wanted.matches(s)]:
                return max(found, key=lambda stream: stream.info.created_at())
            time.sleep(0.02)
    finally:
        watcher.close()
    raise InputError(f"There is no {wanted}; start `streamclean run`.")


def hint(streams: Iterable[Stream], wanted: Wanted) -> str:
    """What to try when none of `streams` is the `wanted` one."""
    others = [s for s in streams if not s.is_ours and not s.holds_markers]
    if namesakes := [s for s in others if s.name == wanted.name]:
        return f"that name belongs to {'; '.join(map(str, namesakes))}."
    if others:
        return printable(suggestion(wanted.name or "", [s.name for s in others]))
    return "start the amplifier's LSL app, or `streamclean replay FILE`."


def choose_source(streams: Iterable[Stream], wanted: Wanted) -> Stream | None:
    """The stream to clean; `None` if it is not there yet; `InputError` if the user must decide."""
    matching = [stream for stream in streams if wanted.matches(stream)]
    signals = [s for s in matching if not s.is_ours and not s.holds_markers]
    if matching and not signals and wanted.name is not None:
        if matching[0].is_ours:
            raise InputError(f"{matching[0]} is streamclean's own output; name its source.")
        raise InputError(f"{matching[0]} carries markers, not a signal; name the EEG or MEG one.")
    if wanted.name is None and wanted.type is None and wanted.source_id is None:
        signals = [s for s in signals if _likelihood(s) >= 2]
    if not signals:
        return None
    # A Muse's EEG shares name and source id with its motion streams: the type decides. Streams
    # with different names that may each be EEG are for the user to choose between.
    best = max(map(_likelihood, signals))
    names = {s.name for s in signals if _likelihood(s) == best}
    candidates = [s for s in signals if _likelihood(s) == best or s.name not in names]
    if len(candidates) > 1:
        raise InputError(
            f"{len(candidates)} streams fit: {'; '.join(map(str, candidates))}. "
            f"{_telling_apart(candidates)}."
        )
    return candidates[0]


def _likelihood(stream: Stream) -> int:
    """How surely the type promises something to clean: 3 for EEG or MEG, down to 0."""
    kind = stream.type.strip().lower()
    if _BRAIN_TYPE.search(kind) and not re.search("quality|imped|power|marker", kind):
        return 3
    return 2 if kind in _VAGUE_TYPES else 1 if kind in _LEAD_TYPES else 0


def _telling_apart(streams: list[Stream]) -> str:
    ways = {
        "name": "its name",
        "type": "--type",
        "source_id": "--source-id",
        "host": "--source-host",
    }
    useful = [way for key, way in ways.items() if len({getattr(s, key) for s in streams}) > 1]
    return f"Choose one with {' or '.join(useful)}" if useful else "Stop or rename all but one"


def _described(infos: list[pylsl.StreamInfo]) -> list[Stream]:
    streams = [
        Stream(
            info.name(),
            info.type(),
            info.source_id(),
            info.hostname(),
            info.uid(),
            info.channel_count(),
            info.nominal_srate(),
            fmt2string[info.channel_format()],
            info,
        )
        for info in infos
    ]
    return sorted(streams, key=lambda s: (s.name, s.type, s.host, s.source_id))
