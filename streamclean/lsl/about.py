"""The headers of our own streams: the usual list of channels, and JSON under `desc/streamclean`."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar
from xml.etree.ElementTree import Element, SubElement

from defusedxml.ElementTree import fromstring

from streamclean.errors import InputError

Channel = tuple[str, str, str]  # label, type and unit


class _Layout(Protocol):
    @property
    def channels(self) -> Sequence[Channel]: ...


Layout = TypeVar("Layout", bound=_Layout)


def describe(channels: Iterable[Channel], about: dict[str, object]) -> Element:
    """The `desc` of a header."""
    desc = Element("desc")
    parent = SubElement(desc, "channels")
    for texts in channels:
        channel = SubElement(parent, "channel")
        for tag, text in zip(("label", "type", "unit"), texts, strict=True):
            SubElement(channel, tag).text = text
    SubElement(desc, "streamclean").text = json.dumps(about)
    return desc


def read_about(xml: str, kind: str, build: Callable[[Any], Layout]) -> Layout:
    """What `build` makes of the JSON in a full header, if that fits the stream's width."""
    try:
        root = fromstring(xml)
        layout = build(json.loads(root.findtext("desc/streamclean") or ""))
        if int(root.findtext("channel_count") or 0) == len(layout.channels):
            return layout
    except (AttributeError, KeyError, RecursionError, SyntaxError, TypeError, ValueError):
        pass
    raise InputError(f"This is not a {kind} stream from this version of `streamclean run`.")
