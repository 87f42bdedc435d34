import mne
import numpy as np
import pytest
from click.testing import CliRunner

from streamclean import simulate
from streamclean.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, ["simulate", *line.split()])


def assert_holds(path, expected, precision):
    raw = mne.io.read_raw(path, verbose="error")
    true = expected.get_data()
    assert raw.ch_names == expected.ch_names
    assert (np.abs(raw.get_data() - true).max(axis=1) <= precision * np.abs(true).max(axis=1)).all()
    return raw


def test_every_flag_reaches_the_simulation(run):
    result = run(
        "a.fif --clean b.fif --duration 20 --sfreq 200 --seed 3 --no-eog --no-ecg --blinks 2 "
        "--heartbeats 3 --muscle 0.5 --mains 1 --offsets 0.01 --blink-rate 30 --pulse 90 "
        "--line-freq 60 --fail C3:Flat:5:8 --fail O1 --envelopes"
    )
    sizes = {"blinks": 2, "heartbeats": 3, "muscle": 0.5, "mains": 1, "offsets": 0.01}
    rates = {"blink_rate": 30, "pulse": 90, "line_freq": 60}
    flags = {"eog": False, "ecg": False, "envelopes": True, "return_clean": True}
    failures = [("C3", "flat", 5, 8), ("O1",)]
    raw, clean = simulate("eeg", 20, 200, 3, failures=failures, **sizes, **rates, **flags)
    assert "heartbeats 30" in result.output
    assert_holds("b.fif", clean, 1e-6)
    assert list(assert_holds("a.fif", raw, 1e-6).annotations.description) == list(
        raw.annotations.description
    )


@pytest.mark.parametrize("target", ["a.edf", "a.vhdr", "a.fif.gz", "a.fif --int16"])
def test_other_formats_keep_signal_and_truth(run, target):
    assert run(f"{target} --duration 4 --fail C3:noisy:2").exit_code == 0
    expected = simulate(duration=4, failures=[("C3", "noisy", 2)])
    notes = assert_holds(target.split()[0], expected, 1e-4).annotations
    for note in expected.annotations:
        near = np.abs(notes.onset - note["onset"]) < 0.003
        assert any(name.endswith(note["description"]) for name in notes.description[near])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.txt", "end it in .fif"),
        ("a.edf --meg", "sensor geometry"),
        ("a.edf --duration 1.5", "whole --duration"),
        ("a.fif --duration 1 --int16 --fail C3:non-finite", "without --int16"),
        ("a.fif --fail C3:flat:soon", "such as C3:flat:20"),
        ("a.fif --clean ./a.fif", "the same file"),
        ("a.fif --clean missing/b.fif", "does not exist"),
    ],
)
def test_a_refusal_writes_nothing(run, tmp_path, line, message):
    result = run(line)
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.output


def test_nothing_is_overwritten_unasked(run, tmp_path):
    (tmp_path / "a.fif").write_text("precious")
    assert "--overwrite" in run("a.fif --duration 1").output
    assert (tmp_path / "a.fif").read_text() == "precious"
    assert run("a.fif --duration 1 --overwrite").exit_code == 0
