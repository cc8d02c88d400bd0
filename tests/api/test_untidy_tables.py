"""Tables as they come: without a header, in metres, with bad rows, or too long."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAULTS

import mec_gym
from mec_gym import InputError, InputWarning

MULTICELL, ONLINE = mec_gym.get_problem("multicell"), mec_gym.get_problem("online")


def times(path, text=None, **options):
    if text is not None:
        path.write_text(text)
    return ONLINE.scenario(arrivals={"file": path, **options})["arrivals"]["arrival_s"].tolist()


def test_a_table_without_a_header_says_so_and_loses_no_row():
    file = FAULTS / "cells-no-header.csv"
    for mapping in ({}, {"latitude": "48.0001", "longitude": "11.0002"}):
        with pytest.raises(InputError, match=r"has no header\. Set header = false"):
            MULTICELL.scenario(sites={"file": file, **mapping})
    sites = {"file": file, "header": False, "latitude": 8, "longitude": 7}
    assert MULTICELL.scenario(sites=sites)["sites"]["latitude"].tolist() == [
        48.0001,
        48.0041,
        47.9962,
    ]


def test_columns_that_are_titled_by_numbers_are_still_a_header(tmp_path):
    assert times(tmp_path / "t", "0,1\n5,7\n6,8\n", arrival_s="1") == [7, 8]


def test_places_in_metres_stay_as_they_are():
    sites = FAULTS / "sites-in-metres.csv"
    assert ONLINE.generate(1, sites=sites).server_xy_m[0].tolist() == [[0, 0], [400, 0], [200, 350]]
    near = {"file": sites, "around": [390, 0], "within": "395 m"}
    assert MULTICELL.generate(1, sites=near).sizes["servers"] == 2
    with pytest.raises(InputError, match="one is in degrees and one in metres"):
        MULTICELL.generate(1, sites=sites, user_positions=FAULTS / "near-sites.csv")


def test_degrees_go_before_metres_and_bare_x_and_y_are_not_guessed(tmp_path):
    (tmp_path / "t").write_text("x_m,y_m,lat,lon\n1,2,48,11\n")
    assert set(MULTICELL.scenario(sites=tmp_path / "t")["sites"]) == {"latitude", "longitude"}
    mapped = {"file": tmp_path / "t", "x_m": "x_m", "y_m": "y_m"}
    assert set(MULTICELL.scenario(sites=mapped)["sites"]) == {"x_m", "y_m"}
    (tmp_path / "t").write_text("X,Y\n11,48\n")
    with pytest.raises(InputError, match=r"it has X, Y|did you mean 'x_m'"):
        MULTICELL.scenario(sites=tmp_path / "t")


def test_two_numbers_in_a_cell_and_files_of_different_areas_are_named():
    for mapping in ({}, {"latitude": "location", "longitude": "location"}):
        with pytest.raises(InputError, match="holds two numbers"):
            MULTICELL.scenario(sites={"file": FAULTS / "one-cell-place.csv", **mapping})
    with pytest.raises(InputError, match="are of different areas"):
        MULTICELL.generate(
            1, sites=FAULTS / "near-sites.csv", user_positions=FAULTS / "far-users.csv"
        )


def test_a_data_frame_is_a_table():
    sites = pd.DataFrame({"latitude": [48.0001, 48.0041], "longitude": [11.0002, 11.0102]})
    assert MULTICELL.generate(1, sites=sites).server_hz.shape == (1, 2)
    assert times(pd.DataFrame({"at": [3, 4]}), arrival_s="at") == [3, 4]


def test_bad_rows_are_skipped_on_request_and_counted():
    file, mapping = (
        FAULTS / "failed-requests.csv",
        {"arrival_s": "at", "cycles": "seconds * 1 Gcycles"},
    )
    for more in ({}, {"input_bits": "prompt * 4 kB"}):
        with pytest.raises(InputError, match=r"row 3.* set skip_invalid = true"):
            times(file, **mapping, **more)
        with pytest.warns(InputWarning, match="left out 1 of 3 rows"):
            assert times(file, **mapping, **more, skip_invalid=True) == [0.5, 2.5]


def test_a_skipped_row_sets_no_origin_and_a_doubtful_one_is_not_skipped(tmp_path):
    rows = (f"2024-05-01 08:00:0{rest}" for rest in ("0,", "5,1e9", "7,1e9"))
    text = "\n".join(["arrival_s,cycles", "never,1e9", *rows])
    assert times(tmp_path / "t", text, skip_invalid=True) == [0, 2]
    with pytest.raises(InputError, match="could be"):
        times(tmp_path / "t", "arrival_s;a\n1,234;1\n7;1\n", skip_invalid=True)
    with pytest.raises(InputError, match="give true or false"):
        times(tmp_path / "t", skip_invalid="perhaps")


def test_a_trace_past_the_longest_day_names_its_window():
    file = FAULTS / "long-trace.csv"
    with pytest.raises(InputError, match=r"arrivals\.start"):
        times(file, arrival_s="created")
    assert times(file, arrival_s="created", start=11_000_000) == [0, 4, 9]
    with pytest.raises(InputError, match="runs from 0 s to 11000009 s"):
        times(file, arrival_s="created", start=2e7)


MAY = datetime.datetime(2024, 5, 1, 8, tzinfo=datetime.UTC)
STAMPS = {
    "dates": lambda s: f"{MAY + datetime.timedelta(seconds=s):%Y-%m-%d %H:%M:%S}",
    "dotted": lambda s: f"{MAY + datetime.timedelta(seconds=s):%Y.%m.%d_%H.%M.%S}",
    "Unix": lambda s: str(int(MAY.timestamp()) + s),
    "Unix in ms": lambda s: f"{int(MAY.timestamp()) + s}000",
    "zoned": lambda s: f"{MAY + datetime.timedelta(hours=2, seconds=s):%Y-%m-%dT%H:%M:%S}+02:00",
}
EDGES = STAMPS | {"from the first": lambda s: f"{s} s", "clock": lambda s: STAMPS["dates"](s)[11:]}


@given(
    st.lists(st.integers(0, 50), max_size=6),
    st.integers(0, 20),
    st.sampled_from(list(STAMPS)),
    st.sampled_from(list(EDGES)),
)
def test_a_window_keeps_its_rows_however_times_are_written(
    tmp_path_factory, seconds, start, cells, edges
):
    seconds, edge = [*seconds, 0, 20], EDGES[edges]
    text = "\n".join(["arrival_s", *map(STAMPS[cells], seconds)])
    found = times(tmp_path_factory.getbasetemp() / "window", text, start=edge(start), end=edge(30))
    assert found == [s - start for s in seconds if start <= s < 30]


def test_dotted_dates_are_dates():
    assert times(FAULTS / "dotted-dates.csv", arrival_s="Timestamp") == [0, 2]


def test_users_grows_for_names_unless_it_is_set():
    day = ONLINE.generate(1, arrivals=FAULTS / "thirty-names.csv")
    assert day.sizes["users"] == 30
    np.testing.assert_array_equal(day.arrival_user[0], np.arange(30))
    with pytest.raises(InputError, match="user 29 does not exist"):
        ONLINE.generate(1, arrivals=FAULTS / "thirty-names.csv", users=5)
