"""Cleaning one file into another, in memory that does not grow with its length."""

import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import mne
import numpy as np
from numpy.typing import NDArray

from streamclean.batch.clean import Advance, annotate, cleaned_info, feed, start_cleaner
from streamclean.batch.timecourses import Timecourses
from streamclean.channels.layout import Overrides
from streamclean.errors import InputError
from streamclean.files.atomic import atomic_path, check_writable
from streamclean.files.lazy_raw import LazyRaw
from streamclean.files.reading import open_recording
from streamclean.files.writing import check_format, files_of, write_recording
from streamclean.online.cleaner import Cleaner
from streamclean.online.profile import Profile
from streamclean.online.settings import Settings


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path
    report: Path | None = None
    settings: Settings | None = None
    profile: Profile | None = None
    two_pass: bool = False
    overwrite: bool = False
    overrides: Overrides | None = None
    stream: str | int | None = None
    # Is given the `Cleaner` after the last sample; returns sentences for the notes.
    afterwards: Callable[[Cleaner], list[str]] | None = None


@dataclass(frozen=True)
class FileResult:
    """What became of one recording."""

    source: Path
    output: Path | None = None  # `None` if it failed
    report: Path | None = None
    error: str | None = None
    counts: dict[str, int] = field(default_factory=dict)  # of each kind of event
    bads: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed, and which stages were off


def run_job(job: Job, advance: Advance | None = None) -> FileResult:
    """Never raises for one recording's sake, so that the others of a batch go on."""
    try:
        return _clean(job, advance)
    except InputError as error:
        cause = str(error)
    except Exception as error:
        cause = f"unexpected {type(error).__name__}: {error}"
    names_source = cause.startswith((str(job.source), f"Cannot read {job.source}"))
    return FileResult(job.source, error=cause if names_source else f"{job.source}: {cause}")


def _clean(job: Job, advance: Advance | None) -> FileResult:
    for path in filter(None, (*files_of(job.output), job.report)):
        check_writable(path, job.overwrite)
    recording = open_recording(job.source, job.overrides, job.stream)
    raw, notes = recording.raw, list(recording.layout.notes)
    check_format(job.output, raw.info)
    with ExitStack() as stack:
        output = stack.enter_context(atomic_path(job.output, job.overwrite))
        # A file's bad channels and annotations come before its samples, so the samples wait on
        # disk: beside the output, because the system's temporary folder may be in memory.
        spool = stack.enter_context(tempfile.TemporaryFile(dir=output.parent))
        events = []
        with start_cleaner(raw, job.settings, job.profile, job.two_pass, advance) as cleaner:
            timecourses = Timecourses(cleaner, raw.n_times) if job.report else None
            for piece in feed(cleaner, raw, advance):
                spool.write(np.ascontiguousarray(piece.data.T).data)
                events += piece.events
                if timecourses:
                    timecourses.add(piece)
        info = _uncalibrated(cleaned_info(cleaner, events, job.two_pass))
        cleaned = LazyRaw(info, partial(_read, spool, info["nchan"]), raw.n_times, raw.first_samp)
        annotate(cleaned, raw, events)
        notes += write_recording(cleaned, output)
        if job.report and timecourses:
            from streamclean.batch.report import make_report

            report = make_report(job.source.name, raw, cleaned, cleaner, events, timecourses, notes)
            with atomic_path(job.report, job.overwrite) as path:
                report.save(path, open_browser=False, verbose="error")
        notes += _stage_notes(cleaner)
        if job.afterwards:
            notes += job.afterwards(cleaner)
    counts = dict(Counter(event.kind for event in events))
    return FileResult(job.source, job.output, job.report, None, counts, list(info["bads"]), notes)


def _stage_notes(cleaner: Cleaner) -> list[str]:
    """The stages that were wanted and could not run."""
    return [
        f"Off: {stage.name.replace('_', ' ')} ({stage.detail.rstrip('.')})."
        for stage in cleaner.stages
        if not stage.active and getattr(cleaner.settings, stage.name)
    ]


def _uncalibrated(info: mne.Info) -> mne.Info:
    """FIF stores values divided by `cal`, which would round them. CTF's weights depend on it."""
    fixed = {
        name
        for comp in info["comps"]
        for name in (*comp["data"]["row_names"], *comp["data"]["col_names"])
    }
    for channel in info["chs"]:
        if channel["ch_name"] not in fixed:
            channel["cal"] = channel["range"] = 1.0
    return info


def _read(spool: IO[bytes], n_channels: int, start: int, stop: int) -> NDArray[np.float64]:
    size = n_channels * np.dtype(np.float64).itemsize
    spool.seek(int(start) * size)
    return np.frombuffer(spool.read(int(stop - start) * size)).reshape(-1, n_channels).T
