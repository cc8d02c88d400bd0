"""A row keeps its user and its moment, and ordinary files are read."""

import json
import shutil
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import mec_gym
from mec_gym import InputError, InputWarning
from mec_gym.declared.model import streams_of

FAULTS = ROOT / "tests" / "faults"
PAIR = FAULTS / "user-table-order"
ONLINE = mec_gym.get_problem("online")
pytestmark = pytest.mark.filterwarnings("ignore::mec_gym.InputWarning")


def saved(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def trace(file, column="GHI", field="harvest_j", problem="harvesting", **options):
    noise = {field: {"file": file, "column": column, **options}}
    return mec_gym.get_problem(problem).scenario(noise=noise, horizon=1)["noise"][field].tolist()


def hertz_by_x(data):
    return dict(zip(data.route_xy_m[0, :, 0, 0].tolist(), data.local_hz[0].tolist(), strict=True))


def test_tables_of_users_are_joined_by_name(tmp_path):
    by_frame = pd.read_csv(PAIR / "users.csv")
    for users in (PAIR / "users.csv", by_frame[::-1], by_frame.to_dict("list")):
        data = ONLINE.generate(1, user_table=users, routes=PAIR / "routes.csv").data
        assert hertz_by_x(data) == {300: 3e9, 0: 1e9, -300: 2e9}
    arrivals = saved(tmp_path, "arrival_s,user\n0.1,van\n0.2,bus\n")
    scenario = ONLINE.scenario(user_table=PAIR / "users.csv", arrivals=arrivals)
    assert scenario["arrivals"]["user"].tolist() == [2, 0]
    places = saved(tmp_path, "name,x_m,y_m\nvan,30,0\nbus,10,0\ntram,20,0\n")
    scenario = mec_gym.get_problem("multicell").scenario(
        user_table=PAIR / "users.csv", user_positions=places
    )
    assert scenario["user_positions"]["x_m"].tolist() == [10, 20, 30]


def test_numbers_are_names_too_and_a_table_without_names_draws_a_warning(tmp_path):
    users = saved(tmp_path, "id,local_hz\n9,1e9\n7.0,2e9\n", "users.csv")
    routes = saved(tmp_path, "id,time_s,x_m,y_m\n007,0,-9,0\n9,0,9,0\n007,5,-9,9\n9,5,9,9\n")
    assert hertz_by_x(ONLINE.generate(1, user_table=users, routes=routes).data) == {
        -9: 2e9,
        9: 1e9,
    }
    with pytest.warns(InputWarning, match="names no users.*van, bus, tram"):
        ONLINE.scenario(user_table={"local_hz": [1e9, 2e9, 3e9]}, routes=PAIR / "routes.csv")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("bus,1e9\ntram,2e9\n", "routes: the user 'van' has no row in user_table"),
        ("bus,1e9\ntram,2e9\nVan,3e9\n", "has no row in user_table; is it 'Van'"),
        ("bus,1e9\ntram,2e9\nvan,3e9\ncab,4e9\n", "the user 'cab' has no row in routes"),
        ("bus,1e9\ntram,2e9\nvan,3e9\nvan,4e9\n", "'van' is given twice"),
    ],
)
def test_a_name_that_one_table_lacks_is_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        ONLINE.scenario(
            user_table=saved(tmp_path, "user,local_hz\n" + rows), routes=PAIR / "routes.csv"
        )


def test_spellings_of_a_name_are_one_user_or_draw_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="'camera' and 'Camera' count as two users"):
        ONLINE.scenario(arrivals=FAULTS / "name-spellings.csv")
    forms = saved(tmp_path, "arrival_s,user\n1,caf\u00e9\n2,bus\n3,cafe\u0301\n")
    assert ONLINE.scenario(arrivals=forms)["arrivals"]["user"].tolist() == [0, 1, 0]


@pytest.mark.parametrize("mapping", [{}, {"time_s": "Time"}, {"time_s": "Date"}])
def test_a_date_and_a_time_in_two_columns_are_one_moment(mapping):
    routes = ONLINE.scenario(routes={"file": FAULTS / "date-and-time-columns.csv", **mapping})
    assert routes["routes"]["time_s"].tolist() == [0, 120, 86_460, 86_580]


def test_a_gap_in_a_trace_is_refused(tmp_path):
    values = [10, 20, np.nan, 40, 50]
    sources = [FAULTS / "trace-gap-dropped.csv", pd.DataFrame({"GHI": values})]
    sources += [
        pd.DataFrame({"GHI": values, "wind": values}),
        saved(tmp_path, "GHI\n1\n2\n\n4\n5\n"),
    ]
    for source in sources:
        with pytest.raises(InputError, match="row 4, column 'GHI': the cell is empty"):
            trace(source)
    with pytest.raises(InputError, match="'#DIV/0!' is not a number"):
        trace(saved(tmp_path, "GHI\n1\n#DIV/0!\n4\n5\n"))
    assert trace(saved(tmp_path, "GHI\n\n1\n\n2\n\n4\n\n5\n\n")) == [1, 2, 4, 5]


def test_traces_drop_the_same_rows_and_share_their_moments(tmp_path):
    def both(sun, gain):
        noise = {"harvest_j": sun, "gain": gain}
        found = mec_gym.get_problem("harvesting").scenario(noise=noise, horizon=1)["noise"]
        return found["harvest_j"].tolist(), found["gain"].tolist()

    own = {"file": FAULTS / "traces-out-of-step.csv", "skip_invalid": True}
    assert both(own | {"column": "sun"}, own | {"column": "gain"}) == ([1, *range(3, 11), 12],) * 2
    files = [
        saved(tmp_path, "time,v\n" + "".join(f"2025-04-02 {h}:00,{h}\n" for h in hours), f"{k}.csv")
        for k, hours in enumerate((range(1, 9), range(4, 12)))
    ]
    with pytest.warns(InputWarning, match="5 moments they share"):
        assert both(*({"file": f, "column": "v"} for f in files)) == ([4, 5, 6, 7, 8],) * 2


def test_a_trace_plays_in_the_order_of_time_and_a_jump_draws_a_warning(tmp_path):
    assert trace(FAULTS / "trace-time-order.csv") == list(range(60, 141, 10))
    assert trace(saved(tmp_path, "time_s,GHI\n2,20\n0,0\n3,30\n1,10\n")) == [0, 10, 20, 30]
    named = "time;GHI\n2 May 2025;3\n01-May-2025;2\nApril 30, 2025;1\n"
    assert trace(saved(tmp_path, named)) == [1, 2, 3]
    rows = "".join(f"2025-04-{day:02},12:00,{day}\n" for day in (1, 2, 3, 4, 21, 22))
    with pytest.warns(InputWarning, match="jumps by 17 steps before row 6"):
        trace(saved(tmp_path, "date,time,GHI\n" + rows))
    years = np.random.default_rng(0).integers(1990, 2010, 12)
    rows = "".join(f"{y}-{m:02}-{d} 12:00,{m}\n" for m, y in enumerate(years, 1) for d in (10, 20))
    assert trace(saved(tmp_path, "time,GHI\n" + rows)) == np.arange(1, 13).repeat(2).tolist()


def test_no_period_of_a_trace_falls_to_one_stream():
    streams = streams_of(20_000)
    for period in range(2, 100):
        for phase in range(period):  # a quarter are tests, within five standard errors
            tests = streams[phase::period] == "test"
            assert abs(tests.mean() - 0.25) < 5 * np.sqrt(0.25 * 0.75 / len(tests))
    assert all(set(streams_of(n)) == {"train", "test", "validation"} for n in range(3, 40))
    problem = mec_gym.get_problem("harvesting")
    noise = {"harvest_j": {"file": FAULTS / "trace-windows-daily.csv", "column": "GHI * 0.1 uJ"}}
    with warnings.catch_warnings(action="error"):
        days = problem.scenario(noise=noise, horizon=6)["noise"]["harvest_j"].reshape(16, 6)
    assert days[streams_of(16) == "train"].mean() == pytest.approx(
        days[streams_of(16) == "test"].mean()
    )
    with pytest.warns(InputWarning, match="for training have a mean of 0, and those for tests 1"):
        problem.scenario(noise={"harvest_j": [0, 1, 0, 0]}, horizon=1)


def test_formulas_without_stored_values_are_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["GHI"], [1], [2], [4], ["=A4*2"], ["=A5*2"]):
        book.active.append(row)
    book.save(tmp_path / "sun.xlsx")
    with pytest.raises(InputError, match=r"row 5.*'=A4\*2' is a formula without a stored value"):
        trace(tmp_path / "sun.xlsx", skip_invalid=True)


@pytest.mark.parametrize(
    ("file", "column", "options", "step"),
    [
        ("preamble-no-header.txt", 2, {"header": False, "skip_lines": 4}, None),
        ("long-comment-head.csv", "GHI", {}, 2.5),
        ("title-bracket-unit.csv", "G(h)", {}, 11.5),
        ("title-bracket-unit.csv", "G(h) * 2 mJ", {}, 0.023),
        ("title-two-brackets.csv", "Sun (yard)", {}, 3),
        ("title-two-brackets.csv", "Sun (roof) * 2 J", {}, 2),
        ("units-row.csv", "GHI * 1 J", {}, 20),
    ],
)
def test_ordinary_files_are_read(file, column, options, step):
    expected = np.arange(8) * step if step else np.arange(2, 10) * 7.5
    found = trace(FAULTS / file, column, **options)
    np.testing.assert_allclose(found[:7], expected[:7])


def test_a_refusal_names_the_cause(tmp_path):
    for options in ({"header": False}, {}):
        with pytest.raises(InputError, match="skip_lines = 3"):
            trace(FAULTS / "preamble-no-header.txt", 2, **options)
    with pytest.raises(InputError) as refusal:
        ONLINE.scenario(routes=FAULTS / "bracket-called-json.txt")
    assert "JSON" not in str(refusal.value)
    tab = saved(tmp_path, 'sites = "data\\trace.csv"', "tab.toml")
    for scenario in (FAULTS / "toml-windows-path.toml", tab):
        with pytest.raises(InputError, match=r"backslash.*write a path with /"):
            ONLINE.scenario(scenario)


def test_graphs_of_todays_tools_are_read(tmp_path):
    problem = mec_gym.get_problem("task-graph")
    tasks = [{"id": "a", "children": ["b"]}, {"id": "b", "parents": ["a"], "inputFiles": ["f"]}]
    workflow = {
        "specification": {"tasks": tasks, "files": [{"id": "f", "sizeInBytes": 10}]},
        "execution": {"tasks": [{"id": name, "runtimeInSeconds": 1} for name in "ab"]},
    }
    newer = saved(tmp_path, json.dumps({"schemaVersion": "1.6", "workflow": workflow}), "w.json")
    assert problem.generate(1, instance_set=newer).data.input_bits[0, 1] == 80
    text = "digraph { root [size=0]; a [size=5]; b [size=7]; root -> a; a -> b [size=10] }"
    data = problem.generate(1, instance_set=saved(tmp_path, text, "g.dot")).data
    assert data.input_bits[0].tolist() == [0, 0, 80]


@pytest.mark.parametrize("times", [("28800.00", "28801.00"), ("23:59:59", "1:00:00:00")])
def test_sumo_counts_from_its_first_fix(tmp_path, times):
    steps = (
        f'<timestep time="{t}"><vehicle id="a" x="{400 + k}" y="5"/></timestep>'
        for k, t in enumerate(times)
    )
    file = saved(tmp_path, f"<fcd-export>{''.join(steps)}</fcd-export>", "cars.xml")
    with warnings.catch_warnings(record=True, action="always") as said:
        assert ONLINE.scenario(routes=file)["routes"]["time_s"].tolist() == [0, 1]
    assert not any("spreadsheet" in str(one.message) for one in said)


def test_a_trace_may_have_a_column_for_each_user(tmp_path):
    problem, values = mec_gym.get_problem("stable-queues"), np.arange(1.0, 25).reshape(8, 3) * 1e-11
    frame = pd.DataFrame(values, columns=["user_1", "user_2", "user_3"]).rename_axis("slot")
    for section in ({"file": frame, "column": list(frame)}, {"file": frame}, {"values": values}):
        scenario = problem.scenario(noise={"gain": section}, horizon=2, users=3)
        np.testing.assert_allclose(scenario["noise"]["gain"], values)
    instance = problem.generate(1, noise={"gain": frame}, horizon=2, users=3)
    np.testing.assert_allclose(instance.data.trace_gain[0], values[2:4])


def test_a_folder_with_a_file_for_each_cab_gives_routes(tmp_path):
    saved(tmp_path, "0 0 1700000010\n9 0 1700000020\n", "b.txt")
    saved(tmp_path, "50 0 1700000000\n59 0 1700000030\n", "a.txt")
    shutil.copy(FAULTS / "small.tgff", tmp_path / "README")
    section = {"file": tmp_path, "header": False, "x_m": 1, "y_m": 2, "time_s": 3}
    with pytest.warns(InputWarning, match="left out 1 files of another layout: README"):
        routes = ONLINE.scenario(routes=section)["routes"]
    assert (routes["user"].tolist(), routes["time_s"].tolist()) == ([0, 0, 1, 1], [0, 30, 10, 20])
    saved(tmp_path, "0 0 1700000010\n9 ? 1700000020\n", "c.txt")
    with pytest.raises(InputError, match=r"row 2 of c\.txt"):
        ONLINE.scenario(routes=section)
