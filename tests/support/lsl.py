"""Both ends of a live test: an amplifier and a client, in plain pylsl."""

import json
import time
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import numpy as np
import pylsl
import pyxdf

from streamclean import Cleaner, LiveCleaner, simulate
from streamclean.lsl.hang_up import hang_up
from streamclean.lsl.quality import QualityLayout

PATIENCE = 120  # s; the first Cleaner of a session compiles its kernels


def until(condition):
    """Wait for `condition()` to be true, and give its value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


@cache
def participant(sfreq=250.0, duration=40):
    """Simulated EEG with EOG and ECG leads. Shared between tests: do not change it."""
    return simulate("eeg", duration, sfreq, seed=1, muscle=0)


def microvolts(raw, picks=None):
    return np.ascontiguousarray(raw.get_data(picks).T * 1e6, np.float32)


def offline(info, frames, scales, settings=None, profile=None):
    """What a `Cleaner` makes of `frames`, in their own units, and its events."""
    with Cleaner(info, settings, profile) as cleaner:
        out = cleaner.process((frames.astype(float) * scales).T)
    return out.data.T / scales, out.events


class Amplifier:
    """`channels` is a number, or for each a label (EEG in microvolts) or a dict of elements."""

    def __init__(
        self,
        name,
        channels,
        sfreq=250.0,
        type="EEG",
        format="float32",
        source_id="amplifier",
        parent="channels",
    ):
        self.name, self.type, self.source_id, self.sfreq = name, type, source_id, sfreq
        described = [] if isinstance(channels, int) else channels
        info = pylsl.StreamInfo(name, type, len(described) or channels, sfreq, format, source_id)
        node = info.desc().append_child(parent) if described and parent else info.desc()
        for channel in described:
            if isinstance(channel, str):
                channel = {"label": channel, "type": "EEG", "unit": "microvolts"}
            _append(node.append_child("channel"), channel)
        self.outlet = pylsl.StreamOutlet(info)
        self.next_stamp = pylsl.local_clock()

    def send(self, frames, stamps=None, chunk=1000):
        """Push at once, to a client that is connected; gives the stamps."""
        until(self.outlet.have_consumers)
        if stamps is None:
            stamps = self.next_stamp + np.arange(len(frames)) / (self.sfreq or 250.0)
        for start in range(0, len(frames), chunk):
            self.outlet.push_chunk(frames[start:][:chunk], stamps[start:][:chunk].tolist())
        self.next_stamp = stamps[-1] + 1 / (self.sfreq or 250.0)
        return stamps

    def close(self):
        if self.outlet is not None:
            hang_up(self.outlet)
        self.outlet = None

    __del__ = close


def _append(node, elements):
    for tag, value in elements.items():
        if isinstance(value, dict):
            _append(node.append_child(tag), value)
        else:
            node.append_child_value(tag, str(value))


def resolve(name):
    return until(lambda: [i for i in pylsl.resolve_streams(0.05) if i.name() == name])[0]


class Client:
    def __init__(self, name):
        self.inlet = pylsl.StreamInlet(resolve(name), recover=False)
        self.info = self.inlet.info(PATIENCE)
        self.inlet.open_stream(PATIENCE)

    def receive(self, n_times):
        """Exactly so many frames, and their stamps."""
        frames, stamps = self.inlet.pull_chunk(PATIENCE, n_times, as_numpy=True)
        assert len(stamps) == n_times
        return frames, stamps


class EventClient(Client):
    def __init__(self, name):
        super().__init__(f"{name}-events")
        self.events = []

    def of(self, *kinds):
        """The events of these kinds so far, each with its `stamp`."""
        while (pulled := self.inlet.pull_sample(0.0))[0]:
            self.events.append(json.loads(pulled[0][0]) | {"stamp": pulled[1]})
        return [event for event in self.events if event["kind"] in kinds]

    def first(self, kind):
        return until(lambda: self.of(kind))[0]


class QualityClient(Client):
    def __init__(self, name):
        super().__init__(f"{name}-quality")
        self.layout = QualityLayout.from_xml(self.info.as_xml())

    def first(self, condition):
        """The next sample for which `condition` holds."""

        def pulled():
            while sample := self.inlet.pull_sample(0.0)[0]:
                if condition(quality := self.layout.decode(sample)):
                    return quality

        return until(pulled)


@contextmanager
def cleaning(amplifier, *arguments, name=None, **choices):
    """A `LiveCleaner` on `amplifier`, with clients on its clean and event streams."""
    pinned = {"type": amplifier.type, "source_id": amplifier.source_id}  # No namesake is awaited.
    with LiveCleaner(name or amplifier.name, *arguments, **pinned | choices) as live:
        assert live.wait_until_connected(PATIENCE)
        name = live.output_name
        yield SimpleNamespace(live=live, clean=Client(f"{name}-clean"), events=EventClient(name))


def headset(name, picks=("Fp1", "Fp2", "C3", "C4", "O1", "O2"), **header):
    """An amplifier with a few of the participant's channels, and 40 s for it to send."""
    return Amplifier(name, list(picks), **header), microvolts(participant(), list(picks))


def send_and_await(run, amplifier, frames):
    """Send a second at a time, so that no backlog forms; gives the clean frames and the stamps."""
    got = []
    for start in range(0, len(frames), 250):
        amplifier.send(piece := frames[start : start + 250])
        got.append(run.clean.receive(len(piece)))
    return tuple(np.concatenate(parts) for parts in zip(*got, strict=True))


class Cues(Amplifier):
    """An experiment's marker stream."""

    def __init__(self, name, format="string", sfreq=0.0, source_id="cues"):
        super().__init__(name, 1, sfreq, "Markers", format, source_id)

    def say(self, marker, stamp):
        until(self.outlet.have_consumers)
        self.outlet.push_sample([marker], stamp)


def read_xdf(path):
    """The streams of a recording by name, as pyxdf gives them with the stamps left alone."""
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, synchronize_clocks=False)
    return {stream["info"]["name"][0]: stream for stream in streams}
