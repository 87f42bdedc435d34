"""`streamclean replay`."""

from pathlib import Path
from typing import Any

import click

from streamclean.cli.options import stream_option
from streamclean.cli.terminal import REFRESH_SECONDS, live_terminal, local_option
from streamclean.lsl.config import configure


@click.command("replay", short_help="Play a recording as an LSL stream.")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--name", help="Name of the stream.  [default: the recorded one, or the file's]")
@click.option("--loop", is_flag=True, help="Start again at the end, until Ctrl-C.")
@click.option("--speed", type=float, default=1.0, show_default=True, help="Times real time.")
@click.option("--chunk", type=int, help="Samples sent at a time.  [default: every 10 ms]")
@click.option("--no-wait", is_flag=True, help="Start at once, not when the first client connects.")
@stream_option
@click.option("--sfreq", type=float, metavar="HZ", help="The true sampling rate.")
@local_option
def command(file: Path, no_wait: bool, local: bool, **choices: Any) -> None:
    """Play a recording as an LSL stream, and its annotations as NAME-markers."""
    with live_terminal() as terminal:
        configure(local)
        from streamclean.lsl.player import Player

        with Player(file, wait_for_client=not no_wait, **choices) as player:
            length = player.n_times / player.sfreq
            terminal.say(
                f"Stream {player.name!r}: {player.n_channels} channels at {player.sfreq:g} Hz, "
                f"{length:.1f} s."
            )
            if player.n_markers:
                terminal.say(f"Markers: {player.n_markers}, in {player.name}-markers.")
            while not (terminal.interrupted or player.wait(REFRESH_SECONDS)):
                if player.n_sent:
                    terminal.show(
                        "playing", f"{player.n_sent / player.sfreq:.0f} of {length:.0f} s"
                    )
                else:
                    terminal.show("waiting for a client")
        terminal.say(f"Sent {player.n_sent} samples.")
