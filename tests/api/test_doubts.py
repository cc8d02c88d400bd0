"""Input that is legal, and would give another result than was meant."""

import warnings

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support import FAULTS, PROBLEMS

import mec_gym
from mec_gym import InputWarning

pytestmark = pytest.mark.filterwarnings("error::mec_gym.InputWarning")
LOG = {"arrival_s": [0.5, 1], "cycles": [1e9, 2e9]}


@pytest.mark.parametrize(
    ("name", "scenario", "overrides"),
    [
        ("wireless-powered", "hard", {"farthest_m": 12}),
        ("wireless-powered", "paper", {"fading": "off", "gain": 1e-6}),
        ("makespan", "hard", {"bandwidth_hz": "7 MHz"}),
        ("flowshop-energy", "hard", {"server_load": 0.5, "server_hz": "7 GHz"}),
        ("online", "steady", {"task_rate": 2, "arrivals": LOG}),
        ("online", "steady", {"cycles": 2e9, "arrivals": LOG}),
        ("online", "steady", {"burst_factor": 3}),
        ("online", "steady", {"crowd_radius_m": 50}),
    ],
)
def test_a_parameter_with_no_effect_is_warned_of(name, scenario, overrides):
    with pytest.warns(InputWarning, match=f"^{next(iter(overrides))} has no effect"):
        mec_gym.get_problem(name).scenario(scenario, **overrides)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_preset_or_its_double_draws_no_warning(name):
    problem = mec_gym.get_problem(name)
    for preset, values in problem.presets.items():
        assert problem.scenario(preset, **values).name == preset
        problem.scenario(preset, **problem.enlarge(problem.scenario(preset), 2))


def arrivals(file, column):
    section = {"file": file, "arrival_s": column}
    return (
        mec_gym.get_problem("online").scenario(arrivals=section)["arrivals"]["arrival_s"].tolist()
    )


def test_dates_in_digits_are_dates(tmp_path):
    assert arrivals(FAULTS / "compact-dates.csv", "when") == [0, 2, 6]
    for cells, expected in (
        ("20240501 20240502", [0, 86400]),
        ("202405011259 202405011301", [0, 120]),
        ("20240501120059900 20240501120100150", [0, 0.25]),
        ("20240501120059.5 20240501120101.0", [0, 1.5]),
        ("1714564859000 1714564861000", [0, 2]),
    ):
        (tmp_path / "t.csv").write_text("when\n" + cells.replace(" ", "\n"))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*implausible")
            assert arrivals(tmp_path / "t.csv", "when") == expected


@pytest.mark.parametrize(
    ("file", "column", "unit", "factor", "gaps"),
    [
        ("sheet-days.csv", "start time", "days", "86400 s", [60, 240]),
        ("relative-microseconds.csv", "time", "microseconds", "us", [1, 1.5]),
    ],
)
def test_a_doubtful_time_names_its_likely_unit_and_the_advice_works(
    file, column, unit, factor, gaps
):
    with pytest.warns(InputWarning) as caught:
        arrivals(FAULTS / file, column)
    assert any(unit in (m := str(w.message)) and f"{column} * {factor}" in m for w in caught)
    assert np.diff(arrivals(FAULTS / file, f"{column} * {factor}")) == pytest.approx(gaps, abs=1e-3)


@pytest.mark.parametrize("name", ["multicell", "online"])
@pytest.mark.parametrize("drop", [None, 0, 1])
def test_a_log_of_moves_is_not_taken_for_users_in_silence(tmp_path, name, drop):
    rows = [line.split(",") for line in (FAULTS / "two-walkers.csv").read_text().splitlines()]
    kept = (",".join(cell for k, cell in enumerate(row) if k != drop) for row in rows)
    (tmp_path / "t.csv").write_text("\n".join(kept))
    with pytest.warns(InputWarning, match="each of the 6 rows counts as one of the users"):
        mec_gym.get_problem(name).scenario(user_positions=tmp_path / "t.csv")


def test_stored_optima_are_checked_against_the_parameters(tmp_path):
    with pytest.warns(InputWarning, match="output_obj does not follow from these parameters"):
        instances = mec_gym.load_instances(FAULTS / "other-weights.mat")
    best = mec_gym.get_problem("wireless-powered").solve(instances, "best").objective
    gains = loadmat(FAULTS / "other-weights.mat")["input_h"]
    savemat(tmp_path / "own.mat", {"input_h": gains, "output_obj": best[:, None]})
    assert len(mec_gym.load_instances(tmp_path / "own.mat", rows="2:")) == 3
    with pytest.warns(InputWarning, match="output_obj"):
        mec_gym.load_instances(tmp_path / "own.mat", rows="2:", charger_w=2)


@pytest.mark.parametrize("kind", [np.uint8, np.int64])
def test_gains_that_are_whole_numbers_are_read(tmp_path, kind):
    savemat(tmp_path / "whole.mat", {"input_h": np.array([[1, 2], [3, 1]], kind)})
    assert mec_gym.load_instances(tmp_path / "whole.mat").gain.tolist() == [[1, 2], [3, 1]]
