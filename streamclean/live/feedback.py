"""`--bands` and `--osc`: band power on its way to the participant."""

import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.feedback.band_power import BandPower, Reading
from streamclean.feedback.bands import Bands
from streamclean.feedback.osc import OscSender
from streamclean.live.reporter import Reporter
from streamclean.live.rider import Rider
from streamclean.lsl.bands import BandsLayout
from streamclean.lsl.inlet import Chunk
from streamclean.online.cleaner import Cleaner
from streamclean.online.handover import shifted
from streamclean.online.results import Output


class Feedback(Rider):
    """Measures each `Cleaner`'s output, and sends the readings as `NAME-bands` and as OSC."""

    def __init__(self, bands: Bands, osc: OscSender | None) -> None:
        self._bands, self._osc = bands, osc
        self._cleaner: Cleaner | None = None
        self._meter: BandPower | None = None
        self._layout: BandsLayout | None = None
        self._columns: list[int] = []  # where the meter's channels are in the layout
        self._first_sample = 0  # of the stream: the meter's sample 0
        self._has_sent = self._was_usable = False
        self._troubles: set[str] = set()

    def begin(self, reporter: Reporter) -> None:
        self._meter = self._layout = None
        self._follow_cleaner(reporter)

    def take(self, reporter: Reporter, chunk: Chunk | None, cleaned: list[Output]) -> None:
        if meter := self._meter:
            for output in cleaned:
                if self._first_sample and output.events:
                    output = output._replace(events=shifted(output.events, -self._first_sample))
                for reading in meter.process(output):
                    self._send(reporter, meter, reading)
        self._follow_cleaner(reporter)

    def tend(self, reporter: Reporter) -> None:
        if not (reporter.has_source and self._meter):
            self._withdraw(reporter)
        if self._osc and self._osc.trouble:
            self._say_once(reporter, self._osc.trouble)

    def close(self, reporter: Reporter | None) -> None:
        if reporter:
            self._withdraw(reporter)
        if self._osc:
            self._osc.close()

    def _follow_cleaner(self, reporter: Reporter) -> None:
        pipeline = reporter.pipeline
        if pipeline.cleaner is self._cleaner or not pipeline.cleaner:
            return
        self._cleaner, self._first_sample = pipeline.cleaner, pipeline.first_sample
        try:
            self._meter = meter = BandPower(pipeline.cleaner, self._bands)
        except InputError as error:
            self._meter = None
            if not self._has_sent:
                raise
            # A session is under way, and the cleaning and the recording can go on.
            self._say_once(reporter, f"{error} No band power is sent.")
            return
        rows = {name: meter.edges.get(name) for name in meter.names}
        layout = self._layout
        # A channel that turns out to be no sensor keeps its place, so that clients stay connected.
        if not (layout and layout.rows == rows and {*meter.channels} <= {*layout.sensors}):
            units = tuple(map(tuple, meter.units))
            self._layout = layout = BandsLayout(rows, tuple(meter.channels), units, meter.rate)
            reporter.outputs.open_bands(layout)
        self._columns = [layout.sensors.index(name) for name in meter.channels]

    def _send(self, reporter: Reporter, meter: BandPower, reading: Reading) -> None:
        if reporter.lag.is_behind:
            reading = reading._replace(usable=False)
        self._publish(reporter, self._first_sample + reading.sample, reading.usable, reading.values)
        if self._osc:
            self._osc.send(meter, reading)
        self._has_sent = True

    def _withdraw(self, reporter: Reporter) -> None:
        """No readings are coming: the last one must not be rewarded for ever."""
        if self._was_usable:
            self._publish(reporter, reporter.n_samples, False, np.nan)
        if self._osc:  # again and again, since a datagram may be lost
            self._osc.unusable()

    def _publish(
        self, reporter: Reporter, sample: int, usable: bool, values: NDArray[np.float64] | float
    ) -> None:
        if (layout := self._layout) and (outlet := reporter.outputs.bands):
            placed = np.full((len(layout.rows), len(layout.sensors)), np.nan)
            placed[:, self._columns] = values
            outlet.push(layout.encode(usable, placed), [reporter.stamp_of(sample)])
        self._was_usable = usable

    def _say_once(self, reporter: Reporter, message: str) -> None:
        if message not in self._troubles:
            self._troubles.add(message)
            reporter.notice(message)
