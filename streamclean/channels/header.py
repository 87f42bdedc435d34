"""The XML header of an LSL stream, read as untrusted input."""

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from streamclean.errors import InputError

OWN_PREFIX = "streamclean:"  # of the source id of every stream that `run` publishes

MAX_CHANNELS = 4096
MAX_SFREQ = 100_000.0
MAX_HEADER_SIZE = 16_000_000  # characters; 306 MEG sensors with their projectors take 0.5 million
MAX_DEPTH = 32
MAX_ELEMENTS = 500_000

FORMATS = ("float32", "double64", "string", "int32", "int16", "int8", "int64")

# liblsl writes control characters, as they are or as references, although XML forbids them.
_FORBIDDEN = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"
    r"|&#0*(?:[0-8]|1[124-9]|2[0-9]|3[01]);"
)


class Channel(NamedTuple):
    """One channel in the source's own words; empty where it says nothing."""

    label: str = ""
    type: str = ""
    unit: str = ""
    scaling_factor: str = ""  # the size of one count, in `unit`


@dataclass(frozen=True)
class Header:
    """What a stream says about itself."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str
    sfreq: float  # 0 for an irregular stream
    format: str  # one of FORMATS
    channels: tuple[Channel, ...]  # one for each channel sent, described or not
    xml: str = field(repr=False)
    desc: Element = field(repr=False, compare=False)  # empty if there is none; do not change it


def parse_header(xml: str) -> Header:
    """Read the `<info>` document of a stream. Raises `InputError` beyond the limits above."""
    root = parse_xml(xml)
    name = child_text(root, "name")
    count, sfreq = _number(root, "channel_count"), _number(root, "nominal_srate")
    check_size(f"Stream {name!r}", count, sfreq)
    value_format = child_text(root, "channel_format").lower()
    if value_format not in FORMATS:
        raise InputError(
            f"Stream {name!r} has the format {value_format[:40]!r}; "
            f"expected one of {', '.join(FORMATS)}."
        )
    desc = root.find("desc")
    desc = Element("desc") if desc is None else desc
    described = [
        Channel(
            child_text(node, "label") or child_text(node, "name"),
            child_text(node, "type"),
            child_text(node, "unit") or child_text(node, "units"),
            child_text(node, "scaling_factor"),
        )
        for node in channel_nodes(desc)[: int(count)]
    ]
    return Header(
        name=name,
        type=child_text(root, "type"),
        source_id=child_text(root, "source_id"),
        host=child_text(root, "hostname"),
        uid=child_text(root, "uid"),
        sfreq=sfreq,
        format=value_format,
        channels=(*described, *[Channel()] * (int(count) - len(described))),
        xml=xml,
        desc=desc,
    )


def make_header(
    name: str, stream_type: str, sfreq: float, value_format: str, channels: Sequence[Channel]
) -> Header:
    """The header that a stream of these channels would have."""
    root = Element("info")
    for tag, text in (
        ("name", name),
        ("type", stream_type),
        ("channel_count", str(len(channels))),
        ("nominal_srate", repr(float(sfreq))),
        ("channel_format", value_format),
    ):
        SubElement(root, tag).text = text
    parent = SubElement(SubElement(root, "desc"), "channels")
    for channel in channels:
        node = SubElement(parent, "channel")
        for tag, text in channel._asdict().items():
            if text:
                SubElement(node, tag).text = text
    return parse_header(tostring(root, encoding="unicode"))


def check_size(source: str, n_channels: float, sfreq: float) -> None:
    """Refuse a `source` with a number of channels or a rate that no amplifier has."""
    if not 1 <= n_channels <= MAX_CHANNELS or n_channels != int(n_channels):
        raise InputError(f"{source} has {n_channels:g} channels; expected 1 to {MAX_CHANNELS}.")
    if not 0 <= sfreq <= MAX_SFREQ:
        raise InputError(f"{source} has a rate of {sfreq:g} Hz; expected up to {MAX_SFREQ:g} Hz.")


def parse_xml(xml: str) -> Element:
    """The root of a header, within the limits on size and nesting."""
    if len(xml) > MAX_HEADER_SIZE:
        raise InputError(
            f"The stream's header has {len(xml)} characters; the limit is {MAX_HEADER_SIZE}."
        )
    source = io.StringIO(_FORBIDDEN.sub("\ufffd", xml).strip())
    depth = n_elements = 0
    try:
        parser = iterparse(source, ("start", "end"), forbid_dtd=True)
        for event, _ in parser:
            if event == "end":
                depth -= 1
                continue
            depth += 1
            n_elements += 1
            if depth > MAX_DEPTH:
                raise InputError(f"The stream's header is nested more than {MAX_DEPTH} deep.")
            if n_elements > MAX_ELEMENTS:
                raise InputError(f"The stream's header has more than {MAX_ELEMENTS} elements.")
    except DefusedXmlException as error:
        raise InputError(
            "The stream's header declares a document type or entities, which are not accepted."
        ) from error
    except ParseError as error:
        raise InputError(f"The stream's header is not valid XML ({error}).") from error
    return parser.root


def channel_nodes(desc: Element) -> list[Element]:
    """The `<channel>` elements; some devices leave out their `<channels>` parent."""
    return desc.findall("channels/channel") or desc.findall("channel")


def child_text(node: Element, path: str) -> str:
    return (node.findtext(path) or "").strip()


def _number(root: Element, tag: str) -> float:
    text = child_text(root, tag)
    try:
        value = float(text.replace(",", "."))  # some programs write numbers in their locale
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"The stream's header gives {tag} as {text[:40]!r}; expected a number.")
    return value
