"""What kind of file something is, by its content."""

import contextlib
import re
import zlib
from pathlib import Path

from mec_gym.files.text import GZIP

_HEAD_BYTES = 2**16
PARQUET, ZIP = "a Parquet table", "a workbook or a zip archive"
SUMO, GEOJSON, TABLE = "SUMO's floating-car data", "GeoJSON", "a table"
MAGIC = {
    b"PAR1": PARQUET,
    b"PK\x03\x04": ZIP,
    b"\xd0\xcf\x11\xe0": "an old workbook",
    GZIP: "a gzip archive",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"ARROW1": "an Arrow or Feather table",
    b"SQLite format": "an SQLite database",
    b"\x93NUMPY": "a NumPy array",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"MATLAB ": "a MAT file",
}
DAX, WFFORMAT, STG, DOT = (
    "a Pegasus DAX workflow",
    "a WfFormat workflow",
    "an STG graph",
    "a DOT graph",
)
JSON, TEXT = "a JSON document", "a text of no known format"
_XML_START = r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\])?\s*+>)*+<(?:\w+:)?"
_COMMENTS = r"(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+"
_PATTERNS = {
    DAX: _XML_START + r"adag\b",
    SUMO: _XML_START + r"fcd-export\b",
    "an XML document": r"\s*+<[?!\w]",
    WFFORMAT: _COMMENTS + r'\{.*"workflow"\s*+:\s*+\{',
    GEOJSON: r'\s*+\{.*"Feature(?:Collection)?"',
    JSON: _COMMENTS + r"(?!\[[^\[\]\n]*+\]\s*+[^\s/#])[{\[]",  # a heading such as [0] is none
    DOT: _COMMENTS + r"(?i:strict\s++)?(?i:(?:di)?graph)\b[^\n{]*+\s*+\{",
    STG: _COMMENTS + r"\d++[ \t]*+\n\s*+0[ \t]++0[ \t]++0\s",
    "a TGFF graph": r".*@(?:TASK_GRAPH|HYPERPERIOD)\b",
    TABLE: r"[^\n]*[,;\t][^\n]*\n[^\n]*[,;\t]",
}


def kind_of(path: Path) -> str:
    """The kind of a file, in words; or an empty text if it cannot be opened."""
    try:
        if not path.is_file():  # reading the start of a pipe would use it up
            return ""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return ""
    if head.startswith(GZIP):
        with contextlib.suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    return kind_in(head)


def kind_in(content: bytes) -> str:
    """The kind of a file, in words, from its content."""
    head = content[:_HEAD_BYTES]
    if head[257:263] in (b"ustar\x00", b"ustar "):
        return "a tar archive"
    for magic, kind in MAGIC.items():
        if head.startswith(magic):
            return kind
    # The marks of every format are ASCII, so this reads them in UTF-16 and in any code page too.
    text = head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return next(
        (kind for kind, pattern in _PATTERNS.items() if re.match(pattern, text, re.DOTALL)), TEXT
    )
