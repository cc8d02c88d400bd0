"""`stable-queues`: short queues under a limit on each device's mean power (Bi et al., LyDROO)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym import Draws, SequentialProblem
from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array, Decision, NamedArrays
from mec_gym.problems.stable_queues import bound, model, rules


class StableQueues(SequentialProblem[model.Instance, model.State, model.Noise]):
    name, title, unit = "stable-queues", "mean backlog", "bit"
    instance_type, state_type, noise_type = model.Instance, model.State, model.Noise
    agents, trusted = "users", True
    hidden, limits = ("arrived_bits",), {"power_w": "mean_power_w"}
    observed = ("distance_m", "weight", "queue_bits", "debt_j", "gain")
    algorithms = rules.ALGORITHMS
    presets = {
        "paper": {
            "horizon": 500,
            "users": 10,
            "frame_s": "1 s",
            "arrival_bits": "3 Mbit",
            "distance_m": None,
            "weight": None,
            "carrier_hz": "915 MHz",
            "line_of_sight": 0.3,
            "bandwidth_hz": "2 MHz",
            "overhead": 1.1,
            "noise_density": "-174 dBm/Hz",
            "max_send_w": "0.1 W",
            "max_hz": "300 MHz",
            "cycles_per_bit": 100,
            "kappa": 1e-26,
            "mean_power_w": "0.08 W",
            "lyapunov_v": 20,
            "debt_price": 10_000,
            "tuned_v": 30,
            "tuned_debt_price": 250,
            "tuned_margin": 0.004,
        },
        "light": {
            "arrival_bits": "2.5 Mbit",
            "tuned_v": 20,
            "tuned_debt_price": 50,
            "tuned_margin": 0.01,
        },
    }

    noise = staticmethod(model.noise)
    step = staticmethod(model.step)
    complete = staticmethod(rules.complete)
    bound = staticmethod(bound.bound)

    def draw(self, scenario: Scenario, draws: Draws) -> Any:
        users, rows = scenario["users"], (len(draws), 1)
        distance_m, weight = np.linspace(120, 255, users), np.resize([1.5, 1.0], users)
        derived = {"distance_m": np.tile(distance_m, rows), "weight": np.tile(weight, rows)}
        return scenario.draw_instances(draws, model.Instance, **derived)

    def action_space(self, sizes: Mapping[str, int]) -> spaces.Dict:
        users = sizes["users"]
        effort, time = (spaces.Box(0, 1, (users,)) for _ in range(2))
        return spaces.Dict(sends=spaces.MultiBinary(users), effort=effort, time=time)

    def initial(self, data: model.Instance, draws: Draws) -> model.State:
        return model.State(*np.zeros((2, *data.distance_m.shape)))

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, Any]:
        band = np.mean(scenario["bandwidth_hz"].magnitudes)
        return {"users": factor * scenario["users"], "bandwidth_hz": factor * band}

    def metrics(self, data: NamedArrays, decision: Decision) -> dict[str, Array]:
        sent, served = (np.nansum(decision[n], axis=(1, 2)) for n in ("sent_bits", "served_bits"))
        return {
            "offloaded": sent / np.maximum(served, 1),
            "power_w": np.nanmean(decision["power_w"], axis=(1, 2)),
            "weighted_rate_bps": np.nanmean(decision["weighted_rate_bps"], axis=1),
        }


PROBLEM = StableQueues()
