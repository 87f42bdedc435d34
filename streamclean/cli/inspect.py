"""`streamclean inspect`: how a stream or a file is understood, and what will run on it."""

import os
import re
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import click

from streamclean.cli.grouped import Grouped
from streamclean.cli.options import (
    override_options,
    profile_option,
    settings_options,
    stream_option,
)
from streamclean.cli.terminal import local_option
from streamclean.errors import InputError, printable
from streamclean.online.settings import Settings

if TYPE_CHECKING:
    from pathlib import Path

    from streamclean.channels.layout import Layout, Overrides
    from streamclean.lsl.discovery import Wanted
    from streamclean.online.cleaner import Cleaner

_FILE_NAME = re.compile(
    r"(?i)\.(fif|gz|edf|bdf|gdf|vhdr|set|xdfz?|csv|tsv|txt|sqd|con|cnt|ds|easy)$"
)
_ROLES = {
    "eeg": "EEG, cleaned",
    "mag": "magnetometer, cleaned",
    "grad": "gradiometer, cleaned",
    "eog": "EOG lead, passed through",
    "ecg": "ECG lead, passed through",
}


@click.command(
    "inspect",
    cls=Grouped,
    groups={
        "Choosing the source": ["--type", "--source-id", "--source-host", "--local", "--stream"]
    },
    short_help="Show how a stream or file is understood.",
)
@click.argument("source", required=False, metavar="[NAME_OR_FILE]")
@click.option("--type", "stream_type", help="Among streams of one name, the one of this type.")
@click.option("--source-id", help="Among streams of one name, the one with this source id.")
@click.option(
    "--source-host", "--host", "host", help="Among streams of one name, the one from this host."
)
@local_option
@stream_option
@override_options
@profile_option
@settings_options
def command(
    source: str | None,
    stream_type: str | None,
    source_id: str | None,
    host: str | None,
    local: bool,
    stream: str | None,
    overrides: "Overrides",
    profile: "Path | None",
    settings: Settings,
) -> None:
    """Show each channel's role and unit, which stages will run, and why any will not."""
    selects = stream_type or source_id or host
    if source and not selects and (os.path.exists(source) or _FILE_NAME.search(source)):
        title, layout = _of_file(source, overrides, stream)
    elif stream is not None:
        raise InputError("--stream is for XDF files; choose a live stream by name or with --type.")
    else:
        from streamclean.lsl.config import configure

        configure(local)
        from streamclean.lsl.discovery import Wanted

        title, layout = _of_stream(Wanted(source, stream_type, source_id, host), overrides)

    from streamclean.files.profile import read_profile
    from streamclean.online.cleaner import Cleaner

    with Cleaner(layout.info, settings, read_profile(profile) if profile else None) as cleaner:
        _show(title, layout, cleaner)


def _of_file(path: str, overrides: "Overrides", stream: str | None) -> tuple[str, "Layout"]:
    from streamclean.files.reading import open_recording

    recording = open_recording(path, overrides, stream)
    raw = recording.raw
    title = (
        f"{path}: {raw.info['nchan']} channels at {raw.info['sfreq']:g} Hz, "
        f"{raw.n_times / raw.info['sfreq']:.1f} s, {len(raw.annotations)} annotations"
    )
    return title, recording.layout


def _of_stream(wanted: "Wanted", overrides: "Overrides") -> tuple[str, "Layout"]:
    from streamclean.channels.layout import interpret, probe_length
    from streamclean.lsl.discovery import find_source
    from streamclean.lsl.probe import read_header_and_probe

    stream = find_source(wanted)
    header, probe = read_header_and_probe(stream, overrides)
    layout = interpret(header, overrides, probe)
    title = f"Stream {stream}"
    if len(probe) < probe_length(layout.info["sfreq"]):
        title += f"; only {len(probe)} samples came, so `run` may judge units and roles otherwise"
    return title, layout


def _show(title: str, layout: "Layout", cleaner: "Cleaner") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)

    def show_table(columns: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> None:
        table = Table(box=None, pad_edge=False)
        for column in columns:
            table.add_column(column, overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print("", table)

    click.echo(printable(title))
    show_table(("Role", "Unit", "Channels"), _channel_rows(layout, cleaner))
    stages = [(s.name, "on" if s.active else "off", s.detail) for s in cleaner.stages]
    show_table(("Stage", "Runs", "Detail"), stages)
    if layout.notes:
        click.echo("\n" + "\n".join(map(printable, layout.notes)))


def _channel_rows(layout: "Layout", cleaner: "Cleaner") -> list[tuple[str, ...]]:
    """One row for each role and unit, so that 306 sensors fit on a screen."""
    info, channels = layout.info, []
    types = info.get_channel_types()
    for (name, role), ch_type, unit in zip(cleaner.roles.items(), types, layout.units, strict=True):
        text = _ROLES.get(role, f"{ch_type}, passed through")
        if role == "passed" and ch_type in _ROLES:
            text = "excluded, passed through"
        if name in info["bads"] and role != "passed":
            text = f"{text.partition(',')[0]}, marked bad"
        channels.append(((text, unit or "-"), name))
    order = list(dict.fromkeys(kind for kind, _ in channels))
    channels.sort(key=lambda channel: order.index(channel[0]))
    return [
        (*kind, ", ".join(name for _, name in group))
        for kind, group in groupby(channels, key=lambda channel: channel[0])
    ]
