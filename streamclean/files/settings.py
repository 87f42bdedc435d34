"""Settings from a TOML file."""

import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamclean.errors import InputError, suggestion
from streamclean.files.text import read_text
from streamclean.online.settings import Option, Settings

_OPTIONS: dict[str, Option] = {field.name: field.metadata["option"] for field in fields(Settings)}
_ASSIGNMENT = re.compile(r"(\s*[\w\"' -]+=\s*)(.*?)(\s*#[^\"']*)?")
_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019\xa0−", "\"\"'' -")  # from word processors


def read_settings(path: str | os.PathLike[str], **changes: Any) -> Settings:
    """The `Settings` in a TOML file of `name = value` lines; `changes` take precedence.

    Paths in the file are relative to its folder.
    """
    path = Path(path)
    values: dict[str, Any] = {}
    for key, value in _entries(path):
        name = re.sub(r"[\s-]+", "_", key.strip().lower())
        if name not in _OPTIONS:
            raise InputError(f"{path}: unknown setting {key!r}; {suggestion(name, _OPTIONS)}")
        if name in values:
            raise InputError(f"{path}: {name} is set twice; keep one.")
        if isinstance(value, str) and value:
            beside = path.parent / os.path.expanduser(value)
            if _OPTIONS[name].is_path or (name == "montage" and os.path.isfile(beside)):
                value = str(beside)
        values[name] = value
    try:
        return Settings(**(values | changes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _entries(path: Path) -> list[tuple[str, Any]]:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; expected lines such as: highpass = 0.5")
    try:
        table = tomllib.loads(_as_toml(text))
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply to be a settings file.") from error
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write name = value, with text in quotes "
            "and decimal points inside lists."
        ) from error
    entries: list[tuple[str, Any]] = []
    for key, value in table.items():
        is_heading = isinstance(value, dict) and key.lower() in ("streamclean", "settings")
        entries += value.items() if is_heading else [(key, value)]
    return entries


def _as_toml(text: str) -> str:
    """Mend what people type that is not TOML but can mean only one thing. Keeps line numbers."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        lines = text.translate(_QUOTES).split("\n")
    else:
        return text
    for number, line in enumerate(lines):
        if "=" in line:
            break
        words = re.findall(r"[\w-]+", line.lower().replace("-", "_"))
        # A title; but `highpass: 1` is a setting that must not be dropped in silence.
        is_setting = bool(words) and words[0] in _OPTIONS and (len(words) <= 2 or ":" in line)
        if "=" in text and not is_setting and not line.lstrip().startswith("["):
            lines[number] = ""
    for number, line in enumerate(lines):
        if line.startswith("```"):  # copied with its fence
            lines[number] = ""
        elif match := _ASSIGNMENT.fullmatch(line.rstrip()):
            lines[number] = match[1] + _mended(match[2])
    return "\n".join(lines)


def _mended(value: str) -> str:
    value = value.removesuffix(";").rstrip()
    if value.lower() in ("true", "false"):
        return value.lower()
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", value):
        raise ValueError(f"{value} could be {value.replace(',', '.')} or {value.replace(',', '')}")
    if re.fullmatch(r"[-+]?\d+,\d+|\[[-+\d,\s]+;[-+\d,;\s]+\]", value):
        return value.replace(",", ".").replace(";", ",")
    if value.startswith("["):
        return re.sub(r"""("[^"]*"|'[^']*')|;""", lambda match: match[1] or ",", value)
    return value
