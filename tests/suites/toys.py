"""Declared models whose optimum is known, for the learners over time."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces

import mec_agents
import mec_gym
from mec_gym import Controller, Field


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
    if algo == "ppo":  # these models' rule is their optimum, so a clone would show nothing
        settings = {"cloning_share": 0} | settings
    mec_agents.train("follow", folder, algo=algo, settings=settings, progress=False)
    return mec_agents.load_policy(folder)


def played(policy, **overrides):
    return mec_agents.run_policy(policy, mec_gym.get_problem("follow").generate(200, **overrides))
