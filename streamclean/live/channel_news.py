"""What the operator is told about single channels."""

import logging
from collections import defaultdict

from streamclean.errors import printable
from streamclean.online.results import Event
from streamclean.wording import WARNING_ADVICE, a_few

logger = logging.getLogger("streamclean")


def log_channel_events(events: list[Event]) -> None:
    """Warnings that start together share a line: a poor ground gives one to every electrode."""
    warned = defaultdict(list)
    for kind, _, _, channel, reason in events:
        if kind == "bad_channel" and reason != "marked":  # A mark is the operator's own doing.
            logger.warning(printable(f"{channel} is bad: {reason}."))
        elif kind == "good_channel":
            logger.info(printable(f"{channel} is good again."))
        elif kind in ("electrode_warning", "electrode_ok"):
            warned[kind, str(reason)].append(str(channel))
    for (kind, why), names in warned.items():
        if kind == "electrode_ok":
            logger.info(printable(f"{a_few(names)}: the warning ({why}) has ended."))
        else:
            logger.warning(printable(f"Check {a_few(names)} ({why}). {WARNING_ADVICE[why]}"))
