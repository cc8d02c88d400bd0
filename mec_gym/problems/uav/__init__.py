"""`uav`: the least delay of users who are served by a drone (Wang et al., 2021)."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mec_gym import InputError, SequentialProblem
from mec_gym.kernels.arrays import Array, Decision, NamedArrays
from mec_gym.problems.uav import model, rules
from mec_gym.problems.uav.picture import draw_flight


class Uav(SequentialProblem[model.Instance, model.State, model.Noise]):
    name, title, unit, trusted = "uav", "delay", "s", True
    instance_type, state_type, noise_type = model.Instance, model.State, model.Noise
    observed = ("drone", "charge", "work_left", "waiting", "waiting_bits", *model.Noise._fields)
    algorithms = rules.ALGORITHMS
    presets = {
        "paper": {
            "horizon": 40,
            "users": 4,
            "side_m": "100 m",
            "height_m": "100 m",
            "walk_m": "8 m",
            "task_chance": 1,
            "least_bits": 2.5 * 2**20,
            "most_bits": 3 * 2**20,
            "work_bits": 100 * 2**20,
            "unserved": "vanish",
            "wait_s": 0,
            "cycles_per_bit": 1000,
            "cpu_hz": "0.2 GHz",
            "server_hz": "1.2 GHz",
            "bandwidth_hz": "1 MHz",
            "power_w": "0.1 W",
            "reference_gain": 1e-5,
            "noise_w": 1e-13,
            "blocked_noise_w": 1e-11,
            "block_chance": 0.5,
            "flight_s": "1 s",
            "flight_m": "50 m",
            "mass_kg": 9.65,
            "hover_w": 0,
            "battery_j": "500 kJ",
            "hover_patience": 2,
            "patience": 2,
            "thrift": 0,
            "pull": 0.2,
        },
        "hard": {
            "horizon": 60,
            "users": 6,
            "side_m": "1.5 km",
            "task_chance": 0.1,
            "work_bits": "10 Gbit",
            "unserved": "wait",
            "wait_s": "0.1 s",
            "server_hz": "10 GHz",
            "power_w": "10 mW",
            "flight_s": "10 s",
            "flight_m": "300 m",
            "mass_kg": 0,
            "hover_w": "168.49 W",
            "battery_j": "105 kJ",
            "hover_patience": 9,
            "patience": 15,
            "thrift": 15,
            "pull": 0.4,
        },
    }

    initial = staticmethod(model.initial)
    noise = staticmethod(model.noise)
    step = staticmethod(model.step)
    bound = staticmethod(model.bound)
    picture = staticmethod(draw_flight)

    def action_space(self, sizes: Mapping[str, int]) -> spaces.Dict:
        flight, share = spaces.Box(0, 1, (2,)), spaces.Box(0, 1, (1,))
        return spaces.Dict(user=spaces.Discrete(sizes["users"]), flight=flight, share=share)

    def check_together(self, data: NamedArrays) -> None:
        if (data.least_bits > data.most_bits).any():
            raise InputError("least_bits: it is above most_bits")

    def metrics(self, data: NamedArrays, decision: Decision) -> dict[str, Array]:
        sent, served, energy_j = (
            np.nansum(decision[n], axis=1) for n in ("sent_bits", "served_bits", "energy_j")
        )
        return {
            "offloaded": sent / np.maximum(served, 1),
            "battery_used": energy_j / data.battery_j,
        }


PROBLEM = Uav()
