"""The streams of `run`, and their headers."""

import hashlib
import json
from copy import deepcopy
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pylsl

from streamclean.channels.header import OWN_PREFIX, Header, channel_nodes
from streamclean.live.choices import Choices
from streamclean.live.pipeline import Pipeline, output_format
from streamclean.lsl.bands import BandsLayout
from streamclean.lsl.outlet import Outlet, close_outlets
from streamclean.lsl.quality import QUALITY_RATE, LiveStatus, QualityEncoder, QualityLayout
from streamclean.online.cleaner import Cleaner
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.geometry.meg import USUAL_CENTRE, USUAL_RADIUS
from streamclean.recording.provenance import provenance

if TYPE_CHECKING:
    from streamclean.recording.recorder import Recorder

_LINGER_SECONDS = 0.2


class Outputs:
    """`NAME-clean`, `NAME-events`, `NAME-quality` and, on request, `NAME-bands`."""

    def __init__(
        self, name: str, pipeline: Pipeline, choices: Choices, recorder: "Recorder | None"
    ) -> None:
        self.name, self._choices, self._recorder = name, choices, recorder
        self.bands: Outlet | None = None
        self._quality: tuple[Outlet, QualityEncoder] | None = None
        self._take_up(pipeline)
        self.events = self._open("events", "Markers", self._with_provenance(Element("desc")))
        self._open_clean(pipeline)

    def renew(self, pipeline: Pipeline) -> None:
        """Make the streams anew that describe the channels: a header cannot change."""
        close_outlets(self._describing(), linger=0)
        self._quality = self.bands = None
        self._take_up(pipeline)
        self._open_clean(pipeline)

    def describe(self, header: Header, cleaner: Cleaner) -> QualityLayout:
        """Open the quality stream, unless it is open; gives what its header says."""
        if self._quality is None:
            layout = _quality_layout(header, cleaner, self._choices)
            channels, desc = layout.channels, layout.description(self._about)
            shape = len(channels), QUALITY_RATE, "float32"
            outlet = self._open("quality", "Quality", desc, shape, channels)
            self._quality = outlet, QualityEncoder(layout)
        return self._quality[1].layout

    def open_bands(self, layout: BandsLayout) -> None:
        """Open the stream of band power, in place of any earlier one."""
        if self.bands:
            self.bands.close()
        bands = self._choices.bands
        timing = {name: getattr(bands, name) for name in ("smoothing", "baseline", "hold")}
        channels, desc = layout.channels, layout.description(self._about | timing)
        shape = len(channels), layout.rate, "float32"
        self.bands = self._open("bands", "BandPower", desc, shape, channels, layout.rows)

    def report(self, status: LiveStatus) -> None:
        if self._quality:
            outlet, encoder = self._quality
            outlet.push(encoder.encode(status), [pylsl.local_clock()])

    def close(self) -> None:
        close_outlets([self.events, *self._describing()], _LINGER_SECONDS)

    def _describing(self) -> list[Outlet]:
        outlets = self.clean, self._quality and self._quality[0], self.bands
        return [outlet for outlet in outlets if outlet]

    def _take_up(self, pipeline: Pipeline) -> None:
        """Recorders keep headers, so each of ours tells how the data were cleaned."""
        choices, header = self._choices, pipeline.header
        settings = pipeline.cleaner.settings if pipeline.cleaner else choices.settings
        self._about: dict[str, object] = provenance(settings, pipeline.profile)
        self._about |= {"ecg_stream": choices.ecg_stream, "run_id": choices.run_id}
        self._source = header.host, header.source_id

    def _with_provenance(self, desc: Element) -> Element:
        """A shallow copy. A source that was cleaned before has such an element, which gives way."""
        described = Element("desc")
        described.extend(child for child in desc if child.tag != "streamclean")
        SubElement(described, "streamclean").text = json.dumps(self._about)
        return described

    def _open_clean(self, pipeline: Pipeline) -> None:
        header, desc = pipeline.header, pipeline.header.desc
        if self._choices.overrides.labels and pipeline.layout:
            desc = _relabelled(desc, pipeline.layout.info["ch_names"])
        desc = self._with_provenance(desc)
        shape = len(header.channels), pipeline.sfreq, output_format(header.format)
        self.clean = self._open("clean", header.type, desc, shape, header.channels, pipeline.sfreq)

    def _open(
        self,
        suffix: str,
        type: str,
        desc: Element,
        shape: tuple[int, float, str] = (1, 0.0, "string"),  # channels, rate and format
        *content: object,
    ) -> Outlet:
        name = f"{self.name}-{suffix}"
        outlet = Outlet(name, type, _source_id(name, *self._source, *content), *shape, desc)
        if self._recorder:
            outlet.tap = self._recorder.add_stream(outlet.xml)
        return outlet


def _source_id(*identity: object) -> str:
    """By this clients find us again after a restart, so it differs whenever the content does."""
    return OWN_PREFIX + hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]


def _relabelled(desc: Element, names: list[str]) -> Element:
    desc = deepcopy(desc)
    nodes = channel_nodes(desc)
    if len(nodes) < len(names):
        parent = desc.find("channels")
        if parent is None:
            parent = desc if nodes else SubElement(desc, "channels")
        nodes += [SubElement(parent, "channel") for _ in names[len(nodes) :]]
    for node, name in zip(nodes, names, strict=False):
        label = node.find("label")
        (SubElement(node, "label") if label is None else label).text = name
    return desc


def _quality_layout(header: Header, cleaner: Cleaner, choices: Choices) -> QualityLayout:
    sensors, names = set(cleaner.sensors), cleaner.info["ch_names"]
    places = {ch["ch_name"]: ch["loc"][:3] for ch in cleaner.info["chs"]}
    if len(eeg := np.flatnonzero([role == "eeg" for role in cleaner.roles.values()])):
        directions, origin = electrode_directions(cleaner.info, eeg, cleaner.settings.montage)
        if origin != "the data":  # Most headsets send labels only.
            on_head = np.add(USUAL_CENTRE, USUAL_RADIUS * directions)
            places |= {names[pick]: place for pick, place in zip(eeg, on_head, strict=True)}
    return QualityLayout(
        {key: getattr(header, key) for key in ("name", "type", "source_id", "host", "uid")},
        float(cleaner.info["sfreq"]),
        cleaner.settings.muscle_threshold,
        dict(cleaner.roles),
        tuple(cleaner.stages),
        {
            name: tuple(place.tolist())
            for name, place in places.items()
            if name in sensors and np.isfinite(place).all() and place.any()
        },
        choices.run_id,
        cleaner.settings.projector,
        choices.record_name,
        choices.bands is not None,
    )
