"""A problem of your own in one file: who offloads to one server? After J. Li, H. Gao, T. Lv and
Y. Lu, WCNC 2018. Those who do share the band equally, and the CPU by the roots of their cycles."""

from typing import Annotated, NamedTuple

import numpy as np

import mec_gym
from mec_gym import Field


class Instance(NamedTuple):
    bits: Annotated[np.ndarray, Field("bit", ("users",))]
    cycles: Annotated[np.ndarray, Field("cycles", ("users",))]
    snr: Annotated[np.ndarray, Field("gain", ("users",))]  # over the whole band
    deadline_s: Annotated[np.ndarray, Field("s", ("users",))]


BAND_HZ, SERVER_HZ, LOCAL_HZ, POWER_W, KAPPA = 10e6, 5e9, 1e9, 0.5, 1e-27


class OneServer(mec_gym.Problem):
    name, title, unit, instance_type = "one-server", "cost", "", Instance
    choices = mec_gym.Choices.subset("users")
    algorithms = {"all-local": mec_gym.Solver(lambda data, effort: np.zeros(data.bits.shape))}
    presets = {
        "small": {
            "users": 8,
            "bits": "uniform(300 kB, 500 kB)",
            "cycles": "uniform(0.9 Gcycles, 1.1 Gcycles)",
            "snr": "loguniform(5 dB, 30 dB)",
            "deadline_s": "1.6 s",
        }
    }

    def complete(self, data, rows, choice):
        cycles, senders = data.cycles[rows], np.maximum(1, choice.sum(axis=1, keepdims=True))
        upload_s = data.bits[rows] / (BAND_HZ / senders * np.log2(1 + senders * data.snr[rows]))
        roots = (np.sqrt(cycles) * choice).sum(axis=1, keepdims=True)
        remote_s = upload_s + np.sqrt(cycles) * roots / SERVER_HZ
        return {
            "latency_s": np.where(choice, remote_s, cycles / LOCAL_HZ),
            "energy_j": np.where(choice, POWER_W * upload_s, KAPPA * LOCAL_HZ**2 * cycles),
        }

    def score(self, data, rows, decision):
        return (0.5 * decision["latency_s"] + 0.5 * decision["energy_j"]).sum(axis=1)

    def audit(self, data, decision):
        return {"every deadline is met": (decision["latency_s"] <= data.deadline_s).all(axis=1)}


mec_gym.register_problem(OneServer(), "my/OneServer-v0")
