"""Units in any spelling, and the scale of data whose unit is missing or cannot be right."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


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
_NOT_BIOSIGNAL = re.compile(
    r"m?g|m/s(\^?2|/s)|dps|(deg(rees?)?|°|rad)(/s(ec)?)?|%|percent|m?s|(milli)?sec(ond)?s?|hz|bpm"
    r"|k?ohms?|°c|celsius|mmhg|us|microsiemens|bool(ean)?|samples?"
)

BASE_UNITS = dict.fromkeys(("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs"), "V")
BASE_UNITS |= {"mag": "T", "ref_meg": "T", "grad": "T/m"}

# Root mean square from 2 to 40 Hz, in SI units.
_TYPICAL = {"eog": 4e-5, "ecg": 1.5e-4, "V": 2e-5, "T": 7e-13, "T/m": 1e-11}
# From below any amplifier's own noise to beyond its range: open inputs must not look implausible.
_PLAUSIBLE = {"V": (5e-8, 1.0), "T": (1e-15, 1e-5), "T/m": (1e-14, 1e-4)}
_CANDIDATES = {"V": (-6, 0, -3, -9), "T": (0, -15, -12, -9), "T/m": (0, -13, -15)}  # usual first
_MAX_VOLTS = 5.0  # no electrode's offset is larger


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


def amplitudes(probe: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """Each column's RMS from 2 to 40 Hz, clear of offset, drift and mains; 0 if flat or broken."""
    if len(probe) < 2:
        return np.zeros(probe.shape[1])
    usable = (np.abs(probe) < 1e100).all(axis=0)
    centred = np.where(usable, probe, 0.0)
    centred = centred - centred[0]
    if len(probe) < 32 or sfreq < 32:
        return centred.std(axis=0)
    time = np.linspace(-1, 1, len(probe))
    trend = np.polynomial.polynomial.polyvander(time, 2)
    centred -= trend @ np.linalg.lstsq(trend, centred)[0]
    window = np.hanning(len(probe))
    frequencies = np.fft.rfftfreq(len(probe), 1 / sfreq)
    spectrum = np.fft.rfft(centred * window[:, None], axis=0)
    power = (np.abs(spectrum[(frequencies >= 2) & (frequencies <= 40)]) ** 2).sum(axis=0)
    return np.sqrt(2 * power / (len(probe) * (window**2).sum()))


def choose_unit(
    declared: Unit | None, ch_type: str, probe: NDArray[np.float64], sfreq: float
) -> Unit:
    """The declared unit if `probe` (n_times, n_channels) allows it, else the likeliest one."""
    base = BASE_UNITS[ch_type]
    sizes = amplitudes(probe, sfreq)
    live = sizes > 0
    if not live.any():
        return declared or Unit(base, _CANDIDATES[base][0])
    size = float(np.median(sizes[live]))
    level = float(np.median(np.abs(probe[:, live]).max(axis=0)))

    def within_range(unit: Unit) -> bool:
        return base != "V" or level * unit.scale <= _MAX_VOLTS

    if declared and within_range(declared):
        low, high = _PLAUSIBLE[base]
        # The whole spread counts here, so that a test signal outside the band keeps its unit.
        spread = float(np.median(probe[:, live].std(axis=0)))
        if spread * declared.scale >= low and size * declared.scale <= high:
            return declared

    def misfit(unit: Unit) -> float:
        decades = abs(math.log10(size * unit.scale / _TYPICAL.get(ch_type, _TYPICAL[base])))
        usual = unit.exponent == _CANDIDATES[base][0]
        return decades - usual + 100 * (not within_range(unit))

    return min((Unit(base, exponent) for exponent in _CANDIDATES[base]), key=misfit)


def _plain(text: str) -> str:
    # "Âµ" and the replacement character are what a wrong code page makes of the micro sign.
    text = unicodedata.normalize("NFKC", text.replace("Âµ", "u").replace("\ufffd", "u")).lower()
    return re.sub(r"[\s_()\[\]]|(?<=[a-z]{2})-", "", text.replace("μ", "u"))
