"""The one reader of CSV tables, as people and spreadsheets save them."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from mec_gym.errors import InputError, brief, nearest, within
from mec_gym.files.numerals import decimal_marks, read_cell
from mec_gym.files.text import read_text
from mec_gym.schema.fields import Field
from mec_gym.schema.limits import FILE_BYTES, TABLE_ROWS

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TITLE = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)


class _Header(NamedTuple):
    delimiter: str
    line: int
    titles: list[str]
    names: list[str | None]  # the known column that each title means


def read_table(path: Path, columns: Mapping[str, Field], need_all: bool) -> dict[str, list[float]]:
    """The known columns of a CSV file, in SI units. Other columns are ignored."""
    with within(path):
        text = read_text(path, FILE_BYTES)
        header = _find_header(text, columns)
        _check_header(header, columns, need_all)
        places = {name: k for k, name in enumerate(header.names) if name is not None}
        rows = list(_body(text, header))
        marks = decimal_marks(
            (row[k] for _, row in rows for k in places.values()), header.delimiter
        )
        table: dict[str, list[float]] = {name: [] for name in places}
        units = {name: _split_title(header.titles[k])[1] for name, k in places.items()}
        for line, row in rows:
            for name, k in places.items():
                try:
                    table[name].append(read_cell(row[k], units[name], columns[name], marks))
                except InputError as error:
                    raise InputError(f"row {line}, column '{header.titles[k]}': {error}") from None
        if not rows:
            raise InputError("the table has a header but no rows")
        return table


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                yield line, [cell.translate(_FULL_WIDTH).strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line}: {error}") from None


def _split_title(title: str) -> tuple[str, str]:
    """The letters and digits of a column's name, and the unit in brackets after it."""
    match = _TITLE.fullmatch(title[:200])
    assert match is not None
    name = re.sub(r"[\W_]+", "", match[1].lower())
    return _ALIASES.get(name, name), (match[2] or "").strip()


def _find_header(text: str, columns: Mapping[str, Field]) -> _Header:
    """The early row, and the delimiter, that show the most known columns."""
    known = {_split_title(name)[0]: name for name in columns}
    headers = []
    for delimiter in _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text[: 2**18], delimiter), _HEADER_WITHIN):
                names = [known.get(_split_title(title)[0]) for title in row]
                headers.append(_Header(delimiter, line, row, names))
        except InputError:
            continue
    if not headers:
        raise InputError("the file holds no table")
    return max(headers, key=lambda h: (len(set(h.names) - {None}), -h.line, len(h.titles)))


def _check_header(header: _Header, columns: Mapping[str, Field], need_all: bool) -> None:
    missing = {_split_title(name)[0]: name for name in columns if name not in header.names}
    for title, name in zip(header.titles, header.names, strict=True):
        place = f"row {header.line}, column {brief(title)}"
        if name is not None and header.names.count(name) > 1:
            raise InputError(f"{place}: two columns give {name}; keep one")
        # A misspelt column must not pass for an extra one, or its values would be drawn instead.
        if name is None and (letters := _split_title(title)[0]):
            unitless = {re.sub(r"[^a-z]", "", n.rpartition("_")[0]): k for k, n in missing.items()}
            alike = (known for known in missing if known[0] == letters[0])  # not height for weight
            if guess := nearest(letters, alike, 0.8) or unitless.get(letters):
                raise InputError(
                    f"{place}: not a known column; did you mean '{missing[guess]}'? "
                    "If not, give it a less similar name"
                )
    if len(missing) == len(columns):
        raise InputError(f"no header row names any of the columns {', '.join(columns)}")
    if need_all and missing:
        raise InputError(
            f"row {header.line}: the column '{next(iter(missing.values()))}' is missing"
        )


def _body(text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    width = max(k + 1 for k, title in enumerate(header.titles) if title)
    rows = (entry for entry in _rows(text, header.delimiter) if entry[0] > header.line)
    for count, (line, row) in enumerate(rows):
        if count == TABLE_ROWS:
            raise InputError(f"the number of rows is past the limit of {TABLE_ROWS:,}")
        if row == header.titles or (row[0].startswith("#") and not any(row[1:])):
            continue
        if _SUMMARY.fullmatch(next(filter(None, row))):
            raise InputError(
                f"row {line}: this looks like a summary of the rows; delete or rename it"
            )
        if any(row[max(width, len(header.titles)) :]):
            raise InputError(
                f"row {line}: {len(row)} cells under {width} column names; "
                "quote any cell that holds the delimiter, such as a decimal comma"
            )
        if any(cell.count("\n") and header.delimiter in cell.rpartition("\n")[2] for cell in row):
            raise InputError(f"row {line}: a quoted cell runs on into other rows; close its quote")
        yield line, row + [""] * (width - len(row))
