import pytest
from hypothesis import given
from hypothesis import strategies as st

from mec_gym import Field, InputError
from mec_gym.files.documents import read_document
from mec_gym.files.tables import read_table

COLUMNS = {"task_bits": Field("bit"), "weight": Field(low=-1e9)}


@given(
    values=st.lists(
        st.tuples(st.integers(1, 10**7), st.integers(-(10**7), 10**7)), min_size=1, max_size=5
    ),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250", "utf-32"]
    ),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(["", "Caf\u00e9 survey, 2026; draft"]),
    pad=st.sampled_from(["", " "]),
)
def test_a_table_reads_the_same_however_it_is_saved(
    tmp_path_factory, values, encoding, style, newline, case, title, pad
):
    delimiter, mark = style
    rows = [[case("weight"), "note", case("task bits") + " (kbit)"]]
    rows += [
        [f"{w / 100:.2f}".replace(".", mark), "caf\u00e9", f"{b / 100:.2f}".replace(".", mark)]
        for b, w in values
    ]
    lines = [
        title,
        "",
        *(delimiter.join(pad + cell + pad for cell in row) for row in rows),
        delimiter * 2,
        "",
    ]
    path = tmp_path_factory.mktemp("table") / "users.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    assert read_table(path, COLUMNS, COLUMNS).columns == {
        "weight": [w / 100 for _, w in values],
        "task_bits": [b / 100 * 1e3 for b, _ in values],
    }


@given(
    st.binary(max_size=60)
    | st.text('task_bits weight,;"\n\t019.e-[]{}:', max_size=60).map(str.encode),
    st.sampled_from(["csv", "json", "toml", "yaml"]),
)
def test_no_file_crashes_a_reader(tmp_path_factory, content, suffix):
    path = tmp_path_factory.mktemp("noise") / f"file.{suffix}"
    path.write_bytes(b"task_bits,weight\n" * (suffix == "csv") + content)
    try:
        result = read_table(path, COLUMNS).columns if suffix == "csv" else read_document(path)
    except InputError as error:
        result = {str(error).partition(": ")[0]: None}
        assert str(path) in result
    assert isinstance(result, dict)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('task_bits,weight\n"1,234.5",2\n"1,000",3', [1234.5, 1000]),
        ("task_bits;weight\n1.234,5;2\n1.000;3", [1234.5, 1000]),
        ("task_bits;weight\n1,234;0,5", [1.234]),
        ("task_bits,weight\n1.234,2", [1.234]),
        ("task_bits\uff08kB\uff09,weight\n\uff11\uff12,2", [96000]),
        ("sep=;\ntask_bits;weight\n1 234;2\n2 kB;2\n1,5E3;1", [1234, 16000, 1500]),
    ],
)
def test_grouping_and_decimal_marks(tmp_path, text, expected):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert read_table(tmp_path / "t.csv", COLUMNS, COLUMNS).columns["task_bits"] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "task_bits;weight\n1,234;2",
            r"t.csv: row 2, column 'task_bits': '1,234' could be 1.234 or 1234",
        ),
        ("task_bits,weight\n1,5,2", "row 2: 3 cells in a table of 2"),
        ("task_bits,weight\n\n5,", "row 3, column 'weight': the cell is empty"),
        ("task_bits,wieght\n5,2", "did you mean 'weight'"),
        ("task (kB),weight\n5,2", "did you mean 'task_bits'"),
        ("task_bits,Task Bits\n5,2", "two columns"),
        ("task_bits (ms),weight\n5,2", "marks a time"),
        ("task_bits,weight\n-5,2", "must be positive"),
        ('task_bits,weight,note\n5,2,"open\n6,3,x\n7,1,y', "close its quote"),
        ("name,task_bits\na,5\nb,6\nTotal,11", "row 4: this looks like a summary"),
        ("task_bits,weight\n", "no rows"),
        ("5,2\n6,3", "no header"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "t.csv", COLUMNS)
