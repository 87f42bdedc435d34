"""Signal-space projectors against heartbeats and blinks, from a whole recording."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import reduce
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from streamclean.channels.labels import type_from_label
from streamclean.errors import InputError, suggestion
from streamclean.kernels.jit import Bools, Floats, Ints
from streamclean.kernels.subspace import principal_patterns
from streamclean.offline.checks import check_choice, check_jobs, check_number, check_raw
from streamclean.offline.epochs import Limits, Windows, check_limits, filtered_in_place
from streamclean.offline.events import find_ecg_events, find_eog_events
from streamclean.offline.zero_phase import BandPass
from streamclean.online.geometry.meg import as_projection

_ECG_REJECT = {"grad": 2000e-13, "mag": 3000e-15, "eeg": 50e-6, "eog": 250e-6}
_EOG_REJECT = {"grad": 2000e-13, "mag": 3000e-15, "eeg": 500e-6, "eog": np.inf}


def compute_proj_ecg(
    raw: mne.io.BaseRaw,
    raw_event: mne.io.BaseRaw | None = None,
    tmin: float = -0.2,
    tmax: float = 0.4,
    n_grad: float = 2,
    n_mag: float = 2,
    n_eeg: float = 2,
    l_freq: float | None = 1.0,
    h_freq: float | None = 35.0,
    average: bool = True,
    filter_length: str | int | None = "10s",
    n_jobs: int | str | None = None,
    ch_name: str | None = None,
    reject: Limits | None = _ECG_REJECT,
    flat: Limits | None = None,
    bads: Sequence[str] = (),
    avg_ref: bool = False,
    no_proj: bool = False,
    event_id: int = 999,
    ecg_l_freq: float | None = 5,
    ecg_h_freq: float | None = 35,
    tstart: float = 0.0,
    qrs_threshold: float | str = "auto",
    filter_method: str = "fir",
    iir_params: dict[str, Any] | None = None,
    copy: bool = True,
    return_drop_log: bool = False,
    meg: str = "separate",
    verbose: bool | str | int | None = None,
) -> tuple[Any, ...]:
    """Compute projectors that remove heartbeats.

    Parameters
    ----------
    raw : The recording. It need not be preloaded.
    raw_event : The recording in which to find the events, if not `raw`. It must share its clock,
        but may have another sampling rate: events are given in the samples of `raw`.
    tmin, tmax : The window around each event, in seconds.
    n_grad, n_mag, n_eeg : Vectors for each sensor type; between 0 and 1, the share of variance
        that they must explain.
    l_freq, h_freq : The band from which the vectors are taken, in Hz; None leaves that side open,
        and `l_freq` above `h_freq` stops that band.
    average : Whether to take them from the windows' average, or from all windows.
    filter_length : The FIR filters' length, in samples or as a duration such as "10s".
    n_jobs : Threads; -1 for one per core. The result does not depend on it.
    reject, flat : By channel type, the largest and smallest peak-to-peak value in a window that is
        used. If the default `reject` drops every window, a warning says so and only outliers are
        dropped.
    bads : Channels to leave out besides `raw.info["bads"]`.
    avg_ref : Whether to add a projector for the average EEG reference.
    no_proj : Whether to leave `raw`'s own projectors out of the result.
    filter_method, iir_params : "fir", "fft" (the same) or "iir", and the design of the last.
    copy : If False, `raw` is loaded and filtered in place. Otherwise it is not changed.
    return_drop_log : Whether to return the drop log too.
    meg : "separate" vectors for magnetometers and gradiometers, or "combined" ones.
    verbose : MNE's log level for this call.
    ch_name, event_id, ecg_l_freq, ecg_h_freq, tstart, qrs_threshold : See `find_ecg_events`.

    Returns
    -------
    projs : For `raw.add_proj`. Empty, with a warning, if no window can be used.
    events : (n_events, 3), used or not.
    drop_log : For each event, why its window was not used. Only with `return_drop_log`.
    """
    call = SimpleNamespace(**locals())

    def find(source: mne.io.BaseRaw) -> Ints:
        band = ecg_l_freq, ecg_h_freq
        return find_ecg_events(
            source, event_id, ch_name, tstart, *band, qrs_threshold, filter_length
        )[0]

    return _compute("ECG", call, find)


def compute_proj_eog(
    raw: mne.io.BaseRaw,
    raw_event: mne.io.BaseRaw | None = None,
    tmin: float = -0.2,
    tmax: float = 0.2,
    n_grad: float = 2,
    n_mag: float = 2,
    n_eeg: float = 2,
    l_freq: float | None = 1.0,
    h_freq: float | None = 35.0,
    average: bool = True,
    filter_length: str | int | None = "10s",
    n_jobs: int | str | None = None,
    reject: Limits | None = _EOG_REJECT,
    flat: Limits | None = None,
    bads: Sequence[str] = (),
    avg_ref: bool = False,
    no_proj: bool = False,
    event_id: int = 998,
    eog_l_freq: float | None = 1,
    eog_h_freq: float | None = 10,
    tstart: float = 0.0,
    filter_method: str = "fir",
    iir_params: dict[str, Any] | None = None,
    ch_name: str | Sequence[str] | None = None,
    copy: bool = True,
    return_drop_log: bool = False,
    meg: str = "separate",
    verbose: bool | str | int | None = None,
) -> tuple[Any, ...]:
    """Compute projectors that remove blinks.

    `ch_name`, `event_id`, `eog_l_freq`, `eog_h_freq` and `tstart` go to `find_eog_events`. The
    other parameters and the results are those of `compute_proj_ecg`.
    """
    call = SimpleNamespace(**locals())

    def find(source: mne.io.BaseRaw) -> Ints:
        band = eog_l_freq, eog_h_freq
        return find_eog_events(source, event_id, *band, filter_length, ch_name, tstart)

    return _compute("EOG", call, find)


def _compute(
    kind: str, call: SimpleNamespace, find: Callable[[mne.io.BaseRaw], Ints]
) -> tuple[Any, ...]:
    """What both functions do. `call` holds their arguments, all checked before `raw` is changed."""
    raw, source = call.raw, call.raw if call.raw_event is None else call.raw_event
    check_raw(raw)
    sfreq = raw.info["sfreq"]
    if not isinstance(source, mne.io.BaseRaw):
        raise InputError(f"raw_event is {source!r}; expected None or a Raw.")
    if not -np.inf < check_number("tmin", call.tmin) <= check_number("tmax", call.tmax) < np.inf:
        raise InputError(f"tmin and tmax are {call.tmin} and {call.tmax}; expected them to rise.")
    lags = range(round(call.tmin * sfreq), round(call.tmax * sfreq) + 1)
    edges = {"l_freq": call.l_freq, "h_freq": call.h_freq}
    band = BandPass(
        sfreq, edges, call.filter_length, call.filter_method, call.iir_params, "hamming"
    )
    reject, flat = check_limits("reject", call.reject), check_limits("flat", call.flat)
    n_jobs, picks = check_jobs(call.n_jobs), _good_channels(raw.info, call.bads)
    names, types = np.array(raw.ch_names)[picks], np.array(raw.get_channel_types(picks))
    if call.ch_name is None:  # A lead that is known only by its label would swamp the EEG vectors.
        labelled = np.array([type_from_label(name) or "" for name in names])
        types = np.where((types == "eeg") & np.isin(labelled, ("ecg", "eog")), labelled, types)
    groups = _groups(call, types)
    projs = [] if call.no_proj else deepcopy(raw.info["projs"])
    if call.avg_ref and not any(p["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF for p in projs):
        projs.append(_average_reference(names[types == "eeg"].tolist()))

    def answer(projs: list[mne.Projection], drop_log: Sequence[object]) -> tuple[Any, ...]:
        return (projs, events, tuple(drop_log)) if call.return_drop_log else (projs, events)

    with mne.use_log_level(call.verbose):
        events = find(source)
        if not len(events):
            mne.utils.warn(f"No {kind} events found, so there are no projectors. Is ch_name right?")
            return answer([], [])
        events[:, 0] = np.round(events[:, 0] * (sfreq / source.info["sfreq"]))
        samples = events[:, 0] - raw.first_samp
        if call.copy:
            windows = Windows(raw, picks, types, samples, lags, band, n_jobs)
        else:
            with filtered_in_place(raw, picks, types, band, n_jobs):
                windows = Windows(raw, picks, types, samples, lags, None, n_jobs)
        if not _select(windows, reject, flat):
            return answer([], windows.reasons)
        mne.utils.logger.info(f"Using {len(windows.kept)} of {len(events)} {kind} epochs.")

    prefix = f"{lags[0] / sfreq:.3f}-{lags[-1] / sfreq:.3f}"
    prefix = prefix if call.average else f"{call.event_id}-{prefix}"
    parts = [reduce(np.add, windows)] if call.average else windows
    for word, members, count in groups:
        scatter = np.zeros((members.sum(), members.sum()))
        for part in parts:
            rows = part[members]
            scatter += rows @ rows.T
        projs += _leading(scatter, count, names[members].tolist(), f"{kind}-{word}-{prefix}")
    return answer(projs, windows.reasons)


def _good_channels(info: mne.Info, bads: Sequence[str]) -> Ints:
    extra = [bads] if isinstance(bads, str) else list(bads or ())
    for name in extra:
        if name not in info.ch_names:
            remedy = suggestion(str(name), info.ch_names)
            raise InputError(f"bads holds {name!r}, which is not a channel; {remedy}")
    kinds = dict.fromkeys(("meg", "eeg", "eog", "ecg"), True)
    picks = mne.pick_types(info, **kinds, ref_meg=False, exclude=[*info["bads"], *extra])
    if not len(picks) or {"mag", "grad", "eeg"}.isdisjoint(info.get_channel_types(picks)):
        raise InputError("The recording has no good MEG or EEG channel to compute projectors for.")
    return picks


def _groups(call: SimpleNamespace, types: NDArray[np.str_]) -> list[tuple[str, Bools, float]]:
    """For each set of sensors that gets vectors: MNE's word for it, its members, their count."""
    for name in ("n_grad", "n_mag", "n_eeg"):
        count = check_number(name, getattr(call, name))
        if not (0 <= count < 1 or (count >= 1 and float(count).is_integer())):
            raise InputError(f"{name} is {count!r}; expected a count, or a share from 0 to 1.")
    check_choice("meg", call.meg, ("separate", "combined"))
    if call.meg == "separate":
        groups = [("planar", types == "grad", call.n_grad), ("axial", types == "mag", call.n_mag)]
    elif call.n_grad == call.n_mag:
        groups = [("meg", np.isin(types, ("grad", "mag")), call.n_grad)]
    else:
        raise InputError(
            f'n_grad is {call.n_grad} and n_mag is {call.n_mag}; meg="combined" needs them equal.'
        )
    groups.append(("eeg", types == "eeg", call.n_eeg))
    return [(word, members, count) for word, members, count in groups if count and members.any()]


def _select(windows: Windows, reject: Limits, flat: Limits) -> bool:
    """Apply the limits. False, after a warning that names the cause, if no window is left."""
    if not windows.kept:
        reason = windows.commonest_reason()
        mne.utils.warn(
            f"No good epochs found: most run into {reason!r}, or lack data in that channel."
        )
        return False
    if not windows.would_keep(reject, flat):
        blame, wider = windows.blame(reject, flat), windows.widened(reject)
        is_default = reject is _ECG_REJECT or reject is _EOG_REJECT
        if is_default and windows.would_keep(wider, flat):
            mne.utils.warn(
                f"The default limits drop every epoch: {blame}. Dropping only outliers instead."
            )
            reject = wider
        else:
            mne.utils.warn(f"No good epochs found: {blame}.")
    windows.drop(reject, flat)
    return bool(windows.kept)


def _leading(scatter: Floats, count: float, names: list[str], title: str) -> list[mne.Projection]:
    """The first `count` principal vectors, or as many as explain that share of the variance."""
    vectors, shares = principal_patterns(scatter, len(scatter))
    n = int(count) if count >= 1 else int(np.searchsorted(np.cumsum(shares), count)) + 1
    # A vector beyond the data's rank is arbitrary, and would remove signal for nothing.
    n = min(n, int(np.sum(shares > 1e-14)))
    return [
        as_projection(vectors[k], names, f"{title}-PCA-{k + 1:02d}", explained_var=float(shares[k]))
        for k in range(n)
    ]


def _average_reference(names: list[str]) -> mne.Projection:
    if not names:
        raise InputError("avg_ref needs good EEG channels, and the recording has none.")
    vector = np.full(len(names), len(names) ** -0.5)
    return as_projection(
        vector, names, "Average EEG reference", kind=FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    )
