"""An MNE `Raw` whose samples come from a function, so that they need never all be in memory."""

import mne

from streamclean.mne_private import LazyRaw

__all__ = ["LazyRaw", "copy_annotations"]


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
