"""The simulated head and its sensors: where sources lie and what the sensors see of them."""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np

from streamclean.simulation.fields import Array, neuromag_fields, potentials

# fmt: off
EEG_LABELS = (
    "Fp1", "Fp2", "AF3", "AF4", "F7", "F3", "Fz", "F4", "F8", "FC5", "FC1", "FC2", "FC6", "T7",
    "C3", "Cz", "C4", "T8", "CP5", "CP1", "CP2", "CP6", "P7", "P3", "Pz", "P4", "P8", "PO3", "PO4",
    "O1", "Oz", "O2",
)
# fmt: on
_MASTOIDS = ("M1", "M2")  # the EEG's reference

# Head coordinates in metres: x to the right, y to the nose, z up.
_CENTRE = np.array([0.0, 0.0, 0.04])
_RADIUS = 0.09
_CHEST = np.array([0.0, 0.0, -0.3])
_WALL = np.array([2.0, -1.5, 0.5])  # where the mains cables run
_EYES = np.array([[-0.03, 0.062, -0.04], [0.03, 0.062, -0.04]])  # from the centre
_HEART = np.array([[-0.03, 0.05, 0.0], [-0.05, 0.03, -0.02], [-0.04, 0.04, 0.02]])  # from the chest
_N_CORTICAL = 160
_N_MUSCLES = 24


class Head(NamedTuple):
    """Sensors and the patterns that they see, each (n_sensors, n_sources) and of no set size."""

    info: mne.Info
    cortex: Array
    alpha: Array  # parieto-occipital sources
    theta: Array  # frontal midline sources
    eyes: Array  # left, right
    gaze: Array  # a look to the right
    heart: Array  # the x, y and z of the heart's vector
    muscles: Array
    mains: Array  # in phase, in quadrature


@cache
def eeg_head() -> Head:
    """A 32-electrode cap on a spherical head, referred to the mastoids."""
    info = mne.create_info([*EEG_LABELS, *_MASTOIDS], 1000.0, "eeg")
    info.set_montage(_standard_montage())
    scalp = np.array([ch["loc"][:3] for ch in info["chs"]])
    centre = np.array([0.0, 0.015, 0.04])  # of the montage's head
    on_sphere = _RADIUS * _unit(scalp - centre)
    rng = np.random.default_rng(0)  # one anatomy for every seed
    # The skull blurs a source much as if it lay deeper in a head without one.
    cortex, alpha, theta = (
        potentials(on_sphere, 0.8 * places, moments) for places, moments in _brain_sources(rng)
    )

    # Eyes and muscles lie outside the skull, where a sphere model has no sources.
    def fading(sources: Array, reach: float) -> Array:
        return np.exp(-np.linalg.norm(scalp[:, None] - sources, axis=2) / reach)

    eyes = fading(np.array([[-0.032, 0.1, 0.0], [0.032, 0.1, 0.0]]), 0.05)
    corners = fading(np.array([[-0.06, 0.075, 0.0], [0.06, 0.075, 0.0]]), 0.04)
    gaze = corners @ [[-1.0], [1.0]]
    muscles = fading(centre + _muscle_places(rng), 0.025)
    heart = scalp * [1.0, 0.6, 0.6]  # so far away that it lays an even gradient over the head
    mains = rng.normal([1.0, 0.0], 0.4, (len(EEG_LABELS), 2))  # unequal electrode impedances
    cortex, alpha, theta, eyes, gaze, heart, muscles = (
        pattern[:-2] - pattern[-2:].mean(axis=0)
        for pattern in (cortex, alpha, theta, eyes, gaze, heart, muscles)
    )
    cap = mne.pick_info(info, range(len(EEG_LABELS)))
    return Head(cap, cortex, alpha, theta, eyes, gaze, heart, muscles, mains)


@cache
def meg_head() -> Head:
    """A head in a Neuromag helmet. Every pattern is the field of real currents, as SSS assumes."""
    info = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    tilt = mne.transforms.rotation(x=0.08, z=0.03)
    shift = mne.transforms.translation(0.001, -0.004, 0.044)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", shift @ tilt)
    info.set_montage(
        mne.channels.make_dig_montage(
            nasion=[0, 0.09, 0],
            lpa=[-0.08, 0, 0],
            rpa=[0.08, 0, 0],
            hsp=_CENTRE + _RADIUS * _spread(80, lowest=-0.3),
            coord_frame="head",
        )
    )
    rng = np.random.default_rng(0)
    sources = _brain_sources(rng)
    sources.append((_EYES, np.array([[0.0, 0.3, 1.0]] * 2)))
    sources.append((0.72 * _muscle_places(rng), rng.normal(size=(_N_MUSCLES, 3))))
    cortex, alpha, theta, eyes, muscles = (neuromag_fields(info, _CENTRE, *s) for s in sources)
    gaze = neuromag_fields(info, _CENTRE, _EYES, np.eye(3)[[0, 0]]).sum(axis=1, keepdims=True)
    heart = neuromag_fields(info, _CHEST, _HEART, np.eye(3))
    mains = neuromag_fields(info, _WALL, 0.5 * np.eye(3)[:2], np.eye(3)[1:])
    return Head(info, cortex, alpha, theta, eyes, gaze, heart, muscles, mains)


def _standard_montage() -> mne.channels.DigMontage:
    known = mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage(
        "colin27_1020" if "colin27_1020" in known else "standard_1020"  # renamed in MNE 1.13
    )


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _spread(count: int, lowest: float) -> Array:
    """(count, 3) unit vectors spread evenly over the part of a sphere above z = `lowest`."""
    height = np.linspace(lowest, 0.995, count)
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def _brain_sources(rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Places, from the head's centre, and directions of the background, alpha and theta."""
    cortex = _spread(_N_CORTICAL, lowest=-0.35) * rng.uniform(0.04, 0.066, (_N_CORTICAL, 1))
    alpha = np.array([[-0.022, -0.055, 0.005], [0.022, -0.055, 0.005], [0.0, -0.042, 0.035]])
    theta = np.array([[-0.008, 0.04, 0.035], [0.008, 0.044, 0.028]])
    return [
        (cortex, _unit(rng.normal(size=cortex.shape))),
        (alpha, np.array([[0.2, -1.0, 0.6], [-0.2, -1.0, 0.6], [0.5, -0.8, 0.6]])),
        (theta, np.array([[0.4, 0.6, 1.0], [-0.4, 0.6, 1.0]])),
    ]


def _muscle_places(rng: np.random.Generator) -> Array:
    """Motor units, from the head's centre: both temples, the forehead and the neck."""
    groups = [[-1, 0.25, -0.1], [1, 0.25, -0.1]] * 3 + [[0, 1, 0.15], [0, -1, -0.45]]
    places = np.resize(groups, (_N_MUSCLES, 3)) + rng.normal(0, 0.25, (_N_MUSCLES, 3))
    return _RADIUS * _unit(places)
