"""One page that shows what cleaning did to a recording."""

from collections import Counter, defaultdict
from dataclasses import asdict

import mne
import numpy as np

from streamclean.batch import figures
from streamclean.batch.annotations import is_marker, spans
from streamclean.batch.cleaned_info import history
from streamclean.batch.cleaning import Cleaning
from streamclean.batch.methods import methods_paragraph, percent
from streamclean.batch.page import image, page, paragraph, table
from streamclean.batch.timecourses import Timecourses
from streamclean.batch.timeline_figure import plot_timeline
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import ADVICE, UNUSABLE_REASONS
from streamclean.online.settings import Settings
from streamclean.wording import WARNING_ADVICE, a_few, signal_loss_warning

_WINDOWS = {"blink": (-0.5, 0.5), "saccade": (-0.15, 0.15), "heartbeat": (-0.3, 0.5)}  # s
_MOST_ROWS, _MOST_TIMES, _MOST_NAMES = 60, 8, 24
_OFF_BY_DEFAULT = ("highpass", "lowpass", "notch", "calibration", "cross_talk", "montage")


def make_report(
    name: str,
    cleaning: Cleaning,
    cleaned: mne.io.BaseRaw,
    timecourses: Timecourses,
    notes: list[str],
) -> str:
    """The HTML of the report on `cleaned`, which `cleaning` has made."""
    raw, cleaner, events = cleaning.raw, cleaning.cleaner, cleaning.events
    raws, bads = {"Before": raw, "After": cleaned}, cleaned.info["bads"]
    picks = figures.sensor_picks(cleaner, bads)
    duration = raw.n_times / raw.info["sfreq"]
    off = {s.name: paragraph(f"Off: {s.detail}") for s in cleaner.stages if not s.active}
    sections = {
        "Summary": _summary(cleaning, bads, timecourses, notes),
        "Over time": _over_time(cleaning, timecourses),
    }
    for kind, window in _WINDOWS.items():
        samples = [event.sample for event in events if event.kind == kind]
        if kind == "saccade":
            averages = figures.average(raws, _clear_of_blinks(samples, cleaning), window, picks)
        else:
            averages = figures.average(raws, samples, window)
        content = _artifact(averages, len(samples), picks, cleaner)
        sections[f"{kind.title()}s"] = content if samples else off.get(f"{kind}s", content)
    if picks and raw.n_times >= 8:
        sections["Spectra"] = image(figures.plot_spectra(raws, picks), "Median over good sensors.")
    fate = "shrunk, and this score is from before" if cleaner.settings.suppress else "not removed"
    sections["Muscle score"] = off.get("muscle") or image(
        figures.plot_muscle(timecourses.muscle, duration, cleaner.settings.muscle_threshold),
        f"Spans above the threshold are BAD_muscle; they are {fate}.",
    )
    failed = {event.channel or "" for event in events if event.kind == "bad_channel"} | {*bads}
    scores = off.get("bad_channels") or image(
        figures.plot_scores(timecourses.scores, duration, cleaner.sensors, failed),
        "Channels named in red were bad for some time.",
    )
    sections["Channels"] = scores + _faults(cleaning)
    sections["Methods"] = paragraph(methods_paragraph(cleaning, timecourses, bads), "quote")
    sections["Settings"] = _settings(cleaner)
    return page(f"streamclean: {name}", sections)


def _summary(
    cleaning: Cleaning, bads: list[str], timecourses: Timecourses, notes: list[str]
) -> str:
    cleaner, events, n_times = cleaning.cleaner, cleaning.events, cleaning.n_samples
    counts, sfreq = Counter(event.kind for event in events), cleaner.info["sfreq"]
    tense = sum(stop - e.sample for e, stop in spans(events, n_times) if e.kind == "muscle_start")
    ran = {stage.name for stage in cleaner.stages if stage.active}
    roles = Counter(cleaner.roles.values())
    ranks = [f"{rank} from {role}" for role, rank in cleaner.status().ranks.items() if roles[role]]
    warned = [f"{e.channel} ({e.reason})" for e in events if e.kind == "electrode_warning"]
    muscle = f"{counts['muscle_start']}, {tense / sfreq:.1f} s in all"
    gate = f"{percent(timecourses.gated.sum() / n_times)} of the time"
    if "projector" not in ran:
        gate = "no gate: the projector is off"
    elif cleaner.settings.projector != "gated":
        gate = "no gate: the projector is always on"
    facts = [
        ("Recording", f"{n_times / sfreq:.1f} s at {sfreq:g} Hz"),
        ("Channels", ", ".join(f"{count} {role}" for role, count in roles.items())),
        ("Usable", f"{percent(timecourses.reasons[0].sum() / n_times)} of the time"),
        ("Eye gate open", gate),
        *(
            (f"{kind.title()}s", counts[kind] if f"{kind}s" in ran else "not sought")
            for kind in _WINDOWS
        ),
        ("Muscle spans", muscle if "muscle" in ran else "not sought"),
        ("Dropouts", counts["dropout_start"]),
        ("Bad channels", a_few(bads, _MOST_NAMES) or "none"),
        ("Electrode warnings", a_few(list(dict.fromkeys(warned)), _MOST_NAMES) or "none"),
        ("Patterns at the end", ", ".join(ranks) or "none"),
        ("Made", history(cleaning)),
    ]
    content = table((), facts) + "".join(map(paragraph, notes))
    if not timecourses.signal_loss:
        return content
    warning = signal_loss_warning(timecourses.signal_loss, cleaner.settings.projector)
    return paragraph(warning, "warning") + content


def _over_time(cleaning: Cleaning, timecourses: Timecourses) -> str:
    raw, sfreq = cleaning.raw, cleaning.raw.info["sfreq"]
    markers: dict[str, list[float]] = defaultdict(list)
    for text, onset in zip(raw.annotations.description, raw.annotations.onset, strict=True):
        if is_marker(text):
            markers[text].append(onset - raw.first_time)
    ticks = {
        title: [event.sample / sfreq for event in cleaning.events if event.kind == kind]
        for title, kind in (("blinks", "blink"), ("saccades", "saccade"), ("commands", "command"))
    }
    figure = plot_timeline(timecourses, ticks, markers, raw.n_times / sfreq)
    totals = timecourses.reasons.sum(axis=1)
    reasons = [
        (reason.replace("_", " "), f"{n / sfreq:.1f}", percent(n / raw.n_times), ADVICE[reason])
        for reason, n in zip(UNUSABLE_REASONS, totals.tolist(), strict=True)
        if reason and n
    ]
    commands = [
        (str(event.reason).replace("_", " "), event.channel or "", f"{event.sample / sfreq:.1f}")
        for event in cleaning.commands
    ]
    marked = [
        (text, len(times), a_few([f"{time:.2f}" for time in times], _MOST_TIMES))
        for text, times in markers.items()
    ]
    return (
        image(figure, "Red: why the output was not usable. Green: the recording's markers.")
        + _long_table(("Not usable", "Seconds", "Share", "What to do"), reasons)
        + _long_table(("Command", "Channel", "In effect from (s)"), commands)
        + _long_table(("Marker", "Count", "At (s)"), marked)
    )


def _clear_of_blinks(samples: list[int], cleaning: Cleaning) -> list[int]:
    """A blink nearby is several times a saccade's size, and would be all that the average shows."""
    blinks = np.array([event.sample for event in cleaning.events if event.kind == "blink"])
    reach = _WINDOWS["blink"][1] * cleaning.raw.info["sfreq"]
    return [sample for sample in samples if not (np.abs(blinks - sample) < reach).any()]


def _artifact(
    averages: figures.Averages | None, n_found: int, picks: dict[str, list[int]], cleaner: Cleaner
) -> str:
    if averages is None or not picks:
        return paragraph(f"{n_found} found; there is nothing to average.")
    caption = (
        f"Average of {averages.n_events} of the {n_found} found, below {figures.LOWPASS:g} Hz; "
        "one line for each good sensor."
    )
    traces = image(figures.plot_averages(averages, picks), caption)
    maps = figures.plot_topographies(averages, picks, cleaner)
    if maps is None:
        return traces + paragraph("Topographies need four positions: see --montage and --labels.")
    return traces + image(maps, "Topography at the peak of the average.")


def _faults(cleaning: Cleaning) -> str:
    sfreq = cleaning.raw.info["sfreq"]
    states = {"bad_channel": "bad", "electrode_warning": "warning"}
    rows = [
        (e.channel, states[e.kind], e.reason, f"{e.sample / sfreq:.1f}", f"{stop / sfreq:.1f}")
        for e, stop in sorted(spans(cleaning.events, cleaning.n_samples), key=lambda s: s[0].sample)
        if e.kind in states
    ]
    met = {e.reason for e in cleaning.events if e.kind == "electrode_warning"}
    advice = [(reason, text) for reason, text in WARNING_ADVICE.items() if reason in met]
    faults = _long_table(("Channel", "State", "Reason", "From (s)", "To (s)"), rows)
    return faults + table(("Warning", "What to do"), advice)


def _settings(cleaner: Cleaner) -> str:
    stages = [(s.name, "on" if s.active else "off", s.detail) for s in cleaner.stages]
    defaults = asdict(Settings())
    rows = [
        (name, _shown(name, value), _shown(name, defaults[name]) * (value != defaults[name]))
        for name, value in asdict(cleaner.settings).items()
    ]
    return table(("Stage", "Ran", "Detail"), stages) + table(
        ("Setting", "Value", "Changed from"), rows
    )


def _shown(name: str, value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ", ".join(map(str, value)) or "none"
    if value is None:
        return "none" if name in _OFF_BY_DEFAULT else "automatic"
    return str(value)


def _long_table(columns: tuple[str, ...], rows: list) -> str:
    rest = paragraph(f"And {len(rows) - _MOST_ROWS} more.") if len(rows) > _MOST_ROWS else ""
    return table(columns, rows[:_MOST_ROWS]) + rest
