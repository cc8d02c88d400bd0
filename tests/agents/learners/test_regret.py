import numpy as np
import pytest
import torch
from support import QUICK, STATIC, small_batches

import mec_agents
import mec_gym
from mec_agents.learners.regret import _memberships, regret_loss
from mec_gym import InputError
from mec_gym.envs.batch import Batch

TINY = QUICK | {"steps": 150, "instances": 8, "width": 8, "depth": 1, "validation_count": 8}


def started(instances):
    """With the learner's oracle, which only scores the repaired plan."""
    batch = Batch(instances.problem, len(instances), instances=instances, oracle="exact@0.01")
    batch.restart(batch.all_envs, instances)
    return batch


@pytest.mark.parametrize("name", STATIC)
def test_on_an_optimal_plan_its_own_action_has_no_regret_and_some_other_has(name):
    problem, instances = mec_gym.get_problem(name), small_batches(name, 20)[1]
    solution = problem.solve(instances, "exact")
    instances, plan = (
        instances[np.flatnonzero(solution.feasible)],
        solution.choice[solution.feasible],
    )
    batch, largest = started(instances), 0
    while len(live := np.flatnonzero(~batch.episodes.board.done)):
        actions, found = batch.episodes.planned(plan), batch.regrets()
        assert found[live, actions[live]].max() < 1e-6
        largest = max(largest, found[np.isfinite(found)].max())
        batch.step(actions)
    assert largest > 1e-6


def test_the_regrets_of_a_set_follow_from_scoring_its_neighbours():
    problem = mec_gym.get_problem("vm-rate")
    instance = problem.generate(1, "hard", users=5)
    plan = problem.solve(instance, "exact").choice

    def rate(members):
        return problem.evaluate(instance, np.isin(range(5), [*members])[None] * 1).objective[0]

    inside = set(np.flatnonzero(plan[0]))
    best, batch = rate(inside), started(instance)
    assert 0 < len(inside) < 5
    regrets = batch.regrets()
    expected = [[1 - rate(inside - {u}) / best, 1 - rate(inside | {u}) / best] for u in range(5)]
    assert _memberships(batch.judge(), 1)[0] == pytest.approx(np.array(expected), abs=1e-6)
    others = inside - {min(inside, key=lambda u: expected[u][0])}
    entering = [1 - max(rate(inside | {u}), rate(others | {u})) / best for u in range(5)]
    assert regrets[0] == pytest.approx([1, *entering], abs=1e-6)


def test_the_loss_accepts_equal_actions_and_fears_ruinous_ones():
    regret = torch.tensor([0, 0, 0.01, 1.0])

    def loss(*chances):
        return regret_loss(torch.tensor(chances).log(), regret, 0.01).item()

    assert loss(1.0, 0, 0, 0) == pytest.approx(0, abs=1e-6)
    assert loss(0.5, 0.5, 0, 0) == pytest.approx(0, abs=1e-6)
    assert loss(0.9, 0, 0.1, 0) == pytest.approx(np.log(1.1 / (0.9 + 0.1 / 16)), rel=1e-5)
    assert loss(0.9, 0, 0, 0.1) == pytest.approx(np.log(11 / 0.9), rel=1e-5)


def test_a_mixed_run_with_ranges_resumes_as_if_it_had_not_stopped(tmp_path, monkeypatch):
    options = {"algo": "regret", "mix": ["hard"], "overrides": {"users": "uniform(3, 6)"}}
    options |= {"settings": TINY, "progress": False}
    whole = mec_agents.train("makespan", tmp_path / "whole", **options)
    with monkeypatch.context() as patch:
        patch.setattr("torch.utils.tensorboard.SummaryWriter.add_scalar", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            mec_agents.train("makespan", tmp_path / "cut", **options)
    resumed = mec_agents.resume(tmp_path / "cut", progress=False)
    assert (resumed[-1]["loss"], resumed[-1]["score"]) == (whole[-1]["loss"], whole[-1]["score"])
    config = mec_agents.load_policy(tmp_path / "cut").stored.config
    assert [scenario.name for scenario in config.scenarios()] == ["paper", "hard"]


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        ("online", {"algo": "regret"}, "needs an oracle"),
        ("makespan", {"algo": "regret", "observation": "features"}, "reads raw"),
        ("makespan", {"algo": "ppo", "mix": ["hard"]}, "plays one scenario"),
        ("makespan", {"algo": "regret", "mix": "hard"}, "list of scenarios"),
        ("makespan", {"algo": "ppo", "overrides": {"users": "uniform(3, 6)"}}, "has one size"),
        ("makespan", {"algo": "regret", "action": "nearby"}, "action: unknown value 'nearby'"),
    ],
)
def test_what_cannot_be_trained_is_refused(tmp_path, problem, options, cause):
    with pytest.raises(InputError, match=cause):
        mec_agents.train(problem, tmp_path, **options)
