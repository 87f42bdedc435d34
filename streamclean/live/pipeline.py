"""A `Cleaner` fitted to a stream: its units on the way in and out, and its first second."""

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from streamclean.channels.header import Header
from streamclean.channels.labels import scalp_position
from streamclean.channels.layout import Layout, Overrides, interpret, probe_length, signal_rate
from streamclean.errors import InputError
from streamclean.lsl.outlet import Outlet
from streamclean.online.cleaner import Cleaner
from streamclean.online.profile import Profile
from streamclean.online.results import Output, Status
from streamclean.online.settings import Settings

Floats = NDArray[np.float64]


def output_format(source_format: str) -> str:
    """The float format that holds every value of the source's."""
    return "float32" if source_format in ("float32", "int16", "int8") else "double64"


class Pipeline:
    """Cleans frames as the source sends them, and publishes them in the same units.

    A file is understood from its header and its first second together. To give the same answer
    without waiting, the pipeline starts from the header alone; if the first second then shows
    otherwise (a counter typed EEG, volts called microvolts), it starts again on the samples kept.
    Nobody can tell, because a new `Cleaner` changes nothing so early. Only where it would, or
    where the header alone gives no `Cleaner`, is that second held back.
    """

    def __init__(
        self, header: Header, overrides: Overrides, settings: Settings, profile: Profile | None
    ) -> None:
        self.header = header
        self.sfreq = signal_rate(header, overrides)
        self.layout: Layout | None = None
        self.cleaner: Cleaner | None = None
        self.refusal: InputError | None = None  # of the header alone; the samples may lift it
        self.is_settled = False
        self.notes: tuple[str, ...] = ()  # what was assumed, once it is settled
        self._overrides, self._settings = overrides, settings
        self._is_double = output_format(header.format) == "double64"
        self._kept: list[tuple[Floats, Floats]] = []
        self._n_kept = 0
        self.profile = profile
        self.first_sample = 0  # of the stream: the Cleaner's sample 0
        self.since = 0  # of the stream: the first sample that this Cleaner published
        try:
            layout = interpret(header, overrides)
            self._build(layout)
            self._holds_back = _filters_output(settings) and _has_unknown_channels(layout)
        except InputError as error:
            self.refusal, self._holds_back = error, True

    @property
    def is_holding(self) -> bool:
        return self._holds_back and bool(self._kept)

    @property
    def n_samples(self) -> int:
        """Samples of the stream that have been cleaned."""
        return self.cleaner.n_samples if self.cleaner else 0

    def status(self) -> Status:
        """That of the `Cleaner`, which must exist."""
        assert self.cleaner is not None
        return self.cleaner.status()

    def feed(self, frames: Floats, stamps: Floats, offset: float, outlet: Outlet) -> list[Output]:
        """Clean and publish `frames` (n_times, n_channels), with `offset` added to the stamps."""
        if self.is_settled:
            return self._publish(frames, stamps, offset, outlet)
        self._kept.append((frames.copy(), stamps + offset))
        self._n_kept += len(stamps)
        n_missing = probe_length(self.sfreq) - self._n_kept
        if self._holds_back or n_missing < 0:
            return self.settle(outlet, n_unsent=len(stamps)) if n_missing <= 0 else []
        return self._publish(frames, stamps, offset, outlet)

    def settle(self, outlet: Outlet, n_unsent: int = 0) -> list[Output]:
        """Decide on the samples so far, publish those that are held, and give their outputs."""
        if self.is_settled or not self._kept:
            return []
        frames, stamps = (np.concatenate(parts) for parts in zip(*self._kept, strict=True))
        n_sent = 0 if self._holds_back else len(stamps) - n_unsent
        # The geometry is slow to read, and has no bearing on types and units.
        bare = replace(self.header, desc=Element("desc"))
        probed = interpret(bare, self._overrides, frames)
        if self.layout is None or not _same(self.layout, probed):
            self._build(interpret(self.header, self._overrides, frames))
            self._process((frames[:n_sent] * probed.scales).T)
            self.since = n_sent
        self.notes, self.refusal, self.is_settled, self._kept = probed.notes, None, True, []
        return self._publish(frames[n_sent:], stamps[n_sent:], 0.0, outlet)

    def close(self) -> None:
        if self.cleaner:
            self.cleaner.close()

    def _build(self, layout: Layout) -> None:
        cleaner = Cleaner(layout.info, self._settings, self.profile)
        self.close()
        self.layout, self.cleaner, self._process = layout, cleaner, cleaner.process
        self._scales = None if (layout.scales == 1).all() else layout.scales

    def _publish(
        self, frames: Floats, stamps: Floats, offset: float, outlet: Outlet
    ) -> list[Output]:
        scales = self._scales
        si = frames if scales is None else frames * scales
        output = self._process(si.T)
        cleaned = output.data.T
        frames_out, stamps_out = outlet.room(len(stamps))
        if scales is None:
            frames_out[:] = cleaned
        else:
            np.divide(cleaned, scales, frames_out)
            # There and back can move the last bit of a double; rounding to float32 undoes that.
            if self._is_double:
                np.copyto(frames_out, frames, where=cleaned == si)
        stamps_out[:] = stamps + offset if offset else stamps
        outlet.send(len(stamps))
        return [output]


def _same(first: Layout, second: Layout) -> bool:
    return (
        first.info["ch_names"] == second.info["ch_names"]
        and first.info.get_channel_types() == second.info.get_channel_types()
        and np.array_equal(first.scales, second.scales)
    )


def _filters_output(settings: Settings) -> bool:
    filters = settings.highpass or settings.lowpass or settings.notch
    return bool(filters or settings.average_reference or settings.apply_projs)


def _has_unknown_channels(layout: Layout) -> bool:
    """Whether a channel taken for EEG may yet turn out to be a counter or the like."""
    named = zip(layout.info["ch_names"], layout.info.get_channel_types(), strict=True)
    return any(ch_type == "eeg" and not scalp_position(name) for name, ch_type in named)
