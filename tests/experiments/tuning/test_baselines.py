import json

import pytest
from support import run_cli

import mec_gym
from mec_experiments import tune
from mec_experiments.tuning.baselines import confirmed


def test_tuning_finds_a_local_optimum_on_validation_days_and_mends_a_bad_price():
    problem, setting = mec_gym.get_problem("online"), {"horizon_s": 3, "band_price": 20}
    (found,) = tune("online", overrides=setting, solvers=["priced"], count=4, progress=False)

    def cost(count=4, seed=0, **prices):
        days = problem.generate(count, seed=seed, stream="validation", **setting | prices)
        return problem.solve(days, "priced").objective.mean()

    assert (found.before, found.after) == (cost(24, 1), cost(24, 1, **found.parameters))
    assert found.after < found.before
    for name, values in problem.tunables["priced"].items():
        index = values.index(found.parameters[name])
        for value in values[max(0, index - 1) : index + 2]:
            assert cost(**found.parameters | {name: value}) >= cost(**found.parameters)


def test_values_that_lose_on_further_days_do_not_replace_the_scenarios():
    problem = mec_gym.get_problem("online")
    kept = confirmed(problem, problem.scenario(horizon_s=3), "priced", {"band_price": 20}, 2, 0)
    assert (kept.parameters, kept.after) == ({"band_price": 0.6}, kept.before)


def test_the_command_reports_each_solver():
    ran = run_cli("tune", "online", "--set", "horizon_s=1", "--count", 2, "--json")
    assert [json.loads(line)["solver"] for line in ran.out.splitlines()] == ["priced", "lyapunov"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["makespan"], "no solver"), (["online", "--solver", "hjtora"], "priced")],
)
def test_what_has_no_parameters_is_refused(arguments, cause):
    ran = run_cli("tune", *arguments)
    assert ran.code == 2
    assert cause in ran.err
