"""The header of an EDF or BDF file, field by field."""

from dataclasses import dataclass
from typing import IO, NamedTuple

from streamclean.files.text import decode_note

ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")

_FILE_WIDTHS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)  # bytes; they add up to `_PART`
_SIGNAL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_PART = 256


class Signal(NamedTuple):
    label: str
    transducer: str
    unit: str
    physical_min: str  # numbers stay text here, since their eight characters limit them
    physical_max: str
    digital_min: str
    digital_max: str
    filters: str
    n_samples: int  # in a record

    def calibration(self) -> tuple[float, float]:
        """The gain and the offset that turn stored numbers into `unit`."""
        low, high, lowest, highest = (number(text) for text in self[3:7])
        gain = ((high - low) or 1) / ((highest - lowest) or 1)
        return gain, low - lowest * gain


@dataclass(frozen=True)
class EdfHeader:
    is_bdf: bool
    patient: str
    recording: str
    date: str
    time: str
    variant: str  # EDF+C if continuous, EDF+D if not, or anything in plain EDF
    n_records: int  # -1 while it is being recorded
    duration: str  # of a record, in seconds
    signals: tuple[Signal, ...]

    @property
    def size(self) -> int:
        return _PART * (1 + len(self.signals))

    @property
    def sample_size(self) -> int:
        return 3 if self.is_bdf else 2

    @property
    def record_size(self) -> int:
        return self.sample_size * sum(signal.n_samples for signal in self.signals)

    def encode(self) -> bytes:
        version = "\xffBIOSEMI" if self.is_bdf else "0"
        fields = [version, self.patient, self.recording, self.date, self.time, self.size]
        fields += [self.variant, self.n_records, self.duration, len(self.signals)]
        cells = list(zip(fields, _FILE_WIDTHS, strict=True))
        for index, width in enumerate(_SIGNAL_WIDTHS):
            cells += [((*signal, "")[index], width) for signal in self.signals]
        text = "".join(str(value)[:width].ljust(width) for value, width in cells)
        return text.encode("latin-1", "replace")


def read_header(file: IO[bytes]) -> EdfHeader:
    """Raises `EOFError` if the file ends within it, and `ValueError` if it is no such header."""
    version, patient, recording, date, time, _, variant, n_records, duration, n_signals = (
        _texts(file, width, 1)[0] for width in _FILE_WIDTHS
    )
    columns = [_texts(file, width, int(n_signals)) for width in _SIGNAL_WIDTHS]
    signals = tuple(Signal._make([*row[:8], int(row[8])]) for row in zip(*columns, strict=True))
    if any(signal.n_samples < 0 for signal in signals):
        raise ValueError("a negative number of samples")
    is_bdf = version.endswith("BIOSEMI")
    count = int(n_records) if n_records.isdecimal() else -1
    return EdfHeader(is_bdf, patient, recording, date, time, variant, count, duration, signals)


def number(text: str) -> float:
    return float(text.replace(",", "."))  # some programs write numbers in their locale


def _texts(file: IO[bytes], width: int, count: int) -> list[str]:
    content = file.read(width * max(count, 0))
    if len(content) < width * count:
        raise EOFError
    cells = (content[start : start + width] for start in range(0, len(content), width))
    # Shift JIS has its own micro sign.
    return [
        decode_note(cell.split(b"\0")[0].replace(b"\x83\xcaV", b"uV")).strip() for cell in cells
    ]
