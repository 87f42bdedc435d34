import re
from dataclasses import fields
from pathlib import Path

import pytest

from streamclean import InputError, Settings, read_settings

TEXT = 'highpass = 0.5\neog = ["Fp1", "a;b"]\nblink_window = [-0.25, 0.3]\nrepair = true\n'
EXPECTED = Settings(highpass=0.5, eog=("Fp1", "a;b"), blink_window=(-0.25, 0.3), repair=True)
SAVED = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "CRLF and blank rows": TEXT.replace("\n", "\r\n\r\n").encode(),
    "decimal commas": TEXT.replace(", ", "; ").replace(".", ",").encode(),
    "case": TEXT.replace("true", "True").replace("blink_window", "Blink-Window").encode(),
    "title": f"Settings for the pilot\n\n{TEXT}".encode(),
    "heading": f"[streamclean]\n{TEXT}".encode(),
    "curly quotes": TEXT.replace('"Fp1"', "\u201cFp1\u201d").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(tmp_path, way):
    (tmp_path / "s.toml").write_bytes(SAVED[way])
    assert read_settings(tmp_path / "s.toml") == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hipass = 1", "unknown setting 'hipass'; did you mean 'highpass'"),
        (b"highpass = 1\nHIGHPASS = 2", "set twice"),
        (b'highpass = "high"', "highpass is 'high'"),
        (b"lowpass = 1,000", "could be 1.000 or 1000"),
        (b"highpass: 1\nlowpass = 40", "line 1"),
        (b'repair = true\neog = ["Fp1"', "not valid TOML"),
        (b'eog = "\xe9"', "line 1.*save it as UTF-8"),
        (b"\x01\x00\xff\x93\x12\x05", "not a text file"),
        pytest.param(b"eog = " + b"[" * 5000, "nested", id="nested"),
    ],
)
def test_refusals(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"s\.toml.*{cause}"):
        read_settings(tmp_path / "s.toml")


def test_paths_start_from_the_file_and_changes_win(tmp_path):
    (tmp_path / "s.toml").write_text('calibration = "c.dat"\nmontage = "biosemi64"\nnotch = 50')
    expected = Settings(calibration=str(tmp_path / "c.dat"), montage="biosemi64", notch=60)
    assert read_settings(tmp_path / "s.toml", notch=60) == expected


def test_the_manual_lists_every_setting_with_its_default(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page, re.MULTILINE))
    assert set(rows) == {field.name for field in fields(Settings)}
    given = {name: text.strip("`") for name, text in rows.items() if text.startswith("`")}
    assert all(getattr(Settings(), name) is None for name in set(rows) - set(given))
    (tmp_path / "s.toml").write_text("\n".join(f"{name} = {text}" for name, text in given.items()))
    assert read_settings(tmp_path / "s.toml") == Settings()
