"""All that was asked of one run."""

import secrets
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.channels.layout import Overrides
    from streamclean.online.profile import Profile


@dataclass(frozen=True)
class Choices:
    """The arguments of `LiveCleaner`, checked."""

    settings: Settings
    overrides: "Overrides"
    profile: "Profile | None"
    output_name: str | None
    wait_for_client: bool
    run_id: str = field(default_factory=lambda: secrets.token_hex(8))
