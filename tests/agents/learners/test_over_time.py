"""Each learner finds the known optimum of a small declared model."""

from typing import Annotated, NamedTuple

import numpy as np
import pytest
import torch
from gymnasium import spaces
from support import registered

import mec_agents
import mec_gym
from mec_agents.networks.shared import SharedNetwork
from mec_agents.players.team import ViewShape
from mec_gym import Controller, Field, InputError


class Instance(NamedTuple):
    budget: Annotated[np.ndarray, Field("", ("users",))]


class State(NamedTuple):
    last: Annotated[np.ndarray, Field("", ("users",), low=0)]


class Noise(NamedTuple):
    wanted: Annotated[np.ndarray, Field("", ("users",), low=0, high=1)]


class Follow(mec_gym.SequentialProblem):
    """An agent pays, a slot later, for how far it was from what was wanted. The optimum is 0, and
    the best constant action pays 1/4 for each."""

    name, title, unit, agents = "follow", "cost", "", "users"
    instance_type, state_type, noise_type = Instance, State, Noise
    presets = {"few": {"users": 2, "horizon": 5, "budget": 0.3}}
    algorithms = {"follow": Controller(lambda data, state, noise: noise.wanted)}
    blind = 0.25 * 2 * 4

    def action_space(self, sizes):
        return spaces.Box(0, 1, (sizes["users"],))

    def initial(self, data, draws):
        return State(0 * data.budget)

    def noise(self, data, previous, draws):
        return Noise(draws.uniform("wanted", data.budget.shape[1]))

    def step(self, data, state, noise, action):
        return State(np.abs(action - noise.wanted)), {"objective": state.last, "used": 1.0 * action}


class AtOnce(Follow):
    """It pays in the same slot."""

    blind = 0.25 * 2 * 5

    def step(self, data, state, noise, action):
        return state, {"objective": np.abs(action - noise.wanted)}


class Pick(Follow):
    """The same with two options, of which a blind agent gets half right."""

    algorithms = {"follow": Controller(lambda data, state, noise: noise.wanted)}
    blind = 0.5 * 2 * 4

    def action_space(self, sizes):
        return spaces.MultiDiscrete([2] * sizes["users"])

    def noise(self, data, previous, draws):
        return Noise(draws.uniform("wanted", data.budget.shape[1]) < 0.5)


class Both(Follow):
    """An option says in which half it is, and a range where in that half."""

    algorithms = {"low": Controller(lambda d, s, n: {"half": 0 * n.wanted, "within": n.wanted})}

    def action_space(self, sizes):
        users = sizes["users"]
        return spaces.Dict(half=spaces.MultiBinary(users), within=spaces.Box(0, 1, (users,)))

    def step(self, data, state, noise, action):
        return super().step(data, state, noise, (action["half"] + action["within"]) / 2)


class Limited(Follow):
    """More is better, but less and less so: the optimum takes just the budget in every slot."""

    limits = {"used": "budget"}

    def step(self, data, state, noise, action):
        return state, {"objective": (1 - action) ** 2, "used": action}


class Commons(Follow):
    """Each unit that an agent takes gains it 1, and costs every agent 0.8."""

    def step(self, data, state, noise, action):
        return state, {
            "objective": 0.8 * action.sum(axis=1, keepdims=True) - action,
            "used": action,
        }


ON_POLICY = {
    "steps": 12_000,
    "envs": 64,
    "n_steps": 8,
    "batch_size": 256,
    "n_epochs": 4,
    "learning_rate": 5e-3,
}
OFF_POLICY = {
    "steps": 12_000,
    "envs": 32,
    "batch_size": 64,
    "learning_starts": 256,
    "learning_rate": 3e-3,
    "gamma": 0.5,
}


def trained(folder, algo, settings):
    settings = {"checkpoints": 1, "validation_count": 16, "hidden": 32} | settings
    mec_agents.train("follow", folder, algo=algo, settings=settings, progress=False)
    return mec_agents.load_policy(folder)


def played(policy, **overrides):
    return mec_agents.run_policy(policy, mec_gym.get_problem("follow").generate(200, **overrides))


@pytest.mark.parametrize(
    ("algo", "kind", "settings"),
    [
        ("ppo", Both, ON_POLICY),
        ("ppo", Both, ON_POLICY | {"policy": "mlp", "steps": 20_000}),
        ("ppo", Pick, ON_POLICY | {"agents": "one", "steps": 6000}),
        ("maskable-ppo", Pick, ON_POLICY | {"steps": 6000}),
        ("recurrent-ppo", Pick, ON_POLICY | {"steps": 6000}),
        ("a2c", Pick, {"steps": 12_000, "envs": 32, "learning_rate": 5e-3}),
        ("dqn", Pick, OFF_POLICY | {"target_update_interval": 500}),
        ("ddpg", AtOnce, OFF_POLICY | {"actor_rate": 3e-3}),
        ("td3", AtOnce, OFF_POLICY | {"actor_rate": 3e-3}),
        ("sac", AtOnce, OFF_POLICY | {"learning_rate": 1e-2}),
    ],
)
def test_a_learner_closes_half_of_the_way_from_the_best_blind_action_and_resumes(
    tmp_path, algo, kind, settings
):
    with registered(kind()):
        policy = trained(tmp_path, algo, settings)
        assert played(policy).objective.mean() < kind.blind / 2
        if settings.get("agents") == "one":
            with pytest.raises(InputError, match="another view or action"):
                played(policy, users=6)
        else:
            assert played(policy, users=6).objective.mean() < 3 * kind.blind / 2
        more = settings["steps"] + 1100
        assert mec_agents.resume(tmp_path, steps=more, progress=False)[-1]["steps"] >= more


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("ppo", ON_POLICY | {"steps": 50_000}),
        ("ddpg", OFF_POLICY | {"steps": 24_000, "buffer_size": 2000}),
    ],
)
def test_a_multiplier_keeps_the_limit_and_uses_most_of_it(tmp_path, algo, settings):
    with registered(Limited()):
        used = played(
            trained(tmp_path, algo, settings | {"checkpoints": 25, "multiplier_rate": 0.01})
        ).decision["used"]
    assert 0.3 / 2 < used.mean() <= 0.3


@pytest.mark.parametrize(
    ("settings", "taken"),
    [
        ({}, 1),
        ({"team": 1, "critic": "state"}, 0),
        ({"toll": 0.8, "toll_on": "used", "actor": "mean"}, 0),
    ],
)
def test_agents_spoil_the_commons_unless_they_share_the_reward_or_pay_a_toll(
    tmp_path, settings, taken
):
    with registered(Commons()):
        trained(tmp_path, "ppo", ON_POLICY | settings)
        last = mec_agents.load_policy(tmp_path / "checkpoint.safetensors")
        assert abs(played(last).decision["used"].mean() - taken) < 0.25


def test_droo_closes_half_of_the_way_to_the_best_choice_of_each_frame(tmp_path):
    overrides, problem = {"horizon": 25}, mec_gym.get_problem("stable-queues")
    settings = {
        "steps": 5000,
        "instances": 16,
        "roundings": 2,
        "width": 24,
        "depth": 1,
        "checkpoints": 1,
    }
    curve = mec_agents.train(
        problem.name, tmp_path, algo="droo", overrides=overrides, settings=settings, progress=False
    )
    best = problem.solve(problem.generate(8, stream="validation", **overrides)).objective.mean()
    assert curve[-1]["objective"] - best < (curve[0]["objective"] - best) / 2
    assert mec_agents.resume(tmp_path, steps=5100, progress=False)[-1]["steps"] >= 5100


@pytest.mark.parametrize(
    ("problem", "algo", "settings", "message"),
    [
        ("harvesting", "dqn", {}, "dqn cannot play"),
        ("harvesting", "droo", {}, "droo needs a model"),
        ("harvesting", "sac", {"policy": "shared"}, "policy: give mlp"),
        ("harvesting", "td3", {"critic": "state"}, "critic: only"),
        ("harvesting", "ppo", {"toll": 1, "toll_on": "energy"}, "unknown outcome"),
        ("harvesting", "ppo", {"angles": 2}, "only 1 continuous"),
        ("makespan", "maskable-ppo", {"policy": "shared"}, "for declared models"),
    ],
)
def test_what_a_learner_cannot_do_is_refused(tmp_path, problem, algo, settings, message):
    with pytest.raises(InputError, match=message):
        mec_agents.train(problem, tmp_path, algo=algo, settings=settings, progress=False)


def test_the_shared_network_neither_draws_nor_plays_a_masked_option():
    shape = ViewShape(own=2, items=3, features=1, options=(4, 2), continuous=1)
    torch.manual_seed(0)
    legal = torch.tensor([0, 1, 0, 1, 0, 1]).expand(200, -1)
    seen, network = torch.cat([torch.randn(200, 5), legal], dim=1), SharedNetwork(shape, 8)
    for noise in (None, (5 * torch.randn(200, 6), torch.randn(200, 1))):
        actions, log_chances, _ = network(shape, seen, noise=noise)
        assert set(actions[:, 0].tolist()) <= {1, 3}
        assert (actions[:, 1] == 1).all()
        torch.testing.assert_close(network(shape, seen, actions)[1], log_chances)


def test_a_mean_past_the_end_of_its_range_is_drawn_back():
    """There all draws play the same action, so the rewards give no gradient."""
    shape = ViewShape(own=1, items=0, features=0, options=(), continuous=2)
    network, seen = SharedNetwork(shape, 8), torch.zeros(4, 1)
    network.means.bias.data[:] = torch.tensor([0.5, 3.0])
    (0 * network(shape, seen)[1]).sum().backward()
    assert network.means.bias.grad.tolist() == pytest.approx([0, 2], abs=0.1)


class Apart(Pick):
    """Two agents see the same, and pay if they take the same option."""

    def noise(self, data, previous, draws):
        return Noise(0 * data.budget)

    def step(self, data, state, noise, action):
        return state, {"objective": 1.0 * (action == action[:, ::-1])}


def test_agents_that_share_a_network_can_differ_by_their_ids(tmp_path):
    with registered(Apart()):
        settings = ON_POLICY | {"actor": "id", "matrix_rate": 5e-3, "gamma": 0}
        assert played(trained(tmp_path, "ppo", settings)).objective.mean() == 0


class Highest(Follow):
    """Only the agent that wants it most should take option 1. From its own view alone, an agent of
    two is wrong at best in a quarter of the slots."""

    action_space = Pick.action_space

    def step(self, data, state, noise, action):
        top = noise.wanted == noise.wanted.max(axis=1, keepdims=True)
        return state, {"objective": 1.0 * (action != top)}


def test_agents_that_see_all_views_beat_any_policy_on_its_own_view(tmp_path):
    with registered(Highest()):
        policy = trained(
            tmp_path / "run", "ppo", ON_POLICY | {"actor": "all", "gamma": 0, "waves": 1}
        )
        assert played(policy).objective.mean() < 0.25 * 2 * 5 / 2
        assert np.isfinite(played(policy, users=5).objective).all()
    with pytest.raises(InputError, match="not for agents that pick among servers"):
        mec_agents.train("task-queues", tmp_path / "other", settings={"actor": "all"})
