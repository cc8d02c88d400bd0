"""The cells of a table, as people and spreadsheets save it: its header, its units, its rows."""

import contextlib
import csv
import io
import itertools
import re
import statistics
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from mec_gym.errors import InputError
from mec_gym.files.kinds import TABLE, TEXT
from mec_gym.files.sources import Source, no_table
from mec_gym.files.summaries import check_labels
from mec_gym.schema.limits import DOCUMENT_VALUES, TABLE_ROWS, at_most
from mec_gym.schema.units import is_unit

_DELIMITERS = ",;\t| "
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) +(?=\d\d?:)")
_VALUE = re.compile(r"[-+]?\.?\d[\d.,:/ _TZeE+-]*")
_HEADER_WITHIN = 50
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_NO_UNIT = ("-", "#", "unit", "units", "n/a", "none", "id", "index", "count", "ratio", "text")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TITLE = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|[(\[]((?:[^()]|\([^()]*\))*)[)\]])?", re.DOTALL)
_DASHES = ("-", "--", "\u2013", "\u2014")
_COMPOUND_UNIT = re.compile(r"[^\W\d]{1,4}(?:[/^\u00b7*][\w^()\u00b7* -]+)|%|\u00b0\w?")
_COMMENTS_WITHIN = 5000
_SHEET_ERROR = re.compile(r"#(?:N/A|[A-Z][A-Z/0_ ]*[!?])")  # such as #DIV/0!, which is no comment


class Header(NamedTuple):
    delimiter: str
    line: int
    titles: list[str]
    """Without a header, its line is 0, and these are the columns' numbers."""

    @property
    def holds_values(self) -> bool:
        """Whether it looks like a row of data. Columns may well be titled 0, 1, 2."""
        values = [title for title in self.titles if _VALUE.fullmatch(title)]
        wholes = [int(title) for title in values if title.isdecimal() and len(title) < 5]
        counts = len(wholes) == len(values) and all(
            b == a + 1 for a, b in itertools.pairwise(wholes)
        )
        return not counts and 3 * len(values) >= len(self.titles)


class Grid(NamedTuple):
    """Text by row and column. `keys` and `units` are those of the titles."""

    header: Header
    keys: list[str]
    units: list[str]
    lines: Sequence[int | str]
    rows: list[list[str]]

    def cells(self, column: int) -> list[str]:
        """The cells of one column."""
        return [row[column] for row in self.rows]


def letters_of(text: str) -> str:
    """The letters and digits of a text, in lower case."""
    return re.sub(r"[\W_]+", "", text.lower())


def split_title(title: str) -> tuple[str, str]:
    """The letters and digits of a column's name, and the unit in brackets after it."""
    match = _TITLE.fullmatch(title[:200])
    assert match is not None
    name, unit = letters_of(match[1]), (match[2] or match[3] or "").strip()
    if name in ("x", "y") and unit.lower() in ("m", "km"):  # without one they are as often degrees
        name, unit = f"{name}m", unit.lower()
    return _ALIASES.get(name, name), unit


def read_grid(
    source: Source,
    wanted: Collection[str],
    most_rows: int = TABLE_ROWS,
    headed: bool = True,
    series: bool = False,
) -> Grid:
    """The table whose header shows the most of the `wanted` keys. If it shows none, only the first
    row is read. In a `series`, an empty row between others is a moment, and is kept."""
    text, delimiters = source.text, "," if source.converted else _DELIMITERS
    header = _find_header(text, wanted, delimiters) if headed else _number_columns(text, delimiters)
    _check_size(text, header, most_rows)
    keys, units = (list(parts) for parts in zip(*map(split_title, header.titles), strict=True))
    if not set(keys) & set(wanted):
        if source.kind not in (TABLE, TEXT):
            raise no_table(source.kind)
        first = (row for line, row in _rows(text[: 2**18], header.delimiter) if line > header.line)
        return Grid(header, keys, units, [], list(itertools.islice(first, 1)))
    body = list(_body(text, header))
    if body and (given := _units_in(body[0][1], keys, wanted)):
        for k, unit in enumerate(given[: len(units)]):
            if unit and units[k] and unit != units[k] and keys[k] in wanted:
                raise InputError(
                    f"row {body[0][0]}: '{header.titles[k]}' gets a second unit, {unit}"
                )
            units[k] = unit or units[k]
        del body[0]
    if series and body:
        body = _with_gaps(source, header, body)
    lines, rows = [line for line, _ in body], [row for _, row in body]
    if rows:
        check_labels(lines, rows)
    at_most("the number of rows", len(rows), most_rows)
    return Grid(header, keys, units, lines, rows)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = _DATE_THEN_TIME.sub(r"\1T", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, plain = 1, text.isascii()
    try:
        for row in reader:
            cells = [(cell if plain else cell.translate(_FULL_WIDTH)).strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line}: {error}") from None


def _early_rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The first rows; or none if spaces are the delimiter, but do not part all rows alike."""
    rows: list[tuple[int, list[str]]] = []
    head = text if len(text) <= 2**18 else text[: 2**18].rpartition("\n")[0] or text[: 2**18]
    with contextlib.suppress(InputError):
        others = 0
        for line, row in itertools.islice(_rows(head, delimiter), _COMMENTS_WITHIN):
            rows.append((line, row))
            if (others := others + (row[0][:1] != "#")) == _HEADER_WITHIN:
                break
    if delimiter != " ":
        return rows
    rows = [(line, row[:-1] if not row[-1] else row) for line, row in rows if row[0][:1] != "#"]
    quantities = any(
        is_unit(b) and a[:1].isdigit() for _, r in rows for a, b in itertools.pairwise(r)
    )
    return rows if len({len(row) for _, row in rows}) == 1 and not quantities else []


def _find_header(text: str, wanted: Collection[str], delimiters: str) -> Header:
    """The early row, and the delimiter, that show the most known columns."""
    headers = [Header(mark, *row) for mark in delimiters for row in _early_rows(text, mark)]
    headers = [header for header in headers if header.titles != ["#"]]
    if not headers:
        raise InputError("the file holds no table")
    parted = any(len(header.titles) > 1 and header.delimiter != " " for header in headers)

    def merit(header: Header) -> tuple[int, int, bool, int]:
        known = {split_title(title)[0] for title in header.titles[:1000]} & set(wanted)
        return (
            len(known),
            -header.line,
            header.delimiter != " " or header.holds_values,
            len(header.titles),
        )

    return max((one for one in headers if not parted or one.delimiter != " "), key=merit)


def _number_columns(text: str, delimiters: str) -> Header:
    """The first delimiter that parts most of the early rows. Commas come late, since they may mark
    decimals."""
    for mark in (mark for mark in "\t;|, " if mark in delimiters):
        rows = [row for _, row in _early_rows(text, mark) if not _is_comment(row)]
        if 2 * sum(len(row) > 1 for row in rows) > len(rows):
            if mark == "," and any(re.fullmatch(r"\d+ +-?\d+", cell) for cell in rows[0]):
                raise InputError("both spaces and commas could part the columns; use semicolons")
            width = statistics.mode(map(len, rows))
            return Header(mark, 0, [str(k + 1) for k in range(width)])
    return Header("," if delimiters == "," else "\t", 0, ["1"])


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(row[1:]) and not _SHEET_ERROR.fullmatch(row[0])


def _check_size(text: str, header: Header, most_rows: int) -> None:
    """Count rows and cells in the text, which is far quicker than parsing it."""
    unquoted = re.sub(r'"[^"]*"', "x", text) if 0 < text.count('"') < 10**6 else text
    filled = re.compile(rf"[^\s{re.escape(header.delimiter)}#][^\n]*|#[^\n]*()").finditer(unquoted)
    above = sum(
        1
        for line in text.split("\n", header.line)[: header.line]
        if line.strip(header.delimiter + " \t")
    )
    lines = itertools.islice(filled, 2 * TABLE_ROWS)
    rows = sum(found[1] is None for found in lines) - above
    second = text.split("\n", header.line + 1)[header.line : header.line + 1]
    rows -= bool(second) and not re.search(r"\d", second[0])  # perhaps a row of units
    if rows > most_rows:
        raise InputError(f"the number of rows is past the limit of {most_rows:,}")
    at_most("the number of cells", rows * len(header.titles), DOCUMENT_VALUES)
    at_most("the number of delimiters", unquoted.count(header.delimiter), 2 * DOCUMENT_VALUES)


def _units_in(row: list[str], keys: list[str], wanted: Collection[str]) -> list[str] | None:
    """The units, if this row holds units where numbers are expected."""
    units = [cell.strip("()[] ") for cell in row]
    needed = [unit for unit, key in zip(units, keys, strict=False) if key in wanted]
    marks = [
        unit in _DASHES or bool(_COMPOUND_UNIT.fullmatch(unit)) or is_unit(unit) for unit in units
    ]
    all_marks = len(units) > 1 or units[0] not in _DASHES  # a lone dash is a missing value
    all_marks &= any(marks) and all(
        mark or unit.lower() in ("", *_NO_UNIT) for mark, unit in zip(marks, units, strict=True)
    )
    if (all_marks and set(map(str.lower, units)) != {"n/a"}) or (
        any(map(is_unit, needed)) and not any(re.search(r"\d", unit) for unit in needed)
    ):
        return ["" if unit.lower() in (*_NO_UNIT, *_DASHES) else unit for unit in units]
    return None


def _with_gaps(
    source: Source, header: Header, body: list[tuple[int, list[str]]]
) -> list[tuple[int, list[str]]]:
    """The rows with the empty ones among them. A blank line is an empty cell only in a table of one
    column, and if the file is not double-spaced."""
    lines, blank = source.text.split("\n"), [""] * len(header.titles)
    spaced = len(body) > 2 and (b[0] - a[0] > 1 for a, b in itertools.pairwise(body))
    blank_counts = len(blank) == 1 and (source.converted or not (spaced and all(spaced)))
    gaps = [
        (line, blank)
        for line in range(header.line + 1, body[-1][0])
        if not (text := lines[line - 1].strip()).strip(f'" {header.delimiter}')
        and (text or (blank_counts and (source.converted or line > body[0][0])))
    ]
    return sorted([*body, *gaps]) if gaps else body


def preamble_of(text: str) -> int:
    """How many of the first lines are unlike the table below them."""
    lines = [line.strip() for line in text[: 2**16].split("\n")[:-1][: 4 * _HEADER_WITHIN]]
    for mark in _DELIMITERS:
        widths = {
            k: len(line.split(mark.strip(" ") or None))
            for k, line in enumerate(lines)
            if line and line[0] != "#"
        }
        late = list(widths.values())[len(widths) // 2 :]
        if late and min(late) == max(late) > 1:
            return max((k + 1 for k, width in widths.items() if width != late[0]), default=0)
    return 0


def _body(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    width = max(k + 1 for k, title in enumerate(header.titles) if title)
    quoted = '"' in text
    for line, row in _rows(text, header.delimiter):
        if line <= header.line or (header.line and row == header.titles):
            continue
        if row[0].startswith("#") and (header.delimiter == " " or _is_comment(row)):
            continue
        if any(row[max(width, len(header.titles)) :]):
            raise InputError(
                f"row {line}: {len(row)} cells in a table of {width} columns; "
                "quote any cell that holds the delimiter, such as a decimal comma"
            )
        if quoted and any(
            "\n" in cell and header.delimiter in cell.rpartition("\n")[2] for cell in row
        ):
            raise InputError(f"row {line}: a quoted cell runs on into other rows; close its quote")
        yield line, row + [""] * (len(header.titles) - len(row))
