"""Registering a variant, its errors, and variants of plug-ins."""

import gymnasium as gym
import numpy as np
import pytest
from suites.forked import run_forked
from support import ROOT, finish, first_legal, quick_run, variant, worst_latency

import mec_experiments
import mec_gym
from mec_gym import InputError


def too_flat(outcomes):
    return outcomes["latency_s"].max()


def undefined(outcomes):
    return outcomes["latency_s"].max(axis=-1) * np.nan


def misspelt(outcomes):
    return outcomes["latency"].max(axis=-1)


@pytest.mark.parametrize(
    ("function", "cause"),
    [(too_flat, r"the shape \(\)"), (undefined, "NaN"), (misspelt, "KeyError.*latency_s")],
)
@pytest.mark.parametrize("role", ["objective", "cost"])
def test_a_bad_function_is_reported_by_its_name(function, cause, role):
    functions = {"objective": worst_latency, role: function}
    with variant("vm-rate", **functions) as (_, env_id):
        env = gym.make(env_id).unwrapped
        env.reset(seed=0)
        with pytest.raises(
            InputError, match=rf"{role} of the variant 'mine' \({function.__name__}\).*{cause}"
        ):
            finish(env, env.expert_action)


def test_a_variant_takes_no_name_or_id_that_is_in_use():
    for name, env_id in (("multicell", "a/B-v0"), ("fresh", "mec_gym/VmRate-v0")):
        with pytest.raises(InputError, match="already registered"):
            mec_gym.register_variant("vm-rate", name, env_id, objective=worst_latency)
    assert "fresh" not in mec_gym.list_problems()


def test_a_variant_trains_compares_and_is_stored(tmp_path):
    with variant(
        "multicell", worst_latency, title="worst latency", unit="s", cost=worst_latency
    ) as (problem, _):
        for algo in ("reinforce", "imitation", "ppo"):
            quick_run(tmp_path / algo, algo, "mine")
        small = {"users": 4, "servers": 2}
        results = mec_experiments.compare(
            "mine",
            [tmp_path / "reinforce"],
            overrides=small,
            solvers=["exact", "genetic", "learned", "tuned-rule"],
            count=10,
        )
        assert all((row.objective >= results.row("exact").objective).all() for row in results.rows)
        assert results.row("exact").metrics["cost"] == pytest.approx(
            results.row("exact").objective.mean()
        )
        assert (
            "worst latency"
            in mec_experiments.write_report(results, tmp_path / "report").read_text()
        )
        assert mec_experiments.load_results(tmp_path / "report").task is problem


def test_a_program_may_keep_its_own_solver_under_a_name_that_the_frame_now_has(monkeypatch):
    problem = mec_gym.get_problem("vm-rate")
    monkeypatch.setattr(problem, "solvers", dict(problem.solvers))
    mec_gym.register_solver("vm-rate", "genetic", lambda data, effort: data.weight < 0)
    assert problem.solve(problem.generate(1), "genetic").objective[0] == 0
    with pytest.raises(InputError, match="already has"):
        mec_gym.register_solver("vm-rate", "genetic", None)
    assert (
        mec_experiments.compare("vm-rate", {"tuned-rule": first_legal}, count=2)
        .row("tuned-rule")
        .learned
    )


def test_a_plug_in_that_declares_nothing_gets_it_all(tmp_path):
    code = """
import itertools, gymnasium as gym, numpy as np, pytest, edge_cache, mec_gym
import mec_gym.search.tuned_rule
mec_gym.search.tuned_rule.QUICK_FIT = 1e6
mec_gym.register_variant("edge-cache", "count", "e/Count-v0", maximise=True,
    objective=lambda o: (o["cached"] * np.sqrt(o["saving_s"])).sum(axis=-1))
every = np.tile(list(itertools.product((0, 1), repeat=8)), (4, 1, 1))
for name in ("edge-cache", "count"):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(4)
    optimum = np.nanmax(problem.evaluate(instances, every).objective, axis=1)
    for solver in ("exact", "best", "anneal", "genetic", "swarm"):
        solution = problem.solve(instances, solver, budget=0.1)
        assert solution.optimal.all() == ((name, solver) == ("edge-cache", "exact"))
        assert (solution.objective <= optimum).all()
        assert solution.objective.mean() > problem.solve(instances, "random").objective.mean()
    assert problem.solve(instances, "exact").objective.tolist() == optimum.tolist()
    assert problem.solve(instances, "tuned-rule").feasible.all()
    assert not problem.evaluate(instances, 2 * np.eye(4, 8, dtype=int)).feasible.any()
    with pytest.raises(mec_gym.InputError, match="shape"):
        problem.evaluate(instances, every[..., 1:])
    for action in ("discrete", "scores"):
        mec_gym.check_problem(name, observation="raw", action=action)

import mec_agents, sys
settings = {"steps": 25_000, "instances": 32, "width": 16, "depth": 1, "checkpoints": 1}
settings |= {"batch_size": 128, "temperature": 0.05, "matrix_rate": 0.01, "learning_rate": 0.01}
mec_agents.train("edge-cache", sys.argv[1], algo="policy-iteration", observation="raw",
    settings=settings, progress=False)
problem = mec_gym.get_problem("edge-cache")
instances = problem.generate(200, users=12)
lead = mec_agents.run_policy(mec_agents.load_policy(sys.argv[1]), instances).objective
lead = lead - problem.solve(instances, "random").objective
assert lead.mean() > 2 * lead.std() / np.sqrt(200)
print("finished")
"""
    assert run_forked(code, tmp_path, cwd=ROOT / "examples/edge_cache") == "finished\n"
