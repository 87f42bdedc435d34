"""`streamclean run`, from Python."""

import os
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from streamclean.live.choices import Choices
from streamclean.live.waiting import Search
from streamclean.lsl.background import Background
from streamclean.lsl.discovery import Wanted
from streamclean.lsl.quality import LiveStatus
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    import mne

    from streamclean.online.cleaner import Cleaner
    from streamclean.online.profile import Profile


class LiveCleaner(Background):
    """Cleans an LSL stream into `NAME-clean`, `NAME-events` and `NAME-quality`, in a thread.

        with LiveCleaner("MyAmplifier") as live:
            live.wait_until_connected()
            ...

    It waits for the source, and for its return if it is lost. Without a `name` it takes the only
    EEG or MEG stream; `type`, `source_id` and `host` tell namesakes apart. `labels`, `unit`,
    `sfreq` and `info` override the header, as the flags of those names do. `output_name` replaces
    `NAME`. With `wait_for_client`, the source is not read until `NAME-clean` has a client.
    """

    def __init__(
        self,
        name: str | None = None,
        settings: Settings | None = None,
        profile: "Profile | None" = None,
        *,
        type: str | None = None,
        source_id: str | None = None,
        host: str | None = None,
        labels: Sequence[str] | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        info: "str | os.PathLike[str] | mne.Info | None" = None,
        output_name: str | None = None,
        wait_for_client: bool = False,
    ) -> None:
        # The look-up runs while MNE and Numba load.
        search = Search(Wanted(name, type, source_id, host))
        from streamclean.channels.layout import Overrides
        from streamclean.live.session import Session

        overrides = Overrides(labels, unit, sfreq, info)
        choices = Choices(settings or Settings(), overrides, profile, output_name, wait_for_client)
        self._session = Session(search, choices)
        self._connected = threading.Event()
        super().__init__(self._session.stopping)

    def wait_until_connected(self, timeout: float | None = None) -> bool:
        """Wait until the source is being read; false if `timeout` s pass first."""
        return self._wait_for(self._connected.is_set, timeout, step=0.01)

    def status(self) -> LiveStatus:
        """The state at the last sample of the quality stream."""
        return self._session.status

    @property
    def output_name(self) -> str | None:
        """What the names of the three streams start with, once they are up."""
        outputs = self._session.outputs
        return outputs.name if outputs else None

    @property
    def cleaner(self) -> "Cleaner | None":
        """The `Cleaner`, once there is a source. Read its `profile()` and `projs` after `stop`."""
        pipeline = self._session.pipeline
        return pipeline.cleaner if pipeline else None

    def _work(self) -> None:
        self._session.run(self._connected.set)
