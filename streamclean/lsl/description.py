"""An `mne.Info` as the `desc` of a stream, in the layout that mne-lsl reads."""

from xml.etree.ElementTree import Element, SubElement

import mne

from streamclean.channels.geometry import describe_extras

_LOC_TAGS = [f"{vector}{axis}" for vector in ("R0", "Ex", "Ey", "Ez") for axis in "xyz"]


def stream_type(info: mne.Info) -> str:
    types = set(info.get_channel_types())
    if types & {"mag", "grad"}:
        return "MEG"
    return "EEG" if "eeg" in types else types.pop().upper() if len(types) == 1 else ""


def describe_info(info: mne.Info) -> Element:
    """For samples in SI units. Every number is written so that it reads back exactly."""
    desc = Element("desc")
    channels = SubElement(desc, "channels")
    for channel, ch_type in zip(info["chs"], info.get_channel_types(), strict=True):
        node = _add(
            channels,
            "channel",
            label=channel["ch_name"],
            type=ch_type,
            unit=0,  # a power of ten
            **{key: int(channel[key]) for key in ("kind", "coil_type", "coord_frame")},
            range_cal=float(channel["range"] * channel["cal"]),
        )
        _add(node, "loc", **dict(zip(_LOC_TAGS, channel["loc"].tolist(), strict=True)))
    _add(desc, "filters", highpass=float(info["highpass"]), lowpass=float(info["lowpass"]))
    if info["projs"]:
        _add_projectors(SubElement(desc, "projectors"), info["projs"])
    if info["dig"]:
        dig = SubElement(desc, "dig")
        for point in info["dig"]:
            node = _add(dig, "point", kind=int(point["kind"]), ident=int(point["ident"]))
            _add(node, "loc", **dict(zip("XYZ", map(float, point["r"]), strict=True)))
    desc.extend(describe_extras(info))
    return desc


def _add_projectors(parent: Element, projs: list[mne.Projection]) -> None:
    for proj in projs:
        for vector in proj["data"]["data"]:  # The layout has one vector to a projector.
            node = _add(parent, "projector", desc=proj["desc"], kind=int(proj["kind"]))
            if proj["active"]:
                SubElement(node, "active").text = "1"
            data = SubElement(node, "data")
            for name, weight in zip(proj["data"]["col_names"], vector.tolist(), strict=True):
                _add(data, "channel", label=name, data=weight)


def _add(parent: Element, tag: str, /, **values: object) -> Element:
    node = SubElement(parent, tag)
    for key, value in values.items():
        SubElement(node, key).text = str(value)
    return node
