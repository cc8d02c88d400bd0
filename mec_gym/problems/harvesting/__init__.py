"""`harvesting`: the least delay of a device that lives on harvested energy (Mao et al., 2016)."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mec_gym import Draws, SequentialProblem
from mec_gym.problems.harvesting import model, rules


class Harvesting(SequentialProblem[model.Instance, model.State, model.Noise]):
    name, title, unit = "harvesting", "cost", "s"
    instance_type, state_type, noise_type = model.Instance, model.State, model.Noise
    hidden = ("harvest_j",)
    algorithms = rules.ALGORITHMS
    presets = {
        "paper": {
            "horizon": 1000,
            "task_chance": 0.6,
            "task_bits": "1000 bit",
            "cycles": 737_500,
            "deadline_s": "2 ms",
            "drop_cost_s": "2 ms",
            "kappa": 1e-28,
            "max_hz": "1.5 GHz",
            "mean_gain": 1e-4 * 50.0**-4,
            "bandwidth_hz": "1 MHz",
            "noise_w": 1e-13,
            "max_power_w": "1 W",
            "max_energy_j": "2 mJ",
            "max_harvest_j": "48 uJ",
            "battery_j": "3 mJ",
            "lodco_v": 4.5e-4,
        },
        "hard": {"battery_j": "0.1 mJ", "lodco_v": 4.1e-6},
    }

    noise = staticmethod(model.noise)
    step = staticmethod(model.step)

    def action_space(self, sizes: Mapping[str, int]) -> spaces.Dict:
        return spaces.Dict(mode=spaces.Discrete(3), spend=spaces.Box(0, 1, (1,)))

    def initial(self, data: model.Instance, draws: Draws) -> model.State:
        return model.State(np.zeros(len(draws)))

    def grid(self, sizes: Mapping[str, int]) -> model.State:
        return model.State(np.linspace(0, 1, 65) ** 2)  # energy is worth most where it is scarce

    def grid_scale(self, data: model.Instance) -> dict[str, model.Array]:
        """A large battery is seldom full, so the grid ends at what some slots can harvest."""
        reach = 100 * data.max_harvest_j / data.battery_j
        return {"charge": np.where(reach > 0, np.minimum(1, reach), 1)}

    def metrics(self, data: object, decision: dict[str, model.Array]) -> dict[str, model.Array]:
        tasks = np.maximum(1, np.nansum(decision["tasks"], axis=1))
        parts = {"offloaded": "sent", "cost_per_task_s": "objective", "drop_rate": "dropped"}
        return {name: np.nansum(decision[part], axis=1) / tasks for name, part in parts.items()}


PROBLEM = Harvesting()
