"""`streamclean demo`."""

import os
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from streamclean.cli.controls import Controls
from streamclean.cli.monitor_child import monitor_child
from streamclean.cli.options import ProfileFiles
from streamclean.cli.terminal import REFRESH_SECONDS, Terminal, live_terminal
from streamclean.errors import InputError
from streamclean.feedback.bands import Bands
from streamclean.lsl.config import configure

if TYPE_CHECKING:
    import mne

    from streamclean.cli.demo_feedback import AlphaBar
    from streamclean.live.live_cleaner import LiveCleaner
    from streamclean.lsl.inlet import Inlet
    from streamclean.lsl.player import Player
    from streamclean.simulation.reduction import Reduction

_FAILING_SENSOR = "MEG 1312"
_TRAINED = {"eeg": ("Oz", "Fz"), "meg": ("MEG 2111", "MEG 0621")}  # back and front of the head
_LONGEST_MEG = 300  # s; the recording and its truth are held in memory


@click.command("demo", short_help="Simulate a participant, and stream, clean and show it.")
@click.option("--meg", is_flag=True, help="A 306-sensor MEG system in which one sensor fails.")
@click.option(
    "--duration", type=click.FloatRange(2, 3600), default=60, show_default=True, help="Seconds."
)
@click.option("--speed", type=float, default=1.0, show_default=True, help="Times real time.")
@click.option("--name", default="demo", show_default=True, help="Name of the stream.")
@click.option("--no-browser", is_flag=True, help="Serve the monitor page, but do not open it.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Port of the monitor page.")
def command(
    meg: bool, duration: float, speed: float, name: str, no_browser: bool, port: int
) -> None:
    """Simulate a participant, then stream, clean and show it, all on this machine."""
    if meg and duration > _LONGEST_MEG:
        raise InputError(f"--duration is {duration:g}; with --meg, expected up to {_LONGEST_MEG}.")
    with live_terminal() as terminal, ExitStack() as stack:
        configure(local=True)
        terminal.say(f"Simulating {duration:g} s of {'MEG' if meg else 'EEG'}...")
        from streamclean.cli.demo_feedback import AlphaBar
        from streamclean.live.live_cleaner import LiveCleaner
        from streamclean.lsl.description import stream_type
        from streamclean.lsl.discovery import Wanted, find_output
        from streamclean.lsl.inlet import Inlet
        from streamclean.lsl.player import Player
        from streamclean.simulation.recording import simulate
        from streamclean.simulation.reduction import Reduction

        failures = [(_FAILING_SENSOR, "noisy", duration / 2)] if meg else []
        recipe: Any = {"kind": "meg" if meg else "eeg", "duration": duration, "failures": failures}
        raw = simulate(**recipe)
        player = Player(raw, name, speed=speed, wait_for_client=False)
        bands = Bands("alpha,theta,beta,theta/beta", _TRAINED[recipe["kind"]])
        # Named so exactly, the source is taken without a wait for namesakes.
        exactly: Any = {"type": stream_type(raw.info), "source_id": player.source_id}
        live = stack.enter_context(LiveCleaner(name, bands=bands, **exactly))
        reduction = Reduction(raw, simulate(**recipe, blinks=0, heartbeats=0))
        while not live.wait_until_connected(REFRESH_SECONDS):
            terminal.show("starting")
            if terminal.interrupted:
                return
        obey = Controls(live, ProfileFiles()).obey
        stack.enter_context(monitor_child(name, live.run_id, obey, port, not no_browser))
        client = stack.enter_context(Inlet(find_output(Wanted(f"{name}-clean"))))
        client.open()
        bar = AlphaBar(stack.enter_context(Inlet(find_output(Wanted(f"{name}-bands")))))
        terminal.drain()
        config = os.environ["LSLAPICFG"]
        terminal.say(f"Your own LSL clients find these streams with LSLAPICFG={config}")
        with player:
            warm_up = _listen(client, bar, player, live, reduction, terminal)
            live.stop()
        terminal.drain()
        for line in _findings(raw, live, reduction, warm_up) + bar.findings():
            terminal.say(line)


def _listen(
    client: "Inlet",
    bar: "AlphaBar",
    player: "Player",
    live: "LiveCleaner",
    reduction: "Reduction",
    terminal: Terminal,
) -> int:
    """Be a client of the clean stream to its end; gives the samples that the warm-up took."""
    from streamclean.lsl.inlet import SourceLost

    warm_up = 0
    while reduction.n_samples < player.n_times and not terminal.interrupted:
        if not client.backlog:
            time.sleep(REFRESH_SECONDS)
        status = live.status()
        if status.state == "cleaning" and not warm_up and reduction.n_samples:
            warm_up = reduction.n_samples
            reduction.restart()
        try:
            frames, feedback = client.pull(0.0)[0], bar.draw()
        except SourceLost:
            break
        if len(frames):
            reduction.add(frames.T)
        elif player.wait(0) and status.state == "source lost":
            break
        terminal.show_status(status, feedback)
    return warm_up


def _findings(
    raw: "mne.io.BaseRaw", live: "LiveCleaner", reduction: "Reduction", warm_up: int
) -> list[str]:
    from streamclean.simulation.reduction import BAND

    status, sfreq = live.status(), raw.info["sfreq"]
    if not (cleaning := status.cleaning) or not status.n_samples:
        return []
    truth = list(raw.annotations.description[raw.annotations.onset < status.n_samples / sfreq])
    bads = [
        f"{name} ({reason} from {since / sfreq:.1f} s)"
        for name, (reason, since) in cleaning.bads.items()
    ]
    lines = [
        "",
        f"Cleaned {status.n_samples / sfreq:.1f} s; {status.lost_samples} samples lost.",
        f"Blinks found: {cleaning.n_blinks} ({truth.count('true/blink')} simulated)",
        f"Heartbeats found: {cleaning.n_heartbeats} ({truth.count('true/heartbeat')} simulated)",
        f"Bad channels: {', '.join(bads) or 'none'}",
    ]
    span = f"after {warm_up / sfreq:.0f} s of warm-up" if warm_up else "still warming up"
    lines += [
        f"Artifact reduction, {sensors}: {decibels:.1f} dB ({BAND[0]:g}-{BAND[1]:g} Hz, {span})"
        for sensors, decibels in reduction.decibels(without=[_FAILING_SENSOR]).items()
    ]
    if not warm_up:
        lines.append("Learning takes up to 20 s: try a longer --duration.")
    return lines
