import numpy as np
import pytest
import torch
from support import QUICK, STATIC, small_batches

import mec_agents
import mec_gym
from mec_agents.learners.deviations import memberships, regrets
from mec_agents.learners.regret import regret_loss
from mec_gym import InputError
from mec_gym.core.episodes import open_episodes

TINY = QUICK | {"steps": 150, "instances": 8, "width": 8, "depth": 1, "validation_count": 8}


@pytest.mark.parametrize("name", STATIC)
def test_on_an_optimal_plan_its_own_action_has_no_regret_and_some_other_has(name):
    problem, instances = mec_gym.get_problem(name), small_batches(name, 20)[1]
    solution = problem.solve(instances, "exact")
    instances, plan = (
        instances[np.flatnonzero(solution.feasible)],
        solution.choice[solution.feasible],
    )
    slots, space = np.arange(len(plan)), problem.choices.space(instances.sizes)
    episodes, largest = open_episodes(problem, instances.data, len(slots)), 0
    episodes.start(slots, slots)
    unit = np.abs(solution.objective[solution.feasible])
    while len(live := np.flatnonzero(~episodes.board.done)):
        actions, found = episodes.planned(plan), regrets(episodes, space, plan, live, unit + 1e-30)
        assert found[np.arange(len(live)), actions[live]].max() < 1e-6
        largest = max(largest, found[episodes.board.mask[live] > 0].max())
        episodes.step(actions)
    assert largest > 1e-6


def test_the_regrets_of_a_set_follow_from_scoring_its_neighbours():
    problem = mec_gym.get_problem("vm-rate")
    instance, slot = problem.generate(1, "hard", users=5), np.arange(1)
    plan = problem.solve(instance, "exact").choice

    def rate(members):
        return problem.evaluate(instance, np.isin(range(5), [*members])[None] * 1).objective[0]

    inside = set(np.flatnonzero(plan[0]))
    best, episodes = rate(inside), open_episodes(problem, instance.data, 1)
    assert 0 < len(inside) < 5
    episodes.start(slot, slot)
    expected = [[1 - rate(inside - {u}) / best, 1 - rate(inside | {u}) / best] for u in range(5)]
    unit, space = np.array([best]), problem.choices.space(instance.sizes)
    assert memberships(episodes, plan, unit)[0] == pytest.approx(np.array(expected), abs=1e-6)
    others = inside - {min(inside, key=lambda u: expected[u][0])}
    entering = [1 - max(rate(inside | {u}), rate(others | {u})) / best for u in range(5)]
    assert regrets(episodes, space, plan, slot, unit)[0] == pytest.approx([1, *entering], abs=1e-6)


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
        ("online", {"algo": "regret"}, "needs a problem with `choices`"),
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
