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

from streamclean.batch.annotations import annotate
from streamclean.batch.band_table import BandTable
from streamclean.batch.cleaned_info import cleaned_info
from streamclean.batch.cleaning import Advance, Cleaning
from streamclean.batch.legs import Choices, open_legs
from streamclean.batch.timecourses import Timecourses
from streamclean.errors import InputError
from streamclean.feedback.bands import Bands
from streamclean.files.atomic import atomic_path, check_writable
from streamclean.files.lazy_raw import LazyRaw
from streamclean.files.writing import check_format, files_of, write_recording
from streamclean.online.cleaner import Cleaner


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path
    report: Path | None = None
    choices: Choices = field(default_factory=Choices)
    overwrite: bool = False
    annotations: str = "all"
    bands: Bands | None = None
    # Is given the `Cleaner` after the last sample; returns sentences for the notes.
    afterwards: Callable[[Cleaner], list[str]] | None = None

    @property
    def table(self) -> Path | None:
        return beside(self.output, "_bands.csv") if self.bands else None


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
    table: Path | None = None  # of band power


def beside(path: Path, ending: str) -> Path:
    """`path` with `ending` in place of its suffix."""
    return path.with_name(Path(path.name.removesuffix(".gz")).stem + ending)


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
    for path in filter(None, (*files_of(job.output), job.report, job.table)):
        check_writable(path, job.overwrite)
    legs, notes = open_legs(job.source, job.choices)
    raw = legs[-1][0]
    check_format(job.output, raw.info)
    with ExitStack() as stack:
        output = stack.enter_context(atomic_path(job.output, job.overwrite))
        # A file's bad channels and annotations come before its samples, so the samples wait on
        # disk: beside the output, because the system's temporary folder may be in memory.
        spool = stack.enter_context(tempfile.TemporaryFile(dir=output.parent))
        with ExitStack() as running:
            cleaning = running.enter_context(Cleaning(legs, job.choices.two_pass, advance))
            cleaner, table = cleaning.cleaner, None
            timecourses = Timecourses(cleaner, raw.n_times) if job.report else None
            if job.table and job.bands:  # It moves into place with the output.
                file = output.with_name(job.table.name).open("w", encoding="utf-8", newline="")
                table = BandTable(running.enter_context(file), cleaner, job.bands)
            for piece in cleaning:
                spool.write(np.ascontiguousarray(piece.data.T).data)
                if timecourses:
                    timecourses.add(piece)
                if table:
                    table.add(piece)
        info = _uncalibrated(cleaned_info(cleaning))
        cleaned = LazyRaw(info, partial(_read, spool, info["nchan"]), raw.n_times, raw.first_samp)
        notes += annotate(cleaned, raw, cleaning.events, job.annotations)
        notes += write_recording(cleaned, output)
        if job.report and timecourses:
            from streamclean.batch.report import make_report

            page = make_report(job.source.name, cleaning, cleaned, timecourses, notes)
            with atomic_path(job.report, job.overwrite) as path:
                path.write_text(page, encoding="utf-8")
        notes += _stage_notes(cleaner)
        if job.afterwards:
            notes += job.afterwards(cleaner)
    counts, bads = dict(Counter(event.kind for event in cleaning.events)), list(info["bads"])
    return FileResult(job.source, job.output, job.report, None, counts, bads, notes, job.table)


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
