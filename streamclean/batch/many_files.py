"""Cleaning many files, in parallel through joblib."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import joblib
import mne

from streamclean.batch.annotations import check_choice
from streamclean.batch.legs import Choices
from streamclean.batch.one_file import FileResult, Job, beside, run_job
from streamclean.channels.layout import Overrides
from streamclean.errors import InputError
from streamclean.feedback.bands import Bands
from streamclean.files.writing import SUFFIXES, files_of, output_format
from streamclean.online.profile import Profile
from streamclean.online.settings import Settings

PathLike = str | os.PathLike[str]


def clean_files(
    files: PathLike | Iterable[PathLike],
    output: PathLike,
    settings: Settings | None = None,
    *,
    profile: Profile | None = None,
    two_pass: bool = False,
    report: bool = False,
    format: str | None = None,
    overwrite: bool = False,
    n_jobs: int | None = None,
    stream: str | int | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    info: PathLike | mne.Info | None = None,
    annotations: str = "all",
    bands: Bands | Mapping[str, Sequence[float]] | str | None = None,
    ecg_stream: str | int | None = None,
    fresh: bool = False,
) -> list[FileResult]:
    """Do what `streamclean clean` does, and return a result for each file, in their order.

    `output` is a .fif, .edf or .vhdr file for one recording, else a folder. A recording that fails
    does not stop the others and raises nothing: look at its result's `error`. `n_jobs` and the back
    end are joblib's, so under `joblib.parallel_config(backend="dask")` the files spread over a
    cluster that shares their file system. A file that `run` has recorded is cleaned with its own
    settings, unless `settings` are given. The other keywords are the command's flags.
    """
    sources = [files] if isinstance(files, str | os.PathLike) else list(files)
    check_choice(annotations)
    overrides = Overrides(labels, unit, sfreq, info)
    choices = Choices(settings, {}, profile, two_pass, overrides, stream, ecg_stream, fresh)
    wanted = bands if isinstance(bands, Bands | None) else Bands(bands)
    jobs = [
        replace(job, choices=choices, overwrite=overwrite, annotations=annotations, bands=wanted)
        for job in plan_jobs(sources, output, format, report)
    ]
    results = {result.source: result for result in run_jobs(jobs, n_jobs)}
    return [results[job.source] for job in jobs]


def run_jobs(jobs: list[Job], n_jobs: int | None) -> Iterator[FileResult]:
    """The results as they come in."""
    if n_jobs == 0:
        raise InputError("n_jobs is 0; expected a number of processes, or -1 for one a core.")
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    return parallel(joblib.delayed(run_job)(job) for job in jobs)


def plan_jobs(
    files: Iterable[PathLike], output: PathLike, file_format: str | None, report: bool
) -> list[Job]:
    """Where each recording goes. Paths are absolute, for workers in other folders."""
    sources = list(dict.fromkeys(Path(os.path.abspath(file)) for file in files))
    if not sources:
        raise InputError("There is no recording to clean; name at least one file.")
    if file_format not in (None, *SUFFIXES.values()):
        raise InputError(f"format is {file_format!r}; expected fif, edf or vhdr.")
    target = Path(os.path.abspath(output))
    is_folder = os.path.isdir(target) or os.fspath(output).endswith(("/", os.sep))
    if not is_folder and output_format(target):
        if len(sources) > 1:
            raise InputError(f"{len(sources)} recordings cannot go into {output}; name a folder.")
        if file_format not in (None, output_format(target)):
            raise InputError(f"The format {file_format} does not fit the name {output}.")
        outputs = [target]
    elif not is_folder and len(sources) == 1 and target.suffix:
        raise InputError(
            f"Cannot write {output}: the name must end in .fif, .edf or .vhdr, or / for a folder."
        )
    else:
        ending = "_clean_raw.fif" if file_format in (None, "fif") else f"_clean.{file_format}"
        outputs = [target / (name + ending) for name in _distinct_names(sources)]
        _make_folder(target)
    _protect(sources, outputs)
    return [
        Job(source, path, beside(path, ".html") if report else None)
        for source, path in zip(sources, outputs, strict=True)
    ]


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def _protect(sources: list[Path], outputs: list[Path]) -> None:
    originals = {os.path.realpath(file) for source in sources for file in files_of(source)}
    for output in outputs:
        if any(os.path.realpath(file) in originals for file in files_of(output)):
            raise InputError(f"{output} would replace a recording to clean; choose another name.")


def _distinct_names(sources: list[Path]) -> list[str]:
    """The stems; where they clash, with the folders that differ, then the suffix, then a number."""

    def clashing() -> list[int]:
        counts = Counter(name.casefold() for name in names)  # some file systems ignore case
        return [index for index, name in enumerate(names) if counts[name.casefold()] > 1]

    names = [
        beside(source, "").name.removesuffix("_raw").removesuffix("-raw") for source in sources
    ]
    folders = [source.parent.parts[1:] for source in sources]
    n_shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))))
    for index in clashing():
        names[index] = "_".join([*folders[index][n_shared:], names[index]])
    for index in clashing():
        names[index] += sources[index].suffix.replace(".", "_")
    while indices := clashing():
        for index in indices:
            names[index] += f"_{index + 1}"
    return names
