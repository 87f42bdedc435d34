"""Text files as editors and spreadsheets save them."""

import codecs
from contextlib import suppress
from pathlib import Path

from streamclean.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with `\\n` at the ends of its lines."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = _from_code_page(path, content, error)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode_note(content: bytes) -> str:
    """A note from a recording: UTF-8 if it is that, else in the Western code page."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    return content.decode("latin-1")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"


def _from_code_page(path: Path, content: bytes, error: UnicodeDecodeError) -> str:
    """Western code pages agree on the signs in units; letters would be a guess."""
    if error.encoding != "utf-8":
        raise InputError(f"{path} is cut short or damaged: it is not valid {error.encoding}.")
    if b"\x00" in content:
        raise InputError(f"{path} is not a text file.")
    if content.translate(None, "µ°²\xa0".encode("latin-1")).isascii():
        return content.decode("latin-1")
    line = content.count(b"\n", 0, error.start) + 1
    raise InputError(f"{path}, line {line}: the text is not in UTF-8 or UTF-16; save it as UTF-8.")
