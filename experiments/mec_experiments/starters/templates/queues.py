"""Devices with backlogs and batteries compute their packets, or send them over a shared band."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import MultiDiscrete

import mec_gym
from mec_gym import Field, parts

SLOT_S, PACKET_BITS, LONGEST, FULLEST, DROP_COST = 0.1, 50e3, 8, 6, 10
# By action: wait, compute slowly or fast, send softly or loudly. Energy is in units of 10 mJ.
ENERGY, COMPUTED = np.array([0, 1, 4, 1, 3]), np.array([0, 1, 2, 0, 0])
POWER_W = np.array([0, 0, 0, 0.1, 0.3])


class Instance(NamedTuple):  # stays the same through an episode
    bandwidth_hz: Annotated[np.ndarray, Field("Hz")]
    distance_m: Annotated[np.ndarray, Field("m", ("users",))]
    burst_chance: Annotated[np.ndarray, Field("", ("users",), high=1)]
    mean_gain: Annotated[np.ndarray, Field("gain", ("users",))]  # see `derive`


class State(NamedTuple):  # what actions change
    packets: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]
    charge: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]


class Noise(NamedTuple):  # what they do not
    gain: Annotated[np.ndarray, Field("gain", ("users",))]
    arrivals: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]
    harvest: Annotated[np.ndarray, Field("", ("users",), low=0, whole=True)]


def max_weight(data, state, noise, senders):
    """Those with the largest backlog x rate send. The others compute."""
    able = (state.packets > 0) & (state.charge > 0)
    rate_bps = parts.shannon_bps(data.bandwidth_hz / senders, POWER_W[3] * noise.gain)
    sends = parts.admit(able & (state.packets > 1), -state.packets * rate_bps, places=senders)
    return np.where(sends, 3, able)


class Model(mec_gym.SequentialProblem):
    name, title, unit, agents = "template", "backlog and drops", "", "users"
    instance_type, state_type, noise_type = Instance, State, Noise
    shared, hidden = ("bandwidth_hz",), ("arrivals", "harvest")  # seen only after the action
    presets = {
        "busy": {
            "horizon": 40,
            "users": 8,
            "bandwidth_hz": "0.6 MHz",
            "distance_m": "uniform(300 m, 700 m)",
            "burst_chance": "uniform(0.2, 0.45)",
            "senders": 2,
        }
    }
    algorithms = {
        "max-weight": mec_gym.Controller(max_weight, parameters={"senders": [1, 2, 3, 4]})
    }

    def derive(self, data):
        return {"mean_gain": parts.cell_gain(data.distance_m)}

    def action_space(self, sizes):
        return MultiDiscrete([len(ENERGY)] * sizes["users"])

    def mask(self, data, state, noise):
        return state.charge[..., None] >= ENERGY

    def grid(self, sizes):  # one device's states
        return State(np.arange(LONGEST + 1), np.arange(FULLEST + 1))

    def initial(self, data, draws):
        return State(np.zeros(data.mean_gain.shape, int), np.full(data.mean_gain.shape, 3))

    def noise(self, data, previous, draws):
        users = draws.sizes["users"]
        gain = data.mean_gain * parts.fading_gain(parts.fading(draws, "fading", users))
        arrivals = 4 * (draws.uniform("burst", users) < data.burst_chance)
        return Noise(gain, arrivals, draws.integers("sun", 3, users))

    def rate_bps(self, data, noise, power_w):  # those who send split the band equally
        return parts.ofdma_bps(data.bandwidth_hz, power_w > 0, power_w * noise.gain)

    def step(self, data, state, noise, action):
        sent = self.rate_bps(data, noise, POWER_W[action]) * SLOT_S / PACKET_BITS
        service = COMPUTED[action] + sent.astype(int)
        queue = parts.backlog(state.packets, service, noise.arrivals, LONGEST)
        battery = parts.battery(state.charge, ENERGY[action], noise.harvest, FULLEST)
        outcomes = {"objective": queue.left + DROP_COST * queue.dropped, "dropped": queue.dropped}
        return State(queue.left, battery.charge), outcomes


mec_gym.register_problem(Model(), "my/Template-v0")
