"""`nrel-solar-day.txt` was measured by NREL's MIDC, and is from pvlib's test data (BSD)."""

import ast
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from support import ROOT, clearly_positive, lines_of, run_cli

import mec_gym
from mec_gym import InputError
from mec_gym.declared.model import own_part
from mec_gym.problems import harvesting
from mec_gym.problems.harvesting import model, rules

PROBLEM = mec_gym.get_problem("harvesting")
SUN = Path(__file__).with_name("nrel-solar-day.txt")
TRACE = {"harvest_j": {"file": SUN, "column": "Global PSP [W/m^2] * 0.1 uJ"}}


def test_it_uses_only_the_public_interface():
    for path in Path(harvesting.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mec_gym"):
                public = node.module == "mec_gym" and {a.name for a in node.names} <= {
                    *mec_gym.__all__
                }
                assert public or node.module.startswith(harvesting.__name__)


def second_slot(mode, stored_j, gain=1.6e-11, spend=1.0):
    actions = {"mode": [[0, mode]], "spend": [[[0], [spend]]]}
    noise = {"task": [[0, 1]], "gain": [[gain, gain]], "harvest_j": [[stored_j, 0]]}
    outcomes = PROBLEM.evaluate(PROBLEM.generate(1, horizon=2), actions, noise).outcomes
    return outcomes["objective"][0, 1], outcomes["energy_j"][0, 1]


def test_slots_by_hand():
    assert second_slot(model.LOCAL, 7.375e-5) == pytest.approx((7.375e-4, 7.375e-5))  # 1 GHz
    assert second_slot(model.LOCAL, 4 * 7.375e-5, spend=0.5) == pytest.approx((7.375e-4, 7.375e-5))
    assert second_slot(model.LOCAL, 3e-3) == pytest.approx((737500 / 1.5e9, 7.375e-23 * 1.5e9**2))
    assert second_slot(model.LOCAL, 1e-5) == (2e-3, 0)  # 368 MHz is just too slow
    assert second_slot(model.DROP, 1e-3) == (2e-3, 0)
    # 0.15 W at a gain of 1e-11 is an SNR of 15, and 4 Mbit/s.
    assert second_slot(model.OFFLOAD, 3.75e-5, 1e-11) == pytest.approx((2.5e-4, 3.75e-5))
    assert second_slot(model.OFFLOAD, 2e-3, 1.5e-12) == pytest.approx((2.5e-4, 2.5e-4))  # 1 W


def test_an_upload_agrees_with_a_root_finder():
    random = np.random.default_rng(0)
    gain, energy_j = 1.6e-11 * 10 ** random.uniform(-2, 1, 200), 10 ** random.uniform(-6, -3, 200)
    delay_s = model.offloaded(own_part(PROBLEM, PROBLEM.generate(200).data), gain, energy_j)[0]
    for found, g, e in zip(delay_s, gain, energy_j, strict=True):

        def time_s(power_w, g=g):
            return 1e-3 * np.log(2) / np.log1p(g * power_w / 1e-13)

        def spare_j(power_w, e=e):
            return e - power_w * time_s(power_w)

        if spare_j(1e-9) > 0:
            power_w = 1 if spare_j(1) > 0 else brentq(spare_j, 1e-9, 1, xtol=1e-15)
            assert found == pytest.approx(time_s(power_w), rel=1e-5)
        else:
            assert found > 2e-3


@pytest.mark.parametrize(("v", "least_j"), [(1e-5, 2e-5), (1e-6, 0), (1e-4, 0)])
def test_lodco_minimises_drift_plus_penalty(v, least_j):
    count, random = 200, np.random.default_rng(1)
    data = own_part(PROBLEM, PROBLEM.generate(count).data)
    state = model.State(random.random(count) ** 2)
    noise = model.Noise(np.ones(count, bool), random.exponential(1.6e-11, count), np.zeros(count))

    def sums(action):
        outcomes = model.step(data, state, noise, action)[1]
        spent_j = outcomes["energy_j"]
        total = 3e-3 * (1 - state.charge) * spent_j + v * outcomes["objective"]
        return np.where((spent_j > 0) & (spent_j < least_j * (1 - 1e-6)), np.inf, total)

    tried = [
        sums({"mode": np.full(count, mode), "spend": np.full((count, 1), spend)})
        for mode in range(3)
        for spend in np.linspace(0, 1, 200)
    ]
    assert (
        sums(rules.lodco(data, state, noise, v, least_j)) <= np.min(tried, 0) * (1 + 1e-6)
    ).all()


@pytest.mark.parametrize("scenario", PROBLEM.presets)
def test_dp_hardly_moves_on_half_the_grid_and_no_rule_beats_it(scenario):
    instances = PROBLEM.generate(20, scenario)
    values = PROBLEM.solver("dp").tune(instances.origin)[2]
    fine, coarse = values["dp_value"], values["dp_value_coarse"]
    assert coarse == pytest.approx(fine, rel=0.01)
    played = PROBLEM.solve(instances, "dp").objective
    low, high = stats.ttest_1samp(played, 0).confidence_interval(0.999)
    assert 0.99 * low < fine < 1.01 * high  # what it expects is what it gets, up to its grid
    for rule in PROBLEM.algorithms:
        assert clearly_positive(PROBLEM.solve(instances, rule).objective - played), rule


def test_a_measured_day_drives_it_in_windows_that_keep_the_streams_apart(capsys):
    scenario = PROBLEM.scenario(noise=TRACE, horizon=60)
    assert "slightly out of range" in capsys.readouterr().err
    watts = np.loadtxt(SUN, delimiter=",", skiprows=1, usecols=2)
    hours, met = 1e-7 * np.maximum(watts, 0).reshape(24, 60), []
    for stream in ("train", "validation", "test"):
        log = PROBLEM.solve(PROBLEM.generate(100, scenario, stream=stream)).decision
        same = np.isclose(log["noise.harvest_j"][:, None], hours, 1e-9, 0).all(axis=2)
        assert same.any(axis=1).all()
        met.append(set(np.flatnonzero(same.any(axis=0) & hours.any(axis=1))))
    assert all(met)
    assert len(set.union(*met)) == sum(map(len, met))
    env = gym.make("mec_gym/Harvesting-v0", noise=TRACE)
    assert "horizon is set to 120" in capsys.readouterr().err
    assert env.reset(seed=0)[0] in env.observation_space


def test_a_trace_in_a_scenario_file_and_its_faults(tmp_path):
    (tmp_path / "sun.csv").write_bytes(SUN.read_bytes())
    (tmp_path / "day.toml").write_text(
        'noise.harvest_j = {file = "sun.csv", column = "Global PSP [W/m^2] * 0.1 uJ"}\n'
    )
    ran = run_cli("compare", "harvesting", "--scenario", tmp_path / "day.toml", "--count", 8)
    assert ran.code == 0, ran.err
    assert "windows" in ran.out
    for section, message in (
        ({"file": SUN, "column": "Temperature @ 2m [deg C] * 1 uJ"}, "entry"),
        ({"file": SUN, "column": "GHI * 1 uJ"}, "GHI"),
        ({"file": SUN, "colum": "MST"}, "unknown option 'colum'"),
        ({"file": tmp_path / "none.csv"}, "none.csv"),
    ):
        with pytest.raises(InputError, match=message):
            PROBLEM.scenario(noise={"harvest_j": section})
    with pytest.raises(InputError, match="at most 480"):
        PROBLEM.scenario(noise=TRACE, horizon=1000)
    with pytest.raises(InputError, match="trace"):
        PROBLEM.solve(PROBLEM.generate(1, noise=TRACE), "dp")


def test_an_instance_keeps_its_episode_in_a_file(tmp_path):
    for instance in (PROBLEM.generate(1, horizon=200), PROBLEM.generate(1, noise=TRACE)):
        mec_gym.save_instance(instance, path := tmp_path / f"{instance.horizon[0]}.json")
        (line,) = lines_of(run_cli("solve", path, "--solver", "greedy", "--json"))
        assert line["objective"] == pytest.approx(PROBLEM.solve(instance, "greedy").objective[0])


def test_three_rows_with_a_unit_in_the_header_are_a_trace():
    section = {"file": ROOT / "tests/faults/sunlight.csv", "column": "irradiance * 0.1 uJ"}
    log = PROBLEM.solve(PROBLEM.generate(2, noise={"harvest_j": section})).decision
    np.testing.assert_allclose(log["noise.harvest_j"], 39.5e-6)  # the second row is the test's
