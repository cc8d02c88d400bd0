"""Each learner finds the known optimum of a small declared model."""

import numpy as np
import pytest
import torch
from suites.toys import (
    OFF_POLICY,
    ON_POLICY,
    AtOnce,
    Both,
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
import mec_gym
from mec_agents.networks.shared import SharedNetwork, ViewShape
from mec_gym import Controller, InputError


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
    ("algo", "settings", "taken"),
    [
        ("ippo", {}, 1),
        ("mappo", {}, 0),
        ("ppo", {}, 0),
        ("ppo", {"toll": 0.8, "toll_on": "used", "actor": "mean"}, 0),
    ],
)
def test_agents_spoil_the_commons_unless_they_share_the_reward_or_pay_a_toll(
    tmp_path, algo, settings, taken
):
    with registered(Commons()):
        trained(tmp_path, algo, ON_POLICY | settings)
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
        ("harvesting", "maskable-ppo", {}, "maskable-ppo cannot play"),
        ("uav", "d3qn", {"levels": 40}, "Give fewer levels"),
        ("makespan", "qmix", {}, "trains the agents of a declared model"),
        ("harvesting", "vdn", {"team": 1}, "always learns from the team's reward"),
        ("harvesting", "ppo", {"twins": 2, "baseline_episodes": 2}, "the earlier name"),
        ("harvesting", "droo", {}, "droo needs a model"),
        ("harvesting", "sac", {"policy": "shared"}, "policy: give mlp"),
        ("harvesting", "td3", {"critic": "state"}, "critic: only"),
        ("harvesting", "ppo", {"toll": 1, "toll_on": "energy"}, "unknown outcome"),
        ("harvesting", "ppo", {"angles": 2}, "only 1 continuous"),
        ("makespan", "maskable-ppo", {"policy": "shared"}, "for declared models"),
    ],
)
def test_what_a_learner_cannot_do_is_refused(tmp_path, problem, algo, settings, message):
    short = {"overrides": {"horizon": 10} if problem == "harvesting" else {}, "progress": False}
    with pytest.raises(InputError, match=message):
        mec_agents.train(problem, tmp_path, algo=algo, settings=settings, **short)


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
        assert played(trained(tmp_path, "ippo", settings)).objective.mean() == 0


class Highest(Follow):
    """Only the agent that wants it most should take option 1. From its own view alone, an agent of
    two is wrong at best in a quarter of the slots."""

    action_space = Pick.action_space
    algorithms = {"never": Controller(lambda data, state, noise: 0 * noise.wanted)}

    def step(self, data, state, noise, action):
        top = noise.wanted == noise.wanted.max(axis=1, keepdims=True)
        return state, {"objective": 1.0 * (action != top)}


def test_agents_that_see_all_views_beat_any_policy_on_its_own_view(tmp_path):
    with registered(Highest()):
        policy = trained(
            tmp_path / "run",
            "ippo",
            ON_POLICY | {"actor": "all", "matrix_rate": 0, "gamma": 0, "waves": 1},
        )
        assert played(policy).objective.mean() < 0.25 * 2 * 5 / 2
        assert np.isfinite(played(policy, users=5).objective).all()
    with pytest.raises(InputError, match="not for agents that pick among servers"):
        mec_agents.train("task-queues", tmp_path / "other", settings={"actor": "all"})
