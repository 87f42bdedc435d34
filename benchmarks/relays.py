"""The peers of the latency benchmark: `python -m benchmarks.relays pylsl|mne-lsl NAME`.

Each copies the stream NAME to NAME-relay. Left alone, it ends with that stream or after minutes.
"""

import sys
import time

import numpy as np

from streamclean.lsl.config import use_loopback


def bare_relay(name: str) -> None:
    """The floor: wait for one sample, take what else is there, and push it all."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    source = inlet.info(10)
    shape = source.channel_count(), source.nominal_srate()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-relay", "EEG", *shape, "float32", name))
    while True:
        frames, stamps = inlet.pull_chunk(0.2, min_samples=1, as_numpy=True)
        if len(stamps):
            outlet.push_chunk(frames, stamps.tolist())


def filtering_relay(name: str) -> None:
    """mne-lsl's `StreamLSL` with its default polling and a band-pass from 1 to 40 Hz."""
    from mne_lsl.lsl import StreamInfo, StreamOutlet
    from mne_lsl.stream import StreamLSL

    stream = StreamLSL(bufsize=2, name=name).connect(timeout=60)
    shape = stream.info["nchan"], stream.info["sfreq"]
    outlet = StreamOutlet(StreamInfo(f"{name}-relay", "EEG", *shape, "float32", name))

    def forward(frames, stamps, info):
        outlet.push_chunk(np.ascontiguousarray(frames), np.ascontiguousarray(stamps))
        return frames, stamps

    stream.filter(1, 40, verbose="error").add_callback(forward)
    time.sleep(300)


if __name__ == "__main__":
    use_loopback()
    {"pylsl": bare_relay, "mne-lsl": filtering_relay}[sys.argv[1]](sys.argv[2])
