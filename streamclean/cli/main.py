"""The `streamclean` command: finds the subcommand and turns bad input into one clear line."""

import os
import tempfile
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

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(printable(error)) from error


@click.group("streamclean", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamclean")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Clean EEG and MEG as it is recorded."""
    # MNE's own Numba functions fail if there is nowhere to cache them, as in a locked container.
    places = os.path.dirname(__file__), os.path.expanduser("~")
    if "NUMBA_CACHE_DIR" not in os.environ and not any(os.access(p, os.W_OK) for p in places):
        os.environ["NUMBA_CACHE_DIR"] = ctx.with_resource(tempfile.TemporaryDirectory())
