"""`streamclean list`."""

import click

from streamclean.cli.terminal import local_option
from streamclean.errors import printable
from streamclean.lsl.config import configure

_COLUMNS = ("Name", "Type", "Channels", "Rate, Hz", "Format", "Host", "Source id")


@click.command("list")
@click.option(
    "--wait",
    type=click.FloatRange(0.1, 60),
    default=1.0,
    show_default=True,
    help="Seconds to wait for answers.",
)
@local_option
def command(wait: float, local: bool) -> None:
    """Show the LSL streams that can be found."""
    configure(local)
    from rich.console import Console
    from rich.table import Table

    from streamclean.lsl.discovery import list_streams

    streams = list_streams(wait)
    if not streams:
        click.echo("No stream found. Start the amplifier's LSL app, or `streamclean replay FILE`.")
        return
    table = Table(box=None, pad_edge=False)
    for column in _COLUMNS:
        table.add_column(column, overflow="fold")
    for s in streams:
        rate = f"{s.sfreq:g}" if s.sfreq else "irregular"
        cells = (s.name, s.type, s.n_channels, rate, s.format, s.host, s.source_id)
        table.add_row(*map(printable, cells))
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # One line a stream, for scripts.
    console.print(table)
