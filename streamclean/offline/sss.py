"""What SSS cannot explain in a recording, for any set of good sensors and a moving head."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import blas

from streamclean.errors import InputError
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.maxwell import (
    USUAL_INFORMATION,
    WORST_CONDITION,
    informative_patterns,
    orthonormal_span,
    z_scores,
)
from streamclean.mne_private import uncompiled_rotations
from streamclean.offline.movement import Movement
from streamclean.online.geometry.meg import (
    MAG_SCALE,
    cross_talk_matrix,
    n_patterns,
    projector_vectors,
)

# For each value of `regularize`, the share of the peak information that the kept patterns carry.
INFORMATION_SHARES = {"in": USUAL_INFORMATION, "in_argmax": 1.0, None: None}

_CACHED_FITS = 16  # Sets of bad sensors recur from window to window.


class SSSModel:
    """The basis of the sensors `picks`, built once for each head position."""

    def __init__(
        self,
        info: mne.Info,
        picks: Ints,
        movement: Movement,
        basis_options: dict[str, Any],  # for mne.preprocessing.compute_maxwell_basis
        *,
        regularize: str | None,
        bad_condition: str,
        cross_talk: Any,
        extended_proj: Sequence[mne.Projection],
    ) -> None:
        names = [info.ch_names[pick] for pick in picks]
        self._extension = _extension(extended_proj, names, info["bads"])
        self._decoupler = cross_talk_matrix(cross_talk, names) if cross_talk else None
        self._info = info.copy()
        self._info["bads"] = []
        for record in ("fine_calibration", "cross_talk"):  # or MNE would use them unasked
            self._info.pop(record, None)
        self._movement, self._options = movement, basis_options
        self._share, self._bad_condition = INFORMATION_SHARES[regularize], bad_condition
        self._n_internal = n_patterns(basis_options["int_order"])
        self._fit = lru_cache(_CACHED_FITS)(self._compute_fit)

        first = int(np.searchsorted(movement.samples, 0, "right")) - 1
        basis, inverse = self._compute_basis(first)
        self._bases = {first: basis}
        self.n_patterns = basis.shape[1] + self._extension.shape[1]
        self.is_mag = np.array([info["chs"][pick]["unit"] == FIFF.FIFF_UNIT_T for pick in picks])
        self._scales = np.where(self.is_mag, _scale_used(basis @ inverse, self.is_mag), 1.0)

    def scorer(self, data: Floats, start: int, scored: Bools) -> Callable[[Bools], Floats]:
        """From the good sensors to the z-score of each one's peak-to-peak residual.

        data: (n_picks, n_times) in SI units from sample `start` on; only `scored` samples count.
        """
        self._forget_before(start)
        parts = list(self._movement.weights(start, start + data.shape[1]))
        centred = data - data[:, [scored.argmax()]]
        # Under a still head offsets cancel, and what is left needs only single precision.
        is_plain = len(parts) == 1 and max(centred.max(), -centred.min()) < 1.0
        frames = centred.T.astype(np.float32, order="C") if is_plain else data.T.copy()
        gemm = blas.get_blas_funcs("gemm", dtype=frames.dtype)

        def score(good: Bools) -> Floats:
            residual = frames.copy()
            for index, part, weights in parts:
                analysis, synthesis = self._fit(index, good.tobytes())
                moments = frames[part] @ analysis.astype(frames.dtype)
                moments *= weights.astype(frames.dtype)[:, np.newaxis]
                # residual[part] -= moments @ synthesis, without a temporary of that size
                gemm(-1.0, synthesis.T, moments.T, 1.0, residual[part].T, overwrite_c=True)
            ranges = np.ptp(residual if scored.all() else residual[scored], axis=0)
            return z_scores(ranges * self._scales, good)

        return score

    def _forget_before(self, start: int) -> None:
        first = np.searchsorted(self._movement.samples, start, "right") - 1
        self._bases = {index: basis for index, basis in self._bases.items() if index >= first}

    def _compute_basis(self, index: int) -> tuple[Floats, Floats]:
        """The unregularised basis at head position `index` and its pseudo-inverse, in SI units."""
        if self._options["coord_frame"] == "head":
            transform = self._movement.transforms[index]
            self._info["dev_head_t"] = mne.transforms.Transform("meg", "head", transform)
        try:
            with uncompiled_rotations():
                return mne.preprocessing.compute_maxwell_basis(
                    self._info,
                    regularize=None,
                    bad_condition="ignore",
                    verbose="error",
                    **self._options,
                )[:2]
        except (ValueError, RuntimeError) as error:
            raise InputError(f"No SSS basis can be built for this recording: {error}") from error

    def _compute_fit(self, index: int, good_bytes: bytes) -> tuple[Floats, Floats]:
        """From sensors to the kept patterns (n_picks, n_kept), and back (n_kept, n_picks)."""
        if index not in self._bases:
            self._bases[index] = self._compute_basis(index)[0]
        good = np.frombuffer(good_bytes, bool)
        scales = self._scales[good, np.newaxis]
        basis = self._bases[index][good] * scales
        extension = _beyond(self._extension[good] * scales, basis[:, self._n_internal :])
        basis = np.hstack([basis, extension])
        if self._share is not None:
            basis = basis[:, informative_patterns(basis, self._options["int_order"], self._share)]
        span, singular, _ = np.linalg.svd(basis / np.linalg.norm(basis, axis=0), False)
        self._check_condition(singular[0] / singular[-1])
        analysis, synthesis = np.zeros((2, len(good), span.shape[1]))
        analysis[good], synthesis[good] = span * scales, span / scales
        if self._decoupler is not None:
            analysis[good] = self._decoupler[np.ix_(good, good)].T @ analysis[good]
        return analysis, np.ascontiguousarray(synthesis.T)

    def _check_condition(self, condition: float) -> None:
        if condition < WORST_CONDITION or self._bad_condition == "ignore":
            return
        message = (
            f"The SSS basis is badly conditioned ({condition:.0f}, limit {WORST_CONDITION:.0f}); "
            "check origin, lower int_order, use regularize='in', or set bad_condition='ignore'."
        )
        if self._bad_condition == "error":
            raise InputError(message)
        if self._bad_condition == "warning":
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        else:
            mne.utils.logger.info(message)
        self._bad_condition = "ignore"  # Once is enough.


def _scale_used(projector: Floats, is_mag: Bools) -> float:
    """The magnetometer scale, "auto" included, of a projector: that which makes it symmetric."""
    if is_mag.all() or not is_mag.any():
        return MAG_SCALE
    from_mags = np.linalg.norm(projector[np.ix_(~is_mag, is_mag)])
    return float(np.sqrt(from_mags / np.linalg.norm(projector[np.ix_(is_mag, ~is_mag)])))


def _extension(projs: Sequence[mne.Projection], names: list[str], bads: list[str]) -> Floats:
    """The vectors (n_picks, n_vectors) of `projs`, which extend the external basis."""
    if not isinstance(projs, list | tuple) or not all(isinstance(p, mne.Projection) for p in projs):
        raise InputError("extended_proj is not a list of mne.Projection; see mne.compute_proj_raw.")
    for number, proj in enumerate(projs):
        if missing := sorted(set(names) - set(bads) - set(proj["data"]["col_names"])):
            raise InputError(
                f"extended_proj[{number}] lacks {len(missing)} good sensors, such as "
                f"{missing[0]!r}; compute it from all of them, with meg='combined'."
            )
    return projector_vectors(projs, names)


def _beyond(vectors: Floats, external: Floats) -> Floats:
    """The part of each of `vectors` that `external` does not span; none for those that it does."""
    vectors = vectors[:, vectors.any(axis=0)]
    vectors = vectors / np.linalg.norm(vectors, axis=0)
    if vectors.size and external.size:
        span = orthonormal_span(external)
        vectors = vectors - span @ (span.T @ vectors)
    return vectors[:, np.linalg.norm(vectors, axis=0) > 1e-4]
