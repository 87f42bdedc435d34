"""Sensor geometry and the rest of an `mne.Info`, from a stream's header or from a FIF file.

The header's layout is mne-lsl's. What that leaves out travels in further children of `<desc>`,
which `describe_extras` writes.
"""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from streamclean.channels.header import channel_nodes, child_text
from streamclean.mne_private import unlocked

_LOC_TAGS = [f"{vector}{axis}" for vector in ("R0", "Ex", "Ey", "Ez") for axis in "xyz"]
_HEAD_RADIUS = 0.095  # m


def describe_extras(info: mne.Info) -> list[Element]:
    """Elements, for `<desc>`, with the parts of `info` that mne-lsl's layout does not carry."""
    extras = Element("desc")
    if info["dev_head_t"] is not None:
        SubElement(extras, "dev_head_t").text = _spelled(info["dev_head_t"]["trans"])
    if info["line_freq"] is not None:
        SubElement(extras, "line_freq").text = _spelled(info["line_freq"])
    _add_labels(extras, "bads", info["bads"])
    for comp in info["comps"]:  # CTF's reference-sensor weights
        node = SubElement(extras, "compensation")
        for key in ("ctfkind", "kind", "save_calibrated", "rowcals", "colcals"):
            SubElement(node, key).text = _spelled(comp[key])
        SubElement(node, "data").text = _spelled(comp["data"]["data"])
        _add_labels(node, "rows", comp["data"]["row_names"])
        _add_labels(node, "columns", comp["data"]["col_names"])
    return list(extras)


def read_geometry(info: mne.Info, desc: Element) -> None:
    """Complete `info`, which has the header's own labels. Malformed parts are left out."""
    nodes = channel_nodes(desc)[: info["nchan"]]
    for channel, node in zip(info["chs"], nodes, strict=False):
        # For other channels the coil follows from the type, and MNE fails on one that does not.
        is_meg = channel["kind"] in (FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH)
        for key in ("coil_type", "coord_frame") if is_meg else ("coord_frame",):
            if (code := _whole(node, key)) is not None:
                channel[key] = code
        if node.find("loc") is not None:
            channel["loc"] = np.array([_number(node, f"loc/{tag}") for tag in _LOC_TAGS])
    _read_locations(info, nodes)
    with unlocked(info):
        for key in ("highpass", "lowpass"):
            if (frequency := _number(desc, f"filters/{key}")) >= 0:
                info[key] = frequency
        info["dig"] = _read_dig(desc) or info["dig"]
        info["projs"] = _read_projectors(desc)
        info["comps"] = _read_compensations(desc, info["ch_names"])
    matrix = _numbers(desc, "dev_head_t")
    info["dev_head_t"] = None
    if matrix.size == 16:
        info["dev_head_t"] = mne.Transform("meg", "head", matrix.reshape(4, 4))
    if (line_freq := _number(desc, "line_freq")) > 0:
        info["line_freq"] = line_freq
    info["bads"] = [name for name in _labels(desc, "bads") if name in info["ch_names"]]


def copy_geometry(info: mne.Info, source: mne.Info, matches: dict[int, int]) -> None:
    """Complete `info` from `source`; `matches` maps its channels to those of `source`."""
    for index, match in matches.items():
        for key in ("kind", "coil_type", "coord_frame", "unit", "loc"):
            info["chs"][index][key] = deepcopy(source["chs"][match][key])
    names = set(info["ch_names"])
    with unlocked(info):
        for key in ("dev_head_t", "dig", "line_freq", "projs"):
            if source[key]:
                info[key] = deepcopy(source[key])
        comps = [comp for comp in source["comps"] if names >= set(comp["data"]["col_names"])]
        info["comps"] = deepcopy(comps) or info["comps"]
    info["bads"] = [name for name in info["ch_names"] if name in (*info["bads"], *source["bads"])]


def _read_locations(info: mne.Info, nodes: list[Element]) -> None:
    """EEG positions under `location/{X,Y,Z}`: millimetres by convention, but not in every app."""
    positions = {}
    for name, ch_type, node in zip(info["ch_names"], info.get_channel_types(), nodes, strict=False):
        position = np.array([_number(node, f"location/{axis}") for axis in "XYZ"])
        if ch_type == "eeg" and np.isfinite(position).all() and position.any():
            positions[name] = position
    if not positions:
        return
    radius = np.median(np.linalg.norm(list(positions.values()), axis=1))
    scale = min((1e-3, 1e-2, _HEAD_RADIUS, 1), key=lambda s: abs(np.log(s * radius / _HEAD_RADIUS)))
    in_metres = {name: position * scale for name, position in positions.items()}
    montage = mne.channels.make_dig_montage(in_metres, coord_frame="head")
    info.set_montage(montage, on_missing="ignore", verbose="error")


def _read_dig(desc: Element) -> list[Any]:
    points = []
    for node in desc.findall("dig/point"):
        kind, ident = _whole(node, "kind"), _whole(node, "ident")
        position = np.array([_number(node, f"loc/{axis}") for axis in "XYZ"])
        if kind in (1, 2, 3, 4) and ident is not None and np.isfinite(position).all():
            point = {"kind": kind, "ident": ident, "r": position}
            points.append(point | {"coord_frame": FIFF.FIFFV_COORD_HEAD})
    return mne.Info(dig=points)["dig"] or []


def _read_projectors(desc: Element) -> list[mne.Projection]:
    projs = []
    for node in desc.findall("projectors/projector"):
        entries = node.findall("data/channel")
        names = [child_text(entry, "label") for entry in entries]
        vector = np.array([[_number(entry, "data") for entry in entries]])
        if names and len(set(names)) == len(names) and np.isfinite(vector).all():
            title, active = child_text(node, "desc"), _whole(node, "active") == 1
            kind = _whole(node, "kind") or FIFF.FIFFV_PROJ_ITEM_FIELD
            data = _named_matrix(vector, None, names)
            projs.append(mne.Projection(data=data, desc=title, kind=kind, active=active))
    return projs


def _read_compensations(desc: Element, names: list[str]) -> list[dict[str, Any]]:
    comps = []
    for node in desc.findall("compensation"):
        rows, columns = _labels(node, "rows"), _labels(node, "columns")
        comp: dict[str, Any] = {key: _whole(node, key) for key in ("ctfkind", "kind")}
        weights = _numbers(node, "data")
        complete = None not in comp.values() and weights.size == len(rows) * len(columns)
        if complete and set(columns) <= set(names):
            comp |= {key: _numbers(node, key) for key in ("rowcals", "colcals")}
            comp["save_calibrated"] = bool(_whole(node, "save_calibrated"))
            comp["data"] = _named_matrix(weights.reshape(len(rows), len(columns)), rows, columns)
            comps.append(comp)
    return comps


def _named_matrix(
    data: NDArray[np.float64], rows: list[str] | None, columns: list[str]
) -> dict[str, Any]:
    nrow, ncol = data.shape
    return {"nrow": nrow, "ncol": ncol, "row_names": rows, "col_names": columns, "data": data}


def _spelled(values: Any) -> str:
    return " ".join(map(repr, np.asarray(values, float).ravel().tolist()))


def _add_labels(parent: Element, tag: str, labels: Iterable[str]) -> None:
    node = SubElement(parent, tag)
    for label in labels:
        SubElement(node, "label").text = label


def _labels(node: Element, path: str) -> list[str]:
    return [(label.text or "").strip() for label in node.findall(f"{path}/label")]


def _numbers(node: Element, path: str) -> NDArray[np.float64]:
    """The finite numbers in an element; none if it holds anything else."""
    try:
        values = np.array(child_text(node, path).split(), float)
    except ValueError:
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)


def _number(node: Element, path: str) -> float:
    values = _numbers(node, path)
    return float(values[0]) if values.size == 1 else np.nan


def _whole(node: Element, path: str) -> int | None:
    # MNE's constants print with their name: "1 (FIFFV_POINT_CARDINAL)".
    digits = child_text(node, path).split(" ")[0].removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) <= 10 else None
