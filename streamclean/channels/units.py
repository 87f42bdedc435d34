"""Units in any spelling."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    base: str  # "V", "T" or "T/m"
    exponent: int  # a value times 10 ** exponent is in `base`

    @property
    def scale(self) -> float:
        return float(f"1e{self.exponent}")

    def __str__(self) -> str:
        if self == ("T/m", -13):
            return "fT/cm"
        return _SYMBOLS.get(self.exponent, f"1e{self.exponent} ") + self.base


_SYMBOLS = {0: "", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f"}
_PREFIXES = {"": 0, "m": -3, "milli": -3, "mili": -3, "u": -6, "mu": -6, "micro": -6, "mikro": -6}
_PREFIXES |= {"n": -9, "nano": -9, "p": -12, "pico": -12, "f": -15, "femto": -15}
_LENGTHS = {"m": 0, "meter": 0, "metre": 0, "cm": 2, "centimeter": 2, "centimetre": 2, "mm": 3}
_SPELLING = re.compile(
    rf"(?P<prefix>{'|'.join(_PREFIXES)})(?P<base>v|volts?|t|teslas?)"
    rf"((/|per)(?P<length>{'|'.join(_LENGTHS)})s?)?"
)
# What wrong code pages make of the micro sign: from UTF-8, Shift JIS, DOS, and unknown ones.
_GARBLED_MICRO = re.compile("Âµ|Î¼|[\x83ƒ]Ê|æ|\ufffd+")
_NOT_BIOSIGNAL = re.compile(
    r"m?g|m/s(\^?2|/s)|dps|(deg(rees?)?|°|rad)(/s(ec)?)?|%|percent|m?s|(milli)?sec(ond)?s?|hz|bpm"
    r"|k?ohms?|°c|celsius|mmhg|us|microsiemens|bool(ean)?|samples?"
)

BASE_UNITS = dict.fromkeys(("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs"), "V")
BASE_UNITS |= {"mag": "T", "ref_meg": "T", "grad": "T/m"}
_LARGEST_FACTOR = 1e30  # and the smallest, which keeps 0 out


def parse_unit(text: str, base: str | None = None) -> Unit | None:
    """The unit that `text` spells. A bare power of ten, as mne-lsl writes it, is one of `base`."""
    spelled = _plain(text)
    if match := _SPELLING.fullmatch(spelled):
        exponent = _PREFIXES[match["prefix"]]
        if match["base"].startswith("v"):
            return None if match["length"] else Unit("V", exponent)
        if match["length"]:
            return Unit("T/m", exponent + _LENGTHS[match["length"]])
        return Unit("T", exponent)
    # Older versions of mne-lsl add the constant's name: "-6 (FIFF_UNITM_MU)".
    power = re.fullmatch(r"(?:1e|10\^)?(0|-\d\d?)(?:\.0)?(?:fiffunitm[a-z]+|v)?", spelled)
    if power and base and int(power[1]) >= -18:
        return Unit(base, int(power[1]))
    return None


def is_other_quantity(text: str) -> bool:
    """Whether `text` is a unit of motion, time, charge level or the like."""
    return _NOT_BIOSIGNAL.fullmatch(_plain(text)) is not None


def parse_factor(text: str) -> float:
    """A header's `scaling_factor`, the size of one count in its unit; 1 if it gives none."""
    try:
        factor = float(text.replace(",", "."))  # some programs write numbers in their locale
    except ValueError:
        return 1.0
    return factor if 1 / _LARGEST_FACTOR < abs(factor) < _LARGEST_FACTOR else 1.0


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", _GARBLED_MICRO.sub("u", text)).lower()
    return re.sub(r"[\s_()\[\]]|(?<=[a-z]{2})-", "", text.replace("μ", "u"))
