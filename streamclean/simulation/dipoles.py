"""What the sensors of any recording see of current dipoles in a spherical head."""

import mne
import numpy as np
from joblib import Parallel, delayed

from streamclean.kernels.jit import Floats, Ints
from streamclean.mne_private import meg_coils
from streamclean.online.geometry.electrodes import electrode_directions
from streamclean.online.geometry.meg import sensor_positions
from streamclean.simulation.fields import sphere_flux

_SHELLS = (0.97, 0.98, 0.99, 1.0)  # thin ones, so that the eyes are inside the innermost
_CONDUCTIVITIES = (0.33, 1.0, 0.004, 0.33)  # S/m


def magnetic_patterns(
    info: mne.Info,
    picks: Ints,
    transforms: Floats,
    centre: Floats,
    places: Floats,
    moment: Floats,
    n_jobs: int | None,
) -> Floats:
    """Field (n_positions, n_picks) of dipoles with one `moment` (A m) at `places` (n, 3).

    `transforms` (n_positions, 4, 4) lead from the device to the head, in whose frame all else is.
    """
    # MNE's public forward solution would set up every coil anew for each head position.
    coils = meg_coils([info["chs"][pick] for pick in picks])
    points = np.concatenate([coil["rmag"] for coil in coils])
    normals = np.concatenate([coil["cosmag"] * coil["w"][:, np.newaxis] for coil in coils])
    firsts = np.cumsum([0, *(len(coil["w"]) for coil in coils[:-1])])

    def pattern(transform: Floats) -> Floats:
        rotation, shift = transform[:3, :3].T, transform[:3, 3] - centre
        moved, turned = points @ rotation + shift, normals @ rotation
        flux = sphere_flux(moved, turned, places - centre, moment).sum(axis=-1)
        return np.add.reduceat(flux, firsts)

    patterns = Parallel(n_jobs, prefer="threads")(delayed(pattern)(each) for each in transforms)
    return _compensated(info, picks, np.array(patterns))


def _compensated(info: mne.Info, picks: Ints, patterns: Floats) -> Floats:
    """`patterns` after the reference compensation that the recording has had, as with CTF."""
    if not info["comps"] or not info.compensation_grade:
        return patterns
    plain = mne.pick_info(info, picks)
    for ch in plain["chs"]:
        ch["coil_type"] = int(ch["coil_type"]) & 0xFFFF  # The upper half holds the grade.
    carrier = mne.io.RawArray(patterns.T, plain, verbose="error")
    return carrier.apply_gradient_compensation(info.compensation_grade, "error").get_data().T


def electric_pattern(
    info: mne.Info, picks: Ints, centre: Floats, radius: float, places: Floats, moment: Floats
) -> Floats:
    """Potential (n_picks,) of the same dipoles; NaN for an electrode whose place is unknown."""
    positions = sensor_positions(info, picks)
    placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    if not placed.any():
        positions = centre + radius * electrode_directions(info, picks, None)[0]
        placed = np.isfinite(positions).all(axis=1)
    pattern = np.full(len(picks), np.nan)
    if placed.any():
        cap = mne.create_info(int(placed.sum()), info["sfreq"], "eeg")
        for ch, pick, position in zip(cap["chs"], picks[placed], positions[placed], strict=True):
            ch["loc"][:] = np.nan_to_num(info["chs"][pick]["loc"])  # [3:6] is its reference
            ch["loc"][:3] = position
        cap["dev_head_t"] = mne.transforms.Transform("meg", "head")
        with mne.use_log_level("error"):
            head = mne.make_sphere_model(centre, radius, None, _SHELLS, _CONDUCTIVITIES)
            upward = np.tile([0.0, 0.0, 1.0], (len(places), 1))
            sources = mne.setup_volume_source_space(pos={"rr": places, "nn": upward})
            gains = mne.make_forward_solution(cap, None, sources, head, meg=False)["sol"]["data"]
        pattern[placed] = gains @ np.tile(moment, len(places))
    return pattern
