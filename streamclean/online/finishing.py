"""What can be done to the output after cleaning: repair, filters, reference, projectors."""

import mne
import numpy as np
from scipy import linalg

from streamclean.errors import InputError
from streamclean.kernels.conditioning import Conditioner
from streamclean.kernels.filters import butterworth, make_filter, notch
from streamclean.kernels.jit import Bools, Floats
from streamclean.kernels.subtract import Repair
from streamclean.online.geometry.maxwell_filter import projs_after_sss
from streamclean.online.geometry.meg import projector_vectors
from streamclean.online.geometry.repair import Repairer
from streamclean.online.health.bad_sensors import SensorState
from streamclean.online.pace import Pace
from streamclean.online.results import Stage
from streamclean.online.roles import Columns
from streamclean.online.settings import Settings

_NOTCH_WIDTH, _MOST_HARMONICS = 2.0, 10  # Hz


def make_conditioner(sfreq: float, columns: Columns, settings: Settings) -> Conditioner | None:
    """The state of the output's filters; `None` if the settings ask for no such step."""
    for name in ("highpass", "lowpass", "notch"):
        frequency = getattr(settings, name)
        if frequency is not None and frequency >= sfreq / 2:
            raise InputError(
                f"{name} is {frequency:g} Hz; expected less than {sfreq / 2:g} Hz, "
                "half the sampling rate."
            )
    designs = []
    if settings.highpass:
        designs.append(butterworth(2, sfreq, settings.highpass, None))
    if settings.lowpass:
        designs.append(butterworth(4, sfreq, None, settings.lowpass))
    if settings.notch:
        harmonics = settings.notch * np.arange(1, _MOST_HARMONICS + 1)
        designs += [notch(sfreq, f, _NOTCH_WIDTH) for f in harmonics[harmonics < sfreq / 2]]
    eeg = columns.span("eeg")
    if settings.average_reference and eeg.stop - eeg.start < 2:
        raise InputError(
            f"average_reference is on, with {eeg.stop - eeg.start} EEG channels; "
            "expected at least 2. Switch it off."
        )
    n = columns.n_sensors
    if not n or not (designs or settings.average_reference or settings.apply_projs):
        return None
    sections, memory = make_filter(n, *designs)
    return Conditioner(columns.picks[:n], sections, memory, np.zeros((4, n)), not settings.highpass)


class FixedProjection:
    """On the worker: the average reference and the projectors of `info`, over sound sensors."""

    def __init__(self, info: mne.Info, columns: Columns, settings: Settings) -> None:
        names = columns.names[: columns.n_sensors]
        rows = []
        if settings.average_reference:
            rows.append([float(columns.roles[name] == "eeg") for name in names])
        if settings.apply_projs:
            projs = projs_after_sss(info) if settings.sss else info["projs"]
            rows += projector_vectors(projs, names).T.tolist()
        self._rows = np.array(rows, float).reshape(len(rows), len(names))
        self._sound = np.zeros(0, bool)
        self._vectors = self._rows

    def vectors(self, sound: Bools) -> Floats:
        """Orthonormal rows (n_vectors, n_sensors), zero for the sensors that are not `sound`."""
        if len(self._rows) and not np.array_equal(sound, self._sound):
            rows = self._rows * sound
            rows = rows[rows.any(axis=1)]
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            # A vector that nearly repeats others would remove signal along their difference.
            basis = linalg.orth(rows.T, rcond=0.01).T if len(rows) else rows
            self._vectors, self._sound = np.ascontiguousarray(basis * sound), sound
        return self._vectors


class Repairs:
    """On the worker: fades bad sensors to their estimates, and back when they recover."""

    def __init__(self, info: mne.Info, pace: Pace, columns: Columns, settings: Settings) -> None:
        eeg, meg = columns.picks[columns.span("eeg")], columns.picks[columns.span("mag", "grad")]
        self._repairer = Repairer(info, eeg, meg, settings)
        self.stage = Stage("repair", self._repairer.active, self._repairer.detail)
        self._picks = columns.picks[: columns.n_sensors]
        self._n_channels, self._fade_length = info["nchan"], pace.tick
        self._is_filtered = bool(settings.highpass or settings.lowpass or settings.notch)
        self._is_filtered |= settings.average_reference or settings.apply_projs
        self._trusted = np.ones(len(self._picks), bool)
        self._rows: dict[int, Floats] = {}  # weights of every sensor that could be estimated
        self.replaced: dict[int, Floats] = {}

    def update(self, sensors: SensorState) -> Repair | None:
        """The repair for the next tick."""
        if not np.array_equal(sensors.trusted, self._trusted):
            untrusted = np.zeros(self._n_channels, bool)
            untrusted[self._picks] = ~sensors.trusted
            targets, weights = self._repairer.weights(untrusted)
            column = {pick: c for c, pick in enumerate(self._picks.tolist())}
            rows = zip(targets.tolist(), weights[:, self._picks], strict=True)
            self._rows, self._trusted = {column[pick]: row for pick, row in rows}, sensors.trusted
        before = self.replaced
        self.replaced = {c: row for c, row in self._rows.items() if not sensors.good[c]}
        fading = before | self.replaced
        if not fading:
            return None
        columns = list(fading)
        return Repair(
            np.array(columns, np.int64),
            self._picks[columns],
            np.array(list(fading.values())),
            sensors.offsets[columns],
            np.array([[c in before, c in self.replaced] for c in columns], float),
            self._fade_length,
            not self._is_filtered,
        )
