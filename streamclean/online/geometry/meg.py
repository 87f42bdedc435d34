"""The SSS basis of a MEG array, from its `Info` and the settings."""

import codecs
import os
import pickle
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from streamclean.errors import InputError
from streamclean.kernels.jit import Floats, Ints
from streamclean.mne_private import read_cross_talk, uncompiled_rotations
from streamclean.online.settings import Settings

MAG_SCALE = 100.0  # 1/m: makes the noise of magnetometers (T) as large as that of gradiometers
USUAL_CENTRE = (0.0, 0.0, 0.04)  # m, head frame
USUAL_RADIUS = 0.09  # m
# What MNE's readers raise for a file that is missing or is something else.
UNREADABLE = (OSError, ValueError, RuntimeError, IndexError, KeyError, AttributeError, TypeError)

Source = str | os.PathLike[str] | dict[str, Any]  # a site's file, or its content
_LAST_BASIS: dict[bytes, Floats] = {}


class SensorBasis(NamedTuple):
    """Every field that some MEG sensors can measure."""

    patterns: Floats  # (n_sensors, n_patterns) in scaled units, internal ones first, by degree
    scales: Floats  # (n_sensors,) from SI to scaled units
    int_order: int
    detail: str  # frame, origin and orders, for people
    is_calibrated: bool
    decoupler: Floats | None  # (n_sensors, n_sensors) undoes the cross-talk in `patterns`, in SI


def n_patterns(order: int) -> int:
    """The number of multipoles of degrees 1 to `order`."""
    return order * (order + 2)


def is_placed(ch: dict[str, Any]) -> bool:
    """Whether the MEG sensor `ch`, one of `info["chs"]`, has a position and an orientation."""
    return bool(np.isfinite(ch["loc"]).all() and np.linalg.norm(ch["loc"][9:]) > 0.5)


def has_positions(info: mne.Info, picks: ArrayLike) -> bool:
    """Whether the MEG sensors `picks` are all placed, and spread in three dimensions."""
    if not np.size(picks) or not all(is_placed(info["chs"][pick]) for pick in np.asarray(picks)):
        return False
    return bool(np.ptp(sensor_positions(info, picks), axis=0).min() > 0.01)


def was_maxwell_filtered(info: mne.Info) -> bool:
    """Whether SSS has already replaced every sensor by its reconstruction."""
    return any(step.get("max_info", {}).get("sss_info") for step in info["proc_history"])


def has_head_position(info: mne.Info) -> bool:
    """Whether the head was located; readers fill in the identity where it was not."""
    transform = info["dev_head_t"]
    return transform is not None and not np.allclose(transform["trans"], np.eye(4))


def head_sphere(info: mne.Info) -> tuple[Floats, float]:
    """Centre (head frame) and radius of the digitised head in m, else those of a usual head."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # MNE remarks on few points and on unusual heads.
            radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (ValueError, RuntimeError):
        return np.array(USUAL_CENTRE), USUAL_RADIUS
    return centre, float(radius)


def sensor_positions(info: mne.Info, picks: ArrayLike) -> Floats:
    """Where the channels `picks` are, (n_picks, 3) in m."""
    return np.array([info["chs"][pick]["loc"][:3] for pick in np.asarray(picks)]).reshape(-1, 3)


def sphere_centre(points: Floats) -> Floats:
    """Centre of the sphere that fits `points` (n, 3) best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]


def cross_talk_matrix(source: Source, names: list[str]) -> Floats:
    """The matrix that undoes cross-talk among `names`, from a file or `info["cross_talk"]`."""
    if isinstance(source, dict):
        listed, matrix = source["ch_names"], source["decoupler"].T
    else:
        try:
            with mne.use_log_level("error"):
                listed, matrix = read_cross_talk(source)
        except UNREADABLE as error:
            raise InputError(
                f"cross_talk {os.fspath(source)!r} cannot be read ({error}); "
                "expected the site's ct_sparse.fif."
            ) from error
    rows = _rows_of(names, listed, "cross_talk")
    return matrix.toarray()[np.ix_(rows, rows)].astype(float)


@contextmanager
def plain_copy(path: Path) -> Iterator[Path]:
    """A copy of a text file without what editors add and MNE's readers trip over."""
    content = path.read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy" + path.suffix.lower())
        text = "".join(line.strip() + "\n" for line in lines if line.strip(" \t,;\x1a"))
        if copy.suffix == ".csv":  # Spreadsheets that write decimal commas separate by semicolons.
            text = text.translate(str.maketrans(";,", ",.")) if ";" in text else text
            text = text.replace("\t", ",")
        copy.write_text(text, "utf-8")
        yield copy


def fine_calibration(source: Source, names: list[str]) -> dict[str, Any]:
    """The fine calibration of `names`, from a file or `info["fine_calibration"]`."""
    if isinstance(source, dict):
        return source
    path = os.fspath(source)
    try:
        with plain_copy(Path(path).expanduser()) as copy:
            calibration = mne.preprocessing.read_fine_calibration(copy)
    except UNREADABLE as error:
        raise InputError(
            f"calibration {path!r} cannot be read ({error}); expected the site's sss_cal.dat."
        ) from error
    _rows_of(names, calibration["ch_names"], f"calibration {path!r}")
    return calibration


def _rows_of(names: list[str], listed: list[str], what: str) -> list[int]:
    """Where `names` are among `listed`. Neuromag systems write both "MEG 0113" and "MEG0113"."""
    index = {name.replace(" ", ""): row for row, name in enumerate(listed)}
    if missing := [name for name in names if name.replace(" ", "") not in index]:
        raise InputError(
            f"{what} lacks {len(missing)} of the sensors, such as {missing[0]!r}; "
            "give the file of the system that made the recording."
        )
    return [index[name.replace(" ", "")] for name in names]


def projector_vectors(projs: Iterable[mne.Projection], names: list[str]) -> Floats:
    """The vectors of `projs` on the channels `names`, (n_names, n), if they reach any of them."""
    vectors = []
    for proj in projs:
        for row in proj["data"]["data"]:
            weights = dict(zip(proj["data"]["col_names"], row, strict=True))
            vectors.append([weights.get(name, 0.0) for name in names])
    matrix = np.array(vectors, float).reshape(-1, len(names))
    return matrix[matrix.any(axis=1)].T


def as_projection(vector: Floats, names: list[str], title: str, **fields: Any) -> mne.Projection:
    """MNE's record of one `vector` on the channels `names`."""
    rows = {"nrow": 1, "row_names": None, "ncol": len(names), "col_names": list(names)}
    return mne.Projection(data={**rows, "data": vector[np.newaxis].copy()}, desc=title, **fields)


def sensor_basis(
    info: mne.Info, picks: Ints, settings: Settings, ideal: bool = False
) -> SensorBasis:
    """The unregularised basis of the MEG sensors `picks`, as they come out of the device.

    `ideal` leaves out fine calibration and cross-talk.
    """
    array, options, detail = expansion(info, picks, settings)
    if ideal:
        options["calibration"] = None
    patterns = _maxwell_basis(array, options)[: len(picks)]
    names, decoupler = array.ch_names[: len(picks)], None
    if options["calibration"] is not None:
        detail += ", fine calibration"
    if not ideal and (cross_talk := settings.cross_talk or info.get("cross_talk")):
        # Mixing the basis, not unmixing the data, keeps a wild sensor out of its neighbours.
        decoupler = cross_talk_matrix(cross_talk, names)
        patterns = np.asarray(np.linalg.solve(decoupler, patterns), float)
        detail += ", cross-talk"
    # Data that were projected are a field minus some of the projectors' vectors.
    applied = projector_vectors((proj for proj in info["projs"] if proj["active"]), names)
    patterns = np.hstack([patterns, applied])
    scales = np.array([MAG_SCALE if ch["unit"] == FIFF.FIFF_UNIT_T else 1.0 for ch in array["chs"]])
    scales = scales[: len(picks)]
    return SensorBasis(
        patterns * scales[:, np.newaxis],
        scales,
        options["int_order"],
        detail,
        options["calibration"] is not None,
        decoupler,
    )


def _maxwell_basis(array: mne.Info, options: dict[str, Any]) -> Floats:
    """MNE takes long over it, and repair, SSS, restarts and second passes all want the same."""
    coils = [(int(ch["coil_type"]), int(ch["unit"]), ch["loc"]) for ch in array["chs"]]
    key = pickle.dumps((array.ch_names, coils, array["dev_head_t"], array["comps"], options))
    if (patterns := _LAST_BASIS.get(key)) is None:
        try:
            with uncompiled_rotations():
                patterns = mne.preprocessing.compute_maxwell_basis(
                    array, regularize=None, verbose="error", **options
                )[0]
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"No SSS basis can be built for these MEG sensors ({error}); give the geometry "
                "with --info, lower int_order, or exclude the sensors."
            ) from error
        _LAST_BASIS.clear()
        _LAST_BASIS[key] = patterns
    return np.array(patterns)


def expansion(
    info: mne.Info, picks: Ints, settings: Settings
) -> tuple[mne.Info, dict[str, Any], str]:
    """What MNE's Maxwell functions need for `picks`: an `Info`, keywords, and those in words.

    The orders are lowered if they ask for more patterns than there are sensors.
    """
    int_order, ext_order = settings.int_order, settings.ext_order
    while n_patterns(int_order) + n_patterns(ext_order) > len(picks) and int_order > 1:
        int_order, ext_order = int_order - 1, min(ext_order, int_order // 2)
    frame, origin, detail = _expansion_point(info, picks, settings)
    names = [info.ch_names[pick] for pick in picks]
    array = _bare_array(info, picks)
    calibration = settings.calibration or info.get("fine_calibration")
    options = {
        "origin": origin,
        "int_order": int_order,
        "ext_order": ext_order,
        "calibration": fine_calibration(calibration, names) if calibration else None,
        "coord_frame": frame,
        "ignore_ref": not array["comps"],
        "bad_condition": "ignore",
    }
    return array, options, f"{detail}, orders {int_order} and {ext_order}"


def _expansion_point(info: mne.Info, picks: Ints, settings: Settings) -> tuple[str, Floats, str]:
    """MNE's name of the frame, the origin in that frame, and both in words."""
    located = has_head_position(info)
    if settings.coord_frame == "head" and not located:
        raise InputError(
            "coord_frame is 'head', but the head's position is unknown; "
            "give a recording that has it with --info, or use coord_frame 'meg'."
        )
    if located and settings.coord_frame != "meg":
        frame, words, origin = "head", "head frame", head_sphere(info)[0]
    else:
        frame, words, origin = "meg", "device frame", sphere_centre(sensor_positions(info, picks))
        words += "" if located else " (no head position)"
    if settings.origin is not None:
        origin = np.array(settings.origin)
    millimetres = ", ".join(str(round(1000 * x)) for x in origin)
    return frame, origin, f"{words}, origin ({millimetres}) mm"


def _bare_array(info: mne.Info, picks: Ints) -> mne.Info:
    """Only the geometry of `picks`, followed by the reference sensors that compensate them."""
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    compensated = bool(info["chs"][picks[0]]["coil_type"] >> 16 and info["comps"])
    chosen = [*picks, *references] if compensated else list(picks)
    array = mne.create_info([info.ch_names[pick] for pick in chosen], info["sfreq"], "mag")
    for ch, pick in zip(array["chs"], chosen, strict=True):
        ch.update(info["chs"][pick], loc=info["chs"][pick]["loc"].copy())
        if not compensated:
            # A stream's header gives the grade but not its weights. References hardly see the
            # brain, so the uncompensated basis is the nearest one.
            ch["coil_type"] = int(ch["coil_type"]) & 0xFFFF
    if compensated:
        array["comps"].extend(info["comps"])
    array["dev_head_t"] = info["dev_head_t"] if has_head_position(info) else None
    return array
