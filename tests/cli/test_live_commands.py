"""`replay`, `run`, `list` and `demo`, as users start them."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import mne
import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from streamclean import Settings, clean_raw, read_profile, read_recording
from streamclean.cli.main import main
from tests.support.lsl import PATIENCE, Amplifier, Client, microvolts, participant, until

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "streamclean", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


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
        (["replay", "absent.edf"], "does not exist"),
        (["demo", "--meg", "--duration", 1000], "up to 300"),
    ],
)
def test_bad_input_gets_one_line(arguments, message):
    result = invoke(*arguments)
    assert result.exit_code == 1
    (line,) = result.output.splitlines()
    assert message in line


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


def test_meg_demo_finds_its_failing_sensor(stream_name):
    flags = ["--no-browser", "--name", stream_name, "--duration", 12, "--speed", 10]
    result = invoke("demo", "--meg", *flags)
    assert result.exit_code == 0, result.output
    assert re.search(r"Bad channels: MEG 1312 \(noisy from [\d.]+ s\)\n", result.output)
