"""Moving devices split each task with an edge server or the cloud, under a limit on energy."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, MultiDiscrete

import mec_gym
from mec_gym import Field, parts

CELL_M, CYCLES_PER_BIT, POWER_W, LOCAL_HZ, CLOUD_HZ = 200, 500, 0.2, 1e9, 10e9
HOP_S, MIGRATE_S, CLOUD_S = 0.02, 0.1, 0.08  # delays: for each cell on the way, and once
MISS_S, S_PER_SERVER_J, SERVER_J_PER_CYCLE = 0.5, 0.05, 1e-9  # what misses and servers cost


class Instance(NamedTuple):  # stays the same through an episode
    bandwidth_hz: Annotated[np.ndarray, Field("Hz", ("servers",))]
    server_hz: Annotated[np.ndarray, Field("Hz", ("servers",))]
    budget_j: Annotated[np.ndarray, Field("J", ("users",))]


class State(NamedTuple):  # what actions change: the server that holds each user's service
    host: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]


class Noise(NamedTuple):  # what they do not
    x_m: Annotated[np.ndarray, Field("m", ("users",), low=0)]
    gain: Annotated[np.ndarray, Field("gain", ("users", "servers"))]
    bits: Annotated[np.ndarray, Field("bit", ("users",), low=0)]
    deadline_s: Annotated[np.ndarray, Field("s", ("users",))]


def nearest(data, state, noise, spend):
    """Keep what `spend` x the budget computes. The service follows once it is two cells away."""
    cell = noise.gain.argmax(-1)
    kept = spend * data.budget_j / parts.compute_j(CYCLES_PER_BIT * noise.bits + 1, LOCAL_HZ)
    where = np.where(abs(cell - state.host) > 1, cell, state.host)
    return {"where": where, "share": 1 - kept.clip(0, 1)}


class Model(mec_gym.SequentialProblem):
    name, title, unit, agents = "template", "delay, misses and servers' energy", "s", "users"
    instance_type, state_type, noise_type = Instance, State, Noise
    shared, limits = ("bandwidth_hz", "server_hz"), {"energy_j": "budget_j"}
    size = {"horizon": 40, "users": 6, "servers": 3, "spend": 1.1}
    presets = {"base": size | {"bandwidth_hz": "5 MHz", "server_hz": "8 GHz", "budget_j": "30 mJ"}}
    rule = mec_gym.Controller(nearest, parameters={"spend": [0.3, 0.6, 0.9, 1.1, 1.3]})
    algorithms = {"nearest": rule}

    def action_space(self, sizes):  # the last option of `where` is the cloud
        where = MultiDiscrete([sizes["servers"] + 1] * sizes["users"])
        return Dict(where=where, share=Box(0, 1, (sizes["users"],)))

    def grid(self, sizes):  # one user's states
        return State(np.arange(sizes["servers"]))

    def initial(self, data, draws):
        return State(draws.integers("host", draws.sizes["servers"], draws.sizes["users"]))

    def noise(self, data, previous, draws):
        users, servers = draws.sizes["users"], draws.sizes["servers"]
        x_m = previous.x_m if previous else draws.uniform("x", users, high=servers * CELL_M)
        x_m = parts.on_road(x_m, draws.normal("walk", users, sigma=20), servers * CELL_M)
        far_m = parts.distances_m(x_m, CELL_M * (np.arange(servers)[None] + 0.5), aside_m=50)
        gain = parts.cell_gain(far_m, 140.7, 36.7) * draws.rician("h", users, servers, k_factor=3)
        bits = (draws.uniform("task", users) < 0.8) * draws.uniform(
            "bits", users, low=2e5, high=6e5
        )
        return Noise(x_m, gain, bits, draws.uniform("deadline", users, low=0.15, high=0.3))

    def step(self, data, state, noise, action):
        share, cell, servers = action["share"], noise.gain.argmax(-1), noise.gain.shape[-1]
        sends, cloud = share * noise.bits > 0, action["where"] == servers
        edge = np.where(sends & ~cloud, action["where"], state.host)
        rate = parts.ofdma_bps(data.bandwidth_hz, sends, POWER_W * noise.gain.max(-1), cell=cell)
        hertz = np.where(cloud, CLOUD_HZ, parts.split(data.server_hz, sends & ~cloud, edge))
        wait = np.where(cloud, CLOUD_S, HOP_S * abs(edge - cell) + MIGRATE_S * (edge != state.host))
        task = parts.split_task(noise.bits, share, CYCLES_PER_BIT, LOCAL_HZ, rate, hertz, wait)
        missed, seconds = (
            task.latency_s > noise.deadline_s,
            task.latency_s.clip(0, noise.deadline_s),
        )
        sending_s = np.minimum(task.upload_s, noise.deadline_s)  # a late upload is given up
        device_j = parts.compute_j(task.local_cycles, LOCAL_HZ) + POWER_W * sending_s
        server_j = SERVER_J_PER_CYCLE * task.remote_cycles
        cost = seconds + MISS_S * missed + S_PER_SERVER_J * server_j
        outcomes = {"latency_s": seconds, "missed": missed, "server_j": server_j}
        return State(edge), {"objective": cost, "energy_j": device_j, **outcomes}


mec_gym.register_problem(Model(), "my/Template-v0")
