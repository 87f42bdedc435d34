"""Live Maxwell filtering (SSS): the operator for each set of good sensors, and its record.

Taulu & Kajola 2005, J. Appl. Phys. 97:124905. The choices are those of MNE's `maxwell_filter`.
"""

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.kernels.interpolation import field_precision
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.maxwell import USUAL_INFORMATION, WORST_CONDITION, informative_patterns
from streamclean.kernels.maxwell_filter import MaxwellOperator, MaxwellState, make_maxwell_state
from streamclean.mne_private import uncompiled_rotations, unlocked
from streamclean.online.geometry.meg import (
    expansion,
    has_positions,
    n_patterns,
    sensor_basis,
    was_maxwell_filtered,
)
from streamclean.online.pace import Pace
from streamclean.online.results import Stage
from streamclean.online.roles import Columns, assign_roles
from streamclean.online.settings import Settings

Fit = tuple[Floats, Floats]  # analysis and synthesis, as in `MaxwellOperator`


class MaxwellOperators:
    """Runs on the worker: fits the basis anew whenever the trusted sensors change."""

    def __init__(self, info: mne.Info, pace: Pace, columns: Columns, settings: Settings) -> None:
        self._span, self._fade_length = columns.span("mag", "grad"), pace.tick
        self._picks = picks = columns.picks[self._span]
        self._trusted = good = ~columns.marked[self._span]
        _check_can_filter(info, picks, int(good.sum()), settings)
        self._basis = basis = sensor_basis(info, picks, settings)
        self._unmixed = basis.patterns
        if basis.decoupler is not None:
            scales = basis.scales[:, np.newaxis]
            self._unmixed = scales * (basis.decoupler @ (basis.patterns / scales))
        # Like MNE, give the field as sensors without faults of calibration would measure it.
        ideal = self._unmixed
        if basis.is_calibrated:
            ideal = sensor_basis(info, picks, settings, ideal=True).patterns
        self._fields = ideal.T[: n_patterns(basis.int_order)] / basis.scales
        if (fit := self._fit_to(good)) is None:
            raise InputError(
                f"sss is on, but its basis ({basis.detail}) is badly conditioned for these "
                "sensors; check origin, or lower int_order or ext_order."
            )
        self._fit = fit
        self._steady = self._operator(fit)
        self.stage = Stage("sss", True, basis.detail)

    def first_state(self) -> MaxwellState:
        """What the data path starts with."""
        patterns, scales = self._basis.patterns, self._basis.scales
        precision = field_precision(patterns, self._basis.int_order) * np.outer(scales, scales)
        return make_maxwell_state(self._picks, self._span.start, patterns.shape[1], precision)

    def update(self, trusted: Bools) -> MaxwellOperator:
        """The operator for the next tick, given which of all sensors are `trusted`."""
        if np.array_equal(trusted[self._span], self._trusted):
            return self._steady
        before, self._trusted = self._fit, trusted[self._span].copy()
        # With too few sensors the last fit stays, and is fed predictions of those that are gone.
        self._fit = self._fit_to(self._trusted) or before
        self._steady = self._operator(self._fit)
        return self._steady if self._fit is before else self._operator(self._fit, before)

    def _operator(self, *fits: Fit) -> MaxwellOperator:
        """That of the first of `fits`, fading in over the second if there is one."""
        analysis, synthesis = (np.ascontiguousarray(np.vstack(x)) for x in zip(*fits, strict=True))
        fade_length = self._fade_length if len(fits) > 1 else 1
        weighted = np.any(analysis, axis=0)
        return MaxwellOperator(
            analysis, synthesis, len(fits[0][0]), fade_length, weighted, self._trusted
        )

    def _fit_to(self, good: Bools) -> Fit | None:
        """`None` if the `good` sensors cannot tell inside from outside."""
        basis, patterns = self._basis, self._unmixed[good]
        if len(patterns) < patterns.shape[1]:
            return None
        kept = informative_patterns(patterns, basis.int_order, USUAL_INFORMATION)
        norms = np.linalg.norm(patterns[:, kept], axis=0)
        left, singular, right = np.linalg.svd(patterns[:, kept] / norms, full_matrices=False)
        synthesis = self._fields[kept[: len(self._fields)]]
        if not len(synthesis) or singular[0] >= WORST_CONDITION * singular[-1]:
            return None
        inverse = (right.T / singular / norms[:, np.newaxis])[: len(synthesis)] @ left.T
        inverse *= basis.scales[good]
        if basis.decoupler is not None:
            inverse = inverse @ basis.decoupler[np.ix_(good, good)]
        analysis = np.zeros(synthesis.shape)
        analysis[:, good] = inverse
        return analysis, synthesis


def _check_can_filter(info: mne.Info, picks: Ints, n_good: int, settings: Settings) -> None:
    needed = n_patterns(settings.int_order) + n_patterns(settings.ext_order)
    if not len(picks):
        problem = "there are no MEG sensors; switch it off"
    elif not has_positions(info, picks):
        problem = "the MEG sensors have no positions; give a recording that has them with --info"
    elif was_maxwell_filtered(info):
        problem = "these data are already Maxwell-filtered; switch it off"
    elif any(proj["active"] and _is_on_meg(proj, info) for proj in info["projs"]):
        problem = "projectors have been applied to the MEG sensors; give the data without them"
    elif n_good < needed:
        problem = f"{n_good} good MEG sensors cannot fit {needed} patterns; lower int_order"
    else:
        return
    raise InputError(f"sss is on, but {problem}.")


def _is_on_meg(proj: mne.Projection, info: mne.Info) -> bool:
    return not _meg_names(info).isdisjoint(proj["data"]["col_names"])


def _meg_names(info: mne.Info) -> set[str]:
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    return {info.ch_names[pick] for pick in picks}


def projs_after_sss(info: mne.Info) -> list[mne.Projection]:
    """The projectors of `info` that still hold: those for MEG describe what the filter removes."""
    return [proj for proj in info["projs"] if not _is_on_meg(proj, info)]


def record_sss(info: mne.Info, settings: Settings) -> None:
    """Note in `info` that its MEG sensors were filtered, with those in `info["bads"]` rebuilt.

    From this MNE takes the rank, and refuses to filter again.
    """
    columns = assign_roles(info, settings)
    picks = columns.picks[columns.span("mag", "grad")]
    names = [info.ch_names[pick] for pick in picks]
    array, options, _ = expansion(info, picks, settings)
    good = set(names) - set(info["bads"])
    if len(good) < n_patterns(settings.int_order) + n_patterns(settings.ext_order):
        good = set(names)  # The filter has not followed so far either.
    array["bads"] = [name for name in array.ch_names if name not in good]
    # The layout of the record is MNE's own and has changed, so MNE writes it, for an empty sample.
    empty = mne.io.RawArray(np.zeros((array["nchan"], 1)), array, verbose="error")
    if cross_talk := settings.cross_talk or info.get("cross_talk"):
        options["cross_talk"] = cross_talk
    with uncompiled_rotations():
        filtered = mne.preprocessing.maxwell_filter(empty, **options, verbose="error")
    with unlocked(info):
        info["proc_history"].insert(0, filtered.info["proc_history"][0])
        info["projs"], info["maxshield"] = projs_after_sss(info), False
    # An excluded sensor has passed unfiltered, and would add to the rank.
    bads = (_meg_names(info) | set(info["bads"])) - set(names)
    info["bads"] = [name for name in info.ch_names if name in bads]
