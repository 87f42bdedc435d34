"""`replay`, `run`, `list` and `demo`, as users start them."""

import json
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.request import ProxyHandler, Request, build_opener

import mne
import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from streamclean import Cleaner, Settings, clean_raw, read_profile, read_recording
from streamclean.cli.main import main
from tests.support.lsl import (
    PATIENCE,
    Amplifier,
    Client,
    Cues,
    EventClient,
    QualityClient,
    headset,
    microvolts,
    participant,
    read_xdf,
    send_and_await,
    until,
)

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "streamclean", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    if hasattr(signal, "SIGHUP"):  # Under nohup, the child would rightly ignore it.
        pipes["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def command(link, name, text=""):
    """Press a button of the page at `link`; gives the answer."""
    address, _, key = link.partition("#key=")
    body = json.dumps({"command": name, "text": text}).encode()
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    with build_opener(ProxyHandler({})).open(
        Request(f"{address}api/command", body, headers)
    ) as got:
        return json.load(got)["message"]


@needs_signals
def test_replay_and_run_until_ctrl_c_then_save_what_was_learned(stream_name, tmp_path):
    participant().save(path := tmp_path / "rest_raw.fif")
    (settings := tmp_path / "lab.toml").write_text("lowpass = 40\n")
    profile, projs = tmp_path / "anna.npz", tmp_path / "anna-proj.fif"
    flags = ["--settings", settings, "--save-profile", profile, "--save-proj", projs]
    with (
        started("run", stream_name, "--local", "--wait-for-client", *flags) as run,
        started("replay", path, "--local", "--name", stream_name, "--speed", 50) as replay,
    ):
        got, _ = Client(f"{stream_name}-clean").receive(10_000)
        assert "Sent 10000 samples" in replay.communicate(timeout=PATIENCE)[0]
        run.send_signal(signal.SIGINT)
        output = run.communicate(timeout=PATIENCE)[0]
    assert (replay.returncode, run.returncode) == (0, 0)
    expected = clean_raw(read_recording(path), Settings(lowpass=40))
    np.testing.assert_array_equal(got.T, expected.get_data())
    assert re.search(r"pulse \d+ \| \d+ blinks \| lag [\d.]+ ms", output)
    assert "Cleaned 40.0 s" in output
    assert read_profile(profile)
    assert mne.read_proj(projs)


@needs_signals
def test_run_sends_what_it_holds_on_sigterm_and_takes_its_monitor_along(stream_name):
    amplifier = Amplifier(stream_name, 8)  # Unlabelled and filtered: its first second is held.
    with started("run", stream_name, "--highpass", 1, "--monitor", "--port", 0) as run:
        address = next(line for line in run.stdout if line.startswith("Monitor:")).split()[1]
        with build_opener(ProxyHandler({})).open(address) as page:
            assert page.status == 200
        (monitor,) = psutil.Process(run.pid).children()
        client = Client(f"{stream_name}-clean")
        amplifier.send(microvolts(participant())[:100, :8])
        next(line for line in run.stdout if line.startswith(("warming up", "source lost")))
        run.terminate()
        client.receive(100)
        assert run.wait(PATIENCE) == 0
    assert not monitor.is_running()


@needs_signals
def test_a_session_is_steered_from_its_page_and_saved_when_the_terminal_closes(
    stream_name, tmp_path
):
    (amplifier, sent), cues = headset(stream_name), Cues(f"{stream_name}-cues")
    path, profile = tmp_path / "p01.xdf", tmp_path / "p01.profile"
    flags = ["--record", path, "--markers", cues.name, "--save-profile", profile, "--bands", "smr"]
    with started("run", stream_name, "--monitor", "--port", 0, *flags) as run:
        link = next(line for line in run.stdout if "#key=" in line).split()[-1]
        client = SimpleNamespace(clean=Client(f"{stream_name}-clean"))
        _, stamps = send_and_await(client, amplifier, sent[:7500])
        assert "Marked C3 as bad" in command(link, "mark_bad", "C3")
        assert "Saved the profile" in command(link, "save_profile")
        early = read_profile(profile).seconds
        events = EventClient(stream_name)
        cues.say("go", stamps[-1])
        events.first("marker")
        send_and_await(client, amplifier, sent[7500:])
        run.stdout.close()  # The terminal has gone, and both its shell and the system say so.
        run.send_signal(signal.SIGHUP)
        run.send_signal(signal.SIGHUP)
        run.wait(PATIENCE)
    assert read_profile(profile).seconds > early
    streams = read_xdf(path)
    assert streams[stream_name]["footer"]["info"]["sample_count"] == ["10000"]
    assert streams[cues.name]["time_series"] == [["go"]]
    assert "mark_bad" in str(streams[f"{stream_name}-events"]["time_series"])
    assert link.partition("#key=")[2].encode() not in path.read_bytes()


def test_the_file_of_a_killed_run_opens(stream_name, tmp_path):
    (amplifier, sent), path = headset(stream_name), tmp_path / "p01.xdf"
    with started("run", stream_name, "--record", path) as run:
        client = SimpleNamespace(clean=Client(f"{stream_name}-clean"))
        send_and_await(client, amplifier, sent[:2500])
        QualityClient(stream_name).first(lambda q: q.values["recorded_seconds"] == 10)
        send_and_await(client, amplifier, sent[2500:2750])
        run.kill()
    kept = read_xdf(path)[stream_name]["time_series"]
    np.testing.assert_array_equal(kept, sent[: max(len(kept), 2500)])
    assert read_recording(path).n_times == len(kept)


def test_the_profile_is_saved_after_an_internal_failure(stream_name, tmp_path, monkeypatch):
    amplifier, sent = headset(stream_name)
    status = Cleaner.status
    monkeypatch.setattr(Cleaner, "status", lambda c: status(c) if c.n_samples < 7500 else 1 / 0)
    with ThreadPoolExecutor() as pool:
        pool.submit(amplifier.send, sent)
        result = invoke("run", stream_name, "--save-profile", tmp_path / "p01.profile")
    assert isinstance(result.exception, ZeroDivisionError)
    assert read_profile(tmp_path / "p01.profile").seconds > 5


def test_list_shows_names_as_text(stream_name):
    amplifier = Amplifier(f"{stream_name}[bold]\x1b[2J:smile:", 8, source_id="serial-7")
    output = until(lambda: (text := invoke("list", "--wait", 0.2).output) * (stream_name in text))
    (line,) = [line for line in output.splitlines() if stream_name in line]
    assert line.split()[:5] == [rf"{stream_name}[bold]\x1b[2J:smile:", "EEG", "8", "250", "float32"]
    assert line.split()[-1] == amplifier.source_id


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--freeze"], "add --profile"),
        (["run", "--port", 8000], "add --monitor"),
        (["run", "--profile", "absent.npz"], "absent.npz"),
        (["run", "--osc", "localhost"], "expected HOST:PORT"),
        (["run", "--bands", "alpha=12-8"], "lower edge first"),
        (["run", "--record", "p01.fif"], "must end in .xdf"),
        (["run", "--record", "absent/p01.xdf"], "does not exist"),
        (["run", "--record", "p01.xdf", "--save-profile", "p01.xdf"], "same file"),
        (["run", "--record", "p01.xdf", "--markers", ""], "streamclean list"),
        (["run", "--ecg-stream", "Polar", "--no-heartbeats"], "drop --no-heartbeats"),
        (["replay", "absent.edf"], "does not exist"),
        (["demo", "--meg", "--duration", 1000], "up to 300"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(*arguments)
    assert result.exit_code == 1
    (line,) = result.output.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_help_begins_with_the_common_options_and_leaves_none_out():
    text = invoke("run", "--help").output
    common = text.partition("Common options:")[2].partition("\n\n")[0]
    assert all(flag in common for flag in ("--monitor", "--record", "--osc", "--profile"))
    assert "Other options" not in text
    assert "--source-host, --host" in text
    for option in main.get_command(None, "run").params[1:]:
        assert len(re.findall(rf"^  {option.opts[0]}[ ,]", text, re.MULTILINE)) == 1


def test_run_refuses_a_marker_stream(stream_name):
    amplifier = Amplifier(stream_name, 1, 0.0, "Markers", "string")
    result = invoke("run", amplifier.name, "--type", "Markers", "--source-id", "amplifier")
    assert result.exit_code == 1
    assert "carries markers" in result.output


def test_demo_reports_what_it_found_and_removed(stream_name):
    result = invoke("demo", "--no-browser", "--name", stream_name, "--duration", 40, "--speed", 20)
    assert result.exit_code == 0, result.output
    assert "Cleaned 40.0 s; 0 samples lost." in result.output
    for found, simulated in re.findall(r"found: (\d+) \((\d+) simulated", result.output):
        assert int(found) == pytest.approx(int(simulated), abs=3)
    assert float(re.search(r"reduction, EEG: ([\d.]+) dB", result.output)[1]) > 6
    assert 20 < float(re.search(r"Feedback: alpha at Oz, median (\d+) µV²", result.output)[1]) < 500


def test_meg_demo_finds_its_failing_sensor(stream_name):
    flags = ["--no-browser", "--name", stream_name, "--duration", 12, "--speed", 10]
    result = invoke("demo", "--meg", *flags)
    assert result.exit_code == 0, result.output
    assert re.search(r"Bad channels: MEG 1312 \(noisy from [\d.]+ s\)\n", result.output)
