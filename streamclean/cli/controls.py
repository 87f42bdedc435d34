"""The buttons of the monitor page, as commands to a `LiveCleaner`."""

import logging
import time
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from streamclean.cli.options import ProfileFiles
from streamclean.errors import printable

if TYPE_CHECKING:
    from streamclean.live.live_cleaner import LiveCleaner

logger = logging.getLogger("streamclean")


class Controls:
    """No path comes from the page: profiles go to `--save-profile`, or beside the recording."""

    def __init__(
        self, live: "LiveCleaner", profiles: ProfileFiles, record: Path | None = None
    ) -> None:
        self.has_saved = False  # to `--save-profile`, which is therefore ours to replace
        self._live, self._profiles, self._record = live, profiles, record

    def obey(self, command: str, text: str) -> str:
        """Carry out one of `monitor.pipe.COMMANDS`, and say what was done."""
        live = self._live
        match command:
            case "mark_bad":
                said = f"Marked {live.mark_bad(text).channel} as bad."
            case "mark_good":
                said = f"Marked {live.mark_good(text).channel} as good."
            case "freeze":
                live.freeze()
                said = "Frozen: what has been learned stays as it is."
            case "unfreeze":
                live.freeze(False)
                said = "Learning goes on."
            case "reset":
                live.reset()
                said = "Learning starts anew."
            case "marker":
                live.add_marker(text)
                said = f"Added the marker {text!r}."
            case "save_profile":
                said = f"Saved the profile to {self._save_profile()}."
            case _:
                raise ValueError(f"unknown command {command!r}")
        logger.info(printable(said))
        return said

    def _save_profile(self) -> Path:
        if target := self._profiles.profile_target:
            self._live.save_profile(target, self._profiles.overwrite or self.has_saved)
            self.has_saved = True
            return target
        stem = self._record.with_suffix("") if self._record else "streamclean"
        stem = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
        names = (Path(f"{stem}{f'-{n}' * (n > 1)}.profile") for n in count(1))
        self._live.save_profile(path := next(name for name in names if not name.exists()))
        return path
