"""Sensor positions flattened for a map seen from above."""

from collections.abc import Mapping, Sequence

import numpy as np

_USUAL_CENTRE = np.array([0.0, 0.0, 0.04])  # of a head, in head coordinates


def flatten(
    positions: Mapping[str, Sequence[float]], roles: Mapping[str, str]
) -> dict[str, list[float]]:
    """[right, front] within the unit circle for each sensor that has a position.

    Distance from the middle is the angle from the vertex. MEG and EEG are flattened apart, as their
    positions are in different frames; where there are both, EEG is drawn a little further in.
    """
    placed = {
        name: xyz
        for name, xyz in positions.items()
        if name in roles and len(xyz) == 3 and all(abs(v) < 1e6 for v in xyz) and any(xyz)
    }
    flat: dict[str, list[float]] = {}
    for kinds, usual_centre in ((("mag", "grad"), np.zeros(3)), (("eeg",), _USUAL_CENTRE)):
        names = [name for name in placed if roles[name] in kinds]
        if not names:
            continue
        points = np.array([placed[name] for name in names])
        # A few sensors, or a patch of them, do not tell where the middle of the head is.
        design = np.column_stack([2 * points, np.ones(len(names))])
        fit, _, rank, _ = np.linalg.lstsq(design, (points**2).sum(axis=1))
        fits = rank == 4 and len(names) >= 16 and np.ptp(points, axis=0)[:2].min() > 0.12
        x, y, z = (points - (fit[:3] if fits else usual_centre)).T
        down, around = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        xy = down[:, None] * np.column_stack([np.cos(around), np.sin(around)])
        if fits and "mag" in kinds:  # a helmet reaches far down the neck: use the room in front
            xy[:, 1] -= (xy[:, 1].min() + xy[:, 1].max()) / 2
        xy *= (0.93 if flat else 1.0) / max(np.hypot(*xy.T).max(), np.pi / 2)
        flat |= dict(zip(names, xy.round(3).tolist(), strict=True))
    return flat
