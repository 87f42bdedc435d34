import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from streamclean import Player, simulate
from tests.support.lsl import Amplifier, cleaning, microvolts

ROOT = Path(__file__).parents[2]


def run_example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_alpha_feedback_rewards_alpha_and_holds_while_it_cannot_be_trusted(stream_name):
    raw = simulate("eeg", 50, 250, muscle=0, envelopes=True, failures=[("Oz", "flat", 40)])
    sites = ["Fp1", "Fp2", "Fz", "C3", "C4", "Pz", "O1", "Oz"]
    amplifier = Amplifier(stream_name, sites)
    command = [sys.executable, ROOT / "examples/alpha_feedback.py", stream_name, "--seconds", "50"]
    with (
        cleaning(amplifier, bands="alpha") as run,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example,
        ThreadPoolExecutor() as pool,
    ):
        assert example.stdout.readline() == "Alpha at Oz\n"  # It is connected.
        printed = pool.submit(example.stdout.read)
        for chunk in np.split(microvolts(raw, sites), 500):  # in step, so that no lag builds up
            amplifier.send(chunk)
            run.clean.receive(len(chunk))
        lines = printed.result().splitlines()
    assert example.returncode == 0
    # The middle of each line's second.
    samples = raw.time_as_index([max(float(line.split()[0]) - 0.5, 0) for line in lines])
    alpha = raw.get_data("ALPHA")[0, samples]
    held, rewarded = (np.array([word in line for line in lines]) for word in ("held", "reward"))
    assert held[:20].all()  # warming up
    assert held[-10:].all()  # the channel has failed
    assert alpha[rewarded].mean() > 1.1 * alpha[~held & ~rewarded].mean()


def test_the_mne_lsl_example_reports_heartbeats(stream_name):
    with Player(ROOT / "replay_data" / "eeg_raw.fif", stream_name, speed=5, loop=True):
        output = run_example("mne_lsl_callback.py", stream_name, "--seconds", "3")
    assert sum(map(int, re.findall(r"heartbeats (\d+)", output))) >= 3


def test_the_offline_example_finds_what_was_simulated():
    output = run_example("offline_mne.py", ROOT / "replay_data" / "meg_raw.fif")
    assert "Bad channels: ['MEG 1312']" in output
    assert "Muscle bursts: 1" in output
    remains = [int(percent) for percent in re.findall(r"falls to (\d+)%", output)]
    assert len(remains) == 2
    assert max(remains) < 40
