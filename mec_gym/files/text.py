"""Turning a user's file into text, however it was saved."""

import codecs
from pathlib import Path

from mec_gym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a file, with plain line feeds and spaces."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_bytes
            raw = b"" if too_large else file.read(limit_bytes + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    if too_large or len(raw) > limit_bytes:
        raise InputError(f"the file size is past the limit of {limit_bytes // 2**20} MiB")
    if raw.startswith(_ARCHIVES):
        raise InputError("this is a workbook or an archive; save it as plain text, such as CSV")
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is not a text file")
    return text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\x00" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"the file starts as {encoding} but is damaged") from None
    # Names and numbers are ASCII in every code page, so a wrong guess cannot change a value: it
    # can only garble a column that is ignored, or make a unit unknown.
    try:
        return raw.decode("cp1252")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        guess = from_bytes(raw).best()
        return str(guess) if guess else raw.decode("cp1252", errors="replace")
