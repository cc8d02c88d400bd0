"""`power-control`: users who split their power between sending and computing (Chen and Wang)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym import Draws, InputError, SequentialProblem
from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array, Decision, NamedArrays
from mec_gym.problems.power_control import bound, model, rules


class PowerControl(SequentialProblem[model.Instance, model.State, model.Noise]):
    name, title, unit = "power-control", "cost", ""
    instance_type, state_type, noise_type = model.Instance, model.State, model.Noise
    agents, trusted = "users", True
    hidden = ("channel", "sinr_per_w", "arrived_bits")
    observed = ("arrival_bits", "backlog_bits", "last_sinr_per_w", "strength")
    algorithms = rules.ALGORITHMS
    presets = {
        "paper": {
            "horizon": 200,
            "users": 3,
            "antennas": 4,
            "weight": 0.5,
            "slot_s": "1 ms",
            "arrival_bits": None,
            "packet_bits": "1 kbit",
            "distance_m": "100 m",
            "reference_gain": 1e-3,
            "correlation": 0.95,
            "bandwidth_hz": "1 MHz",
            "noise_w": 1e-9,
            "max_send_w": "2 W",
            "max_compute_w": "2 W",
            "kappa": 1e-27,
            "cycles_per_bit": 500,
        },
        "hard": {"weight": 0.8},
    }

    noise = staticmethod(model.noise)
    step = staticmethod(model.step)
    bound = staticmethod(bound.bound)

    def draw(self, scenario: Scenario, draws: Draws) -> Any:
        packets = np.arange(scenario["users"]) % 3 + 1
        arrival_bits = scenario.draw(draws, "packet_bits")[:, None] * packets
        return scenario.draw_instances(draws, model.Instance, arrival_bits=arrival_bits)

    def action_space(self, sizes: Mapping[str, int]) -> spaces.Box:
        return spaces.Box(0, 1, (sizes["users"], 2))

    def initial(self, data: model.Instance, draws: Draws) -> model.State:
        return model.State(np.zeros(data.arrival_bits.shape))

    def check_together(self, data: NamedArrays) -> None:
        if (data.antennas < data.arrival_bits.shape[1]).any():
            raise InputError("antennas: zero forcing needs at least as many as there are users")
        if (data.antennas != data.antennas[0]).any():
            raise InputError("antennas: it must be the same in a batch")

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        users = scenario["users"]
        return {"users": factor * users, "antennas": scenario["antennas"] + (factor - 1) * users}

    def metrics(self, data: NamedArrays, decision: Decision) -> dict[str, Array]:
        sent, local = (
            np.nansum(decision[name], axis=(1, 2)) for name in ("sent_bits", "local_bits")
        )
        power_w = np.nanmean(decision["power_w"], axis=(1, 2))
        return {"offloaded": sent / np.maximum(sent + local, 1), "power_w": power_w}


PROBLEM = PowerControl()
