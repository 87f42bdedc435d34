"""Stream headers and first seconds, made to order."""

from xml.sax.saxutils import escape

import numpy as np
from scipy.signal import lfilter


def header_xml(channels, sfreq=250, *, name="amp", kind="EEG", fmt="float32", desc=None):
    """`channels` is their number, or a (label, type, unit) for each."""
    if desc is None and not isinstance(channels, int):
        nodes = (
            f"<channel><label>{escape(label)}</label><type>{ch_type}</type><unit>{unit}</unit>"
            "</channel>"
            for label, ch_type, unit in channels
        )
        desc = f"<channels>{''.join(nodes)}</channels>"
    count = channels if isinstance(channels, int) else len(channels)
    return (
        f'<?xml version="1.0"?><info><name>{escape(name)}</name><type>{kind}</type>'
        f"<channel_count>{count}</channel_count><nominal_srate>{sfreq}</nominal_srate>"
        f"<channel_format>{fmt}</channel_format><source_id>id-{kind}</source_id>"
        f"<hostname>lab</hostname><desc>{desc or ''}</desc></info>"
    )


def microvolts(n_channels, n_times=250, seed=0):
    """Noise with the size and the falling spectrum of EEG, (n_times, n_channels)."""
    noise = np.random.default_rng(seed).standard_normal((n_times, n_channels))
    return lfilter([7.0], [1, -0.9], noise, axis=0)
