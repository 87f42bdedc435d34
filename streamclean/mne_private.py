"""The only module that uses MNE's private names, for jobs that have no public one.

Each use is checked, so that a release which changes a name is blamed, and not the user's data.
"""

import importlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

# Samples `start` to `stop`, counted from the first: (n_channels, n_times) in SI units.
Reader = Callable[[int, int], NDArray[np.float64]]


class MNEChangedError(ImportError):
    """The installed MNE lacks something private that the releases we know have."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"MNE {mne.__version__} has changed {what}, which streamclean relies on; "
            "update streamclean, or run: pip install 'mne==1.13.2'"
        )


class LazyRaw(mne.io.BaseRaw):
    """`n_times` samples from `read`, on the time axis of a recording starting at `first_samp`."""

    def __init__(
        self,
        info: mne.Info,
        read: Reader,
        n_times: int,
        first_samp: int = 0,
        filename: Path | None = None,
    ) -> None:
        _checked(mne.io.BaseRaw, "_read_segment_file", "BaseRaw._read_segment_file", n_arguments=8)
        cals = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])
        super().__init__(
            info.copy(),
            first_samps=[first_samp],
            last_samps=[first_samp + n_times - 1],
            filenames=[filename],
            raw_extras=[{"read": read, "first_samp": first_samp, "cals": cals}],
            verbose="error",
        )

    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        block = extras["read"](start - extras["first_samp"], stop - extras["first_samp"])[idx]
        # `mult` holds projectors, and expects values that are not yet calibrated.
        data[:] = block if mult is None else mult @ (block / extras["cals"][idx, None])


def unlocked(info: mne.Info) -> AbstractContextManager[None]:
    """A context in which any key of `info` can be set."""
    return _checked(info, "_unlock", "Info._unlock", n_arguments=0)()


@contextmanager
def uncompiled_rotations() -> Iterator[None]:
    """A context for MNE's Maxwell functions, in which it converts rotations in plain Python.

    On a first start it would compile for six seconds to convert one. Only time is at stake, so a
    release without these names is left as it is.
    """
    compiled = {}
    with suppress(ImportError, AttributeError):
        module = importlib.import_module("mne._transforms_numba")
        for name in ("_one_rot_to_quat", "_quat_to_rot"):
            function = getattr(module, name)
            setattr(module, name, function.py_func)  # Within another such context there is none.
            compiled[name] = function
    try:
        yield
    finally:
        for name, function in compiled.items():
            setattr(module, name, function)


def read_cross_talk(path: str | os.PathLike[str]) -> tuple[list[str], Any]:
    """The sensors' names in a site's cross-talk file, and the sparse matrix that decouples them."""
    record = _function("mne._fiff.proc_history", "_read_ctc", n_arguments=1)(path)
    names = record.get("ch_names") or record.get("proj_items_chs")  # the latter before MNE 1.13
    if not names or "decoupler" not in record:
        raise MNEChangedError("what _read_ctc returns")
    return names, record["decoupler"]


def meg_coils(channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each of `channels`, its coil's points `rmag`, normals `cosmag` and weights `w`."""
    coils = _function("mne.forward", "_create_meg_coils", n_arguments=2)(channels, "accurate")
    if not all({"rmag", "cosmag", "w"} <= set(coil) for coil in coils):
        raise MNEChangedError("what _create_meg_coils returns")
    return coils


def reader_details(raw: mne.io.BaseRaw, *keys: str) -> list[Any]:
    """What the reader of `raw` noted about its first file under `keys`."""
    try:
        return [raw._raw_extras[0][key] for key in keys]
    except (AttributeError, LookupError, TypeError) as error:
        raise MNEChangedError(f"{type(raw).__name__}._raw_extras") from error


def _function(module: str, name: str, n_arguments: int) -> Callable[..., Any]:
    try:
        owner = importlib.import_module(module)
    except ImportError as error:
        raise MNEChangedError(module) from error
    return _checked(owner, name, f"{module}.{name}", n_arguments)


def _checked(owner: object, name: str, title: str, n_arguments: int) -> Callable[..., Any]:
    """The function `name` of `owner`, if it is there and takes so many arguments."""
    try:
        function = getattr(owner, name)
        inspect.signature(function).bind(*[None] * n_arguments)
    except (AttributeError, TypeError) as error:
        raise MNEChangedError(title) from error
    return function
