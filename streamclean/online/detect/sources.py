"""Where each artifact is looked for. Labels only give hints: the data decide among them."""

from typing import NamedTuple

import mne
import numpy as np

from streamclean.channels.labels import scalp_position
from streamclean.kernels.jit import Floats
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.roles import Columns

LEAST_EEG_BLINK = 40e-6  # V
LEAST_MIXED_BLINK = 0.3  # of a mixture's typical one
TYPICAL_SACCADE = 100e-6  # V from F7 to F8: a look of about 15 degrees

# Nearest to the eyes first. The second row serves only in montages that have none of the first.
_NEAR_EYES = ("FP1", "FP2", "FPZ", "AF7", "AF8", "AFP1", "AFP2", "AF3", "AF4", "AFZ", "AF1", "AF2")
_FRONTAL = ("FZ", "F3", "F4", "F7", "F8", "F1", "F2", "F5", "F6")
_MOST_LEADS, _MOST_EEG_LEADS = 4, 3
_FEW = 4  # electrodes are all watched: with the reference on the forehead, blinks show at the ears
_FEW_UNHINTED = 8  # likewise where no label says which is near the eyes
_FEWEST_TO_MIX = 3

# On a head of radius 1. Fitted to the saccades of seven recordings; it leaves 7 % of their power.
_RIGHT_EYE, _F8 = np.array([0.35, 0.5, -0.35]), np.array([0.77, 0.63, -0.11])
_LEAST_SIDE = 0.17  # of a saccade, needed on each side of the head: F5 has it, Fp1 and F3 do not


class Sources(NamedTuple):
    """Where an artifact is looked for."""

    columns: list[int]  # real leads, in order of preference
    mixed: slice | None  # sensors that are searched for a mixture that shows it
    expected: bool = True  # whether the montage makes it likely to show, so that it is waited for
    pattern: Floats | None = None  # (n_sensors,) a typical one, as the positions suggest


def hinted_leads(kind: str, columns: Columns) -> list[int]:
    """The reference leads for `heartbeat` or `blink`, then for blinks the frontal EEG."""
    span = columns.span("ecg" if kind == "heartbeat" else "eog")
    leads = [c for c in range(span.start, span.stop) if not columns.marked[c]][:_MOST_LEADS]
    if kind == "blink":
        usable = {place: c for c, place in _places(columns).items() if not columns.marked[c]}
        frontal = [usable[place] for place in _NEAR_EYES if place in usable]
        frontal = frontal or [usable[place] for place in _FRONTAL if place in usable]
        leads += frontal[:_MOST_EEG_LEADS]
    return leads


def heartbeat_sources(columns: Columns) -> Sources:
    """The ECG leads, and a mixture of the MEG sensors."""
    return Sources(hinted_leads("heartbeat", columns), _mixable(columns.span("mag", "grad")))


def blink_sources(columns: Columns) -> Sources:
    """The leads near the eyes, every electrode of a headband, and a mixture of the sensors."""
    leads, places = hinted_leads("blink", columns), _places(columns)
    meg = _mixable(columns.span("mag", "grad"))
    expected = bool(leads or meg) or None in places.values()
    if len(places) <= (_FEW if leads else _FEW_UNHINTED):
        leads += [c for c in places if c not in leads]
    return Sources(leads, meg or _mixable(columns.span("eeg")), expected)


def saccade_sources(info: mne.Info, columns: Columns, montage: str | None) -> Sources:
    """The EOG leads, and the pattern of a look to the side if the electrodes' places show it."""
    leads = [c for c in hinted_leads("blink", columns) if c >= columns.n_sensors]
    eeg, pattern = columns.span("eeg"), np.zeros(columns.n_sensors)
    if eeg.stop - eeg.start >= 2:
        directions = electrode_directions(info, columns.picks[eeg], montage)[0]
        pattern[eeg] = np.nan_to_num(_sideways(directions) / (2 * _sideways(_F8[np.newaxis])))
    unmarked = pattern * ~columns.marked[: columns.n_sensors]
    shows = min(unmarked.max(initial=0), -unmarked.min(initial=0)) >= _LEAST_SIDE
    return Sources(leads, None, False, pattern * TYPICAL_SACCADE if shows else None)


def _sideways(directions: Floats) -> Floats:
    """The potentials (n,) at `directions` (n, 3) of a dipole in each eye that points right."""
    offsets = directions[:, np.newaxis] - [_RIGHT_EYE, _RIGHT_EYE * [-1, 1, 1]]
    return np.asarray(np.sum(offsets[..., 0] / np.linalg.norm(offsets, axis=2) ** 3, axis=1))


def _places(columns: Columns) -> dict[int, str | None]:
    eeg = columns.span("eeg")
    return {c: scalp_position(columns.names[c]) for c in range(eeg.start, eeg.stop)}


def _mixable(span: slice) -> slice | None:
    return span if span.stop - span.start >= _FEWEST_TO_MIX else None
