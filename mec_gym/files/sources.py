"""Every kind of table as CSV text, so that one reader checks them all."""

import contextlib
import csv
import datetime
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.errors import InputError, brief, unknown
from mec_gym.files import kinds
from mec_gym.files.elements import parse_elements
from mec_gym.files.text import as_text, read_bytes
from mec_gym.schema.limits import DOCUMENT_VALUES, FILE_BYTES, PIECE_BYTES, TABLE_ROWS, at_most

_TAKEN = "CSV and other delimited text, xlsx, Parquet, GeoJSON and SUMO's floating-car XML"
_ANGLES = ("latitude", "longitude", "lat", "lon", "lng", "long")
_TOWN_DEG = 2.0
_SHEET_ROWS = 2**20  # as in Excel
_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[\s/>]")
_DAYS_AND_TIME = re.compile(r"(\d{1,6}):(\d\d):(\d\d):(\d\d(?:\.\d+)?)")
_ROW = re.compile(rb"""<(?:\w{1,20}:)?row\b(?:[^<>]{0,200}?\sr=["'](\d+))?""")


class Source(NamedTuple):
    text: str
    kind: str = kinds.TABLE
    converted: bool = False
    """Whether we wrote the text, so that commas part its cells."""
    remarks: tuple[str, ...] = ()
    start_s: float | None = None
    """Where its times count from, unless the user says."""


def no_table(kind: str) -> InputError:
    """Says what a file is, and what is read."""
    return InputError(
        f"this is {kind}, which cannot be read as a table. These can, also in gzip: {_TAKEN}"
    )


def is_frame(value: object) -> bool:
    """Whether it is a data frame, of pandas or Polars."""
    return hasattr(value, "columns") and (hasattr(value, "to_csv") or hasattr(value, "write_csv"))


def open_source(source: object, sheet: str | None = None) -> Source:
    """A file, known by its content, or a data frame."""
    raw = read_bytes(source, FILE_BYTES) if isinstance(source, Path) else b""
    kind = kinds.kind_in(raw)
    if kind == kinds.ZIP:
        return _workbook(raw, sheet)
    if sheet is not None:
        raise InputError("sheet: only a workbook has sheets")
    if not isinstance(source, Path):
        return _frame(source)
    if kind == kinds.PARQUET:
        return _parquet(raw)
    if kind in kinds.MAGIC.values() or kind.endswith("archive"):
        raise no_table(kind)
    text = as_text(raw)
    if kind == kinds.SUMO:
        return _floating_cars(text)
    return _features(text) if kind == kinds.GEOJSON else Source(text, kind)


def _cell(value: object) -> object:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return " ".join(value.split()) if isinstance(value, str) else value


def _written(rows: Iterable[Any], *remarks: str) -> Source:
    out, cells = io.StringIO(), 0
    writer = csv.writer(out, lineterminator="\n")
    for row in rows:
        at_most("the number of cells", cells := cells + max(1, len(row)), DOCUMENT_VALUES)
        for value in row if len(row) > 100 else ():  # a wide row may repeat one long text
            at_most("the length of a cell", len(value) if isinstance(value, str) else 0, 10**4)
        writer.writerow(map(_cell, row))
        at_most("the length of the table as text", out.tell(), FILE_BYTES)
    return Source(out.getvalue(), converted=True, remarks=remarks)


def _frame(frame: Any) -> Source:
    at_most("the number of rows", len(frame), TABLE_ROWS)
    at_most("the number of cells", len(frame) * len(frame.columns), DOCUMENT_VALUES)
    if hasattr(frame, "write_csv"):
        return Source(frame.write_csv(), converted=True)
    if any(frame.index.names) or frame.index.dtype.kind in "Mm":
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.apply(lambda own: own.map(_cell) if own.dtype.kind == "m" else own)
    return Source(frame.to_csv(index=False, lineterminator="\n"), converted=True)


def _check_sheet(content: bytes) -> None:
    """The limits that openpyxl would take many seconds to reach."""
    rows = list(itertools.islice(_ROW.finditer(content), _SHEET_ROWS + 1))
    last = max((int(row[1][:20]) for row in rows if row[1]), default=0)
    at_most("the number of a sheet's last row", max(last, len(rows)), _SHEET_ROWS)
    starts = [*(row.start() for row in rows), len(content)]
    at_most("the length of a row", int(np.diff(starts).max(initial=0)), PIECE_BYTES)


def _stored(cell: Any, typed: Any) -> object:
    """A cell's value; or its formula, if no spreadsheet has worked that out."""
    if cell.value is None and typed.data_type == "f" and cell.data_type != "str":
        return getattr(typed.value, "text", typed.value)
    return cell.value


def _workbook(raw: bytes, sheet: str | None) -> Source:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and drawings that it does not know
            if "xl/workbook.xml" not in archive.namelist():
                raise no_table("a zip archive that is no xlsx workbook")
            unpacked = sum(member.file_size for member in archive.infolist())
            at_most("the unpacked size in bytes", unpacked, FILE_BYTES)
            computes = False
            for member in archive.infolist():
                # Unlike `archive.read`, this stops at the stated size.
                content = archive.open(member).read(member.file_size).replace(b"\x00", b"")
                if b"<!ENTITY" in content:
                    raise InputError(f"{member.filename} defines XML entities, which are not read")
                if b"sheetData" in content:
                    _check_sheet(content)
                    computes |= _FORMULA.search(content) is not None
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            shown = [title for title, page in pages.items() if page.sheet_state == "visible"]
            if (title := shown[0] if sheet is None else sheet) not in pages:
                raise unknown("sheet", sheet, pages)
            pages[title].reset_dimensions()  # which a file may state wrongly
            others = ", ".join(name for name in pages if name != title)
            remarks = [f"read the sheet {title}; `sheet` picks one of {others}"] if others else []
            rows = pages[title].values
            if computes:
                typed = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[title]
                typed.reset_dimensions()
                rows = (
                    list(map(_stored, *pair))
                    for pair in zip(pages[title].rows, typed.rows, strict=True)
                )
            return _written(rows, *remarks if sheet is None else ())
    except InputError:
        raise
    except Exception as error:  # a damaged part can raise anything
        raise InputError(f"the workbook is damaged: {brief(str(error))}") from None


def _parquet(raw: bytes) -> Source:
    try:
        import pyarrow as arrow
        from pyarrow import compute, parquet
    except ImportError:
        raise InputError(
            "this is a Parquet table, which needs pyarrow: install mec-gym with its 'parquet' extra"
        ) from None
    try:
        about = parquet.read_metadata(arrow.BufferReader(raw))
        at_most("the number of rows", about.num_rows, TABLE_ROWS)
        at_most("the number of cells", about.num_rows * about.num_columns, DOCUMENT_VALUES)
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        at_most("the unpacked size in bytes", sum(g.total_byte_size for g in groups), FILE_BYTES)
        schema = about.schema.to_arrow_schema()
        flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
        # Texts stay a dictionary until their length is known, since all rows may share a long one.
        file = parquet.ParquetFile(arrow.BufferReader(raw), read_dictionary=flat)
        table, length = file.read(flat, use_threads=False), 0
        for chunk in (chunk for column in table.columns for chunk in column.chunks):
            if arrow.types.is_dictionary(chunk.type):
                lengths = compute.binary_length(chunk.dictionary.cast(arrow.binary()))
                length += compute.sum(lengths.take(chunk.indices)).as_py() or 0
        at_most("the length of the table as text", length, FILE_BYTES)
        columns = [
            (own.cast(arrow.string()) if arrow.types.is_timestamp(own.type) else own).to_pylist()
            for own in table.columns
        ]
    except (arrow.ArrowException, OSError, UnicodeError, OverflowError) as error:
        raise InputError(f"the Parquet table is damaged: {brief(str(error))}") from None
    nested = ", ".join(name for name in schema.names if name not in flat)
    remarks = [f"left out the nested columns {nested}"] if nested else []
    return _written([table.column_names, *zip(*columns, strict=True)], *remarks)


def _features(text: str) -> Source:
    """A row for each point, with its properties. GeoJSON puts the longitude first."""
    at_most("the number of values", text.count(","), DOCUMENT_VALUES)
    try:
        document = json.loads(text)
        features = [document] if document.get("type") == "Feature" else document["features"]
        system = json.dumps(document.get("crs") or "CRS84")
        shapes = [feature["geometry"] or {"type": "Point"} for feature in features]
        rows = [dict(feature.get("properties") or {}) for feature in features]
        others = [(k, shape["type"]) for k, shape in enumerate(shapes) if shape["type"] != "Point"]
        points = [list(shape.get("coordinates") or (None, None))[:2] for shape in shapes]
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"not valid GeoJSON: {brief(str(error))}") from None
    if not re.search(r"CRS84|\b4326\b", system):
        raise InputError(f"its crs is {brief(system)}; save it in WGS 84, as degrees")
    for k, shape in others:
        raise InputError(f"feature {k + 1} is a {brief(shape)}, and only points are read")
    names = list(dict.fromkeys(name for row in rows for name in row))
    at_most("the number of cells", len(rows) * len(names), DOCUMENT_VALUES)
    titles = [f"property {name}" if name.lower() in _ANGLES else name for name in names]
    body = (
        [*(*point, None)[:2], *map(row.get, names)] for point, row in zip(points, rows, strict=True)
    )
    return _written([["longitude", "latitude", *titles], *body])


def _floating_cars(text: str) -> Source:
    """A row for each vehicle or person in each time step."""

    steps = list(parse_elements(text).iter("timestep"))
    in_days = any(_DAYS_AND_TIME.fullmatch(step.get("time", "")) for step in steps)

    def seconds(time: str) -> str:
        parts = _DAYS_AND_TIME.fullmatch(time) or _DAYS_AND_TIME.fullmatch(f"0:{time}")
        if parts is None or not in_days:
            return time
        return f"{np.array(parts.groups(), np.float64) @ (86_400, 3600, 60, 1):.6f}"

    def fixes() -> Iterator[list[Any]]:
        for step in steps:
            time = seconds(step.get("time", ""))
            for one in (one for one in step if one.tag in ("vehicle", "person")):
                name = one.get("id") if one.tag == "vehicle" else f"person {one.get('id', '')}"
                yield [time, name, one.get("x"), one.get("y")]

    rows = list(fixes())
    # With its option `geo`, SUMO writes degrees into x and y.
    in_degrees = re.search(r"""fcd-output\.geo\s+value=["']true""", text[: 2**16]) is not None
    try:
        xy = np.array([row[2:] for row in rows], np.float64)
        spans = np.ptp(xy, axis=0)
        in_degrees |= bool((np.abs(xy) <= (180, 90)).all() and 0 < spans.max() < _TOWN_DEG)
    except ValueError:  # the reader names the row
        pass
    titles = ["time_s (s)", "user", *(("longitude", "latitude") if in_degrees else ("x_m", "y_m"))]
    source = _written([titles, *rows], *["x and y are degrees"] if in_degrees else ())
    with contextlib.suppress(ValueError, IndexError):
        if float(seconds(steps[0].get("time", ""))) > 0:  # SUMO's option `begin`
            return source._replace(start_s=min(float(row[0]) for row in rows))
    return source
