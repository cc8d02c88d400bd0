"""A dispatcher between a cloud and edge servers, from the equations of "Multi-objective Deep
Reinforcement Learning for Mobile Edge Computing". Here an upload costs its time, but the task joins
its server at once. It has not been checked against the output of that paper's code."""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

import mec_gym
from mec_gym import Controller, Field, parts

S, SU = ("servers",), ("servers", "users")  # server 0 is the cloud
CYCLES, KAPPA, POWER_W, BAND_HZ, NOISE_W_HZ = 1e3, 5e-31, 0.01, 16.6e6, 10**-20.4


class Instance(NamedTuple):
    speed: Annotated[np.ndarray, Field("", S, low=-1, high=1)]  # within the range of its kind
    place: Annotated[np.ndarray, Field("", SU, low=0, high=1)]  # the same for distance
    luck: Annotated[np.ndarray, Field("", SU, low=0, high=1)]  # the quantile of its fading
    preference: Annotated[np.ndarray, Field(low=0, high=1)]  # for delay over energy
    hertz: Annotated[np.ndarray, Field("Hz", S)]
    link_bps: Annotated[np.ndarray, Field("bit/s", SU)]


class State(NamedTuple):
    left_bits: Annotated[np.ndarray, Field("bit", (*S, "places"), low=0)]  # sorted, falling


class Noise(NamedTuple):
    waiting: Annotated[np.ndarray, Field(low=0, whole=True)]  # tasks that are not yet shown
    bits: Annotated[np.ndarray, Field("bit", low=0)]
    rate_bps: Annotated[np.ndarray, Field("bit/s", S)]


def options(data, state, noise):
    """On each server: the cost, the delay that the task adds to all, and its energy."""
    bits, up_s, w = (
        noise.bits[:, None],
        noise.bits[:, None] / noise.rate_bps,
        data.preference[:, None],
    )
    delay = (
        up_s
        + (bits + 2 * np.minimum(state.left_bits, bits[..., None]).sum(2)) * CYCLES / data.hertz
    )
    energy = POWER_W * up_s + parts.compute_j(CYCLES * bits, data.hertz, KAPPA)
    return 0.01 * w * delay + 50 * (1 - w) * energy, delay, energy


def priced(data, state, noise, toll=0):
    """The least cost now, plus a toll on the server's time for the tasks to come."""
    busy_s = (data.preference * noise.bits)[:, None] * CYCLES / data.hertz
    return (
        options(data, state, noise)[0] + 0.01 * toll * busy_s * (state.left_bits > 0).sum(2)
    ).argmin(1)


class Dispatch(mec_gym.SequentialProblem):
    name, title, unit = "dispatch", "cost", ""
    instance_type, state_type, noise_type = Instance, State, Noise
    sizes = {"horizon": 100, "servers": 7, "users": 10, "places": 24, "preference": 0.5}
    ranges = {"speed": "uniform(-1, 1)", "place": "uniform(0, 1)", "luck": "uniform(0, 1)"}
    presets = {"paper": sizes | ranges}
    observed = ("speed", "preference", "left_bits", "bits", "rate_bps")
    tolled = Controller(priced, parameters={"toll": [0, 0.25, 0.5, 1, 2]})
    algorithms = {"priced": tolled, "greedy": Controller(priced)}

    def derive(self, data):
        cloud = np.arange(data.speed.shape[1]) == 0
        far_m = np.where(cloud[:, None], 1000 + 1000 * data.place, 50 + 450 * data.place)
        gain = -np.log1p(-data.luck) * parts.cell_gain(far_m, 141.6, 35) / (NOISE_W_HZ * BAND_HZ)
        link_bps = parts.shannon_bps(BAND_HZ, POWER_W * gain**2, NOISE_W_HZ) + 1  # sic: squared
        return {"hertz": np.where(cloud, 4e9, 2e9) * (1 + data.speed / 4), "link_bps": link_bps}

    def action_space(self, sizes):
        return Discrete(sizes["servers"])

    def initial(self, data, draws):
        return State(np.zeros((*data.speed.shape, draws.sizes["places"])))

    def noise(self, data, previous, draws):
        waiting = draws.poisson("arrivals") + ((previous.waiting - 1).clip(0) if previous else 0)
        bits = np.clip(draws.exponential("bits") * data.hertz.sum(1) / CYCLES, 1e5, 1e8)
        user = draws.integers("user", draws.sizes["users"])
        return Noise(waiting, bits * (waiting > 0), data.link_bps[np.arange(len(user)), :, user])

    def step(self, data, state, noise, action):
        rows, left = np.arange(len(action)), state.left_bits.copy()
        cost, delay, energy = (x[rows, action] for x in options(data, state, noise))
        outcomes = {"delay_s": delay, "energy_j": energy, "overflow": left[rows, action, -1] > 0}
        left[rows, action, -1] += noise.bits  # a full server merges it with its smallest task
        left = parts.processor_sharing(np.sort(left, 2), data.hertz / CYCLES)
        return State(left[..., ::-1]), {"objective": cost, **outcomes}


mec_gym.register_problem(Dispatch(), "my/Dispatch-v0")
