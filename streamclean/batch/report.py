"""One HTML page that shows what cleaning did to a recording."""

import base64
import html
import io
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict

import mne
from matplotlib.figure import Figure

from streamclean.batch import figures
from streamclean.batch.clean import spans
from streamclean.batch.timecourses import Timecourses
from streamclean.errors import printable
from streamclean.online.cleaner import Cleaner
from streamclean.online.results import Event
from streamclean.online.settings import Settings

_ARTIFACTS = {"blink": ("Blinks", (-0.5, 0.5)), "heartbeat": ("Heartbeats", (-0.3, 0.5))}


def make_report(
    name: str,
    raw: mne.io.BaseRaw,
    cleaned: mne.io.BaseRaw,
    cleaner: Cleaner,
    events: list[Event],
    timecourses: Timecourses,
    notes: list[str],
) -> mne.Report:
    """The report on `cleaned`, which `cleaner` made from `raw`."""
    raws = {"Before": raw, "After": cleaned}
    picks = figures.sensor_picks(cleaner, cleaned.info["bads"])
    duration = raw.n_times / raw.info["sfreq"]
    off = {s.name: _paragraph(f"Off: {s.detail}") for s in cleaner.stages if not s.active}
    sections = {"Summary": _summary(cleaned, cleaner, events, notes)}
    for kind, (title, window) in _ARTIFACTS.items():
        samples = [event.sample for event in events if event.kind == kind]
        averages = figures.average(raws, samples, window)
        sections[title] = _artifact(averages, len(samples), picks, cleaner)
        if not samples:
            sections[title] = off.get(f"{kind}s", sections[title])
    if picks and raw.n_times >= 8:
        sections["Spectra"] = _image(figures.plot_spectra(raws, picks), "Median over good sensors.")
    sections["Muscle score"] = off.get("muscle") or _image(
        figures.plot_muscle(timecourses.muscle, duration, cleaner.settings.muscle_threshold),
        "Spans above the threshold are annotated BAD_muscle; they are not removed.",
    )
    failed = {event.channel or "" for event in events if event.kind == "bad_channel"}
    sections["Channel scores"] = off.get("bad_channels") or _image(
        figures.plot_scores(timecourses.scores, duration, cleaner.sensors, failed),
        "Channels named in red were bad for some time.",
    ) + _failures(events, raw)
    sections["Settings"] = _settings(cleaner.settings)

    report = mne.Report(title=_text(f"streamclean: {name}"), verbose="error")
    for title, content in sections.items():
        report.add_html(content, title, tags=(title.lower().replace(" ", "-"),))
    return report


def _summary(
    cleaned: mne.io.BaseRaw, cleaner: Cleaner, events: list[Event], notes: list[str]
) -> str:
    counts, sfreq = Counter(event.kind for event in events), cleaned.info["sfreq"]
    tense = sum(
        stop - e.sample for e, stop in spans(events, cleaned.n_times) if e.kind == "muscle_start"
    )
    roles = Counter(cleaner.roles.values())
    ranks = [f"{rank} from {role}" for role, rank in cleaner.status().ranks.items() if roles[role]]
    facts = [
        ("Recording", f"{cleaned.n_times / sfreq:.1f} s at {sfreq:g} Hz"),
        ("Channels", ", ".join(f"{count} {role}" for role, count in roles.items())),
        ("Blinks", counts["blink"]),
        ("Heartbeats", counts["heartbeat"]),
        ("Muscle spans", f"{counts['muscle_start']}, {tense / sfreq:.1f} s in all"),
        ("Dropouts", counts["dropout_start"]),
        ("Bad channels", ", ".join(cleaned.info["bads"]) or "none"),
        ("Patterns removed at the end", ", ".join(ranks) or "none"),
        ("Made", cleaned.info["description"].splitlines()[-1]),
    ]
    stages = [(s.name, "on" if s.active else "off", s.detail) for s in cleaner.stages]
    tables = _table((), facts) + _table(("Stage", "Ran", "Detail"), stages)
    return tables + "".join(map(_paragraph, notes))


def _artifact(
    averages: figures.Averages | None, n_found: int, picks: dict[str, list[int]], cleaner: Cleaner
) -> str:
    if averages is None or not picks:
        return _paragraph(f"{n_found} found; there is nothing to average.")
    caption = (
        f"Average of {averages.n_events} of the {n_found} found, below {figures.LOWPASS:g} Hz; "
        "one line for each good sensor."
    )
    traces = _image(figures.plot_averages(averages, picks), caption)
    maps = figures.plot_topographies(averages, picks, cleaner)
    if maps is None:
        return traces + _paragraph("Topographies need positions: see --montage and --labels.")
    return traces + _image(maps, "Topography at the peak of the average.")


def _failures(events: list[Event], raw: mne.io.BaseRaw) -> str:
    sfreq = raw.info["sfreq"]
    rows = [
        (event.channel, event.reason, f"{event.sample / sfreq:.1f}", f"{stop / sfreq:.1f}")
        for event, stop in sorted(spans(events, raw.n_times), key=lambda span: span[0].sample)
        if event.kind == "bad_channel"
    ]
    return _table(("Channel", "Reason", "From (s)", "To (s)"), rows) if rows else ""


def _settings(settings: Settings) -> str:
    defaults = asdict(Settings())
    rows = [
        (name, value, "" if value == defaults[name] else f"default: {defaults[name]}")
        for name, value in asdict(settings).items()
    ]
    return _table(("Setting", "Value", "Changed"), rows)


def _image(figure: Figure, caption: str) -> str:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # labels in other scripts
        figure.savefig(content, format="png", dpi=100)
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return (
        f'<figure class="text-center"><img class="img-fluid" alt="{_text(caption)}" src="{source}">'
        f'<figcaption class="figure-caption">{_text(caption)}</figcaption></figure>'
    )


def _table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    head = "".join(f"<th>{_text(column)}</th>" for column in columns)
    body = ("".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows)
    lines = "".join(f"<tr>{cells}</tr>" for cells in (head, *body) if cells)
    return f'<table class="table table-sm">{lines}</table>'


def _paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _text(value: object) -> str:
    """MNE puts what it is given into the page as it is."""
    return html.escape(printable(value))
