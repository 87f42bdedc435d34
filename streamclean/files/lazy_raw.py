"""An MNE `Raw` whose samples come from a function, so that they need never all be in memory."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

# Samples `start` to `stop`, counted from the first: (n_channels, n_times) in SI units.
Reader = Callable[[int, int], NDArray[np.float64]]


class LazyRaw(mne.io.BaseRaw):
    """`n_times` samples from `read`, on the time axis of a recording starting at `first_samp`."""

    def __init__(
        self,
        info: mne.Info,
        read: Reader,
        n_times: int,
        first_samp: int = 0,
        filename: Path | None = None,
    ) -> None:
        cals = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])
        super().__init__(
            info.copy(),
            first_samps=[first_samp],
            last_samps=[first_samp + n_times - 1],
            filenames=[filename],
            raw_extras=[{"read": read, "first_samp": first_samp, "cals": cals}],
            verbose="error",
        )

    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        block = extras["read"](start - extras["first_samp"], stop - extras["first_samp"])[idx]
        # `mult` holds projectors, and expects values that are not yet calibrated.
        data[:] = block if mult is None else mult @ (block / extras["cals"][idx, None])


def copy_annotations(source: mne.io.BaseRaw, target: mne.io.BaseRaw) -> None:
    """Give `target` the annotations of `source`, at the same samples of the same channels."""
    old = source.annotations
    stretch = source.info["sfreq"] / target.info["sfreq"]
    names = dict(zip(source.ch_names, target.ch_names, strict=True))
    ch_names = [[names[name] for name in group if name in names] for group in old.ch_names]
    # `append` takes onsets as they are; `set_annotations` shifts them if there is no date.
    target.annotations.append(
        old.onset * stretch, old.duration * stretch, old.description, ch_names, extras=old.extras
    )
