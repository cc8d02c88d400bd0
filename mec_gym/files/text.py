"""Turning a user's file into text, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from mec_gym.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
BACKSLASH = (
    "In double quotes a backslash begins an escape, such as \\t for a tab; write a path with /, or "
    "double each backslash"
)
GZIP = b"\x1f\x8b"
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", GZIP, b"PAR1")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content of a file, unpacked if gzip holds it."""
    past = f"is past the limit of {limit_bytes // 2**20} MiB"
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_bytes
            raw = b"" if too_large else file.read(limit_bytes + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        advice = f". {BACKSLASH}" if re.search(r"[\x00-\x1f]", str(path)) else ""
        if not advice and "\\" in path.name:
            advice = ". Here a backslash does not part folders; write /"
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read the file: {cause}{advice}") from None
    if too_large or len(raw) > limit_bytes:
        raise InputError(f"the file size {past}")
    if raw.startswith(GZIP):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzip archive is damaged or cut short: {error}") from None
        if len(raw) > limit_bytes:
            raise InputError(f"the unpacked size {past}")
    return raw


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a file, with plain line feeds and spaces."""
    return as_text(read_bytes(path, limit_bytes))


def as_text(raw: bytes) -> str:
    """The text of a file's content, with plain line feeds and spaces."""
    if raw.startswith(_ARCHIVES):
        raise InputError("this is a workbook or an archive; save it as plain text")
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if (place := text.find("\x00")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"line {line} holds a NUL byte: this is not a text file, or it is damaged")
    return text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000].rstrip(b"\x00")
    odd, even = head[1::2].count(0), head[::2].count(0)
    if encoding is None and abs(odd - even) > len(head) / 8:  # a stray NUL is no sign of UTF-16
        encoding = "utf-16-le" if odd > even else "utf-16-be"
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
