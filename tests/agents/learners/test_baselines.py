"""The learners that papers ask for by name, on models whose optimum is known."""

import importlib.util

import numpy as np
import pytest
import torch
from suites.toys import (
    OFF_POLICY,
    ON_POLICY,
    AtOnce,
    Commons,
    Follow,
    Limited,
    Noise,
    Pick,
    played,
    trained,
)
from support import registered

import mec_agents
from mec_agents.learners.off_policy import Replay
from mec_agents.networks.shared import ViewShape
from mec_agents.networks.values import ActionValues, GumbelActor
from mec_experiments import compare
from mec_gym import InputError

QUICK = OFF_POLICY | {"steps": 6000, "envs": 64, "learning_rate": 1e-2, "return_steps": 2}


def quick(algo):
    return QUICK | ({"actor_rate": 3e-3} if algo == "maddpg" else {})


@pytest.mark.parametrize("algo", ["ippo", "mappo", "d3qn", "vdn", "qmix", "maddpg"])
def test_a_baseline_reaches_the_optimum_of_a_delayed_cost_and_resumes(tmp_path, algo):
    settings = ON_POLICY | {"steps": 6000} if algo.endswith("ppo") else quick(algo)
    with registered(Pick()):
        policy = trained(tmp_path, algo, settings)
        assert played(policy).objective.max() == 0
        assert mec_agents.resume(tmp_path, steps=9000, progress=False)[-1]["objective"] == 0
        assert played(mec_agents.load_policy(tmp_path), users=6).objective.max() == 0


class Halves(AtOnce):
    """What is wanted is 0, 1/2 or 1, so three levels can reach the optimum of 0."""

    def noise(self, data, previous, draws):
        return Noise(draws.integers("wanted", 3, data.budget.shape[1]) / 2)


@pytest.mark.parametrize("algo", ["dqn", "d3qn"])
def test_levels_reach_an_optimum_that_lies_on_them_and_the_row_names_them(tmp_path, algo):
    settings = QUICK | {"levels": 3, "return_steps": 1, "gamma": 0, "steps": 12_000}
    with registered(Halves()):
        assert played(trained(tmp_path, algo, settings)).objective.max() == 0
        row = compare("follow", {"mine": tmp_path}, solvers=[], count=4, progress=False).row("mine")
    assert row.ran["note"] == "plays 3 levels of each continuous entry"


@pytest.mark.parametrize(("algo", "taken"), [("d3qn", 1), ("vdn", 0), ("maddpg", 0)])
def test_only_the_learners_of_the_teams_value_spare_the_commons(tmp_path, algo, taken):
    with registered(Commons()):
        # In a long memory, an agent's large takings would go together with the other's.
        trained(tmp_path, algo, quick(algo) | {"gamma": 0, "steps": 10_000, "buffer_size": 1000})
        last = mec_agents.load_policy(tmp_path / "checkpoint.safetensors")
        assert abs(played(last).decision["used"].mean() - taken) < 0.25


def test_a_multiplier_keeps_the_limit_of_an_off_policy_team(tmp_path):
    settings = {"steps": 24_000, "buffer_size": 2000, "checkpoints": 12, "multiplier_rate": 0.01}
    with registered(Limited()):
        used = played(trained(tmp_path, "d3qn", QUICK | settings | {"envs": 32})).decision["used"]
    assert 0.3 / 2 < used.mean() <= 0.3


def test_without_torchrl_training_names_the_extra_and_a_policy_still_plays(tmp_path, monkeypatch):
    with registered(Follow()):
        trained(tmp_path / "run", "qmix", QUICK | {"steps": 1})
        find = importlib.util.find_spec
        monkeypatch.setattr(
            importlib.util, "find_spec", lambda n, *a: None if n == "torchrl" else find(n, *a)
        )
        assert np.isfinite(played(mec_agents.load_policy(tmp_path / "run")).objective).all()
        with pytest.raises(InputError, match="'marl' extra"):
            trained(tmp_path / "other", "maddpg", QUICK)
        with pytest.raises(InputError, match="'marl' extra"):
            mec_agents.resume(tmp_path / "run", steps=5000)
    assert not (tmp_path / "other").exists()


def test_a_return_stops_at_the_end_of_its_episode():
    replay = Replay(capacity=1, steps=3, gamma=0.5)
    for slot, (paid, done) in enumerate([(1.0, False), (2.0, True), (8.0, False)]):
        now = torch.full((1, 1), slot)
        replay.add(now, now, torch.full((1, 1), paid), torch.full((1, 1), done), now + 1)
    assert [part.item() for part in replay.sample(1)] == [0, 0, 1 + 0.5 * 2, True, 3]


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_no_off_policy_actor_takes_a_masked_option(noise):
    shape = ViewShape(own=2, items=0, features=0, options=(3, 2), continuous=0)
    rows = torch.cat([torch.randn(200, 2), torch.tensor([1, 0, 1, 0, 1]).expand(200, -1)], dim=1)
    levels = np.array([[a, b] for a in range(3) for b in range(2)])
    by_values = levels[ActionValues(shape, levels, 8, dueling=True).act(rows, noise)]
    for actions in (by_values, GumbelActor(shape, 8).act(rows, noise).detach().numpy()):
        assert {tuple(action) for action in actions.tolist()} <= {(0, 1), (2, 1)}
