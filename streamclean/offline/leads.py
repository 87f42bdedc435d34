"""The channels of a recording in which to look for heartbeats and blinks."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import signal

from streamclean.errors import InputError, suggestion
from streamclean.kernels.filters import butterworth
from streamclean.kernels.jit import Floats, Ints
from streamclean.kernels.sources import skewed_sources
from streamclean.offline.damage import mend
from streamclean.offline.spans import Span
from streamclean.online.detect.sources import LEAST_EEG_BLINK, hinted_leads
from streamclean.online.roles import assign_roles
from streamclean.online.settings import Settings

_SEARCHED = 40.0  # s in which the heart's mixture is sought
_N_COMPONENTS = 20
_BLOCK = 2**19  # values read at a time


def named_leads(info: mne.Info, ch_name: str | Sequence[str]) -> list[int]:
    """The indices of the channel or channels `ch_name`."""
    names = [ch_name] if isinstance(ch_name, str) else ch_name
    if not isinstance(names, Sequence) or not names or not all(isinstance(n, str) for n in names):
        raise InputError(f"ch_name is {ch_name!r}; expected a channel's name or a list of them.")
    for name in names:
        if name not in info.ch_names:
            raise InputError(
                f"ch_name holds {name!r}, which is not a channel; {suggestion(name, info.ch_names)}"
            )
    return [info.ch_names.index(name) for name in names]


def heartbeat_leads(info: mne.Info) -> list[int]:
    """The good channels that their type or label makes ECG leads."""
    columns = assign_roles(info, Settings())
    return columns.picks[hinted_leads("heartbeat", columns)].tolist()


def blink_leads(info: mne.Info) -> tuple[list[int], list[float]]:
    """The good EOG leads, else frontal EEG, and the height of the smallest blink in each."""
    columns = assign_roles(info, Settings())
    chosen = hinted_leads("blink", columns)
    if leads := [c for c in chosen if c >= columns.n_sensors]:
        return columns.picks[leads].tolist(), [0.0] * len(leads)
    if not chosen:
        raise InputError(
            "The recording has no good EOG channel and no frontal EEG; name a channel near the "
            "eyes with ch_name."
        )
    return columns.picks[chosen].tolist(), [LEAST_EEG_BLINK] * len(chosen)


def heart_sensors(info: mne.Info) -> Ints:
    """The MEG sensors that stand in for an ECG lead: magnetometers, else gradiometers."""
    for ch_type in ("mag", "grad"):
        if len(picks := mne.pick_types(info, meg=ch_type, ref_meg=False)):
            return picks
    raise InputError(
        "The recording has no good ECG channel and no MEG sensors; name a channel that shows the "
        "heart with ch_name."
    )


def mix(raw: mne.io.BaseRaw, picks: Ints, weights: Floats) -> Floats:
    """The weighted sum (1, n_times) of the channels `picks`, without loading them all."""
    step = max(1, _BLOCK // len(picks))
    blocks = (raw.get_data(picks, start, start + step) for start in range(0, raw.n_times, step))
    with np.errstate(invalid="ignore", over="ignore"):
        return np.concatenate([weights @ block for block in blocks])[np.newaxis]


def heart_mixture(raw: mne.io.BaseRaw, picks: Ints, span: Span) -> Floats | None:
    """Weights for `picks` under which heartbeats stand out early in `span`, if there are any."""
    sfreq, (start, stop) = raw.info["sfreq"], span
    step = max(1, int(sfreq // 125))
    stop = min(stop, start + int(_SEARCHED * sfreq))
    if len(picks) < 3 or stop - start < 4 * sfreq:
        return None
    band = butterworth(2, sfreq, 4.0, min(35.0, 0.4 * sfreq))
    parts = []
    for some in np.array_split(picks, -(-len(picks) * (stop - start) // _BLOCK)):
        traces = raw.get_data(some, start, stop)
        for trace in traces:
            mend(trace, [(0, len(trace))], sfreq)
        parts.append(signal.sosfilt(band, traces - traces[:, :1])[:, ::step].copy())
    frames = np.vstack(parts).T
    frames -= frames.mean(axis=0)
    frames /= max(np.abs(frames).mean(), 1e-100)
    sources = skewed_sources(frames, sfreq / step, _N_COMPONENTS)
    best = next((source.weights for source in sources if source.is_heartbeat()), None)
    return None if best is None else best / np.abs(best).sum()  # in the sensors' unit
