"""Stretches of a recording, as its annotations or a mask mark them."""

from collections.abc import Sequence
from itertools import pairwise

import mne
import numpy as np

from streamclean.errors import InputError
from streamclean.kernels.jit import Bools

Span = tuple[int, int]  # first sample, and the one after the last

# Annotations at which the signal is not continuous, so that no filter may run across them.
BREAKS = ("edge", "bad_acq_skip")


def true_spans(mask: Bools) -> list[Span]:
    """The runs of `True` in `mask`."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def spans_outside(raw: mne.io.BaseRaw, prefixes: str | Sequence[str]) -> list[Span]:
    """What is left of `raw` without the annotations that start with one of `prefixes`, in any case.

    An annotation without a duration splits a stretch in two.
    """
    prefixes = [prefixes] if isinstance(prefixes, str) else prefixes
    if not isinstance(prefixes, Sequence) or not all(isinstance(text, str) for text in prefixes):
        raise InputError(
            f"skip_by_annotation is {prefixes!r}; expected a string or a list of them."
        )
    upper = tuple(prefix.upper() for prefix in prefixes)
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    chosen = np.array([text.upper().startswith(upper) for text in notes.description], bool)
    onsets = notes.onset[chosen] - raw.first_time
    bounds = np.round(np.column_stack([onsets, onsets + notes.duration[chosen]]) * sfreq)
    bounds = bounds.clip(0, raw.n_times).astype(int)
    clear = np.ones(raw.n_times, bool)
    for start, stop in bounds:
        clear[start:stop] = False
    cuts = np.unique(bounds[:, 0])
    return [
        span
        for start, stop in true_spans(clear)
        for span in pairwise([start, *cuts[(cuts > start) & (cuts < stop)].tolist(), stop])
    ]
