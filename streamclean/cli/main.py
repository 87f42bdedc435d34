"""The `streamclean` command: finds the subcommand and turns bad input into one clear line."""

import io
import sys
from importlib import import_module
from typing import Any

import click

from streamclean.errors import InputError, printable

# Each is a module of this package with a Click `command`; heavy imports wait until it runs.
COMMANDS = ("demo", "list", "inspect", "run", "monitor", "replay", "clean", "simulate")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"streamclean.cli.{cmd_name}").command

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows, output to a file or pipe is in a code page that lacks most letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ImportError) as error:  # The second: a library is gone, or has changed.
            raise click.ClickException(printable(error)) from error


@click.group("streamclean", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamclean")
def main() -> None:
    """Clean EEG and MEG as it is recorded."""
