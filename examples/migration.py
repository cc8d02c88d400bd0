"""A problem over time in one file: when should a service follow its user? After S. Wang and others,
IEEE/ACM Transactions on Networking, 2019. The user walks at random along a line of cells."""

from typing import Annotated, NamedTuple

import gymnasium as gym
import numpy as np

import mec_gym
from mec_gym import Controller, Field


class Instance(NamedTuple):
    move_chance: Annotated[np.ndarray, Field(high=1)]
    distance_cost: Annotated[np.ndarray, Field()]  # for each slot, times the squared distance
    migration_cost: Annotated[np.ndarray, Field()]  # for each migration, plus 1 for each cell


class State(NamedTuple):
    distance: Annotated[np.ndarray, Field(low=0, whole=True)]  # from the service, in cells


class Noise(NamedTuple):
    move: Annotated[np.ndarray, Field(low=-1, high=1, whole=True)]


FARTHEST = 10


class Migration(mec_gym.SequentialProblem):
    name, title, unit = "migration", "cost", ""
    instance_type, state_type, noise_type = Instance, State, Noise
    presets = {
        "city": {"horizon": 100, "move_chance": 0.6, "distance_cost": 0.2, "migration_cost": 5}
    }
    hidden = ("move",)  # the user moves after the decision
    algorithms = {
        "never": Controller(lambda data, state, noise: state.distance),
        "always": Controller(lambda data, state, noise: np.zeros_like(state.distance)),
    }

    def action_space(self, sizes):
        return gym.spaces.Discrete(FARTHEST + 1)  # the distance after any migration

    def mask(self, data, state, noise):
        return np.arange(FARTHEST + 1) <= state.distance[:, None]

    def initial(self, data, draws):
        return State(np.zeros(len(draws), int))

    def noise(self, data, previous, draws):
        luck = draws.uniform("move") / data.move_chance
        return Noise(np.select([luck < 0.5, luck < 1], [-1, 1], 0))

    def step(self, data, state, noise, action):
        moved = state.distance - action
        cost = data.distance_cost * action**2 + (moved > 0) * data.migration_cost + moved
        return State(np.minimum(abs(action + noise.move), FARTHEST)), {"objective": cost}

    def grid(self, sizes):
        return State(distance=np.arange(FARTHEST + 1))


mec_gym.register_problem(Migration(), "my/Migration-v0")
