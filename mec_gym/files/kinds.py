"""What kind of file something is, by its content."""

import re
from pathlib import Path

_HEAD_BYTES = 2**16
_MAGIC = {
    b"PAR1": "a Parquet table",
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"MATLAB": "a MAT file",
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
    "SUMO's floating-car data": _XML_START + r"fcd-export\b",
    "an XML document": r"\s*+<[?!\w]",
    WFFORMAT: r'\s*+\{.*"workflow"\s*+:\s*+\{',
    "GeoJSON": r'\s*+\{.*"FeatureCollection"',
    JSON: _COMMENTS + r"[{\[]",
    DOT: _COMMENTS + r"(?i:strict\s++)?(?i:(?:di)?graph)\b[^\n{]*+\s*+\{",
    STG: _COMMENTS + r"\d++[ \t]*+\n\s*+0[ \t]++0[ \t]++0\s",
    "a TGFF graph": r".*@(?:TASK_GRAPH|HYPERPERIOD)\b",
    "a table": r"[^\n]*[,;\t][^\n]*\n[^\n]*[,;\t]",
}


def kind_of(path: Path) -> str:
    """In words; or an empty text if it cannot be opened."""
    try:
        if not path.is_file():  # reading the start of a pipe would use it up
            return ""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return ""
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
    # The marks of every format are ASCII, so this reads them in UTF-16 and in any code page too.
    text = head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return next(
        (kind for kind, pattern in _PATTERNS.items() if re.match(pattern, text, re.DOTALL)), TEXT
    )
