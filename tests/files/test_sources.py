"""Tables that are not plain CSV, and what guards their readers."""

import datetime
import gzip
import io
import json
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as arrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from support import FAULTS

from mec_gym import Field, InputError
from mec_gym.files.tables import Options, read_table
from mec_gym.geo.places import ANGLES, METRES

BITS = {"task_bits": Field("bit")}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)


def features(points, **more):
    shapes = [{"type": "Point", "coordinates": point} for point in points]
    listed = [{"type": "Feature", "properties": {"lat": 0}, "geometry": one} for one in shapes]
    return json.dumps({"type": "FeatureCollection", "features": listed} | more)


def cars(fixes, heading=""):
    steps = (
        f'<timestep time="{t}"><vehicle id="v" x="{x!r}" y="{y!r}"/></timestep>'
        for t, (x, y) in enumerate(fixes)
    )
    return f"{heading}<fcd-export>{''.join(steps)}</fcd-export>"


@pytest.mark.parametrize("name", ["sites.csv.gz", "sites.xlsx", "sites.parquet", "masts.geojson"])
def test_a_file_is_known_by_its_content_also_in_gzip(tmp_path, name):
    content = (FAULTS / name).read_bytes()
    for raw in (content, content if name.endswith("gz") else gzip.compress(content)):
        (tmp_path / "any").write_bytes(raw)
        assert read_table(tmp_path / "any", ANGLES, ANGLES).columns == {
            "latitude": [48.0001, 48.0041],
            "longitude": [11.0002, 11.0102],
        }


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=1, max_size=2))
def test_every_kind_gives_back_the_numbers_that_were_written(tmp_path_factory, points):
    path, frame = (
        tmp_path_factory.mktemp("kinds") / "t",
        pd.DataFrame(points, columns=["lon", "lat"]),
    )
    writers = {
        "GeoJSON": lambda: path.write_text(features(points)),
        "SUMO": lambda: path.write_text(cars(points, '<!-- <fcd-output.geo value="true"/> -->')),
        "Parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: workbook(path, first=[["lon", "lat"], *points]),
    }
    for kind, write in writers.items():
        write()
        found = read_table(path, ANGLES, ANGLES).columns
        read = np.column_stack([found["longitude"], found["latitude"]])
        np.testing.assert_allclose(read, points, rtol=1e-15, err_msg=kind)  # Excel has 16 digits
    assert read_table(frame, ANGLES).columns["longitude"] == [x for x, _ in points]


@given(
    st.lists(st.lists(st.floats(1e-3, 1e9), min_size=3, max_size=3), min_size=1, max_size=6),
    st.sampled_from([",", ";", "\t", "|", " ", "   "]),
    st.integers(1, 3),
)
def test_without_a_header_no_row_is_lost(tmp_path_factory, rows, delimiter, column):
    path = tmp_path_factory.getbasetemp() / "bare.txt"
    path.write_text("\n".join(delimiter.join(map(repr, row)) for row in rows))
    found = read_table(
        path, BITS, mapping={"task_bits": str(column)}, series=True, options=Options(False)
    )
    assert found.columns["task_bits"] == [row[column - 1] for row in rows]


@pytest.mark.parametrize(
    ("text", "column", "bits"),
    [
        ("420 kB\n1 kB\n", "1", [3.36e6, 8e3]),
        ("1,5;7\n2,5;8\n", "1", [1.5, 2.5]),
        ("2024-05-01 08:00:00 5\n2024-05-01 08:00:01 6\n", "2", [5, 6]),
        ("# a remark\n2,3\n1,2\n", "1 * 2 * 10.0", [60, 20]),
    ],
)
def test_columns_without_a_header(tmp_path, text, column, bits):
    (tmp_path / "t").write_text(text)
    found = read_table(tmp_path / "t", BITS, mapping={"task_bits": column}, options=Options(False))
    assert found.columns["task_bits"] == bits


def test_a_number_past_the_last_column_is_no_constant(tmp_path):
    (tmp_path / "t").write_text("2,3\n")
    with pytest.raises(InputError, match="there is no column 8"):
        read_table(tmp_path / "t", BITS, mapping={"task_bits": "1 * 8"}, options=Options(False))


def test_a_workbook_says_which_sheet_it_read_and_keeps_its_rows_numbers_and_dates(tmp_path):
    moments = [datetime.datetime(2024, 5, 1, 8, 0, s) for s in (3, 1)]
    workbook(
        tmp_path / "t.xlsx",
        sizes=[["Sizes"], [], ["task_bits"], [5], ["many"]],
        log=[["at"], *zip(moments)],
    )
    with pytest.raises(InputError, match="row 5, column 'task_bits'"):
        read_table(tmp_path / "t.xlsx", BITS)
    said = read_table(tmp_path / "t.xlsx", BITS, options=Options(skip_invalid=True)).remarks
    assert said == ["read the sheet sizes; `sheet` picks one of log"]
    at = {"at": Field("s", low=0)}
    assert read_table(tmp_path / "t.xlsx", at, times=at, options=Options(sheet="log")).columns == {
        "at": [2, 0]
    }


def test_a_data_frame_gives_its_index_and_its_durations(tmp_path):
    at, index = (
        {"at": Field("s", low=0)},
        pd.date_range("2024-05-01", periods=2, freq="90s", name="at"),
    )
    frames = pd.DataFrame({"n": [1, 2]}, index), pd.DataFrame({"at": index - index[0]})
    for frame in frames:
        frame.to_parquet(tmp_path / "t")
        for source in (frame, tmp_path / "t"):
            assert read_table(source, at, times=at).columns == {"at": [0, 90]}


def test_sumo_in_degrees_is_not_read_as_metres(tmp_path):
    (tmp_path / "t").write_text(cars([(11.0, 48.0), (11.001, 48.0)]))
    assert set(read_table(tmp_path / "t", ANGLES | METRES).columns) == set(ANGLES)


def test_parquet_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="its 'parquet' extra"):
        read_table(FAULTS / "sites.parquet", ANGLES)


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def repeated_text():
    out, rows = io.BytesIO(), arrow.array(np.zeros(10**5, np.int32))
    column = arrow.DictionaryArray.from_arrays(rows, ["x" * 10**5])
    parquet.write_table(arrow.table({"lat": column}), out, store_schema=False)
    return out.getvalue()


BOOK, ENTITY = "xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b SYSTEM "t">]>'
REFUSED = {
    "unpacked size is past": lambda: gzip.compress(bytes(2**26 + 1), 1),
    "unpacked size in bytes": lambda: zipped(**{BOOK: bytes(2**26 + 1)}),
    "length of the table": repeated_text,
    "last row is 9,999,999": lambda: zipped(**{BOOK: '<sheetData><row r="9999999"/>'}),
    "length of a row": lambda: zipped(**{BOOK: "<sheetData><row>" + "<c/>" * 2**20}),
    "length of an element": lambda: b"<fcd-export " + b'a="1" ' * 2**20,
    "defines XML entities": lambda: zipped(**{BOOK: ENTITY.encode("utf-16")}),
    "has a DOCTYPE": lambda: cars([(0, 0)], ENTITY).encode(),
    "gzip archive is damaged": lambda: (FAULTS / "sites.csv.gz").read_bytes()[:-9],
    "workbook is damaged": lambda: (FAULTS / "sites.xlsx").read_bytes()[:-99],
    "Parquet table is damaged": lambda: (FAULTS / "sites.parquet").read_bytes()[:-9],
    "not valid GeoJSON": lambda: features([[1, 2]]).encode()[:-3],
    "save it in WGS 84": lambda: features([[1, 2]], crs={"name": "EPSG:3857"}).encode(),
    "feature 1 is a 'Polygon'": lambda: features([[1, 2]]).replace("Point", "Polygon").encode(),
    "no xlsx workbook, which cannot be read as a table. These can": lambda: zipped(a="1"),
    "a Pegasus DAX workflow, which cannot": (FAULTS / "pipeline.dax.xml").read_bytes,
    "a PDF document, which cannot": lambda: b"%PDF-1.7",
    "line 2 holds a NUL byte": (FAULTS / "nul-in-name.csv").read_bytes,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, cause):
    (tmp_path / "t").write_bytes(REFUSED[cause]())
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "t", ANGLES, ANGLES)


def test_a_table_on_a_later_sheet_is_pointed_to(tmp_path):
    workbook(tmp_path / "a.xlsx", about=[["Exported today"]], masts=[["X (KM)", "Y (M)"], [1, 2]])
    with pytest.raises(InputError, match="`sheet` picks one of masts"):
        read_table(tmp_path / "a.xlsx", METRES, METRES)
    read = read_table(tmp_path / "a.xlsx", METRES, METRES, options=Options(sheet="masts"))
    assert read.columns == {"x_m": [1000], "y_m": [2]}
