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
    content = _content(path)
    try:
        return _tidied(path, content.decode(_encoding(content)))
    except UnicodeDecodeError as error:
        return _tidied(path, _from_code_page(path, content, error))


def read_damaged_text(path: Path) -> tuple[str, list[str]]:
    """As `read_text`, with notes, for a recording: no character is worth losing its samples for."""
    content = _content(path)
    decoder = codecs.getincrementaldecoder(encoding := _encoding(content))
    try:  # a last character that is cut off stays in the decoder
        return _tidied(
            path, decoder("strict" if encoding == "utf-8" else "replace").decode(content)
        ), []
    except UnicodeDecodeError:
        note = "The text is not in UTF-8; its letters are taken as Western European."
        return _tidied(path, decode_note(content)), [note] * (not _has_only_signs(content))


def decode_note(content: bytes) -> str:
    """A note from a recording: UTF-8 if it is that, else in the Western code page."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    return content.decode("latin-1")


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _tidied(path: Path, text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _has_only_signs(content: bytes) -> bool:
    """Western code pages agree on the signs in units; letters are a guess."""
    return content.translate(None, "µ°²\xa0".encode("latin-1")).isascii()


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
    if error.encoding != "utf-8":
        raise InputError(f"{path} is cut short or damaged: it is not valid {error.encoding}.")
    if b"\x00" in content:
        raise InputError(f"{path} is not a text file.")
    if _has_only_signs(content):
        return content.decode("latin-1")
    line = content.count(b"\n", 0, error.start) + 1
    raise InputError(f"{path}, line {line}: the text is not in UTF-8 or UTF-16; save it as UTF-8.")
