"""`streamclean monitor`: serve the live page."""

from typing import Any

import click

from streamclean.cli.terminal import local_option


@click.command("monitor")
@click.argument("name")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8765,
    show_default=True,
    help="Port of the page; 0 takes any free one.",
)
@click.option(
    "--bind",
    "--host",
    "host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="Address to serve on. 0.0.0.0 shows the signals to anyone on the network.",
)
@local_option
@click.option("--open", "open_browser", is_flag=True, help="Open the page in a browser.")
@click.option("--exit-with-stdin", is_flag=True, hidden=True)
@click.option("--controls", "with_controls", is_flag=True, hidden=True)
@click.option("--run-id", hidden=True)
def command(name: str, port: int, host: str, local: bool, **choices: Any) -> None:
    """Serve a live page of signals and sensor quality.

    NAME is the stream that `streamclean run` cleans, or the --name that it was given.
    """
    from streamclean.lsl.config import configure

    configure(local)

    from streamclean.monitor.process import serve

    serve(name, host, port, **choices)
