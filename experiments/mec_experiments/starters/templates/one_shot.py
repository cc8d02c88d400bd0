"""Who offloads to one server? Those who do share its band equally, and its CPU by their work."""

from typing import Annotated, NamedTuple

import numpy as np

import mec_gym
from mec_gym import Field, parts

POWER_W, TIME_WEIGHT = 0.2, 0.5  # the rest of the weight is on energy


class Instance(NamedTuple):
    bandwidth_hz: Annotated[np.ndarray, Field("Hz")]
    server_hz: Annotated[np.ndarray, Field("Hz")]
    bits: Annotated[np.ndarray, Field("bit", ("users",))]
    cycles: Annotated[np.ndarray, Field("cycles", ("users",))]
    local_hz: Annotated[np.ndarray, Field("Hz", ("users",))]
    distance_m: Annotated[np.ndarray, Field("m", ("users",))]
    shadowing: Annotated[np.ndarray, Field("gain", ("users",))]


def received_w(data):
    return POWER_W * parts.cell_gain(data.distance_m) * data.shadowing


def best_channels(data, effort):
    """The half of the users with the best channels offload."""
    heard_w = received_w(data)
    return parts.admit(heard_w > 0, -heard_w, places=(heard_w.shape[1] + 1) // 2).astype(int)


class Model(mec_gym.Problem):
    name, title, unit, instance_type = "template", "weighted time and energy", "", Instance
    choices = mec_gym.Choices.subset("users")  # a flag for each user
    algorithms = {"best-channels": mec_gym.Solver(best_channels)}
    presets = {
        "small": {
            "users": 10,
            "bandwidth_hz": "5 MHz",
            "server_hz": "10 GHz",
            "bits": "uniform(100 kB, 800 kB)",
            "cycles": "uniform(0.2 Gcycles, 2 Gcycles)",
            "local_hz": "uniform(0.5 GHz, 1.5 GHz)",
            "distance_m": "uniform(50 m, 500 m)",
            "shadowing": "normal(0 dB, 8 dB)",
        }
    }

    def complete(self, data, rows, choice):  # choice k is for the instance rows[k]
        data, sends = Instance(*(field[rows] for field in data)), choice == 1
        rate_bps = parts.ofdma_bps(data.bandwidth_hz, sends, received_w(data))
        # Slices by the roots of the cycles give the least total time.
        server_hz = parts.split(data.server_hz, sends * np.sqrt(data.cycles))
        density = data.cycles / data.bits
        task = parts.split_task(data.bits, sends, density, data.local_hz, rate_bps, server_hz)
        energy_j = parts.compute_j(task.local_cycles, data.local_hz) + POWER_W * task.upload_s
        return {"latency_s": task.latency_s, "energy_j": energy_j, "server_hz": server_hz}

    def score(self, data, rows, decision):
        cost = TIME_WEIGHT * decision["latency_s"] + (1 - TIME_WEIGHT) * decision["energy_j"]
        return cost.sum(axis=1)

    def audit(self, data, decision):  # the constraints, in words
        used_hz = decision["server_hz"].sum(axis=1)
        return {"the server is not overloaded": used_hz <= data.server_hz * (1 + 1e-9)}


mec_gym.register_problem(Model(), "my/Template-v0")
