"""Which band powers are wanted, and how people write that."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from streamclean.errors import InputError, suggestion

Edges = tuple[float, float]  # Hz

USUAL: dict[str, Edges] = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}
NAMED = USUAL | {"smr": (12.0, 15.0)}
RELATIVE = "_relative"  # ends the name of a value that is divided by its baseline

_LOWEST, _NARROWEST = 0.1, 0.5  # Hz; beyond these a filter rings for many seconds
_MOST_VALUES = 32
_RESERVED = ("usable", "usual", "channels", "each")  # in OSC addresses and in `--bands`
_NAME = re.compile(r"[A-Za-z0-9_.-]{1,32}")  # safe in OSC addresses, labels and tables
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_RANGE = re.compile(rf"(?:([^=:]+)[=:])?{_NUMBER}[-:]{_NUMBER}(?:hz)?", re.IGNORECASE)
_EXAMPLE = "such as alpha, smr=12-15 or theta/beta"


@dataclass(frozen=True)
class Bands:
    """What `BandPower` measures.

    `bands` is `{"alpha": (8, 12)}`, or text as for `--bands`: `"alpha,smr=12-15,theta/beta"`; by
    default the usual five. `channels` chooses sensors. With `baseline`, each value is also given
    relative to that many first seconds of usable signal. `smoothing` is a time constant in seconds.
    Without `hold`, the estimate goes on through eye gates, as suits sites far from the eyes.
    """

    bands: Mapping[str, Sequence[float]] | str | Sequence[str] | None = None
    channels: Sequence[str] = ()
    baseline: float | None = None
    smoothing: float = 0.2
    hold: bool = True
    edges: dict[str, Edges] = field(init=False, repr=False)
    ratios: tuple[tuple[str, str], ...] = field(init=False, repr=False)
    # Bands that came with "usual", which are left out where the rate is too low for them.
    optional: frozenset[str] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        channels = [self.channels] if isinstance(self.channels, str) else self.channels or ()
        object.__setattr__(self, "channels", tuple(map(str, channels)))
        for name, value in zip(("edges", "ratios", "optional"), _parsed(self.bands), strict=True):
            object.__setattr__(self, name, value)
        if self.baseline is not None:
            _check_seconds("baseline", self.baseline, 1, 3600)
        _check_seconds("smoothing", self.smoothing, 0.05, 60)
        if not isinstance(self.hold, bool):
            raise InputError(f"hold is {self.hold!r}; expected true or false.")


def _parsed(bands: Any) -> tuple[dict[str, Edges], tuple[tuple[str, str], ...], frozenset[str]]:
    edges: dict[str, Edges] = {}
    words = []
    if isinstance(bands, Mapping):
        edges = {name: _checked(name, pair) for name, pair in bands.items()}
    else:
        words = _words("usual" if bands is None else bands)
    for word in words:
        if "/" not in word and word.lower() != "usual":
            name, pair = _band(word)
            if edges.setdefault(name, pair) != pair:
                raise InputError(f"The band {name!r} is given twice; keep one, or rename it.")
    wants_usual = any(word.lower() == "usual" for word in words)
    asked = set(edges)
    if wants_usual:
        edges = USUAL | edges
    ratios = tuple(dict.fromkeys(_ratio(word, edges) for word in words if "/" in word))
    if not 1 <= len(edges) + len(ratios) <= _MOST_VALUES:
        raise InputError(
            f"There are {len(edges) + len(ratios)} bands and ratios; "
            f"expected 1 to {_MOST_VALUES}, {_EXAMPLE}."
        )
    return edges, ratios, frozenset(edges.keys() - asked - {n for pair in ratios for n in pair})


def _words(bands: Any) -> list[str]:
    text = bands
    if isinstance(bands, Sequence) and all(isinstance(part, str) for part in bands):
        text = bands if isinstance(bands, str) else ",".join(bands)
    if not isinstance(text, str):
        raise InputError(f"bands is {bands!r}; expected names and edges: {{'alpha': (8, 12)}}.")
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)  # dashes from a word processor
    text = re.sub(r"\s*([-=:/])\s*|(?<=\d)\s+(?=hz\b)", lambda m: m[1] or "", text, flags=re.I)
    return [word for word in re.split(r"[,;\s]+", text) if word]


def _band(word: str) -> tuple[str, Edges]:
    if match := _RANGE.fullmatch(word):
        low, high = float(match[2]), float(match[3])
        name = match[1] or f"{low:g}-{high:g}"
        name = name.lower() if name.lower() in NAMED else name
        return name, _checked(name, (low, high))
    if word.lower() in NAMED:
        return word.lower(), NAMED[word.lower()]
    if word.isalpha():
        raise InputError(
            f"The band {word!r} has no edges, as in {word}=8-12; {suggestion(word, NAMED)}"
        )
    raise InputError(f"Cannot read the band {word!r}; expected one {_EXAMPLE}, with points in 7.5.")


def _ratio(word: str, edges: dict[str, Edges]) -> tuple[str, str]:
    """The two names; bands that are not among `edges` yet are added."""
    parts = word.split("/")
    if len(parts) != 2 or not all(parts):
        raise InputError(f"Cannot read the ratio {word!r}; expected two bands, as in theta/beta.")
    names = []
    for part in parts:
        if part not in edges:
            part, pair = _band(part)
            edges.setdefault(part, pair)
        names.append(part)
    return names[0], names[1]


def _checked(name: Any, pair: Any) -> Edges:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(f"A band is named {name!r}; use up to 32 letters, digits, _, - and .")
    if name in _RESERVED or name.endswith(RELATIVE):
        raise InputError(f"A band cannot be named {name!r}, which has a meaning; choose another.")
    try:
        low, high = (float(edge) for edge in (() if isinstance(pair, str) else pair))
    except (TypeError, ValueError):
        raise InputError(f"The band {name!r} is {pair!r}; expected two edges in Hz.") from None
    if not (low >= _LOWEST and low + _NARROWEST <= high < math.inf):
        raise InputError(
            f"The band {name!r} is {low:g} to {high:g} Hz; expected the lower edge first, at "
            f"{_LOWEST:g} Hz or more, and a width of at least {_NARROWEST:g} Hz."
        )
    return low, high


def _check_seconds(name: str, value: Any, least: float, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}; expected {least:g} to {most:g} seconds.")
