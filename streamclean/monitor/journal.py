"""The events that an operator reads, as lines: markers, commands, and what went wrong."""

import time
from collections import deque
from typing import Any

_MAX_LINES = 60
_LONGEST = 300  # characters of a line
_COMMANDS = {
    "mark_bad": "{channel} marked bad",
    "mark_good": "{channel} marked good",
    "freeze": "Frozen",
    "unfreeze": "Unfrozen",
    "reset": "Learning anew",
}
# By kind of event: the tone, and the words, with the event's fields filled in.
_LINES = {
    "marker": ("marker", "{text}"),
    "bad_channel": ("bad", "{channel} is bad: {reason}"),
    "good_channel": ("good", "{channel} is good again"),
    "source_lost": ("bad", "Source lost: it has {reason}"),
    "source_back": ("good", "Source back after {seconds:.1f} s"),
    "ecg_lost": ("doubtful", "ECG stream lost"),
    "ecg_back": ("good", "ECG stream back"),
    "notice": ("doubtful", "{message}"),
    "recording": ("neutral", "{message}"),
    "profile_saved": ("neutral", "{message}"),
    "run_end": ("neutral", "{message}"),
}


class Journal:
    """The last lines since the monitor joined, the newest first."""

    def __init__(self) -> None:
        self.lines: deque[dict[str, Any]] = deque(maxlen=_MAX_LINES)

    def add(self, event: dict[str, Any]) -> str:
        """Gives the event's line, or "" if it has none."""
        if event["kind"] == "command":
            tone, words = "command", _COMMANDS.get(event["reason"], "")
        elif event["kind"] == "bad_channel" and event["reason"] == "marked":
            return ""  # Its command has said so.
        else:
            tone, words = _LINES.get(event["kind"], ("", ""))
        if text := words.format_map(event)[:_LONGEST]:
            self.lines.appendleft({"time": time.time(), "tone": tone, "text": text})
        return text
