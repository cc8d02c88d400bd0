"""Client-master offloading, from the equations of Gebrekidan, Stein and Norman (arXiv 2402.11653).
Here the server admits the shortest uploads first, and a refused task runs locally. It has not been
checked against the output of their code."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, MultiBinary

import mec_gym
from mec_gym import Controller, Field, parts

U = ("users",)
BAND_HZ, SERVER_HZ, CORES, CAP_S, KAPPA, FULL_J = 4e6, 4e9, 8, 1.0, 5e-27, 3.2e6


class Instance(NamedTuple):
    max_power_w: Annotated[np.ndarray, Field("W", U)]
    gain: Annotated[np.ndarray, Field("gain", U)]  # over the noise of a channel
    cpu_hz: Annotated[np.ndarray, Field("Hz", U)]
    charge_j: Annotated[np.ndarray, Field("J", U)]
    reserve_j: Annotated[np.ndarray, Field("J")]
    exponent: Annotated[np.ndarray, Field()]  # of the speed, in the energy of a cycle
    channels: Annotated[np.ndarray, Field(whole=True)]
    storage_bits: Annotated[np.ndarray, Field("bit")]


class State(NamedTuple):
    battery_j: Annotated[np.ndarray, Field("J", U, low=0)]


class Noise(NamedTuple):
    bits: Annotated[np.ndarray, Field("bit", U)]
    density: Annotated[np.ndarray, Field("", U)]  # cycles for each bit
    deadline_s: Annotated[np.ndarray, Field("s", U)]


def cost(noise, seconds, joules):
    seconds = np.minimum(seconds, CAP_S)
    return 0.5 * (joules + seconds + np.maximum(seconds - noise.deadline_s, 0))


def options(data, noise, speed, power):
    """Time and energy on the device, those of the upload, and the time on a core."""
    cycles, hz, watts = noise.bits * noise.density, data.cpu_hz * speed, data.max_power_w * power
    up_s = noise.bits / parts.shannon_bps(BAND_HZ, watts * data.gain, 1 / BAND_HZ)
    joules = KAPPA * cycles * hz ** data.exponent[:, None]
    return cycles / hz, joules, up_s, watts * up_s, cycles / SERVER_HZ


def admit(data, noise, asks, rank):
    return parts.admit(asks, rank, places=data.channels, sizes=noise.bits, room=data.storage_bits)


def savers(data, state, noise, fitting=True):
    """Full speed and power. The tasks that save most ask, as far as they fit."""
    seconds, joules, up_s, up_j, core_s = options(data, noise, 1.0, 1.0)
    saving = cost(noise, seconds, joules) - cost(noise, up_s + core_s, up_j)
    asks = admit(data, noise, saving > 0, -saving) if fitting else saving > 0
    return {"offload": asks.astype(int), "shares": np.ones((*asks.shape, 2))}


class Ccm(mec_gym.SequentialProblem):
    name, title, unit, agents, shared = "ccm", "cost", "", "users", ("channels", "storage_bits")
    instance_type, state_type, noise_type = Instance, State, Noise
    server = {"horizon": 10, "users": 50, "channels": 10, "storage_bits": 400 * 8192}
    radio = {"max_power_w": "loguniform(1 dBm, 24 dBm)", "gain": "loguniform(5 dB, 14 dB)"}
    device = {"cpu_hz": "uniform(0.4 GHz, 1.5 GHz)", "charge_j": "uniform(0.5e6, 3.2e6)"}
    presets = {"paper": server | radio | device | {"reserve_j": 0.5e6, "exponent": 1}}
    selfish = Controller(lambda data, state, noise: savers(data, state, noise, False))
    algorithms = {"top-savers": Controller(savers), "selfish": selfish}

    def action_space(self, sizes):
        return Dict(offload=MultiBinary(sizes["users"]), shares=Box(0.01, 1, (sizes["users"], 2)))

    def grid(self, sizes):
        return State(np.array([0.5e6, FULL_J]))

    def initial(self, data, draws):
        return State(data.charge_j.copy())

    def noise(self, data, previous, draws):
        ranges = ("bits", 8192, 50 * 8192), ("density", 300, 737.5), ("deadline", 0.1, 0.9)
        return Noise(*(draws.uniform(n, draws.sizes["users"], low=a, high=b) for n, a, b in ranges))

    def step(self, data, state, noise, action):
        shares, asks = np.moveaxis(action["shares"], -1, 0), action["offload"] == 1
        seconds, joules, up_s, up_j, core_s = options(data, noise, *shares)
        sent = admit(data, noise, asks, up_s)
        done_s = parts.first_come(np.where(sent, up_s, np.inf), core_s, CORES)
        seconds, joules = np.where(sent, done_s, seconds), np.where(sent, up_j, joules)
        battery = np.clip(state.battery_j - joules + 1e-3, 0, FULL_J)
        seconds = np.where(battery > 0, np.minimum(seconds, CAP_S), CAP_S)
        total = cost(noise, seconds, joules) + 0.5 * (data.reserve_j[:, None] - battery).clip(0)
        outcomes = {"latency_s": seconds, "energy_j": joules, "late": seconds > noise.deadline_s}
        return State(battery), {"objective": total, **outcomes, "refused": asks & ~sent}


mec_gym.register_problem(Ccm(), "my/Ccm-v0")
