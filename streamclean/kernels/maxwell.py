"""Finding noisy MEG sensors by what Maxwell's equations cannot explain.

Any field measured outside the head is a sum of about a hundred multipole patterns, the SSS basis
(Taulu & Kajola 2005, J. Appl. Phys. 97:124905). What a fit of that basis leaves over is noise of
the sensors themselves.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.window_statistics import median

_Window = Floats | NDArray[np.float32]

MAX_DROPS = 100  # per window: with more failures than that, the rest say nothing about them
USUAL_INFORMATION = 0.98  # share of the peak that regularisation keeps, as in MNE and MaxFilter
WORST_CONDITION = 1000.0  # of a basis; MNE's limit
_MIN_SPARE = 4  # sensors beyond the number of patterns that a fit needs to leave a residual
_NEIGHBOURS = 9
_OUTLIER = 4.0  # times the median range, above which a sensor does not count towards the norm
# Brain current density over sensor noise, for the scaling of MNE's basis. With this value the
# regularisation keeps the patterns that MNE and MaxFilter keep.
_CURRENT_OVER_NOISE = 5.91107e-7 / 2.5e-14
_RIDGE = 1e-9  # keeps the fit finite when the last sensor that sees a pattern is dropped


def z_scores(ranges: Floats, good: Bools) -> Floats:
    """Each of `ranges` (n_sensors,) in standard deviations above the mean of the `good` ones."""
    centred = ranges - ranges[good].mean()
    spread = np.sqrt(centred[good] @ centred[good] / np.count_nonzero(good))
    return centred / spread if spread > 0 else np.zeros(len(ranges))


def robust_z_scores(ranges: Floats, good: Bools) -> Floats:
    """`z_scores`, with gross outliers left out of the mean and the standard deviation.

    Among n sensors of which k are equally noisy, no plain z-score exceeds √((n − k) / k): a limit
    of 7 would miss one failure among 49 sensors, and seven among 306.
    """
    return z_scores(ranges, good & (ranges <= _OUTLIER * median(ranges[good])))


def drop_worst(
    score: Callable[[Bools], Floats], good: Bools, limit: float, max_drops: int = MAX_DROPS
) -> tuple[Floats, Bools]:
    """Drop the worst sensor and score again, until none reaches `limit`.

    One at a time, because a fit spreads the noise of a sensor over its neighbours. `score` maps
    the mask of the sensors still in use to the scores of all. Returns, for each sensor, its last
    score and whether it was dropped; the score of a dropped one is the one that dropped it.
    """
    used, scores = good.copy(), np.zeros(len(good))
    for _ in range(max_drops):
        np.copyto(scores, score(used), where=used)
        worst = np.argmax(np.where(used, scores, -np.inf))
        if not scores[worst] >= limit:
            break
        used[worst] = False
    return scores, good & ~used


def orthonormal_span(basis: Floats) -> Floats:
    """Orthonormal columns that span those of `basis` (n_sensors, n_patterns)."""
    norms = np.linalg.norm(basis, axis=0)
    left, singular, _ = np.linalg.svd(basis[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.ascontiguousarray(left[:, singular > 1e-7 * singular[0]])


def informative_patterns(basis: Floats, int_order: int, share: float) -> Bools:
    """Which columns of `basis` (n_sensors, n_patterns) are worth fitting: regularisation.

    Internal patterns leave in order of their signal-to-noise ratio, until the rest carry `share`
    of the most information that any such subset does (Nenonen et al. 2007, Int. Congr. Ser.
    1300:245). The signal is that of random currents on a sphere of 8 cm.
    """
    degrees = np.repeat(np.arange(1, int_order + 1), 2 * np.arange(1, int_order + 1) + 1)
    zonal = np.arange(len(degrees)) == degrees * (degrees + 1) - 1
    signal = degrees * 0.08 ** (2 * degrees + 4) / ((2 * degrees + 1) ** 2 * (degrees + 1))
    signal *= _CURRENT_OVER_NOISE**2 / np.where(zonal, 2, 1)
    # The squared length of a row is the noise gain of that pattern's estimate.
    norms = np.linalg.norm(basis, axis=0)
    _, singular, right = np.linalg.svd(basis / norms, full_matrices=False)
    rows = (right.T / singular / norms[:, np.newaxis])[: len(degrees)]
    remaining, order, information = np.arange(len(degrees)), [], []
    while len(remaining):
        gains = np.einsum("pk,pk->p", rows, rows)
        ratios = signal[remaining] / gains
        worst = np.argmin(ratios)
        information.append(np.log2(1 + ratios).sum())
        order.append(remaining[worst])
        rows = rows - np.outer(rows @ rows[worst] / gains[worst], rows[worst])
        rows, remaining = np.delete(rows, worst, axis=0), np.delete(remaining, worst)
    kept = np.ones(basis.shape[1], bool)
    if order:
        kept[order[: np.argmax(np.array(information) >= share * max(information))]] = False
    return kept


class _ShrinkingFit:
    """The least-squares fit of a basis, from which sensors leave by rank-one updates."""

    def __init__(self, span: Floats) -> None:
        self._span = span  # (n_sensors, n_patterns), orthonormal columns
        self._dual = span / (1 + _RIDGE)  # span times the inverse Gram matrix of the used rows
        self._used = np.ones(len(span), bool)

    def ranges(self, window: _Window, used: Bools) -> Floats:
        """Peak-to-peak residual of each sensor when only `used`, which never grows, are fitted."""
        span, dual = self._span, self._dual
        for sensor in np.flatnonzero(self._used & ~used):
            influence = dual @ span[sensor]
            dual += np.outer(influence / (1 - influence[sensor]), dual[sensor])
        self._used = used.copy()
        moments = (window if used.all() else window * used) @ dual.astype(window.dtype, copy=False)
        residual = moments @ span.astype(window.dtype, copy=False).T
        residual -= window
        # A fit absorbs part of the noise of a sensor that it uses, most of it at the helmet's
        # rim, and adds noise to one that it does not. Undo both, so that all are comparable.
        leverage = np.vecdot(dual, span)
        variance = np.where(used, 1 - leverage, 1 + leverage)
        return np.ptp(residual, axis=0) / np.sqrt(np.maximum(variance, _RIDGE))


def nearest_sensors(positions: Floats) -> Ints:
    """For each of `positions` (n_sensors, 3), the indices of the nearest few others."""
    # Axis by axis: a norm over a last axis of three takes twice as long.
    distances = np.sqrt(np.sum([np.subtract.outer(x, x) ** 2 for x in positions.T], axis=0))
    np.fill_diagonal(distances, np.inf)
    return np.argsort(distances, axis=1, kind="stable")[:, : min(_NEIGHBOURS, len(positions) - 1)]


def maxwell_scores(
    span: Floats, neighbours: Ints, window: _Window, good: Bools, limit: float
) -> Floats:
    """Robust z-score of every sensor in `window` (n_times, n_sensors), against the `good` ones.

    `span` is the `orthonormal_span` of the basis, scaled like `window`, and `neighbours` comes
    from `nearest_sensors`. All scores are zero if too few sensors are good to tell anything.
    The fit is applied in the precision of `window`.
    """
    fewest = span.shape[1] + _MIN_SPARE
    if good.sum() < fewest:
        return np.zeros(len(good))
    fit, ranges = _ShrinkingFit(span), np.zeros(len(good))

    def score(used: Bools) -> Floats:
        ranges[:] = fit.ranges(window, used)
        return robust_z_scores(ranges, used)

    scores, dropped = drop_worst(score, good, limit, min(MAX_DROPS, good.sum() - fewest + 1))
    if (used := good & ~dropped).all():
        return scores
    # A source right under the helmet, such as a jaw muscle, is too fine for the basis. Unlike a
    # failure, it still shows in the neighbours once the worst sensors are out of the fit.
    usual = median(ranges[used])
    around = np.quantile(np.where(used, ranges, usual)[neighbours], 0.75, axis=1)
    np.divide(ranges * usual, around, out=ranges, where=(around > usual) & ~used)
    return robust_z_scores(ranges, used)
