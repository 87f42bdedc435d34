"""`streamclean run`, from Python."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pylsl

from streamclean.errors import InputError
from streamclean.feedback.bands import Bands
from streamclean.live.choices import Choices
from streamclean.live.waiting import Search
from streamclean.lsl.background import Background
from streamclean.lsl.discovery import Wanted
from streamclean.lsl.quality import LiveStatus
from streamclean.online.results import Event
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    import mne

    from streamclean.feedback.osc import OscSender
    from streamclean.live.reporter import Reporter
    from streamclean.live.rider import Rider
    from streamclean.online.cleaner import Cleaner
    from streamclean.online.profile import Profile
    from streamclean.recording.recorder import Recorder

Result = TypeVar("Result")


class LiveCleaner(Background):
    """Cleans an LSL stream into `NAME-clean`, `NAME-events` and `NAME-quality`, in a thread.

        with LiveCleaner("MyAmplifier") as live:
            live.wait_until_connected()
            ...

    It waits for the source, and for its return if it is lost. Without a `name` it takes the only
    EEG or MEG stream; `type`, `source_id` and `host` tell namesakes apart. `output_name` replaces
    `NAME`. With `wait_for_client`, the source is not read until `NAME-clean` has a client.
    `bands` is what `BandPower` takes. The other arguments are the flags of `run` with those names.

    The commands may be called from any thread. Each waits until the run has taken it, and returns
    its event, whose `sample` is where it takes effect.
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
        record: str | os.PathLike[str] | None = None,
        markers: str | Sequence[str] | None = None,
        bands: Bands | Mapping[str, Sequence[float]] | str | Sequence[str] | None = None,
        osc: str | None = None,
        ecg_stream: str | None = None,
    ) -> None:
        # The look-up runs while MNE and Numba load.
        search = Search(Wanted(name, type, source_id, host))
        from streamclean.channels.layout import Overrides
        from streamclean.live.session import Session

        if not isinstance(bands, Bands) and (bands is not None or osc is not None):
            bands = Bands(bands)
        choices = Choices(
            settings or Settings(),
            Overrides(labels, unit, sfreq, info),
            profile,
            output_name,
            wait_for_client,
            "" if record is None else Path(record).name,
            tuple(dict.fromkeys([markers] if isinstance(markers, str) else markers or ())),
            bands,
            ecg_stream,
        )
        self.run_id = choices.run_id  # as in the headers of its streams
        sender, self._recorder = _opened(osc, record)
        riders = _riders(choices, sender, self._recorder)
        self._session = Session(search, choices, riders, self._recorder)
        self._connected = threading.Event()
        super().__init__(self._session.stopping)

    def wait_until_connected(self, timeout: float | None = None) -> bool:
        """Wait until the source is being read; false if `timeout` s pass first."""
        return self._wait_for(self._connected.is_set, timeout, step=0.01)

    def stop(self) -> None:
        """Send what is held, close the streams and the recording. Raises what went wrong."""
        if self._thread.ident is None:  # never started
            self._session.end(None)
        super().stop()

    def status(self) -> LiveStatus:
        """The state at the last sample of the quality stream."""
        return self._session.status

    @property
    def output_name(self) -> str | None:
        """What the names of the streams start with, once they are up."""
        reporter = self._session.reporter
        return reporter.outputs.name if reporter else None

    @property
    def cleaner(self) -> "Cleaner | None":
        """The `Cleaner`, once there is a source. Read its `profile()` and `projs` after `stop`."""
        reporter = self._session.reporter
        return reporter.pipeline.cleaner if reporter else None

    def mark_bad(self, name: str) -> Event:
        """Treat a channel as bad until `mark_good`."""
        return self._command(lambda cleaner: cleaner.mark_bad(name))

    def mark_good(self, name: str) -> Event:
        """Take a mark off a channel, or overrule the check that calls it noisy or unpredictable."""
        return self._command(lambda cleaner: cleaner.mark_good(name))

    def freeze(self, on: bool = True) -> Event:
        """Keep what has been learned as it is; with `on=False`, go on learning."""
        return self._command(lambda cleaner: cleaner.freeze(on))

    def reset(self) -> Event:
        """Forget what has been learned, a profile included, and learn anew."""
        return self._command(lambda cleaner: cleaner.reset())

    def add_marker(self, text: str) -> Event:
        """Put `text` on `NAME-events` and into the recording, at this moment."""
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"The marker is {text!r}; expected some text.")

        def mark(reporter: "Reporter", _: "Cleaner") -> Event:
            stamp = reporter.present()
            if self._recorder:
                self._recorder.mark(text, stamp)
            return reporter.mark(text, None, stamp, None)

        return self._ask(mark)

    def profile(self) -> "Profile":
        """What has been learned so far. It works after the end too, and after a failure."""
        return self._ask(lambda _, cleaner: cleaner.profile(), after_end=True)

    def save_profile(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write `profile()` to a file. The caller waits for the disk; the cleaning does not."""
        from streamclean.files.profile import write_profile

        write_profile(path, self.profile(), overwrite=overwrite)

        def tell(reporter: "Reporter", _: "Cleaner") -> None:
            if self.status().state != "ended":
                message = f"Saved the profile to {Path(path).name}."
                reporter.announce("profile_saved", message=message)

        self._ask(tell, after_end=True)

    def _command(self, give: Callable[["Cleaner"], Event]) -> Event:
        def given(reporter: "Reporter", cleaner: "Cleaner") -> Event:
            event, first = give(cleaner), reporter.pipeline.first_sample
            return event._replace(sample=first + event.sample, reported=first + event.reported)

        return self._ask(given)

    def _ask(
        self, request: Callable[["Reporter", "Cleaner"], Result], after_end: bool = False
    ) -> Result:
        def checked() -> Result:
            if self.status().state == "ended" and not (after_end and self.cleaner):
                raise InputError("The run has ended.")
            if not ((reporter := self._session.reporter) and self.cleaner):
                raise InputError("There is no source yet; wait until its samples come.")
            return request(reporter, self.cleaner)

        return self._session.inbox.ask(checked)

    def _work(self) -> None:
        self._session.run(self._connected.set)


def _opened(
    osc: str | None, record: str | os.PathLike[str] | None
) -> tuple["OscSender | None", "Recorder | None"]:
    """The file comes last, so that no other mistake leaves an empty one behind."""
    sender = None
    if osc is not None:
        from streamclean.feedback.osc import OscSender

        sender = OscSender(osc)
    if record is None:
        return sender, None
    from streamclean.recording.recorder import Recorder

    try:
        return sender, Recorder(record, pylsl.local_clock)
    except InputError:
        if sender:
            sender.close()
        raise


def _riders(
    choices: Choices, sender: "OscSender | None", recorder: "Recorder | None"
) -> list["Rider"]:
    """Each is imported only if it is wanted, for a quick start."""
    riders: list[Rider] = []
    if recorder:
        from streamclean.live.taping import Taping

        riders.append(Taping(recorder, choices.overrides))
    if choices.bands:
        from streamclean.live.feedback import Feedback

        riders.append(Feedback(choices.bands, sender))
    if choices.markers:
        from streamclean.live.markers import Markers

        riders += [Markers(name, recorder) for name in choices.markers]
    if choices.ecg_stream:
        from streamclean.live.ecg_stream import EcgStream

        riders.append(EcgStream(choices.ecg_stream, recorder))
    return riders
