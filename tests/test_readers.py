"""Units, tables and scenario files, as people write and save them."""

import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, PROBLEMS, ROOT, run_python

import mec_gym
from mec_gym import Field, InputError
from mec_gym.files.documents import read_document
from mec_gym.files.tables import read_table
from mec_gym.schema.units import to_si, with_prefix

DATA = ROOT / "examples" / "data"
MULTICELL = mec_gym.get_problem("multicell")
COLUMNS = {"task_bits": Field("bit"), "weight": Field(low=-1e9)}


def same(first, second):
    return all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(first.data, second.data, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("23 dBm", "W", 0.19952623),
        ("-144dBW", "W", 3.98107e-15),
        ("\u2212174 dBm/Hz", "W/Hz", 3.98107e-21),
        ("20 mhz", "Hz", 2e7),
        ("420 kB", "bit", 3.36e6),
        ("420 kbit", "bit", 4.2e5),
        ("1 KiB", "bit", 8192),
        ("35 ms", "s", 0.035),
        ("5 \u00b5s", "s", 5e-6),
        ("10 Mbps", "bit/s", 1e7),
        ("10 MBps", "bit/s", 8e7),
        ("-30 dB", "gain", 1e-3),
        ("8 dB", "dB", 8),
        ("36 km/h", "m/s", 10),
        ("20%", "", 0.2),
    ],
)
def test_units(text, kind, value):
    assert to_si(text, kind) == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("-174 dBm/Hz", "W", "noise density"),
        ("-100 dBm", "W/Hz", "a power"),
        ("20 MHz", "s", "a frequency"),
        ("3 dB", "W", "level in dB"),
        ("420 kb", "bit", "bits or bytes"),
        ("1 MW", "W", "unknown unit"),
        ("1,5 GHz", "Hz", "decimal point"),
        ("nan", "", "not a number"),
    ],
)
def test_wrong_or_ambiguous_units_are_refused(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        to_si(text, kind)


@given(
    st.floats(1e-6, 1e6),
    st.sampled_from([("GHz", "Hz", 1e9), ("kB", "bit", 8e3), ("mW", "W", 1e-3)]),
    st.sampled_from(["", " ", "\xa0"]),
)
def test_any_number_with_a_unit(number, unit, space):
    assert to_si(f" {number!r}{space}{unit[0]} ", unit[1]) == number * unit[2]


@given(st.text(max_size=20) | st.from_regex(r"[-+0-9.e]{1,12} ?(dBm|W|mW|kb)", fullmatch=True))
def test_any_text_gives_a_value_in_range_or_an_input_error(text):
    try:
        value = Field("W").read(text)
    except InputError:
        return
    assert 0 < value <= 1e30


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
    assert read_table(path, COLUMNS, True) == {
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
        result = read_table(path, COLUMNS, False) if suffix == "csv" else read_document(path)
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
    assert read_table(tmp_path / "t.csv", COLUMNS, True)["task_bits"] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "task_bits;weight\n1,234;2",
            r"t.csv: row 2, column 'task_bits': '1,234' could be 1.234 or 1234",
        ),
        ("task_bits,weight\n1,5,2", "row 2: 3 cells under 2"),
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
        read_table(tmp_path / "t.csv", COLUMNS, False)


def test_a_table_of_users_replaces_the_drawn_ones():
    instances = MULTICELL.generate(2, user_table=DATA / "users.csv")
    assert instances.input_bits[1].tolist() == [6_724_000, 3_360_000, 282_000, 12_000_000]
    assert instances.max_power_w[0, 2] == pytest.approx(0.01)
    with pytest.raises(InputError, match="4 entries, but users sets users to 5"):
        MULTICELL.generate(1, user_table=DATA / "users.csv", users=5)


@pytest.mark.parametrize("name", ["multicell", "online"])
def test_sites_saved_by_a_european_spreadsheet(tmp_path, name):
    problem, clean = mec_gym.get_problem(name), (DATA / "sites.csv").read_text()
    saved = "Our sites\n\n" + clean.replace(",", ";").replace(".", ",").upper()
    (tmp_path / "sites.csv").write_text(saved, encoding="utf-16", newline="\r\n")
    first, second = (
        problem.generate(2, sites=f / "sites.csv", user_positions=DATA / "user_positions.csv")
        for f in (DATA, tmp_path)
    )
    assert same(first, second)
    assert (first.sizes["users"], first.sizes["servers"]) == (12, 5)
    assert np.hypot(*(first.server_xy_m[0, 0] - first.server_xy_m[0, 4])) == pytest.approx(
        669.2, abs=0.1
    )


def test_places_far_from_the_sites_are_refused():
    with pytest.raises(InputError, match=r"user_positions: place 1 .* check its signs"):
        MULTICELL.generate(
            1, sites=DATA / "sites.csv", user_positions={"latitude": [-48], "longitude": [11]}
        )


def test_a_trace_of_arrivals_is_played_as_given():
    online = mec_gym.get_problem("online")
    decision = online.solve(online.generate(1, arrivals=DATA / "arrivals.csv")).decision
    assert decision["arrival_s"][0].tolist() == pytest.approx([0, 0.3, 0.3, 1.75, 2.4])
    assert decision["user"][0].tolist() == [0, 3, 1, 0, 2]
    with pytest.raises(InputError, match="user 3 does not exist"):
        online.generate(1, arrivals=DATA / "arrivals.csv", users=3)
    with pytest.raises(InputError, match="past the horizon"):
        online.generate(
            1, arrivals={"arrival_s": [99], "user": [0], "input_bits": [1], "cycles": [1]}
        )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "s.toml",
            'base = "hard"\nUsers = 10\nnoise_w = "-90 dBm"\nkappa = 1e-27\nserver_hz = '
            '[1e10, "20 GHz"]',
        ),
        (
            "s.YAML",
            "base: Hard\nusers: 010\nNoise W: -90 dBm\nkappa: 1e-27\nserver_hz: [1e10, 20 "
            "GHz]\nsites:",
        ),
        (
            "s.json",
            '{"base": "hard", "users": 10.0, "noise-w": "-90 dBm", "kappa": 1e-27, '
            '"server_hz": [1e10, 2e10]}',
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenario_files(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    expected = MULTICELL.generate(
        2, "hard", users=10, servers=2, noise_w="-90 dBm", kappa=1e-27, server_hz=[1e10, 2e10]
    )
    assert same(MULTICELL.generate(2, tmp_path / name), expected)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "s.toml",
            "bandwith_hz = 1",
            "s.toml: unknown multicell parameter 'bandwith_hz'; did you mean 'bandwidth_hz'",
        ),
        ("s.toml", 'noise_w = "-174 dBm/Hz"', "noise_w: .* noise density"),
        ("s.toml", "users = true", "users: True is not a number"),
        ("s.toml", "format = 2", "newer mec-gym"),
        ("s.toml", 'problem = "makespan"', "the file is for 'makespan'"),
        ("s.toml", 'weight = "uniform(2, 1)"', "high end below"),
        ("s.yaml", "users: 3\nusers: 4", "given twice"),
        ("s.yaml", "users: [", "not valid YAML"),
        ("s.json", '{"users": 3, "Users": 4}', "given twice"),
        ("s.json", "[]", "must hold names"),
        ("s.toml", "", "must hold names"),
    ],
)
def test_bad_scenario_files(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        MULTICELL.generate(1, tmp_path / name)


@pytest.mark.parametrize("name", PROBLEMS)
def test_instances_survive_their_files_to_the_last_bit(tmp_path, name):
    problem = mec_gym.get_problem(name)
    for scenario in problem.presets:
        instance = problem.generate(1, scenario)
        mec_gym.save_instance(instance, tmp_path / "i.json")
        assert same(mec_gym.load_instance(tmp_path / "i.json"), instance)


@pytest.mark.parametrize("key", ["a." * 30 + "b", "'#,='." * 30 + "b", '"\\"," . ' * 30 + "b"])
@pytest.mark.parametrize("form", ["KEY = 1", "[KEY]", "x = {y = '''#'''', KEY = 1}"])
def test_a_long_dotted_key_never_reaches_the_toml_parser(tmp_path, monkeypatch, key, form):
    dots = "." * 30
    (tmp_path / "fine.toml").write_text(f'# {dots}\na = "{dots}"\nb = [{"0.5, " * 30}]')
    assert read_document(tmp_path / "fine.toml") == {"a": dots, "b": [0.5] * 30}
    monkeypatch.setattr("tomllib.loads", lambda _: pytest.fail("it takes quadratic time"))
    (tmp_path / "deep.toml").write_text(form.replace("KEY", key))
    with pytest.raises(InputError, match="nesting"):
        read_document(tmp_path / "deep.toml")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set with RLIMIT_DATA")
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    case = json.loads((CASES / "multicell-1.json").read_text())
    aliases = "a0: &a0 [x, x]\n" + "".join(
        f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]\n" for k in range(1, 12)
    )
    files = {
        "bands.json": (json.dumps(case | {"subbands": 10**12}), "subbands"),
        "gain.json": (
            json.dumps(
                {k: v[0] if isinstance(v, list) else v for k, v in case.items()}
                | {"gain": 1, "cycles": [1] * 10**5, "server_hz": [1] * 2000}
            ),
            "size of gain",
        ),
        "deep.yaml": ("a: " + "[" * 400_000, "nesting"),
        "deep.json": ("[" * 10**6, "nesting"),
        "deep.toml": ("a." * 200_000 + "b = 1", "nesting"),
        "inline.toml": ("x = {y = 1, " + "a." * 200_000 + "b = 1}", "nesting"),
        "quoted.toml": ('"=,#".' * 150_000 + "b = 1", "nesting"),
        "aliases.yaml": (aliases, "aliases"),
        "loop.yaml": ("a: &a [*a]", "recursive"),
        "huge.json": ("", "file size"),
    }
    for name, (text, _) in files.items():
        (tmp_path / name).write_text(text)
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import mec_gym
for path in sys.argv[1:]:
    try:
        print("loaded", mec_gym.load_instance(path))
    except mec_gym.InputError as error:
        print(str(error).removeprefix(path))
"""
    lines = run_python(code, *(tmp_path / name for name in files)).splitlines()
    for line, (_, cause) in zip(lines, files.values(), strict=True):
        assert cause in line
    for options in ({"subbands": 10**12}, {"users": 10**9}, {"users": 10**5, "servers": 2000}):
        with pytest.raises(InputError, match="limit"):
            MULTICELL.generate(1, **options)
    with pytest.raises(InputError, match="limit"):
        MULTICELL.generate(10**8)


@pytest.mark.parametrize(
    ("value", "unit", "shown"),
    [
        (7.5e-7, "s", "750 ns"),
        (1e-3, "J", "1 mJ"),
        (4.26e7, "bit/s", "42.6 Mbit/s"),
        (2e3, "s", "2000 s"),
        (1e-6, "s", "1 us"),
        (0.99996, "J", "1 J"),
        (0.9999, "J", "999.9 mJ"),
    ],
)
def test_values_are_shown_with_a_prefix(value, unit, shown):
    assert with_prefix(value, unit) == shown
