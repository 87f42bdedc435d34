"""A paragraph for the methods section of a paper, from what really ran."""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from streamclean.batch.cleaning import Cleaning
from streamclean.batch.timecourses import Timecourses
from streamclean.online.settings import Settings

_KINDS = ("blink", "saccade", "heartbeat")
_PATTERNS = {"EOG": "blink", "ECG": "heartbeat"}  # by the start of a projector's description
_SENSORS = {"eeg": "EEG channel", "mag": "magnetometer", "grad": "gradiometer"}
_ALWAYS_ON = {"weighted": "a covariance-weighted spatial filter", "ssp": "signal-space projection"}


def methods_paragraph(cleaning: Cleaning, timecourses: Timecourses, bads: Sequence[str]) -> str:
    cleaner = cleaning.cleaner
    roles, sfreq = Counter(cleaner.roles.values()), cleaner.info["sfreq"]
    sensors = [counted(roles[role], word) for role, word in _SENSORS.items() if roles[role]]
    ran = {stage.name for stage in cleaner.stages if stage.active}
    how = "in a second causal pass" if cleaning.two_pass else "causally, without delay"
    sentences = [
        f"The data ({', '.join([*sensors, f'{sfreq:g} Hz'])}) were processed {how}"
        f"{',' * (not cleaning.two_pass)} with streamclean {version('streamclean')}",
        *_removal(cleaning, timecourses, ran),
        *_screening(cleaning, bads, ran),
        *_output(cleaner.settings),
    ]
    if n_commands := len(cleaning.commands):
        names = _listed(dict.fromkeys(str(e.reason).replace("_", " ") for e in cleaning.commands))
        sentences.append(f"The operator gave {counted(n_commands, 'command')} ({names})")
    if sensors:
        usable = timecourses.reasons[0].sum() / cleaning.n_samples
        sentences.append(f"The output was flagged as usable for {percent(usable)} of the time")
    return " ".join(f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences)


def counted(count: int, word: str) -> str:
    return f"{count} {word}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def _removal(cleaning: Cleaning, timecourses: Timecourses, ran: set[str]) -> list[str]:
    cleaner = cleaning.cleaner
    settings, counts = cleaner.settings, Counter(event.kind for event in cleaning.events)
    sentences = []
    if "sss" in ran:
        sentences.append(
            "MEG was Maxwell-filtered for a still head (signal-space separation of internal order "
            f"{settings.int_order} and external order {settings.ext_order})"
        )
    sought = [kind for kind in _KINDS if f"{kind}s" in ran]
    if sought:
        found = _listed(counted(counts[kind], kind) for kind in sought)
        outside = " (heartbeats in a separate ECG stream)" * bool(cleaner.outside_ecg)
        sentences.append(f"The software detected {found}{outside}")
    if "projector" not in ran:
        return sentences
    if gated := timecourses.gated.sum() / cleaning.n_samples:
        sentences.append(
            "The spatial patterns of eye artifacts were subtracted only while an artifact was "
            f"under way, which was {percent(gated)} of the time"
        )
    starts = {proj["desc"][:3] for proj in cleaner.projs}
    in_use = [kind for start, kind in _PATTERNS.items() if start in starts]
    steady = [kind for kind in in_use if settings.projector != "gated" or kind == "heartbeat"]
    if steady:
        sentences.append(
            f"{_listed(steady)} patterns were removed continuously by "
            + _ALWAYS_ON.get(settings.projector, _ALWAYS_ON["weighted"])
        )
    if not (gated or steady):
        return [*sentences, "No artifact pattern was in use at the end of the recording"]
    origin = "an earlier recording" if cleaning.profile else "a first pass over the recording"
    if not (cleaning.profile or cleaning.two_pass):
        return [*sentences, "The patterns were learned from the data as they came"]
    then = "held fixed" if settings.freeze else "updated as the data came"
    return [*sentences, f"The patterns were taken from {origin} and {then}"]


def _screening(cleaning: Cleaning, bads: Sequence[str], ran: set[str]) -> list[str]:
    sentences = []
    if "muscle" in ran:
        n_spans = sum(event.kind == "muscle_start" for event in cleaning.events)
        sentences.append(
            "Muscle activity was marked where its z-score exceeded "
            f"{cleaning.cleaner.settings.muscle_threshold:g} ({counted(n_spans, 'span')})"
        )
    if "suppress" in ran:
        sentences.append("Bursts of muscle and movement were shrunk towards their calm power")
    if bads:
        fate = " and interpolated while they were bad" * ("repair" in ran)
        sentences.append(f"Bad channels ({', '.join(bads)}) were excluded from learning{fate}")
    elif "bad_channels" in ran:
        sentences.append("Channels were screened continuously, and none was marked bad in the end")
    return sentences


def _output(settings: Settings) -> list[str]:
    steps = [
        settings.highpass and f"high-passed at {settings.highpass:g} Hz (Butterworth, order 2)",
        settings.lowpass and f"low-passed at {settings.lowpass:g} Hz (Butterworth, order 4)",
        settings.notch and f"notch-filtered at {settings.notch:g} Hz and its harmonics",
        settings.average_reference and "re-referenced to the average",
        settings.apply_projs and "projected with the recording's own projectors",
    ]
    return [f"The output was {_listed(filter(None, steps))}"] if any(steps) else []


def _listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last
