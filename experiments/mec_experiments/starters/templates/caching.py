"""An edge server holds some services. One must be loaded, which takes a slot, before it serves."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import MultiBinary

import mec_gym
from mec_gym import Field, parts

CLOUD_S, CLOUD_HZ, BACKHAUL_BPS = 0.1, 10e9, 2e9  # the way to the cloud, its speed, and loading's
BUSY, QUIET, CALMS, WAKES = 4.0, 0.5, 0.15, 0.1  # factors on demand, and chances of a change


class Instance(NamedTuple):  # stays the same through an episode
    storage_bits: Annotated[np.ndarray, Field("bit", low=0)]
    server_hz: Annotated[np.ndarray, Field("Hz")]
    cycles: Annotated[np.ndarray, Field("cycles", ("services",))]  # of a request
    size_bits: Annotated[np.ndarray, Field("bit", ("services",))]
    popularity: Annotated[np.ndarray, Field("", ("services",))]


class State(NamedTuple):  # what actions change
    cached: Annotated[np.ndarray, Field("", ("services",), low=0, high=1, whole=True)]


class Noise(NamedTuple):  # what they do not
    demand: Annotated[np.ndarray, Field("", ("services",))]  # the mean number of requests
    luck: Annotated[np.ndarray, Field("", ("services",), low=0)]  # a factor on it in this slot


def most_wanted(data, state, noise, loyalty):
    """Hold the most demand for each bit. What is there already counts `loyalty` times as much."""
    worth = noise.demand / data.size_bits * np.where(state.cached, loyalty, 1)
    return parts.admit(worth > 0, -worth, sizes=data.size_bits, room=data.storage_bits)


class Model(mec_gym.SequentialProblem):
    name, title, unit, agents = "template", "delay of requests and loading", "s", "services"
    instance_type, state_type, noise_type = Instance, State, Noise
    shared, hidden = ("storage_bits", "server_hz"), ("luck",)  # seen only after the action
    presets = {
        "base": {
            "horizon": 40,
            "services": 10,
            "storage_bits": "300 MB",
            "server_hz": "8 GHz",
            "cycles": "loguniform(0.05 Gcycles, 0.5 Gcycles)",
            "size_bits": "uniform(40 MB, 160 MB)",
            "popularity": "loguniform(0.5, 3)",
            "loyalty": 2,
        }
    }
    rule = mec_gym.Controller(most_wanted, parameters={"loyalty": [1, 2, 4, 8, 16]})
    algorithms = {"most-wanted": rule}

    def action_space(self, sizes):  # which services to hold
        return MultiBinary(sizes["services"])

    def grid(self, sizes):  # one service's states
        return State(np.arange(2))

    def initial(self, data, draws):
        return State(np.zeros(data.size_bits.shape, int))

    def noise(self, data, previous, draws):  # each service has busy and quiet spells
        services = draws.sizes["services"]
        chance = WAKES / (WAKES + CALMS)
        if previous is not None:
            chance = np.where(previous.demand > data.popularity, 1 - CALMS, WAKES)
        demand = data.popularity * np.where(draws.uniform("spell", services) < chance, BUSY, QUIET)
        return Noise(demand, draws.uniform("luck", services, low=0.5, high=1.5))

    def step(self, data, state, noise, action):
        # If too much is asked for, what is there already has the first claim.
        held = parts.admit(action, -state.cached, sizes=data.size_bits, room=data.storage_bits)
        hits, loads = held & (state.cached == 1), held & (state.cached == 0)
        requests = noise.demand * noise.luck
        edge_s = parts.duration_s(data.cycles, parts.split(data.server_hz, hits))
        delay_s = requests * np.where(hits, edge_s, CLOUD_S + data.cycles / CLOUD_HZ)
        loading_s = parts.duration_s(loads * data.size_bits, BACKHAUL_BPS)
        outcomes = {"objective": delay_s + loading_s, "hits": requests * hits, "loads": loads}
        return State(held.astype(int)), outcomes


mec_gym.register_problem(Model(), "my/Template-v0")
