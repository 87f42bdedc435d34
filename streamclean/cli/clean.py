"""`streamclean clean`: recordings through the live `Cleaner`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamclean.cli.band_options import band_options
from streamclean.cli.grouped import Grouped
from streamclean.cli.options import (
    ProfileFiles,
    override_options,
    profile_options,
    settings_options,
    stream_option,
)
from streamclean.errors import InputError, printable
from streamclean.feedback.bands import Bands
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.batch.one_file import FileResult, Job
    from streamclean.channels.layout import Overrides

_COUNTED = {
    "blink": "blink",
    "saccade": "saccade",
    "heartbeat": "heartbeat",
    "muscle_start": "muscle span",
}
_GROUPS = {
    "Common options": ["--output", "--report", "--two-pass", "--annotations", "--settings"],
    "Many files": ["--format", "--jobs"],
    "XDF files": ["--stream", "--ecg-stream", "--fresh"],
}


@click.command(
    "clean", cls=Grouped, groups=_GROUPS, short_help="Clean recordings as `run` would have live."
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option(
    "-o", "--output", required=True, metavar="OUT", help="A .fif, .edf or .vhdr file, or a folder."
)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["fif", "edf", "vhdr"], case_sensitive=False),
    help="Format of the files in a folder.  [default: fif]",
)
@click.option("--two-pass", is_flag=True, help="Learn first, to clean the opening seconds too.")
@click.option("--report", is_flag=True, help="Write an HTML report beside each output.")
@click.option("-j", "--jobs", default=1, help="Files to clean at once; -1 for one a core.")
@click.option(
    "--annotations",
    type=click.Choice(["all", "bad", "none"], case_sensitive=False),
    default="all",
    help="Annotations to add. All but the BAD_ ones renumber MNE's events_from_annotations.",
)
@stream_option
@click.option("--ecg-stream", metavar="NAME", help="Take the ECG from this stream of the file.")
@click.option("--fresh", is_flag=True, help="Ignore the settings and commands of a recorded run.")
@band_options
@override_options
@profile_options
@settings_options
def command(
    files: tuple[str, ...],
    output: str,
    file_format: str | None,
    two_pass: bool,
    report: bool,
    jobs: int,
    annotations: str,
    stream: str | None,
    ecg_stream: str | None,
    fresh: bool,
    bands: Bands | None,
    overrides: "Overrides",
    profiles: ProfileFiles,
    settings: Settings,
) -> None:
    """Clean recordings exactly as `run` would have cleaned them live.

    A file from `run --record` is cleaned with the settings, profile and commands of that run,
    unless flags say otherwise. Band power is written as a table beside the output.
    """
    from streamclean.batch.legs import Choices
    from streamclean.batch.many_files import plan_jobs

    if jobs == 0:
        raise InputError("--jobs is 0; expected a number of processes, or -1 for one a core.")
    # People write `--report NAME.html`, and a page is never a recording.
    pages = [Path(file) for file in files if report and file.endswith(".html")]
    sources = [file for file in files if Path(file) not in pages]
    saves = profiles.profile_target or profiles.proj_target
    if len(sources) > 1 and saves:
        raise InputError("--save-profile and --save-proj take one recording at a time.")
    if pages and len(files) > 2:
        raise InputError("Each recording gets its own report: give --report without a name.")
    flags = click.get_current_context().params  # A flag that was left out is `None`.
    changes = {f.name: flags[f.name] for f in fields(Settings) if flags[f.name] is not None}
    whole = settings if flags["settings_file"] else None
    choices = Choices(
        whole, changes, profiles.read(), two_pass, overrides, stream, ecg_stream, fresh
    )
    planned = [
        replace(
            job,
            report=pages[0] if pages else job.report,
            choices=choices,
            overwrite=profiles.overwrite,
            annotations=annotations,
            bands=bands,
            afterwards=profiles.save if saves else None,
        )
        for job in plan_jobs(sources, output, file_format, report)
    ]
    if saves and planned[0].output.resolve() == saves.resolve():
        raise InputError(f"{saves} is the output too; choose another name.")
    with _terminating_tidily():
        n_failed = _run(planned, jobs)
    if n_failed and len(planned) > 1:
        raise InputError(f"{n_failed} of {len(planned)} recordings failed.")
    if n_failed:
        raise SystemExit(1)


def _run(jobs: list["Job"], n_jobs: int) -> int:
    """Run the jobs under a progress bar, print each result, and count the failures."""
    from rich.console import Console
    from rich.progress import Progress

    from streamclean.batch.many_files import run_jobs
    from streamclean.batch.one_file import run_job

    console = Console(stderr=True)
    n_passes, n_failed = 1 + jobs[0].choices.two_pass, 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Cleaning", total=len(jobs))
        if n_jobs == 1 or len(jobs) == 1:
            results = (run_job(job, lambda s: progress.advance(bar, s / n_passes)) for job in jobs)
        else:
            results = (result for result in run_jobs(jobs, n_jobs))
        for n_done, result in enumerate(results, start=1):
            progress.update(bar, completed=n_done)
            progress.stop()
            n_failed += result.error is not None
            for line in _summary(result):
                click.echo(printable(line), err=result.error is not None)
            progress.start()
    return n_failed


def _summary(result: "FileResult") -> list[str]:
    if result.error is not None:
        return [f"Error: {result.error}"]
    counts = {word: result.counts.get(kind, 0) for kind, word in _COUNTED.items()}
    found = ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())
    lines = [f"{found}; bad channels: {', '.join(result.bads) or 'none'}", *result.notes]
    if result.report:
        lines.append(f"Report: {result.report}")
    if result.table:
        lines.append(f"Band power: {result.table}")
    return [f"{result.source.name} -> {result.output}", *(f"  {line}" for line in lines)]


@contextmanager
def _terminating_tidily() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, so that a scheduler's time limit leaves no half-written file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
