"""Users who follow measured fixes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import FAULTS, same

import mec_gym
from mec_gym import InputError, InputWarning
from mec_gym.problems.online.world import snapshot

ONLINE = mec_gym.get_problem("online")
SITES = {"x_m": [0, 500], "y_m": [0, 0]}
SHIFTS = {  # the first is there from 0 to 10 s, and the second from 20 to 30 s
    "user": [7, 7, 9, 9],
    "time_s": [0, 10, 20, 30],
    "x_m": [50, 150, 450, 350],
    "y_m": [0, 0, 50, 50],
}


def places(day, time_s):
    return snapshot(day.data, 0, float(time_s))[0]


def test_walkers_in_degrees_a_car_of_sumo_and_a_cab_without_a_header():
    walkers = ONLINE.generate(1, routes=FAULTS / "two-walkers.csv")
    north_m = (places(walkers, 15) - places(walkers, 0))[:, 1]
    np.testing.assert_allclose(north_m, np.array([1.5e-4, -1.5e-4]) * 111_195, rtol=1e-3)
    car = ONLINE.generate(1, routes=FAULTS / "cars.fcd.xml", sites=SITES)
    assert places(car, 1.5).tolist() == [[28, 5]]
    with pytest.raises(InputError, match="no header"):
        ONLINE.scenario(routes=FAULTS / "cab.txt")
    columns = {"header": False, "latitude": 1, "longitude": 2, "time_s": 4}
    cab = ONLINE.generate(1, routes={"file": FAULTS / "cab.txt", **columns})
    assert (cab.route_s.tolist(), cab.horizon_s[0]) == ([[[0, 60, 120]]], 121)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_a_user_is_where_interpolation_puts_it_in_any_order_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    user = rng.permutation(np.repeat([0, 1, 2], rng.integers(2, 6, 3)))
    time_s, xy_m = rng.uniform(0, 50, len(user)), rng.uniform(0, 99, (2, len(user)))
    routes = {"user": user, "time_s": time_s, "x_m": xy_m[0], "y_m": xy_m[1]}
    day, now_s = ONLINE.generate(1, routes=routes, sites=SITES), rng.uniform(0, 55)
    for u, found in enumerate(places(day, now_s)):
        rows = np.flatnonzero(user == u)[time_s[user == u].argsort()]
        np.testing.assert_allclose(
            found, [np.interp(now_s, time_s[rows], own[rows]) for own in xy_m]
        )


@pytest.mark.parametrize("solver", ["priced", "rollout"])
def test_users_have_tasks_at_their_own_rate_but_only_while_present(solver):
    days = ONLINE.generate(8, routes=SHIFTS, sites=SITES, task_rate=2, horizon_s=40)
    log = ONLINE.solve(days, solver, budget=0.02).decision
    for u, first_s in enumerate((0, 20)):
        own = log["arrival_s"][log["user"] == u]
        assert first_s <= own.min() <= own.max() <= first_s + 10
        assert abs(len(own) - 160) < 4 * 160**0.5  # a Poisson count
    assert not any(ONLINE.check(days, log))


def test_a_planner_does_not_see_who_will_come_or_where_they_will_go():
    later = SHIFTS | {"time_s": [0, 10, 10.2, 30], "x_m": [50, 150, 20, 20]}
    logs = [
        ONLINE.solve(
            ONLINE.generate(1, routes=routes, sites=SITES, task_rate=4, horizon_s=12), "priced"
        ).decision
        for routes in (SHIFTS, later)
    ]
    for name in ("server", "subband", "power_w"):
        np.testing.assert_array_equal(*(log[name][log["arrival_s"] < 10] for log in logs))


def test_a_long_gap_is_an_absence():
    routes = SHIFTS | {"user": [0] * 4, "time_s": [0, 5, 25, 30]}
    with pytest.warns(InputWarning, match="1 gaps between fixes"):
        day = ONLINE.generate(1, routes=routes, route_gap_s=10, task_rate=5)
    arrival_s = ONLINE.solve(day, "priced").decision["arrival_s"]
    assert (arrival_s > 25).any()
    assert not ((arrival_s > 5) & (arrival_s < 25)).any()


def test_listed_tasks_go_to_users_who_are_present():
    with pytest.warns(InputWarning, match="1 of 3 tasks have no user present"):
        days = ONLINE.generate(4, routes=SHIFTS, arrivals={"arrival_s": [5, 15, 25]})
    assert days.arrival_user.tolist() == [[0, 1]] * 4


def test_two_tables_agree_on_the_clock_and_on_who_is_who(tmp_path):
    text = "arrival_s,user\n2024-05-01T08:00:04Z,u2\n2024-05-01T08:00:09Z,u1\n"
    (tmp_path / "t.csv").write_text(text)
    scenario = ONLINE.scenario(routes=FAULTS / "two-walkers.csv", arrivals=tmp_path / "t.csv")
    day = ONLINE.generate(1, scenario)
    assert (day.arrival_s.tolist(), day.arrival_user.tolist()) == ([[4, 9]], [[1, 0]])
    assert same(ONLINE.generate(1, scenario.name, **scenario.overrides), day)
    mec_gym.save_instance(day, tmp_path / "day.json")
    assert same(mec_gym.load_instance(tmp_path / "day.json"), day)
    (tmp_path / "t.csv").write_text(text.replace("u1", "u3"))
    with pytest.raises(InputError, match="the user 'u3' has no row in routes"):
        ONLINE.scenario(routes=FAULTS / "two-walkers.csv", arrivals=tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("routes", "cause"),
    [
        ({"time_s": [0, 0, 1], "x_m": [0, 9, 9], "y_m": [0, 0, 0]}, "say whose each is"),
        (SHIFTS | {"user": [0, 1, 2, 3]}, "none is ever present"),
        (SHIFTS | {"time_s": [70, 80, 90, 99]}, "no user is present before horizon_s"),
        ({"time_s": [0, 1], "x_m": [0, 9]}, "x_m and y_m"),
    ],
)
def test_routes_that_cannot_be_followed_are_refused(routes, cause):
    with pytest.raises(InputError, match=cause):
        ONLINE.generate(1, routes=routes)


def test_the_picture_shows_the_paths():
    day, figure = ONLINE.generate(1, routes=SHIFTS, sites=SITES), Figure()
    ONLINE.picture(figure.add_subplot(), day.data, ONLINE.solve(day, "priced").decision)
    paths = figure.axes[1].collections[0].get_segments()
    np.testing.assert_allclose(paths, [[[0.05, 0], [0.15, 0]], [[0.45, 0.05], [0.35, 0.05]]])
