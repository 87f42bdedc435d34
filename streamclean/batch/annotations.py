"""Events as spans of samples, and as the annotations of a cleaned recording."""

from collections.abc import Iterable, Iterator

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.files.lazy_raw import copy_annotations
from streamclean.online.handover import ENDS
from streamclean.online.results import Event

_TEXTS = {
    "blink": "blink",
    "saccade": "saccade",
    "heartbeat": "heartbeat",
    "muscle_start": "BAD_muscle",
    "dropout_start": "BAD_dropout",
    # Not BAD_: MNE would drop these epochs from every channel.
    "bad_channel": "channel_failure",
}
_PREFIXES = {"all": "", "bad": "BAD_", "none": None}  # of the annotations that each choice adds


def check_choice(annotations: str) -> None:
    if not isinstance(annotations, str) or annotations not in _PREFIXES:
        raise InputError(f"annotations is {annotations!r}; expected 'all', 'bad' or 'none'.")


def annotate(
    cleaned: mne.io.BaseRaw, source: mne.io.BaseRaw, events: Iterable[Event], choice: str = "all"
) -> list[str]:
    """Give `cleaned` the annotations of `source`, and the chosen ones of ours. Returns notes."""
    copy_annotations(source, cleaned)
    if (prefix := _PREFIXES[choice]) is None:
        return []
    taken = set(source.annotations.description)
    starts, stops, texts, channels = [], [], [], []
    for event, stop in spans(events, cleaned.n_times):
        if (text := _TEXTS.get(event.kind)) is None or not text.startswith(prefix):
            continue
        text += f"/{event.reason}" if event.reason else ""
        starts.append(max(event.sample, 0))
        stops.append(max(stop, 0))
        # Someone's own `blink` marks must stay distinguishable from ours.
        texts.append(f"{text}/streamclean" if text in taken else text)
        channels.append([event.channel] if event.kind == "bad_channel" else [])
    sfreq = cleaned.info["sfreq"]
    onsets = cleaned.first_time + np.array(starts) / sfreq
    cleaned.annotations.append(onsets, np.subtract(stops, starts) / sfreq, texts, channels)
    # MNE numbers the descriptions in their sorted order.
    theirs, ours = (list(filter(is_marker, group)) for group in (taken, texts))
    if theirs and ours and min(ours) < max(theirs):
        return [
            f"Added annotations such as {min(ours)!r} change the numbers that MNE's "
            "events_from_annotations gives to yours: give it event_id, or use --annotations bad."
        ]
    return []


def is_marker(description: str) -> bool:
    """Whether MNE makes an event of such an annotation."""
    return not description.lower().startswith(("bad", "edge"))


def spans(events: Iterable[Event], n_times: int) -> Iterator[tuple[Event, int]]:
    """Each instant or start of a span, with the sample at which it ends."""
    endings = set(ENDS.values())
    started: dict[tuple[str, str | None, str | None], Event] = {}
    for event in events:
        if event.kind not in ENDS and event.kind not in endings:
            yield event, event.sample
            continue
        # An electrode can have several warnings at once; a bad channel has one reason at a time.
        reason = event.reason if event.kind.startswith("electrode") else None
        key = ENDS.get(event.kind, event.kind), event.channel, reason
        if start := started.pop(key, None):
            yield start, max(event.sample, start.sample)
        if event.kind in ENDS:
            started[key] = event
    for start in started.values():
        yield start, n_times
