"""Writing EDF+ in two passes: one for each channel's range, one for the records."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.errors import InputError
from streamclean.files.edf_header import ANNOTATION_LABELS, EdfHeader, Signal
from streamclean.files.edf_notes import CHANNEL_MARK
from streamclean.files.rounded_formats import Outgoing

_LOWEST, _HIGHEST = -32768, 32767
_STEPS = _HIGHEST - _LOWEST
_WIDTH = 8  # characters for a number
_SHORTEST_RECORD = 0.1  # seconds; each record carries its time, so short ones waste room
_COARSE_STEP = 0.5  # µV
_MNE_TRIGGERS, _MNE_CODES = ("status", "trigger"), 2**17  # the names it types so, and its limit
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass
class _Ranges:
    """One value for each channel."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    is_whole: NDArray[np.bool_]
    has_holes: NDArray[np.bool_]


def write_edf(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Returns sentences on what the format changed. Channel names must fit the format."""
    outgoing = Outgoing(raw)
    ranges = _survey(outgoing)
    is_exact = ranges.is_whole & ~outgoing.in_volts & (ranges.high - ranges.low <= _STEPS)
    is_exact &= np.maximum(-ranges.low, ranges.high) < 10 ** (_WIDTH - 1)
    length, duration = _record_length(raw.n_times, raw.info["sfreq"])
    signals = [_signal(outgoing, ranges, i, is_exact[i], length) for i in range(len(is_exact))]
    rounded_triggers = (outgoing.types == "stim") & ranges.is_whole & ~is_exact
    texts = _timed_lists(outgoing, rounded_triggers, length, duration)
    text_length = math.ceil(max(map(len, texts)) / 2)
    signals.append(
        Signal(
            ANNOTATION_LABELS[0], "", "", "-1", "1", str(_LOWEST), str(_HIGHEST), "", text_length
        )
    )
    gains, offsets = np.array([signal.calibration() for signal in signals[:-1]]).T[:, :, None]
    scales = np.where(_is_tiny(outgoing, ranges), 1e6, 1)[:, None]
    with path.open("wb") as file:
        file.write(_header(outgoing, signals, len(texts), duration).encode())
        records = iter(texts)
        for block in outgoing.blocks(length):
            block = np.pad(_finite(block), ((0, 0), (0, -block.shape[1] % length)), "edge")
            digits = np.rint((block * scales - offsets) / gains).clip(_LOWEST, _HIGHEST)
            for record in np.split(digits.astype("<i2"), block.shape[1] // length, axis=1):
                file.write(record.tobytes() + next(records).ljust(2 * text_length, b"\0"))
    return _notes(outgoing, ranges, gains[:, 0], is_exact, length)


def _finite(block: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.nan_to_num(block, posinf=0, neginf=0)


def _survey(outgoing: Outgoing) -> _Ranges:
    n = len(outgoing.types)
    ranges = _Ranges(np.full(n, np.inf), np.full(n, -np.inf), np.ones(n, bool), np.zeros(n, bool))
    for block in outgoing.blocks():
        ranges.has_holes |= ~np.isfinite(block).all(axis=1)
        if (holed := ranges.has_holes & outgoing.in_volts).any():
            raise InputError(
                f"EDF cannot hold the missing (NaN) samples of {outgoing.names(holed)}; "
                "write a .fif or .vhdr file."
            )
        block = _finite(block)
        np.minimum(ranges.low, block.min(axis=1), out=ranges.low)
        np.maximum(ranges.high, block.max(axis=1), out=ranges.high)
        ranges.is_whole &= (block == np.rint(block)).all(axis=1)
    return ranges


def _is_tiny(outgoing: Outgoing, ranges: _Ranges) -> NDArray[np.bool_]:
    """Other channels that hold volts, for which eight characters are too few."""
    return ~outgoing.in_volts & ~ranges.is_whole & (np.maximum(-ranges.low, ranges.high) < 0.01)


def _signal(outgoing: Outgoing, ranges: _Ranges, index: int, is_exact: bool, length: int) -> Signal:
    info, is_tiny = outgoing.raw.info, _is_tiny(outgoing, ranges)[index]
    low, high = (float(end[index]) * (1e6 if is_tiny else 1) for end in (ranges.low, ranges.high))
    if is_exact or low == high:  # a step of one, so that code 5 does not come back as 4.999
        high = low + (_STEPS if is_exact else 1)
    in_volts = outgoing.in_volts[index]
    return Signal(
        label=info["ch_names"][index],
        transducer="",
        unit="uV" if in_volts or is_tiny else "",
        physical_min=_fitted(low, ROUND_FLOOR),
        physical_max=_fitted(high, ROUND_CEILING),
        digital_min=str(_LOWEST),
        digital_max=str(_HIGHEST),
        filters=f"HP:{info['highpass']:g}Hz LP:{info['lowpass']:g}Hz",
        n_samples=length,
    )


def _fitted(value: float, rounding: str) -> str:
    """`value` in eight characters, with an exponent only if nothing else will do."""
    value = round(value, _WIDTH)
    digits = (Context(n, rounding).create_decimal(repr(value)) for n in range(_WIDTH, 0, -1))
    rounded = [number.normalize() for number in digits]
    rounded.append(Decimal(repr(value)).to_integral_value(rounding))
    texts = [f"{number:{style}}" for style in "fE" for number in rounded]
    return next(text for text in texts if len(text) <= _WIDTH)


def _record_length(n_times: int, sfreq: float) -> tuple[int, str]:
    """The samples and the seconds in a record, at most about one.

    First comes the true rate, then a length that needs no filling, then the longest.
    """

    def judged(length: int) -> tuple[float, bool, int, str]:
        duration = _fitted(length / sfreq, ROUND_HALF_EVEN)
        return abs(length / float(duration) - sfreq), n_times % length != 0, -length, duration

    lengths = range(math.ceil(_SHORTEST_RECORD * sfreq), math.ceil(sfreq) + 1)
    _, _, length, duration = min(map(judged, lengths))
    return -length, duration


def _timed_lists(
    outgoing: Outgoing, rounded_triggers: NDArray[np.bool_], length: int, duration: str
) -> list[bytes]:
    """The text of each record: its time, and an even share of the annotations."""
    raw, sfreq = outgoing.raw, outgoing.raw.info["sfreq"]
    notes = [*outgoing.annotations(), *_codes(outgoing, rounded_triggers)]
    if n_filled := -raw.n_times % length:
        notes.append((raw.n_times / sfreq, n_filled / sfreq, "BAD_ACQ_SKIP", ()))
    notes.sort(key=lambda note: note[0])
    n_records = math.ceil(raw.n_times / length)
    texts = [f"+{record * Decimal(duration):f}\x14\x14\0" for record in range(n_records)]
    stretch = sfreq * float(duration) / length  # 1, unless the rate had to be rounded
    for index, (onset, seconds, text, names) in enumerate(notes):
        times = [np.format_float_positional(t * stretch, 9, trim="-") for t in (onset, seconds)]
        labels = "\x14".join([f"{text}{CHANNEL_MARK}{name}" for name in names] or [text])
        texts[index * n_records // len(notes)] += f"+{times[0]}\x15{times[1]}\x14{labels}\x14\0"
    return [text.encode(errors="replace") for text in texts]


def _codes(
    outgoing: Outgoing, picks: NDArray[np.bool_]
) -> list[tuple[float, float, str, tuple[()]]]:
    """An annotation for each code on these channels."""
    if not picks.any():
        return []
    names, sfreq = np.array(outgoing.raw.ch_names)[picks], outgoing.raw.info["sfreq"]
    codes, start, last = [], 0, np.zeros((len(names), 1))
    for block in outgoing.blocks():
        block = _finite(block[picks])
        for row, place in np.argwhere((np.diff(block, prepend=last) != 0) & (block != 0)):
            codes.append(
                ((start + place) / sfreq, 0.0, f"{names[row]}/{block[row, place]:.0f}", ())
            )
        start, last = start + block.shape[1], block[:, -1:]
    return codes


def _header(outgoing: Outgoing, signals: list[Signal], n_records: int, duration: str) -> EdfHeader:
    info, start = outgoing.raw.info, outgoing.start_time()
    subject = info["subject_info"] or {}
    name = "_".join(
        subject[key] for key in ("first_name", "middle_name", "last_name") if subject.get(key)
    )
    born = subject.get("birthday")
    patient = [subject.get("his_id"), {1: "M", 2: "F"}.get(subject.get("sex", 0))]
    patient += [born and f"{born.day:02}-{_MONTHS[born.month - 1]}-{born.year}", name]
    if start is None or not 1985 <= start.year <= 2084:
        start_date, date, time = None, "01.01.85", "00.00.00"  # the format's words for unknown
    else:
        start_date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        date, time = f"{start:%d.%m.%y}", f"{start:%H.%M.%S}"
    versions = re.findall(r"by (streamclean \S+)", info["description"] or "")
    recording = ["Startdate", start_date, None, None, versions[-1] if versions else None]
    return EdfHeader(
        False,
        _words(patient),
        _words(recording),
        date,
        time,
        "EDF+C",
        n_records,
        duration,
        tuple(signals),
    )


def _words(fields: list[str | None]) -> str:
    """EDF+ separates fields by spaces, and writes X for one that is not known."""
    plain = (
        unicodedata.normalize("NFKD", field or "").encode("ascii", "ignore") for field in fields
    )
    return " ".join(re.sub(r"[^!-~]", "_", field.decode()) or "X" for field in plain)


def _notes(
    outgoing: Outgoing,
    ranges: _Ranges,
    steps: NDArray[np.float64],
    is_exact: NDArray[np.bool_],
    length: int,
) -> list[str]:
    raw, is_stim = outgoing.raw, outgoing.types == "stim"
    is_named_trigger = np.isin([name.lower() for name in raw.ch_names], _MNE_TRIGGERS)
    notes = outgoing.notes(mistyped=(outgoing.types != "eeg") & ~is_named_trigger)
    if raw.n_times % length:
        notes.append("EDF holds whole records: the last one is filled up, marked BAD_ACQ_SKIP.")
    if (step := steps[outgoing.types == "eeg"].max(initial=0)) > _COARSE_STEP:
        notes.append(f"EDF rounds EEG to steps of up to {step:.1f} µV; FIF is exact.")
    is_rounded = ranges.is_whole & ~is_exact & ~outgoing.in_volts
    is_masked = is_named_trigger & is_exact & ((ranges.low < 0) | (ranges.high >= _MNE_CODES))
    for picks, problem in (
        (is_rounded & is_stim, "its codes exceed EDF's 16 bits; annotations hold them exactly"),
        (is_rounded & ~is_stim, "rounded to EDF's 16 bits"),
        (is_masked, f"MNE changes codes outside 0 to {_MNE_CODES - 1} when it reads them"),
        (ranges.has_holes, "EDF cannot hold missing values, so these are 0"),
    ):
        if picks.any():
            notes.append(f"{outgoing.names(picks)}: {problem}.")
    if raw.info["description"]:
        notes.append("EDF has no room for the description, which names the settings.")
    return notes
