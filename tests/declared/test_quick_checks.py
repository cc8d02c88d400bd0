"""An author's mistake is found unasked, and a false reference is withdrawn."""

import re

import gymnasium as gym
import numpy as np
import pytest
from suites.models import GriddedSensors, Queues, Sensors, State
from support import registered

import mec_agents
import mec_gym
from mec_experiments import compare
from mec_gym import Controller, InputError, InputWarning
from mec_gym.benchmark.sets import checksum
from mec_gym.declared.limits import Usage


def changed(base=Sensors, **members):
    return registered(type("Changed", (base,), members)())


def mixing(self, data, state, noise, action):
    after, outcomes = Sensors.step(self, data, state, noise, action)
    return State(0 * after.battery_j + after.battery_j.mean()), outcomes


def peeking(data, state, noise):
    return np.where(noise.harvest_j > 0.1, 1.0, 0.5)


MISTAKES = {
    "step mixes the rows": {"step": mixing},
    "'peek' depends on 'harvest_j'": {"algorithms": {"peek": Controller(peeking)}},
    "mask depends on 'arrivals'": {"base": Queues, "mask": lambda _, d, s, n: ~(n.arrivals > 0)},
    "observe depends on 'harvest_j'": {"observe": lambda _, d, s, n: n.harvest_j > 0.1},
    "memory of 'drift' depends on 'load'": {
        "base": Queues,
        "hidden": ("load",),
        "algorithms": {
            "drift": Controller(lambda d, s, n, m: m > 9, lambda d: d.load, lambda d, m, o: m)
        },
    },
    "write maximise = True": {"maximise": False, "maximize": True},
    "'battery_j' is a field of the state": {"hidden": ("battery_j",)},
}


@pytest.mark.parametrize("message", MISTAKES)
@pytest.mark.parametrize("call", ["compare", "train"])
def test_train_and_compare_refuse_a_mistake(tmp_path, message, call):
    def run():
        with changed(**MISTAKES[message]) as env_id:
            name = gym.spec(env_id).kwargs["problem"]
            compare(name, count=2) if call == "compare" else mec_agents.train(
                name, tmp_path / "run"
            )

    with pytest.raises(InputError, match=message):
        run()
    assert not list(tmp_path.iterdir())


def test_a_rule_that_tests_for_nan_still_runs_and_a_near_miss_draws_a_warning():
    knowing = Controller(lambda d, s, n: np.nan_to_num(n.harvest_j, nan=0.5))
    with changed(algorithms={"knowing": knowing}):
        assert compare("sensors", solvers=[], count=2).row("knowing").objective.min() > 0
    with pytest.warns(InputWarning, match="`limit` is not read; did you mean `limits`"):
        type("Missed", (Sensors,), {"limit": {}})()


def test_a_one_shot_score_that_mixes_rows_is_refused():
    base = type(mec_gym.get_problem("vm-rate"))

    def score(self, data, rows, decision):
        return decision["offload_bits"].sum(axis=1) + decision["offload_bits"].mean()

    with changed(base, name="mixed-up", score=score), pytest.raises(InputError, match="alone"):
        compare("mixed-up", solvers=[], count=2)


def test_a_typo_in_a_property_is_reported_as_itself():
    with (
        changed(width=property(lambda self: self.presetz)),
        pytest.raises(AttributeError, match="presetz"),
    ):
        mec_gym.get_problem("sensors").width  # noqa: B018


def test_a_false_bound_is_refused_by_the_check_and_withdrawn_by_a_table():
    def bound(self, data, noise, draws):
        return 0.1 * GriddedSensors.bound(self, data, noise, draws)

    with changed(GriddedSensors, bound=bound):
        with pytest.raises(AssertionError, match="no causal policy beats the `bound`"):
            mec_gym.check_problem("gridded", horizon=20)
        text = " ".join(str(compare("gridded", solvers=["bound", "random"], count=20)).split())
    assert "is no true bound, and is withdrawn" in text
    assert "gap to bound" not in text


def test_no_share_is_taken_of_a_bound_of_the_other_sign():
    overrides = {"max_send_w": "100 W", "horizon": 20}
    results = compare("power-control", overrides=overrides, solvers=["bound"], count=10)
    assert results.row("bound").objective.mean() < 0 < results.rows[0].objective.mean()
    assert np.isnan(results.gaps(results.rows[0], results.row("bound").objective[0])).all()


def test_the_grid_of_harvesting_follows_the_energy_of_a_slot():
    overrides = {"battery_j": "1 J", "horizon": 200}
    results = compare("harvesting", overrides=overrides, solvers=["lodco-tuned", "dp"], count=20)
    assert results.lead("lodco-tuned", "dp").low <= 0
    assert "withdrawn" not in results.row("dp").ran


def usage(energy_j, budget_j):
    data = type("Data", (), {"budget_j": np.array(budget_j, float)})
    log = {"slots": np.ones(len(energy_j)), "energy_j": np.array(energy_j, float)[:, None, None]}
    return Usage().add(Queues, data, log).excesses()[0]


def test_neither_erratic_play_nor_slack_elsewhere_excuses_an_excess():
    erratic = usage([0.7] * 6 + [4.2], [1] * 7)
    assert (erratic.share, erratic.beyond_error) == (pytest.approx(0.2), True)
    tight = usage([1.5, 1.5, 1.5, 1.5], [1, 1, 9, 9])
    assert (tight.share, tight.beyond_error) == (pytest.approx(0.5), True)
    assert not usage([0.9, 1.11], [1, 1]).beyond_error


@pytest.mark.parametrize("users", [3, 4, 5])
def test_an_array_is_dealt_out_only_if_it_follows_the_agents(users):
    def observe(self, data, state, noise):
        return {"own": state.battery_j, "prices": np.tile(np.arange(4.0), (len(noise.gain), 1))}

    with changed(observe=observe):
        seen = mec_gym.parallel_env(problem="sensors", users=users).reset(seed=0)[0]["user_1"]
    assert (seen["own"].shape, seen["prices"].tolist()) == ((1,), [0, 1, 2, 3])


def test_a_rules_parameter_is_no_part_of_a_checksum():
    problem = mec_gym.get_problem("harvesting")
    first, second = (checksum(problem.generate(3, lodco_v=v)) for v in (1e-4, 2e-4))
    assert first == second != checksum(problem.generate(3, task_chance=0.5))


@pytest.mark.parametrize(("solver", "hook"), [("dp", "grid"), ("bound", "bound")])
def test_a_missing_reference_names_what_to_declare(solver, hook):
    with changed(), pytest.raises(InputError, match=f"declaring.* the method `{hook}`"):
        compare("sensors", solvers=[solver])


def test_a_slow_planner_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr("mec_gym.views.progress.PATIENCE_S", -1.0)
    with changed():
        problem = mec_gym.get_problem("sensors")
        problem.solve(problem.generate(1, horizon=3), "hindsight")
    assert re.search(
        r"hindsight: 1 of 3 slots after \d+ s; about \d+ s are left", capsys.readouterr().err
    )
