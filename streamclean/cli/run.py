"""`streamclean run`."""

import gc
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamclean.cli.band_options import band_options
from streamclean.cli.controls import Controls
from streamclean.cli.grouped import Grouped
from streamclean.cli.monitor_child import monitor_child
from streamclean.cli.options import (
    ProfileFiles,
    override_options,
    profile_options,
    settings_options,
)
from streamclean.cli.terminal import REFRESH_SECONDS, Terminal, live_terminal, local_option
from streamclean.errors import InputError
from streamclean.lsl.config import configure
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from streamclean.channels.layout import Overrides
    from streamclean.live.live_cleaner import LiveCleaner

# How long another thread may keep the interpreter while a chunk waits; Python's default is 5 ms.
_SWITCH_SECONDS = 0.0002
_GROUPS = {
    "Common options": "--monitor --record --markers --bands --osc --profile --save-profile --bads "
    "--settings --help",
    "Streams": "--type --source-id --source-host --ecg-stream --name --wait-for-client --local "
    "--port",
}


@click.command(
    "run",
    short_help="Clean a live stream.",
    cls=Grouped,
    groups={title: flags.split() for title, flags in _GROUPS.items()},
)
@click.argument("name", required=False)
@click.option("--type", help="Of streams that share a name, the one of this type.")
@click.option("--source-id", help="Of streams that share a name, the one with this source id.")
@click.option(
    "--source-host",
    "--host",
    "host",
    metavar="HOST",
    help="Of streams that share a name, the one from this machine.",
)
@click.option("--name", "output_name", help="Start the outputs' names with this instead of NAME.")
@local_option
@click.option("--wait-for-client", is_flag=True, help="Start when NAME-clean has a client.")
@click.option("--monitor", is_flag=True, help="Also serve the monitor page, with its controls.")
@click.option("--port", type=click.IntRange(0, 65535), help="Port of the monitor page.")
@click.option(
    "--record",
    type=click.Path(path_type=Path),
    metavar="FILE.xdf",
    help="Record the source, the outputs and the markers to a new file.",
)
@click.option(
    "--markers",
    multiple=True,
    metavar="NAME",
    help="Take in an experiment's marker stream; may be repeated.",
)
@click.option("--osc", metavar="HOST:PORT", help="Also send band power as OSC.")
@click.option("--ecg-stream", metavar="NAME", help="Take the ECG from a second stream.")
@band_options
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
    up yet, and runs until Ctrl-C. A whole session:

    \b
      streamclean run --monitor --record p01.xdf --markers Cues --osc 127.0.0.1:9000
    """
    record = choices["record"]
    if port is not None and not monitor:
        raise InputError("--port is the monitor's; add --monitor.")
    if settings.freeze and not profiles.source:
        raise InputError("--freeze keeps the projector of a profile; add --profile.")
    if record and (target := profiles.profile_target) and _is_same(record, target):
        raise InputError("--record and --save-profile name the same file; choose two.")
    with live_terminal() as terminal, ExitStack() as stack:
        configure(local)
        from streamclean.live.live_cleaner import LiveCleaner

        live = LiveCleaner(settings=settings, profile=profiles.read(), **vars(overrides), **choices)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        controls = Controls(live, profiles, record)

        def start_monitor() -> bool:
            if name := live.output_name or choices["output_name"] or choices["name"]:
                child = monitor_child(name, live.run_id, controls.obey, port, open_browser=False)
                stack.enter_context(child)
            return bool(name)

        try:
            with live:
                _watch(live, terminal, start_monitor if monitor else None)
        finally:  # What was learned is saved after a failure too.
            _finish(live, profiles, controls, terminal)


def _watch(
    live: "LiveCleaner", terminal: Terminal, start_monitor: Callable[[], bool] | None
) -> None:
    is_frozen = False
    while not terminal.interrupted:
        if start_monitor and start_monitor():
            start_monitor = None
        status = live.status()
        if status.cleaning and not is_frozen:
            is_frozen = True
            gc.freeze()  # Or the collector would halt the samples to go through all of MNE.
        terminal.show_status(status)
        live.wait(REFRESH_SECONDS)


def _finish(
    live: "LiveCleaner", profiles: ProfileFiles, controls: Controls, terminal: Terminal
) -> None:
    status, cleaner = live.status(), live.cleaner
    if not (cleaner and status.cleaning and cleaner.n_samples):
        if terminal.interrupted:
            unsaved = (
                "; nothing is saved" if profiles.profile_target or profiles.proj_target else ""
            )
            terminal.drain()
            terminal.say(f"Stopped before any sample came{unsaved}.")
        return
    if status.state != "ended":  # A second Ctrl-C has not waited for the run's thread.
        return
    # The files come before any word to a terminal, which may be blocked or gone.
    try:
        saved = profiles.save(cleaner, replace_profile=controls.has_saved)
    finally:
        terminal.drain()
        terminal.say(
            f"Cleaned {status.n_samples / cleaner.info['sfreq']:.1f} s: "
            f"{status.cleaning.n_blinks} blinks, {status.cleaning.n_heartbeats} heartbeats, "
            f"{len(status.cleaning.bads)} bad channels, {status.lost_samples} samples lost."
        )
    for message in saved:
        terminal.say(message)


def _is_same(first: Path, second: Path) -> bool:
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))
