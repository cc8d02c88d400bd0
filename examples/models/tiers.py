"""Moving users split tasks with deadlines between themselves and an edge server or the cloud."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, MultiDiscrete

import mec_gym
from mec_gym import Controller, Field, parts

U, S = ("users",), ("servers",)
CELL_M, CYCLES, NOISE_W_HZ, POWER_W = 200.0, 500, 4e-21, 0.2
HOP_S, MIGRATE_S, CLOUD_S, CLOUD_HZ, MISS_S = 0.02, 0.1, 0.08, 10e9, 0.5


class Instance(NamedTuple):
    local_hz: Annotated[np.ndarray, Field("Hz", U)]
    server_hz: Annotated[np.ndarray, Field("Hz", S)]
    bandwidth_hz: Annotated[np.ndarray, Field("Hz", S)]
    deadline_s: Annotated[np.ndarray, Field("s", U)]
    budget_j: Annotated[np.ndarray, Field("J", U)]


class State(NamedTuple):
    host: Annotated[np.ndarray, Field("", U, low=0, whole=True)]  # where a user's service is


class Noise(NamedTuple):
    x_m: Annotated[np.ndarray, Field("m", U, low=0)]
    bits: Annotated[np.ndarray, Field("bit", U, low=0)]
    gain: Annotated[np.ndarray, Field("gain", (*U, *S))]


def physics(data, state, noise, where, share, load=None):
    """Each user's cost, delay and energy. `load` stands in for the real crowd."""
    cell, cloud, sends = (
        noise.gain.argmax(-1),
        where == noise.gain.shape[-1],
        share * noise.bits > 0,
    )
    edge, pools = (
        where - cloud,
        ((data.bandwidth_hz, cell, sends), (data.server_hz, where - cloud, sends & ~cloud)),
    )
    band, hertz = (
        parts.at(x, at) / load if load else parts.split(x, on, at) for x, at, on in pools
    )
    rate = parts.shannon_bps(band, POWER_W * noise.gain.max(-1), NOISE_W_HZ)
    wait = np.where(cloud, CLOUD_S, HOP_S * abs(edge - cell) + MIGRATE_S * (edge != state.host))
    hertz = np.where(cloud, CLOUD_HZ, hertz)
    took, up_s, kept, _ = parts.split_task(
        noise.bits, share, CYCLES, data.local_hz, rate, hertz, wait
    )
    cost = np.minimum(took, data.deadline_s) + MISS_S * (took > data.deadline_s)
    return cost, took, parts.compute_j(kept, data.local_hz) + POWER_W * up_s


def drift(data, state, noise, debt, v):
    """Drift plus penalty for each user alone, under an even load."""
    (_, users, servers), cell = noise.gain.shape, noise.gain.argmax(-1)
    tried = [
        (w, s + 0 * w)
        for w in (cell, state.host, 0 * cell + servers)
        for s in np.linspace(0, 1, 11)
    ]
    found = (physics(data, state, noise, *one, users / servers) for one in tried)
    best = np.argmin([v * cost + debt * joules for cost, _, joules in found], axis=0)
    where, share = (np.choose(best, options) for options in zip(*tried, strict=True))
    return {"where": where, "share": share}


def owed(data, debt, outcomes, v):
    return np.maximum(0, debt + outcomes["energy_j"] - data.budget_j)


class Tiers(mec_gym.SequentialProblem):
    name, title, unit, agents = "tiers", "delay and misses", "s", "users"
    limits, shared = {"energy_j": "budget_j"}, ("bandwidth_hz", "server_hz")
    instance_type, state_type, noise_type = Instance, State, Noise
    sizes = {"horizon": 50, "users": 6, "servers": 3, "deadline_s": "uniform(150 ms, 300 ms)"}
    speeds = {"local_hz": "1 GHz", "server_hz": "8 GHz", "bandwidth_hz": "5 MHz"}
    presets = {"base": sizes | speeds | {"budget_j": "30 mJ"}}
    weights = {"v": [0.03, 0.003, 0.01, 0.1, 0.3]}
    algorithms = {"drift": Controller(drift, lambda data: 0 * data.budget_j, owed, weights)}

    def action_space(self, sizes):  # the last option of `where` is the cloud
        where = MultiDiscrete([sizes["servers"] + 1] * sizes["users"])
        return Dict(where=where, share=Box(0, 1, (sizes["users"],)))

    def grid(self, sizes):
        return State(np.arange(sizes["servers"]))

    def initial(self, data, draws):
        return State(draws.integers("host", draws.sizes["servers"], draws.sizes["users"]))

    def noise(self, data, previous, draws):
        users, servers = draws.sizes["users"], draws.sizes["servers"]
        if previous is None:
            x_m = draws.uniform("x", users, high=servers * CELL_M)
        else:
            x_m = parts.on_road(previous.x_m, draws.normal("dx", users, sigma=20), servers * CELL_M)
        far_m = parts.distances_m(x_m, CELL_M * (np.arange(servers)[None] + 0.5), 50)
        gain = parts.cell_gain(far_m, 140.7, 36.7) * draws.rician("h", users, servers, k_factor=3)
        bits = draws.uniform("bits", users, low=2e5, high=6e5)
        return Noise(x_m, (draws.uniform("has", users) < 0.8) * bits, gain)

    def step(self, data, state, noise, action):
        cost, seconds, joules = physics(data, state, noise, action["where"], action["share"])
        moves = (action["where"] < noise.gain.shape[-1]) & (action["share"] * noise.bits > 0)
        outcomes = {"energy_j": joules, "latency_s": seconds, "missed": seconds > data.deadline_s}
        return State(np.where(moves, action["where"], state.host)), {"objective": cost, **outcomes}


mec_gym.register_problem(Tiers(), "my/Tiers-v0")
