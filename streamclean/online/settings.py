"""Everything that a user can choose about cleaning. Flags and settings files are made from it."""

import math
import os
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from streamclean.errors import InputError


@dataclass(frozen=True)
class Option:
    """How one setting is checked and explained; found under `metadata["option"]` of its field."""

    help: str
    kind: type  # of one value: bool, int, float or str
    count: int = 1  # values in it; 0 for any number
    limits: tuple[float, float] = (-math.inf, math.inf)
    choices: tuple[str, ...] = ()
    is_path: bool = False


class _Unnamed(str):
    """A projector that the user did not name, so that `freeze` may still choose it."""


def _setting(default: Any, help: str, kind: type, **checks: Any) -> Any:
    return field(default=default, metadata={"option": Option(help, kind, **checks)})


def _rank(sensors: str) -> Any:
    text = f"Patterns per artifact for {sensors} (default: as the evidence shows)."
    return _setting(None, text, int, limits=(0, 16))


def _hertz(text: str) -> Any:
    return _setting(None, text, float, limits=(0.001, 50_000))


def _window(default: tuple[float, float], artifact: str) -> Any:
    text = f"Seconds around a {artifact} from which its pattern is learned."
    return _setting(default, text, float, count=2, limits=(-1, 1))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Choices for a `Cleaner`. The defaults need no calibration; see `docs/settings.md`."""

    eog: tuple[str, ...] = _setting((), "Channels to use as EOG leads.", str, count=0)
    ecg: tuple[str, ...] = _setting((), "Channels to use as ECG leads.", str, count=0)
    exclude: tuple[str, ...] = _setting((), "Channels to pass through unused.", str, count=0)

    heartbeats: bool = _setting(True, "Find and remove heartbeats.", bool)
    blinks: bool = _setting(True, "Find and remove blinks.", bool)
    projector: str = _setting(
        _Unnamed("gated"),
        "Subtract eye artifacts only while they last, or always: covariance-weighted or by classic "
        "SSP (default: gated; with --freeze, weighted).",
        str,
        choices=("gated", "weighted", "ssp"),
    )
    n_eeg: int | None = _rank("EEG")
    n_mag: int | None = _rank("magnetometers")
    n_grad: int | None = _rank("gradiometers")
    meg: str = _setting(
        "auto",
        "Learn magnetometers and gradiometers together or apart "
        "(auto: together, unless SSP, n_mag or n_grad is chosen).",
        str,
        choices=("auto", "separate", "combined"),
    )
    heartbeat_window: tuple[float, float] = _window((-0.2, 0.4), "heartbeat")
    blink_window: tuple[float, float] = _window((-0.2, 0.2), "blink")
    memory: float = _setting(
        120.0, "Seconds after which old data count for a third.", float, limits=(5, 1e6)
    )
    freeze: bool = _setting(False, "Keep the projector of the profile; learn nothing.", bool)

    muscle: bool = _setting(True, "Score muscle activity.", bool)
    muscle_type: str = _setting(
        "auto", "Sensors for the muscle score.", str, choices=("auto", "mag", "grad", "eeg")
    )
    muscle_band: tuple[float, float] = _setting(
        (110.0, 140.0), "Band of the muscle score, Hz.", float, count=2, limits=(20, 5000)
    )
    muscle_threshold: float = _setting(
        4.0, "Score above which muscle is reported.", float, limits=(0.1, 1e6)
    )
    min_length_good: float = _setting(
        0.1, "Seconds of calm that end a muscle span.", float, limits=(0, 60)
    )
    line_freq: float | None = _setting(
        None, "Mains frequency, Hz (default: found from the data).", float, limits=(10, 400)
    )

    bad_channels: bool = _setting(True, "Check for bad channels.", bool)
    bad_limit: float = _setting(
        7.0, "Score above which a channel counts as noisy.", float, limits=(1, 1e6)
    )
    bad_window: float = _setting(
        1.0, "Seconds in each check, rounded to half seconds.", float, limits=(0.5, 10)
    )
    bad_count: int = _setting(3, "Failed checks that make a channel bad.", int, limits=(1, 100))
    origin: tuple[float, float, float] | None = _setting(
        None, "Origin of the SSS basis, m (default: automatic).", float, count=3, limits=(-1, 1)
    )
    coord_frame: str = _setting(
        "auto",
        "Frame of the SSS basis (auto: the head's, if its position is known).",
        str,
        choices=("auto", "head", "meg"),
    )
    int_order: int = _setting(8, "Order of the internal SSS basis.", int, limits=(1, 12))
    ext_order: int = _setting(3, "Order of the external SSS basis.", int, limits=(0, 6))
    calibration: str | None = _setting(None, "Fine-calibration file (.dat).", str, is_path=True)
    cross_talk: str | None = _setting(None, "Cross-talk file (.fif).", str, is_path=True)
    repair: bool = _setting(False, "Replace bad channels in the output.", bool)
    montage: str | None = _setting(None, "EEG positions: an MNE montage's name, or a file.", str)

    highpass: float | None = _hertz("High-pass the output at this frequency, Hz.")
    lowpass: float | None = _hertz("Low-pass the output at this frequency, Hz.")
    notch: float | None = _hertz("Remove this frequency and its harmonics from the output, Hz.")
    average_reference: bool = _setting(False, "Refer the EEG output to its average.", bool)
    apply_projs: bool = _setting(False, "Also apply the projectors that come with the data.", bool)

    saccades: bool = _setting(True, "Find and remove sideways eye movements.", bool)
    suppress: bool = _setting(False, "Also shrink muscle, pops and other bursts.", bool)
    sss: bool = _setting(False, "Maxwell-filter the MEG output.", bool)
    bads: tuple[str, ...] = _setting((), "Channels that are bad from the start.", str, count=0)
    rare_saccades: bool = _setting(False, "Remove small saccades even while they are rare.", bool)

    def __post_init__(self) -> None:
        is_named = not isinstance(self.projector, _Unnamed)
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is not None or setting.default is not None:
                checked = _checked(setting.name, value, setting.metadata["option"])
                object.__setattr__(self, setting.name, checked)
        if not is_named:  # Frozen, it is one fixed filter, which a gate is not.
            object.__setattr__(self, "projector", _Unnamed("weighted" if self.freeze else "gated"))
        self._check_together()

    def _check_together(self) -> None:
        for name in ("heartbeat_window", "blink_window"):
            start, stop = getattr(self, name)
            if start > 0 or stop < 0 or stop - start < 0.05:
                raise InputError(
                    f"{name} is ({start:g}, {stop:g}); expected a start before the event and "
                    "an end after it, at least 0.05 s apart, such as (-0.2, 0.2)."
                )
        if self.muscle_band[0] >= self.muscle_band[1]:
            raise InputError(f"muscle_band is {self.muscle_band}; expected the lower edge first.")
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise InputError(
                f"highpass is {self.highpass:g} Hz; expected less than lowpass, {self.lowpass:g}."
            )
        if self.meg == "combined" and self.n_mag != self.n_grad:
            raise InputError(
                f"n_mag is {self.n_mag} and n_grad is {self.n_grad}; with meg='combined' they "
                "share their patterns, so give both the same number."
            )


def _checked(name: str, value: Any, option: Option) -> Any:
    """`value` in its plain form: a tuple for a sequence, a `float` for any real number."""
    if option.count == 1:
        return _checked_one(name, value, option)
    if isinstance(value, str) and option.count == 0:
        value = (value,)
    is_sequence = hasattr(value, "__len__") and not isinstance(value, str | dict)
    if not is_sequence or option.count not in (0, len(value)):
        expected = f"{option.count} numbers" if option.count else "a list of channel names"
        raise InputError(f"{name} is {value!r}; expected {expected}.")
    return tuple(_checked_one(name, item, option) for item in value)


def _checked_one(name: str, value: Any, option: Option) -> Any:
    if option.kind is bool:
        fits, expected = isinstance(value, bool), "true or false"
    elif option.choices:
        value = value.strip().lower() if isinstance(value, str) else value
        fits, expected = value in option.choices, f"one of {', '.join(option.choices)}"
    elif option.kind is str:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        fits, expected = isinstance(value, str), "text"
    else:
        low, high = option.limits
        whole = option.kind is int
        fits = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        fits = fits and low <= value <= high
        expected = f"a {'whole ' if whole else ''}number from {low:g} to {high:g}"
    if not fits:
        raise InputError(f"{name} is {value!r}; expected {expected}.")
    return option.kind(value)
