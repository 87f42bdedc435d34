"""Recordings through the live `Cleaner`."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from importlib.metadata import version

import mne
import numpy as np

from streamclean.errors import InputError, printable
from streamclean.files.lazy_raw import copy_annotations
from streamclean.files.mne_formats import read_samples
from streamclean.files.reading import from_raw
from streamclean.online.cleaner import Cleaner
from streamclean.online.profile import Profile
from streamclean.online.results import Event, Output
from streamclean.online.settings import Settings

Advance = Callable[[float], object]  # is told the share of a pass that was just done

_READ_VALUES = 1_000_000  # at a time, whatever the length of the recording
_SPANS = {  # the event that starts a span: the one that ends it, and its annotation
    "muscle_start": ("muscle_end", "BAD_muscle"),
    "dropout_start": ("dropout_end", "BAD_dropout"),
    # Not BAD_: MNE would drop these epochs from every channel.
    "bad_channel": ("good_channel", "channel_failure"),
}


def clean_raw(
    raw: mne.io.BaseRaw,
    settings: Settings | None = None,
    *,
    profile: Profile | None = None,
    two_pass: bool = False,
) -> mne.io.BaseRaw:
    """A cleaned copy of `raw`, equal to what `streamclean run` gives for the same samples.

    Events become annotations, and bad channels go to `info["bads"]`. With `two_pass`, a first
    pass only learns, so that the opening seconds are cleaned too.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"raw is a {type(raw).__name__}; expected a Raw, as from read_recording.")
    recording = from_raw(raw)
    for note in recording.layout.notes:
        mne.utils.logger.info(printable(note))
    original, raw = raw, recording.raw
    data, events, start = np.empty((raw.info["nchan"], raw.n_times)), [], 0
    with start_cleaner(raw, settings, profile, two_pass) as cleaner:
        for output in feed(cleaner, raw):
            data[:, start : cleaner.n_samples] = output.data
            events += output.events
            start = cleaner.n_samples
    scales = recording.layout.scales[:, None]
    if (scales != 1).any():  # not in SI units after all: give back the unit that came, as live
        given = original.get_data()
        data = np.where(data == given * scales, given, data / scales)
    info = cleaned_info(cleaner, events, two_pass)
    cleaned = mne.io.RawArray(data, info, raw.first_samp, verbose="error")
    annotate(cleaned, raw, events)
    return cleaned


def start_cleaner(
    raw: mne.io.BaseRaw,
    settings: Settings | None,
    profile: Profile | None,
    two_pass: bool,
    advance: Advance | None = None,
) -> Cleaner:
    """The `Cleaner` for the pass that is kept."""
    if two_pass:
        # With nothing to keep yet, `freeze` means: learn once, and then hold that filter.
        learning = settings
        if isinstance(settings, Settings) and profile is None:
            learning = replace(settings, freeze=False)
        with Cleaner(raw.info, learning, profile) as first:
            if first.sensors:
                for _ in feed(first, raw, advance):
                    pass
                profile = first.profile()
    return Cleaner(raw.info, settings, profile)


def feed(cleaner: Cleaner, raw: mne.io.BaseRaw, advance: Advance | None = None) -> Iterator[Output]:
    """Clean all of `raw`, at most a second at a time, so that the status can be followed."""
    block_size = max(1, _READ_VALUES // raw.info["nchan"])
    chunk_size = max(1, round(raw.info["sfreq"]))
    for start in range(0, raw.n_times, block_size):
        block = read_samples(raw, start, start + block_size)
        for offset in range(0, block.shape[1], chunk_size):
            output = cleaner.process(block[:, offset : offset + chunk_size])
            if advance:
                advance(output.data.shape[1] / raw.n_times)
            yield output


def cleaned_info(cleaner: Cleaner, events: Iterable[Event], two_pass: bool) -> mne.Info:
    """The `Info` of the output: its bad channels, its filters, and how it was made."""
    info, settings = cleaner.info.copy(), cleaner.settings
    time_bad = dict.fromkeys(info["ch_names"], 0)
    for event, stop in spans(events, cleaner.n_samples):
        if event.kind == "bad_channel":
            time_bad[event.channel] += stop - event.sample
    bad_now = set(cleaner.bads)
    info["bads"] = [
        name for name, time in time_bad.items() if name in bad_now or 2 * time > cleaner.n_samples
    ]
    with info._unlock():
        info["highpass"] = max(info["highpass"], settings.highpass or 0.0)
        info["lowpass"] = min(info["lowpass"], settings.lowpass or np.inf)
        if settings.average_reference and "eeg" in cleaner.roles.values():
            info["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
    for proj in info["projs"] if settings.apply_projs else ():
        proj["active"] = True
    defaults = asdict(Settings())
    chosen = {name: value for name, value in asdict(settings).items() if value != defaults[name]}
    history = f"Cleaned by streamclean {version('streamclean')}{' in two passes' * two_pass} " + (
        f"with the settings {json.dumps(chosen)}" if chosen else "with the default settings"
    )
    info["description"] = "\n".join(filter(None, (info["description"], history)))
    return info


def annotate(cleaned: mne.io.BaseRaw, source: mne.io.BaseRaw, events: Iterable[Event]) -> None:
    """Give `cleaned` the annotations of `source`, and one for each event or span."""
    copy_annotations(source, cleaned)
    taken = set(source.annotations.description)
    starts, stops, texts, channels = [], [], [], []
    for event, stop in spans(events, cleaned.n_times):
        text = _SPANS[event.kind][1] if event.kind in _SPANS else event.kind
        text += f"/{event.reason}" if event.reason else ""
        starts.append(max(event.sample, 0))
        stops.append(max(stop, 0))
        # Someone's own `blink` marks must stay distinguishable from ours.
        texts.append(f"{text}/streamclean" if text in taken else text)
        channels.append([event.channel] if event.kind == "bad_channel" else [])
    sfreq = cleaned.info["sfreq"]
    onsets = cleaned.first_time + np.array(starts) / sfreq
    cleaned.annotations.append(onsets, np.subtract(stops, starts) / sfreq, texts, channels)


def spans(events: Iterable[Event], n_times: int) -> Iterator[tuple[Event, int]]:
    """Each instant or start of a span, with the sample at which it ends."""
    endings = {ending for ending, _ in _SPANS.values()}
    started: dict[tuple[str, str | None], Event] = {}
    for event in events:
        if event.kind in _SPANS:
            key = _SPANS[event.kind][0], event.channel
            if key in started:  # a bad channel's reason has changed
                yield started[key], max(event.sample, started[key].sample)
            started[key] = event
        elif event.kind not in endings:
            yield event, event.sample
        elif start := started.pop((event.kind, event.channel), None):
            yield start, max(event.sample, start.sample)
    for start in started.values():
        yield start, n_times
