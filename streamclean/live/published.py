"""The three streams of `run`, and their headers."""

import hashlib
import json
from copy import deepcopy
from dataclasses import asdict
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pylsl

from streamclean.channels.header import Header, channel_nodes
from streamclean.live.choices import Choices
from streamclean.live.pipeline import Pipeline, output_format
from streamclean.lsl.discovery import OWN_PREFIX
from streamclean.lsl.outlet import Outlet, close_outlets
from streamclean.lsl.quality import QUALITY_RATE, LiveStatus, QualityEncoder, QualityLayout
from streamclean.online.cleaner import Cleaner
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.geometry.meg import USUAL_CENTRE, USUAL_RADIUS
from streamclean.online.settings import Settings

_LINGER_SECONDS = 0.2


class Outputs:
    """`NAME-clean`, `NAME-events` and `NAME-quality`."""

    def __init__(self, name: str, pipeline: Pipeline, choices: Choices) -> None:
        self.name, self._choices = name, choices
        header = pipeline.header
        self.events = Outlet(
            f"{name}-events",
            "Markers",
            _source_id(f"{name}-events", header.host, header.source_id),
            desc=_provenance(choices.settings),
        )
        self._quality: tuple[Outlet, QualityEncoder] | None = None
        self._open_clean(pipeline)

    def renew(self, pipeline: Pipeline) -> None:
        """Make the streams anew that describe the channels: a header cannot change."""
        close_outlets(self._describing(), linger=0)
        self._quality = None
        self._open_clean(pipeline)

    def describe(self, header: Header, cleaner: Cleaner) -> QualityLayout:
        """Open the quality stream, unless it is open; gives what its header says."""
        if self._quality is None:
            layout = _quality_layout(header, cleaner, self._choices)
            name = f"{self.name}-quality"
            outlet = Outlet(
                name,
                "Quality",
                _source_id(name, header.host, header.source_id, layout.channels),
                len(layout.channels),
                QUALITY_RATE,
                "float32",
                layout.description(),
            )
            self._quality = outlet, QualityEncoder(layout)
        return self._quality[1].layout

    def report(self, status: LiveStatus) -> None:
        if self._quality:
            outlet, encoder = self._quality
            outlet.push(encoder.encode(status), [pylsl.local_clock()])

    def close(self) -> None:
        close_outlets([self.events, *self._describing()], _LINGER_SECONDS)

    def _describing(self) -> list[Outlet]:
        return [self.clean, self._quality[0]] if self._quality else [self.clean]

    def _open_clean(self, pipeline: Pipeline) -> None:
        header, name = pipeline.header, f"{self.name}-clean"
        desc = header.desc
        if self._choices.overrides.labels and pipeline.layout:
            desc = _relabelled(desc, pipeline.layout.info["ch_names"])
        self.clean = Outlet(
            name,
            header.type,
            _source_id(name, header.host, header.source_id, header.channels, pipeline.sfreq),
            len(header.channels),
            pipeline.sfreq,
            output_format(header.format),
            desc,
        )


def _source_id(*identity: object) -> str:
    """By this clients find us again after a restart, so it differs whenever the content does."""
    return OWN_PREFIX + hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]


def _provenance(settings: Settings) -> Element:
    """Recorders keep headers, so a recording tells how it was cleaned."""
    desc = Element("desc")
    about = {"version": version("streamclean"), "settings": asdict(settings)}
    SubElement(desc, "streamclean").text = json.dumps(about)
    return desc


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
    )
