"""The cells of a CSV file, as people and spreadsheets save it: its header, its units, its rows."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from mec_gym.errors import InputError
from mec_gym.files.summaries import check_labels
from mec_gym.files.text import read_text
from mec_gym.schema.limits import DOCUMENT_VALUES, FILE_BYTES, TABLE_ROWS, at_most
from mec_gym.schema.units import is_unit

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}
_NO_UNIT = ("-", "#", "unit", "units", "n/a", "none", "id", "index", "count", "ratio", "text")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TITLE = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)


class Header(NamedTuple):
    delimiter: str
    line: int
    titles: list[str]


class Grid(NamedTuple):
    """Text by row and column. `keys` and `units` are those of the titles."""

    header: Header
    keys: list[str]
    units: list[str]
    lines: list[int]
    rows: list[list[str]]

    def cells(self, column: int) -> list[str]:
        """One column."""
        return [row[column] for row in self.rows]


def split_title(title: str) -> tuple[str, str]:
    """The letters and digits of a column's name, and the unit in brackets after it."""
    match = _TITLE.fullmatch(title[:200])
    assert match is not None
    name = re.sub(r"[\W_]+", "", match[1].lower())
    return _ALIASES.get(name, name), (match[2] or "").strip()


def read_grid(path: Path, wanted: Collection[str], most_rows: int = TABLE_ROWS) -> Grid:
    """The table whose header shows the most of the `wanted` keys."""
    text = read_text(path, FILE_BYTES)
    header = _find_header(text, wanted)
    _check_size(text, header, most_rows)
    keys, units = (list(parts) for parts in zip(*map(split_title, header.titles), strict=True))
    body = list(_body(text, header)) if set(keys) & set(wanted) else []
    if body and (given := _units_in(body[0][1], keys, wanted)):
        for k, unit in enumerate(given[: len(units)]):
            if unit and units[k] and unit != units[k] and keys[k] in wanted:
                raise InputError(
                    f"row {body[0][0]}: '{header.titles[k]}' gets a second unit, {unit}"
                )
            units[k] = unit or units[k]
        del body[0]
    lines, rows = [line for line, _ in body], [row for _, row in body]
    if rows:
        check_labels(lines, rows)
    at_most("the number of rows", len(rows), most_rows)
    return Grid(header, keys, units, lines, rows)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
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


def _find_header(text: str, wanted: Collection[str]) -> Header:
    """The early row, and the delimiter, that show the most known columns."""
    headers = []
    for delimiter in _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text[: 2**18], delimiter), _HEADER_WITHIN):
                headers.append(Header(delimiter, line, row))
        except InputError:
            continue
    if not headers:
        raise InputError("the file holds no table")

    def merit(header: Header) -> tuple[int, int, int]:
        known = {split_title(title)[0] for title in header.titles[:1000]} & set(wanted)
        return len(known), -header.line, len(header.titles)

    return max(headers, key=merit)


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
    if any(map(is_unit, needed)) and not any(re.search(r"\d", unit) for unit in needed):
        return ["" if unit.lower() in _NO_UNIT else unit for unit in units]
    return None


def _body(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    width = max(k + 1 for k, title in enumerate(header.titles) if title)
    quoted = '"' in text
    for line, row in _rows(text, header.delimiter):
        if line <= header.line or row == header.titles:
            continue
        if row[0].startswith("#") and not any(row[1:]):
            continue
        if any(row[max(width, len(header.titles)) :]):
            raise InputError(
                f"row {line}: {len(row)} cells under {width} column names; "
                "quote any cell that holds the delimiter, such as a decimal comma"
            )
        if quoted and any(
            "\n" in cell and header.delimiter in cell.rpartition("\n")[2] for cell in row
        ):
            raise InputError(f"row {line}: a quoted cell runs on into other rows; close its quote")
        yield line, row + [""] * (len(header.titles) - len(row))
