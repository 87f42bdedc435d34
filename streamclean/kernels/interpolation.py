"""Weights that predict some sensors from the others."""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from streamclean.kernels.jit import Bools, Floats

# Brain fields lose about this share of their power from one multipole degree to the next...
_DECAY = 0.5
# ...and sensor noise is this share of their total. Without these two, noise in the high degrees,
# which few sensors determine, would swamp the prediction.
_SENSOR_NOISE = 0.03
_INTERFERENCE = 100.0  # power of an external pattern, relative to the whole brain

_SPLINE_STIFFNESS = 4
_SPLINE_TERMS = 50
_SPLINE_SMOOTHING = 1e-5


def field_precision(patterns: Floats, int_order: int) -> Floats:
    """Inverse covariance of MEG sensors that see a random sum of SSS `patterns`, plus noise.

    patterns: (n_sensors, n_patterns), the internal ones first and sorted by degree.
    """
    n_sensors = len(patterns)
    covariance = _SENSOR_NOISE * np.eye(n_sensors)
    for degree in range(1, int_order + 1):
        block = patterns[:, degree**2 - 1 : degree * (degree + 2)]
        power = (1 - _DECAY) * _DECAY ** (degree - 1)
        covariance += power * n_sensors / np.sum(block**2) * (block @ block.T)
    external = patterns[:, int_order * (int_order + 2) :]
    external = external / np.linalg.norm(external, axis=0)
    return linalg.inv(covariance + _INTERFERENCE * n_sensors * (external @ external.T))


def field_weights(precision: Floats, bad: Bools) -> Floats:
    """Best linear prediction (n_bad, n_good) of the `bad` sensors, from `field_precision`."""
    return -linalg.solve(precision[np.ix_(bad, bad)], precision[np.ix_(bad, ~bad)])


def spline_kernel(directions: Floats) -> Floats:
    """The spherical spline between each pair of unit vectors `directions` (n, 3).

    Perrin et al. 1989, Electroencephalogr. Clin. Neurophysiol. 72:184.
    """
    degrees = np.arange(1.0, _SPLINE_TERMS + 1)
    terms = (2 * degrees + 1) / (degrees * (degrees + 1)) ** _SPLINE_STIFFNESS / (4 * np.pi)
    return np.asarray(legendre.legval(directions @ directions.T, np.r_[0.0, terms]), float)


def spline_weights(splines: Floats, bad: Bools) -> Floats:
    """Interpolation (n_bad, n_good) by `spline_kernel`. Rows sum to 1, so any reference will do."""
    n_good = int(np.count_nonzero(~bad))
    system = np.ones((n_good + 1, n_good + 1))
    system[:-1, :-1] = splines[np.ix_(~bad, ~bad)] + _SPLINE_SMOOTHING * np.eye(n_good)
    system[-1, -1] = 0.0
    targets = np.vstack([splines[np.ix_(~bad, bad)], np.ones(np.count_nonzero(bad))])
    return np.linalg.solve(system, targets)[:-1].T
