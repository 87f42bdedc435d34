"""`streamclean run`."""

import gc
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from streamclean.cli.monitor_child import monitor_child
from streamclean.cli.options import (
    ProfileFiles,
    override_options,
    profile_options,
    settings_options,
)
from streamclean.cli.terminal import (
    REFRESH_SECONDS,
    Terminal,
    live_terminal,
    local_option,
    status_details,
)
from streamclean.errors import InputError
from streamclean.lsl.config import configure
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.channels.layout import Overrides
    from streamclean.live.live_cleaner import LiveCleaner


@click.command("run", short_help="Clean a live stream.")
@click.argument("name", required=False)
@click.option("--type", help="Of streams that share a name, the one of this type.")
@click.option("--source-id", help="Of streams that share a name, the one with this source id.")
@click.option("--host", help="Of streams that share a name, the one on this machine.")
@click.option("--name", "output_name", help="Start the outputs' names with this instead of NAME.")
@local_option
@click.option("--wait-for-client", is_flag=True, help="Start when NAME-clean has a client.")
@click.option("--monitor", is_flag=True, help="Also serve the monitor page.")
@click.option("--port", type=click.IntRange(0, 65535), help="Port of the monitor page.")
@override_options
@profile_options
@settings_options
def command(
    settings: Settings,
    overrides: "Overrides",
    profiles: ProfileFiles,
    local: bool,
    monitor: bool,
    port: int | None,
    **choices: Any,
) -> None:
    """Clean a live stream into NAME-clean, NAME-events and NAME-quality.

    Without NAME, it takes the only EEG or MEG stream there is. It waits for a source that is not
    up yet, and runs until Ctrl-C.
    """
    if port is not None and not monitor:
        raise InputError("--port is the monitor's; add --monitor.")
    if settings.freeze and not profiles.source:
        raise InputError("--freeze keeps the projector of a profile; add --profile.")
    with live_terminal() as terminal:
        configure(local)
        from streamclean.live.live_cleaner import LiveCleaner

        live = LiveCleaner(settings=settings, profile=profiles.read(), **vars(overrides), **choices)
        is_frozen = False
        with ExitStack() as children, live:
            while not terminal.interrupted:
                if monitor and (
                    name := live.output_name or choices["output_name"] or choices["name"]
                ):
                    children.enter_context(monitor_child(name, port, open_browser=False))
                    monitor = False
                status = live.status()
                if status.cleaning and not is_frozen:
                    is_frozen = True
                    gc.freeze()  # Or the collector would halt the samples to go through all of MNE.
                terminal.show(status.state, status_details(status))
                live.wait(REFRESH_SECONDS)
        _finish(live, profiles, terminal)


def _finish(live: "LiveCleaner", profiles: ProfileFiles, terminal: Terminal) -> None:
    terminal.drain()
    status = live.status()
    if not (live.cleaner and status.cleaning and status.n_samples):
        unsaved = profiles.profile_target or profiles.proj_target
        terminal.say(f"Stopped before any sample came{'; nothing is saved' if unsaved else ''}.")
        return
    terminal.say(
        f"Cleaned {status.n_samples / live.cleaner.info['sfreq']:.1f} s: "
        f"{status.cleaning.n_blinks} blinks, {status.cleaning.n_heartbeats} heartbeats, "
        f"{len(status.cleaning.bads)} bad channels, {status.lost_samples} samples lost."
    )
    for message in profiles.save(live.cleaner):
        terminal.say(message)
