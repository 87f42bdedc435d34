"""Flags that several commands share. Each decorator hands its command one finished argument."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamclean.errors import InputError
from streamclean.files.atomic import atomic_path, check_writable
from streamclean.online.settings import Option, Settings

if TYPE_CHECKING:
    from streamclean.online.cleaner import Cleaner
    from streamclean.online.profile import Profile

Command = Callable[..., Any]

_FILE = click.Path(path_type=Path)


def settings_options(command: Command) -> Command:
    """A flag for each field of `Settings`, and `--settings`. Passes `settings: Settings`."""

    @wraps(command)
    def with_settings(settings_file: Path | None, **arguments: Any) -> Any:
        from streamclean.files.settings import read_settings

        given = {field.name: arguments.pop(field.name) for field in fields(Settings)}
        given = {name: value for name, value in given.items() if value is not None}
        settings = read_settings(settings_file, **given) if settings_file else Settings(**given)
        return command(settings=settings, **arguments)

    flags = [_flag(f.name, f.default, f.metadata["option"]) for f in fields(Settings)]
    text = "Read settings from a TOML file; flags take precedence."
    file_flag = click.option("--settings", "settings_file", type=_FILE, metavar="FILE", help=text)
    return _decorated(with_settings, [file_flag, *flags])


def override_options(command: Command) -> Command:
    """`--labels`, `--unit`, `--sfreq` and `--info`. Passes `overrides: Overrides`."""

    @wraps(command)
    def with_overrides(**arguments: Any) -> Any:
        from streamclean.channels.layout import Overrides

        given = {field.name: arguments.pop(field.name) for field in fields(Overrides)}
        return command(overrides=Overrides(**given), **arguments)

    flags = [
        _names_flag("--labels", "Names for all channels, or for the EEG channels, in order."),
        click.option("--unit", metavar="UNIT", help="Unit of the values, such as uV, V or fT."),
        click.option("--sfreq", type=float, metavar="HZ", help="The true sampling rate."),
        _file_flag("--info", "Take channel types and sensor geometry from this FIF file."),
    ]
    return _decorated(with_overrides, flags)


@dataclass(frozen=True)
class ProfileFiles:
    """Where what a `Cleaner` learns is read from and saved to."""

    source: Path | None = None
    profile_target: Path | None = None
    proj_target: Path | None = None
    overwrite: bool = False

    def read(self) -> "Profile | None":
        from streamclean.files.profile import read_profile

        return read_profile(self.source) if self.source else None

    def check(self) -> None:
        """Refuse now, not when the participant has left, what `save` could not write."""
        for target in (self.profile_target, self.proj_target):
            if target:
                check_writable(target, self.overwrite)
        if self.proj_target and not self.proj_target.name.endswith((".fif", ".fif.gz")):
            raise InputError(f"--save-proj is {self.proj_target}; expected a name like a-proj.fif.")
        if self.proj_target and self.proj_target == self.profile_target:
            raise InputError("--save-profile and --save-proj name the same file; choose two.")

    def save(self, cleaner: "Cleaner", replace_profile: bool = False) -> list[str]:
        """Write the files that were asked for, and return sentences that say so."""
        import mne

        from streamclean.files.profile import write_profile

        messages = []
        if self.profile_target:
            overwrite = self.overwrite or replace_profile
            write_profile(self.profile_target, cleaner.profile(), overwrite=overwrite)
            messages.append(f"Saved the profile to {self.profile_target}.")
        if self.proj_target and not cleaner.projs:
            messages.append(f"No pattern was learned, so {self.proj_target} was not written.")
        elif self.proj_target:
            with atomic_path(self.proj_target, self.overwrite) as path:
                mne.write_proj(path, cleaner.projs, verbose="error")
            messages.append(f"Saved the patterns to {self.proj_target}.")
        return messages


def profile_options(command: Command) -> Command:
    """`--profile`, `--save-profile`, `--save-proj`, `--overwrite`. Passes `profiles`, checked."""

    @wraps(command)
    def with_profiles(**arguments: Any) -> Any:
        names = ("profile", "save_profile", "save_proj", "overwrite")
        profiles = ProfileFiles(*(arguments.pop(name) for name in names))
        profiles.check()
        return command(profiles=profiles, **arguments)

    flags = [
        profile_option,
        _file_flag("--save-profile", "Save what was learned, for --profile."),
        _file_flag("--save-proj", "Save the learned patterns as an MNE projector file."),
        click.option("--overwrite", is_flag=True, help="Replace files that exist."),
    ]
    return _decorated(with_profiles, flags)


def _file_flag(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=_FILE, metavar="FILE", help=text)


profile_option = _file_flag("--profile", "Start from what an earlier run learned.")
stream_option = click.option(
    "--stream", metavar="NAME", help="In an XDF file, the name, type or number of the stream."
)


def _decorated(command: Command, flags: list[Callable[[Command], Command]]) -> Command:
    for flag in reversed(flags):
        command = flag(command)
    return command


def _flag(name: str, default: Any, option: Option) -> Callable[[Command], Command]:
    """Every default is `None`, which tells a flag that was left out from one that was given."""
    flag = "--" + name.replace("_", "-")
    if option.count == 0:
        return _names_flag(flag, option.help)
    text = option.help
    if option.kind is bool:
        text += f"  [default: {'on' if default else 'off'}]"
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=text)
    if default is not None:
        values = default if option.count > 1 else [default]
        text += f"  [default: {' '.join(str(value).removesuffix('.0') for value in values)}]"
    kind = click.Choice(option.choices, case_sensitive=False) if option.choices else option.kind
    metavar = "FILE" if option.is_path else None
    return click.option(flag, type=kind, nargs=option.count, metavar=metavar, help=text)


def _names_flag(flag: str, text: str) -> Callable[[Command], Command]:
    def split(_context: Any, _flag: Any, lists: tuple[str, ...]) -> tuple[str, ...] | None:
        names = tuple(name.strip() for names in lists for name in names.split(","))
        return tuple(filter(None, names)) if lists else None

    return click.option(flag, multiple=True, callback=split, metavar="A,B,...", help=text)
