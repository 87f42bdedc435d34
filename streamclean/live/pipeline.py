"""A `Cleaner` fitted to a stream: its units on the way in and out, and who cleans which sample."""

from dataclasses import replace

import numpy as np

from streamclean.channels.header import Header
from streamclean.channels.labels import scalp_position
from streamclean.channels.layout import Layout, Overrides
from streamclean.errors import InputError
from streamclean.kernels.jit import Floats
from streamclean.lsl.outlet import Outlet
from streamclean.online.cleaner import Cleaner
from streamclean.online.handover import shifted
from streamclean.online.profile import Profile
from streamclean.online.results import Event, Output, Status
from streamclean.online.revision import Reviser
from streamclean.online.settings import Settings


def output_format(source_format: str) -> str:
    """The float format that holds every value of the source's."""
    return "float32" if source_format in ("float32", "int16", "int8") else "double64"


class Pipeline:
    """Cleans frames as the source sends them, and publishes them in the same units.

    A `Reviser` sees each chunk after it has gone out, and may put another `Cleaner` in charge.
    Events and the status count the stream's samples all the same. The first second is held back
    only where the header alone gives no `Cleaner`, or one that might filter a counter.
    """

    def __init__(
        self,
        header: Header,
        overrides: Overrides,
        settings: Settings,
        profile: Profile | None,
        outside_ecg: str | None = None,
    ) -> None:
        self.header, self.profile = header, profile
        self._reviser = Reviser(header, overrides, settings, profile, outside_ecg)
        self.sfreq = self._reviser.sfreq
        self.layout: Layout | None = None
        self.cleaner: Cleaner | None = None
        self.first_sample = 0  # of the stream: the Cleaner's sample 0
        self.since = 0  # of the stream: the first sample that this Cleaner published
        self._is_double = output_format(header.format) == "double64"
        self._held: list[tuple[Floats, Floats]] = []
        self._adopt()
        self._holds_back = self.layout is None or (
            _filters_output(settings) and _has_unknown_channels(self.layout)
        )

    @property
    def refusal(self) -> InputError | None:
        """Why the header alone gives no `Cleaner`; the samples may lift it."""
        return self._reviser.refusal

    @property
    def is_settled(self) -> bool:
        """Whether the first second has been judged."""
        return self._reviser.has_judged

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or revised. It only grows."""
        return self._reviser.notes

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def n_samples(self) -> int:
        """Samples of the stream that have been cleaned."""
        return self.first_sample + self.cleaner.n_samples if self.cleaner else 0

    @property
    def given(self) -> list[Event]:
        """The commands of the `Cleaner`, and the outside beats it caught up on; in its samples."""
        stint = self._reviser.stint
        return stint.cleaner.commands + stint.beats if stint else []

    def status(self) -> Status:
        """That of the `Cleaner`, which must exist."""
        assert self.cleaner is not None
        status, first = self.cleaner.status(), self.first_sample
        if not first:
            return status
        bads = {name: (reason, first + onset) for name, (reason, onset) in status.bads.items()}
        return replace(status, bads=bads)

    def feed(self, frames: Floats, stamps: Floats, offset: float, outlet: Outlet) -> list[Output]:
        """Clean and publish `frames` (n_times, n_channels), with `offset` added to the stamps."""
        reviser = self._reviser
        if reviser.is_final:
            return [self._publish(frames, stamps, offset, outlet)]
        if len(stamps) > (room := reviser.room):
            edges = [0, *range(room, len(stamps), reviser.second), len(stamps)]
            pieces = map(slice, edges, edges[1:])
            return [out for p in pieces for out in self.feed(frames[p], stamps[p], offset, outlet)]
        if self._holds_back:
            self._held.append((frames.copy(), stamps + offset))
            return self._send_held(outlet) if reviser.hold(frames) else []
        output = self._publish(frames, stamps, offset, outlet)
        reviser.follow(frames, output.events)
        self._adopt()
        return [output]

    def settle(self, outlet: Outlet) -> list[Output]:
        """Decide on the samples that are held, and publish them."""
        if not self._held:
            return []
        self._reviser.release()
        return self._send_held(outlet)

    def close(self) -> None:
        self._reviser.close()

    def _adopt(self) -> None:
        stint = self._reviser.stint
        if stint and stint.cleaner is not self.cleaner:
            self.layout, self.cleaner = stint.layout, stint.cleaner
            self.first_sample, self.since = stint.first, stint.position
            self._clean, self._scales = stint.cleaner._clean, stint.layout.scales

    def _send_held(self, outlet: Outlet) -> list[Output]:
        frames, stamps = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
        self._held, self._holds_back = [], False
        self._adopt()
        output = self._publish(frames, stamps, 0.0, outlet)
        self._reviser.note(output.events)
        return [output]

    def _publish(self, frames: Floats, stamps: Floats, offset: float, outlet: Outlet) -> Output:
        scales, n_times = self._scales, len(stamps)

        def send(cleaned: Floats) -> None:
            frames_out, stamps_out = outlet.room(n_times)
            np.divide(cleaned, scales, frames_out)
            # There and back can move the last bit of a double; rounding to float32 undoes that.
            if self._is_double:
                np.copyto(frames_out, frames, where=cleaned == frames * scales)
            stamps_out[:] = stamps + offset if offset else stamps
            outlet.send(n_times)

        output = self._clean(np.multiply(frames, scales, order="C"), send, in_place=True)
        if self.first_sample and output.events:
            output.events[:] = shifted(output.events, self.first_sample)
        return output


def _filters_output(settings: Settings) -> bool:
    filters = settings.highpass or settings.lowpass or settings.notch
    return bool(filters or settings.average_reference or settings.apply_projs)


def _has_unknown_channels(layout: Layout) -> bool:
    """Whether a channel taken for EEG may yet turn out to be a counter or the like."""
    named = zip(layout.info["ch_names"], layout.info.get_channel_types(), strict=True)
    return any(ch_type == "eeg" and not scalp_position(name) for name, ch_type in named)
