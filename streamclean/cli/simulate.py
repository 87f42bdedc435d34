"""`streamclean simulate`: write a recording whose artifacts are known."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streamclean.errors import InputError, printable


def _number(name: str, default: float, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=float, default=default, show_default=True, help=text)


@click.command("simulate")
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--meg", is_flag=True, help="306 Neuromag sensors instead of 32 EEG electrodes.")
@_number("--duration", 60, "Seconds.")
@click.option("--sfreq", type=float, help="Sampling rate, Hz.  [default: 500; MEG 1000]")
@click.option("--seed", default=0, show_default=True, help="Same seed, same recording.")
@click.option("--eog/--no-eog", default=True, help="Add an EOG lead.  [default: on]")
@click.option("--ecg/--no-ecg", default=True, help="Add an ECG lead.  [default: on]")
@_number("--blinks", 1, "Size of blinks: 0 is none, 1 is typical.")
@_number("--saccades", 0, "Size of looks to the side.")
@_number("--heartbeats", 1, "Size of heartbeats.")
@_number("--muscle", 1, "Size of muscle bursts.")
@_number("--mains", 0, "Size of mains interference.")
@_number("--offsets", 0, "Size of amplifier offsets.")
@_number("--blink-rate", 18, "Blinks a minute.")
@_number("--pulse", 68, "Heartbeats a minute.")
@_number("--line-freq", 50, "Mains frequency, Hz.")
@click.option(
    "--fail",
    multiple=True,
    metavar="CHANNEL[:KIND[:START[:STOP]]]",
    help="Make a channel noisy, flat, railed, non-finite or unpredictable, such as C3:flat:20. "
    "Repeat it for several.",
)
@click.option("--envelopes", is_flag=True, help="Add the true alpha and theta amplitudes.")
@click.option(
    "--clean",
    type=click.Path(path_type=Path),
    help="Also write the recording without its artifacts, to this file.",
)
@click.option("--int16", is_flag=True, help="Halve a FIF file by storing 16-bit samples.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def command(
    out: Path,
    meg: bool,
    fail: tuple[str, ...],
    clean: Path | None,
    int16: bool,
    overwrite: bool,
    **choices: Any,
) -> None:
    """Write a recording whose artifacts are known.

    OUT ends in .fif, or for EEG in .edf or .vhdr. The truth is in its annotations.
    """
    from streamclean.simulation.recording import simulate
    from streamclean.simulation.saving import check_target, save

    kind, failures = "meg" if meg else "eeg", [_failure(text) for text in fail]
    paths = [out, clean] if clean else [out]
    if clean and clean.resolve() == out.resolve():
        raise InputError(f"--clean is {clean}, the same file as OUT; give it another name.")
    for path in paths:
        check_target(path, kind, int16, overwrite)
    made = simulate(kind, failures=failures, return_clean=bool(clean), **choices)
    recordings = made if clean else [made]
    for raw, path in zip(recordings, paths, strict=True):
        save(raw, path, int16, overwrite)

    raw = recordings[0]
    counts = Counter(name.split("/")[1] for name in raw.annotations.description)
    click.echo(
        f"{printable(out)}: {raw.info['nchan']} channels, {raw.duration:g} s at "
        f"{raw.info['sfreq']:g} Hz; blinks {counts['blink']}, heartbeats {counts['heartbeat']}, "
        f"muscle bursts {counts['muscle']}, failures {counts['failure']}"
        + (f", saccades {counts['saccade']}" if counts["saccade"] else "")
    )


def _failure(text: str) -> tuple[str | float, ...]:
    parts = [part.strip() for part in text.split(":")]
    try:
        if len(parts) <= 4:
            return (parts[0], *(kind.lower() for kind in parts[1:2]), *map(float, parts[2:]))
    except ValueError:
        pass
    raise InputError(
        f"--fail is {text!r}; expected CHANNEL:KIND:START:STOP with times in seconds, "
        "such as C3:flat:20."
    )
