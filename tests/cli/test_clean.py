import subprocess
import sys

import mne
import numpy as np
import pytest
from click.testing import CliRunner

from streamclean import BandPower, Cleaner, Settings, clean_raw, read_profile, simulate
from streamclean.cli.main import main


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "a_raw.fif"
    simulate(duration=20, sfreq=250, blink_rate=30).save(path)
    return path


@pytest.fixture
def clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(
        main, ["clean", *map(str, words)], catch_exceptions=False
    )


def assert_equals(path, source, *arguments, **options):
    expected = clean_raw(mne.io.read_raw(source), *arguments, **options)
    np.testing.assert_array_equal(mne.io.read_raw(path).get_data(), expected.get_data())


def test_flags_win_over_the_settings_file(clean, source, tmp_path):
    (tmp_path / "s.toml").write_text("highpass = 2\nlowpass = 30\nheartbeats = false")
    flags = "--highpass 1 --heartbeats --exclude Cz,Pz --exclude Fz --blink-window -0.1 0.3"
    result = clean(source, "-o", "b_raw.fif", "--settings", "s.toml", "--two-pass", *flags.split())
    assert result.exit_code == 0
    assert " blinks, " in result.stdout
    settings = Settings(
        highpass=1, lowpass=30, exclude=("Cz", "Pz", "Fz"), blink_window=(-0.1, 0.3)
    )
    assert_equals("b_raw.fif", source, settings, two_pass=True)


def test_a_profile_and_projectors_are_saved_and_used(clean, source):
    saves = ["--save-profile", "p.npz", "--save-proj", "p-proj.fif"]
    assert clean(source, "-o", "b_raw.fif", *saves).exit_code == 0
    assert "Fp1" in mne.read_proj("p-proj.fif")[0]["data"]["col_names"]
    assert "--overwrite" in clean(source, "-o", "c_raw.fif", *saves).stderr
    assert clean(source, "-o", "c_raw.fif", "--profile", "p.npz", "--freeze").exit_code == 0
    assert_equals("c_raw.fif", source, Settings(freeze=True), profile=read_profile("p.npz"))


def test_a_report_can_be_named(clean, source, tmp_path):
    mne.io.read_raw(source).pick("ECG").save("ecg_raw.fif")
    assert clean("ecg_raw.fif", "-o", "b.edf", "--report", "page.html").exit_code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"ecg_raw.fif", "b.edf", "page.html"}


def test_band_power_is_written_as_a_table(clean, source):
    result = clean(source, "-o", "b.fif", "--bands", "theta/beta", "--band-channels", "Fz")
    assert "b_bands.csv" in result.stdout
    with open("b_bands.csv", encoding="ascii") as file:
        titles, table = file.readline().strip(), np.loadtxt(file, delimiter=",")
    assert titles == "time (s),usable,theta:Fz (uV^2),beta:Fz (uV^2),theta/beta:Fz"
    raw = mne.io.read_raw(source)
    with Cleaner(raw.info) as cleaner:
        meter = BandPower(cleaner, "theta/beta")
        readings = meter.process(cleaner.process(raw.get_data()))
    fz = meter.channels.index("Fz")
    expected = [[r.sample / 250, r.usable, *r.values[:, fz]] for r in readings]
    np.testing.assert_allclose(table, expected, rtol=1e-5)


def test_help_starts_with_the_common_options(clean):
    text = clean("--help").stdout
    assert text.index("Common options:") < text.index("--report") < text.index("--int-order")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--bands alhpa", "did you mean 'alpha'"),
        ("--bands fast=100-200", "half the sampling rate"),
        ("--band-channels Fp9", "not a sensor"),
        ("--ecg-stream H10", "XDF"),
        ("--eog Fp9", "not a channel"),
        ("--highpass -1", "highpass is -1"),
        ("--settings absent.toml", "Cannot read absent.toml"),
        ("--stream 1", "XDF"),
        ("--freeze", "no profile"),
        ("--save-proj p.txt", "a-proj.fif"),
        ("--save-proj b.fif", "output too"),
        ("--save-profile p.npz other.edf", "one recording"),
        ("--jobs 0", "--jobs is 0"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(clean, source, tmp_path, words, cause):
    result = clean(source, "-o", "b.fif", *words.split())
    (line,) = result.output.splitlines()
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert cause in line


def test_in_parallel_a_bad_file_is_reported_and_fails_the_command(source, tmp_path):
    command = [
        sys.executable,
        "-m",
        "streamclean",
        "clean",
        "absent.edf",
        source,
        "-o",
        "out",
        "-j2",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "absent.edf does not exist" in done.stderr
    assert done.stderr.endswith("1 of 2 recordings failed.\n")
    assert_equals(tmp_path / "out" / "a_clean_raw.fif", source)
