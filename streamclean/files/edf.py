"""EDF and BDF files, read so that any piece equals that piece of the whole.

MNE describes the channels. Its own reading of the samples stretches slower channels piece by piece,
and knows neither pauses nor most spellings of a unit.
"""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.special import i0

from streamclean.channels.labels import type_from_label
from streamclean.channels.units import is_other_quantity
from streamclean.errors import InputError
from streamclean.files.edf_header import ANNOTATION_LABELS, EdfHeader, Signal, number, read_header
from streamclean.files.edf_notes import read_notes
from streamclean.files.lazy_raw import LazyRaw

SUFFIXES = (".edf", ".bdf")

_REACH = 16  # samples on either side that a value in between is made from
_KAISER_BETA = 8.0  # errors stay below -75 dB up to 0.42 of the slower rate
_SLOWEST_WAVE = 32  # Hz; slower channels hold readings, such as a pulse rate
_STATUS_BITS = 2**17 - 1  # BioSemi's triggers and its epoch bit, as MNE gives them


def read_edf(path: Path) -> tuple[mne.io.BaseRaw, list[str], list[str]]:
    """The recording in the file's own units, each channel's unit, and notes for the user."""
    try:
        with path.open("rb") as file:
            header = read_header(file)
        n_records, rest = divmod(path.stat().st_size - header.size, header.record_size or 1)
        if not number(header.duration) > 0 or not any(map(_is_sampled, header.signals)):
            raise InputError(f"{path} holds no signal, only notes; give the file of the signals.")
        if not n_records:
            raise InputError(f"{path} is cut short: it holds no whole record of samples.")
        info = _described(header)
        records = _Records(path.absolute(), header, n_records, info)
        duration, is_paused = number(header.duration), header.variant.endswith("+D")
        annotations, notes = read_notes(records.texts(), duration, is_paused, info)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except EOFError:
        raise InputError(f"{path} is cut short within its header, or not a recording.") from None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} has a damaged header, or is not a recording ({error})."
        ) from error
    raw = LazyRaw(info, records.read, n_records * records.length, filename=path.absolute())
    raw.set_annotations(annotations, verbose="error")
    notes = _count_notes(header.n_records, n_records, rest) + records.notes() + notes
    return raw, [signal.unit for signal in header.signals if _is_sampled(signal)], notes


def _is_sampled(signal: Signal) -> bool:
    return signal.label not in ANNOTATION_LABELS and signal.n_samples > 0


def _described(header: EdfHeader) -> mne.Info:
    """MNE's reading of the header alone: names, rate, date, participant and filters."""
    signals = tuple(filter(_is_sampled, header.signals))
    stub = replace(header, n_records=1, signals=signals)
    read = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf

    def info(stub: EdfHeader) -> mne.Info:
        content = io.BytesIO(stub.encode() + bytes(stub.record_size))
        return read(content, preload=True, verbose="error").info

    try:
        return info(stub)
    except ValueError:  # free text where EDF+ prescribes the form
        return info(replace(stub, patient="X", time="00.00.00"))


def _count_notes(counted: int, n_whole: int, rest: int) -> list[str]:
    notes = []
    if counted > n_whole:
        notes.append(f"The file is cut short: {n_whole} of its {counted} records are whole.")
    elif 0 <= counted < n_whole:
        notes.append(f"The header counts {counted} records, but {n_whole} follow; all are read.")
    if rest:
        notes.append(f"The last {rest} bytes are no whole record, and are left out.")
    return notes


class _Records:
    """The samples of a file, with every channel brought to the rate of `info`."""

    def __init__(self, path: Path, header: EdfHeader, n_records: int, info: mne.Info) -> None:
        self._path, self._header, self._n_records = path, header, n_records
        self._duration = number(header.duration)
        self.length = round(info["sfreq"] * self._duration)  # samples in a record
        ends = np.cumsum([signal.n_samples for signal in header.signals])
        self._places = [
            (signal, slice(int(end) - signal.n_samples, int(end)))
            for signal, end in zip(header.signals, ends, strict=True)
        ]
        self._signals = [(signal, place) for signal, place in self._places if _is_sampled(signal)]
        self._is_stim = [ch_type == "stim" for ch_type in info.get_channel_types()]
        waves = [signal.n_samples for signal, _ in self._signals if self._is_slower_wave(signal)]
        self._margin = math.ceil(_REACH / min(waves)) if waves else 0  # records

    def notes(self) -> list[str]:
        others = [signal.label for signal, _ in self._signals if signal.n_samples != self.length]
        listed = ", ".join(others) if len(others) <= 4 else f"{len(others)} channels"
        rate = self.length / self._duration
        return [f"{listed}: recorded at another rate, and brought to {rate:g} Hz."] * bool(others)

    def texts(self) -> Iterator[bytes]:
        """What the annotation channels hold in each record."""
        size = self._header.sample_size
        places = [place for signal, place in self._places if signal.label in ANNOTATION_LABELS]
        with self._path.open("rb", buffering=0) as file:
            for record in range(self._n_records):
                parts = []
                for place in places:
                    file.seek(self._start_of(record) + size * place.start)
                    parts.append(file.read(size * (place.stop - place.start)))
                yield b"\0".join(parts)

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        start, stop = int(start), int(stop)
        first = max(start // self.length - self._margin, 0)
        stored = self._stored(first, min(-(-stop // self.length) + self._margin, self._n_records))
        start, stop = start - first * self.length, stop - first * self.length
        data = np.empty((len(self._signals), stop - start))
        for row, (signal, place), is_stim in zip(data, self._signals, self._is_stim, strict=True):
            digits = self._digits(stored[:, place])
            gain, offset = signal.calibration()
            if is_stim and self._header.is_bdf:
                values = (digits & _STATUS_BITS).astype(float)
            else:
                values = np.round(digits * gain + offset) if is_stim else digits * gain + offset
            row[:] = self._at_rate(values, signal, start, stop)
        return data

    def _start_of(self, record: int) -> int:
        return self._header.size + record * self._header.record_size

    def _stored(self, first: int, stop: int) -> NDArray[np.uint8]:
        """(n_records, samples of all channels, bytes of a sample)."""
        with self._path.open("rb") as file:
            file.seek(self._start_of(first))
            content = file.read((stop - first) * self._header.record_size)
        return np.frombuffer(content, np.uint8).reshape(stop - first, -1, self._header.sample_size)

    def _digits(self, stored: NDArray[np.uint8]) -> NDArray[np.int32]:
        if not self._header.is_bdf:
            return stored.view("<i2").ravel().astype(np.int32)
        return np.pad(stored, ((0, 0), (0, 0), (1, 0))).view("<i4").ravel() >> 8

    def _is_slower_wave(self, signal: Signal) -> bool:
        is_wave = not is_other_quantity(signal.unit) and type_from_label(signal.label) != "stim"
        return is_wave and _SLOWEST_WAVE * self._duration <= signal.n_samples < self.length

    def _at_rate(
        self, values: NDArray[np.float64], signal: Signal, start: int, stop: int
    ) -> NDArray[np.float64]:
        if signal.n_samples == self.length:
            return values[start:stop]
        common = math.gcd(signal.n_samples, self.length)
        down, up = signal.n_samples // common, self.length // common
        before, phases = np.divmod(np.arange(start, stop + 1) * down, up)
        if down > up:  # only triggers can be faster; no code may fall between two samples
            return np.maximum.reduceat(values[: before[-1]], before[:-1])
        if not self._is_slower_wave(signal):
            return values[before[:-1]]
        padded, result = np.pad(values, _REACH, "edge"), np.zeros(stop - start)
        for tap, weights in enumerate(_sinc_weights(up), start=1):
            result += weights[phases[:-1]] * padded[before[:-1] + tap]
        return result


@lru_cache(maxsize=16)
def _sinc_weights(n_phases: int) -> NDArray[np.float64]:
    """(taps, phases). Each phase adds up to one, or an electrode's offset would become a ripple."""
    distances = np.arange(1 - _REACH, _REACH + 1)[:, None] - np.arange(n_phases) / n_phases
    weights = np.sinc(distances) * i0(_KAISER_BETA * np.sqrt(1 - (distances / _REACH) ** 2))
    return weights / weights.sum(axis=0)
