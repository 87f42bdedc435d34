"""All that was asked of one run."""

import secrets
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from streamclean.errors import InputError
from streamclean.feedback.bands import Bands
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.channels.layout import Overrides
    from streamclean.online.profile import Profile


@dataclass(frozen=True)
class Choices:
    """The arguments of `LiveCleaner` that last for the whole run."""

    settings: Settings
    overrides: "Overrides"
    profile: "Profile | None"
    output_name: str | None
    wait_for_client: bool
    record_name: str  # of the file, without its folder; empty if there is none
    markers: tuple[str, ...]
    bands: Bands | None
    ecg_stream: str | None
    run_id: str = field(default_factory=lambda: secrets.token_hex(8))

    def __post_init__(self) -> None:
        named = [("--markers", name) for name in self.markers]
        named += [] if self.ecg_stream is None else [("--ecg-stream", self.ecg_stream)]
        for flag, name in named:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"{flag} is {name!r}; expected a name from `streamclean list`.")
        if self.ecg_stream and not self.settings.heartbeats:
            raise InputError("--ecg-stream is for finding heartbeats; drop --no-heartbeats.")
