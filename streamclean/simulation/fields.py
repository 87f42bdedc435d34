"""Closed forms for current dipoles in a sphere.

MNE's forward solution gives the same fields, but takes seconds to set up in every process.
"""

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

Array = NDArray[np.float64]

_MU0_OVER_4PI = 1e-7  # T m / A
# Neuromag's coils as four points in their own plane (m), and the weight of each.
_CORNERS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
_LIFT = 0.0003  # of that plane above the sensor's position
_GRADIOMETER = _CORNERS * [0.0084, 0.0067], _CORNERS[:, 0] / (2 * 0.0168)
_MAGNETOMETER = _CORNERS * [0.00525, 0.00525], np.full(4, 0.25)


def potentials(electrodes: Array, places: Array, moments: Array) -> Array:
    """(n_electrodes, n_dipoles), up to a factor, on a homogeneous sphere around the origin."""
    surface = electrodes[:, None]
    apart = surface - places
    radius, distance = _length(surface), _length(apart)
    boundary = (distance * surface + radius * apart) / (
        radius * distance * (radius * distance + _dot(surface, apart))
    )
    return _dot(2 * apart / distance**3 + boundary, moments)[..., 0]


def neuromag_fields(info: mne.Info, centre: Array, places: Array, moments: Array) -> Array:
    """(n_sensors, n_dipoles). `centre` is in the head's frame, and `places` count from it."""
    locs = np.array([ch["loc"] for ch in info["chs"]])
    origins = mne.transforms.apply_trans(info["dev_head_t"], locs[:, :3]) - centre
    axes = mne.transforms.apply_trans(info["dev_head_t"], locs[:, 3:].reshape(-1, 3, 3), move=False)
    coils = [
        _GRADIOMETER if ch["unit"] == FIFF.FIFF_UNIT_T_M else _MAGNETOMETER for ch in info["chs"]
    ]
    corners, weights = (np.array(part) for part in zip(*coils, strict=True))

    points = origins[:, None] + corners @ axes[:, :2] + _LIFT * axes[:, 2:]
    return np.einsum("sc,scd->sd", weights, sphere_flux(points, axes[:, 2:], places, moments))


def sphere_flux(points: Array, normals: Array, places: Array, moments: Array) -> Array:
    """(..., n_dipoles): the field in T along `normals` at `points` (..., 3), outside a conducting
    sphere around the origin (Sarvas, 1987). `places` is (n_dipoles, 3); `moments` are in A m."""
    points, normals = points[..., None, :], normals[..., None, :]
    apart = points - places
    r, a = _length(points), _length(apart)
    along = _dot(apart, points) / a
    f = a * (r * a + r**2 - _dot(places, points))
    f_gradient = (a**2 / r + along + 2 * a + 2 * r) * points - (a + 2 * r + along) * places
    turn = np.cross(moments, places)
    flux = (f * _dot(turn, normals) - _dot(turn, points) * _dot(f_gradient, normals)) / f**2
    return _MU0_OVER_4PI * flux[..., 0]


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("...k,...k", left, right)[..., None]


def _length(vectors: Array) -> Array:
    return np.sqrt(_dot(vectors, vectors))
