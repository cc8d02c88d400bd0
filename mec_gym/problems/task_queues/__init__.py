"""`task-queues`: devices whose tasks queue, with deadlines, at shared servers (Tang and Wong)."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mec_gym import Draws, InputError, SequentialProblem
from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array, Decision, NamedArrays
from mec_gym.problems.task_queues import bound, model, rules


class TaskQueues(SequentialProblem[model.Instance, model.State, model.Noise]):
    name, title, unit = "task-queues", "cost", ""
    instance_type, state_type, noise_type = model.Instance, model.State, model.Noise
    agents, trusted = "users", True
    observed = ("task_bits", "density", "cpu_wait", "uplink_wait", "backlog_cycles", "active")
    reported = ("cost_by_age",)
    algorithms = rules.ALGORITHMS
    training_settings = {  # a task's cost comes up to a deadline later
        **{f"{name}-over-time": {"return_steps": 10} for name in ("d3qn", "vdn", "qmix", "maddpg")},
        # Without ids all would pick the same server; its paper has a network for each device.
        "dqn-over-time": {"actor": "id", "return_steps": 10, "gamma": 0.95, "envs": 400},
        # The whole state of so many devices is more than a critic learns to read.
        "mappo-over-time": {"critic": "mean", "baseline_episodes": 16, "envs": 3200, "gamma": 0.95},
    }
    presets = {
        "paper": {
            "horizon": 110,
            "users": 50,
            "servers": 5,
            "slot_s": "0.1 s",
            "deadline": 10,
            "drop_cost": 20,
            "task_chance": 0.3,
            "least_bits": "2 Mbit",
            "most_bits": "5 Mbit",
            "cycles_per_bit": 297,
            "cycles_spread": 0,
            "cpu_hz": "2.5 GHz",
            "uplink_bps": "14 Mbit/s",
            "server_hz": "41.8 GHz",
            "kappa": 1e-27,
            "power_w": "0.1 W",
            "bit_price": 0.0,
            "share_price": 0.0,
            "crowding": 0.85,
        },
        "qeco": {
            "users": 20,
            "servers": 2,
            "least_bits": "1 Mbit",
            "most_bits": "7 Mbit",
            "cycles_spread": 100,
            "cpu_hz": "2.6 GHz",
            "server_hz": "42 GHz",
            "crowding": 1.0,
        },
        "hard": {"users": 100, "bit_price": 0.44, "share_price": 5, "crowding": 1.25},
    }

    noise = staticmethod(model.noise)
    step = staticmethod(model.step)
    bound = staticmethod(bound.bound)

    def action_space(self, sizes: Mapping[str, int]) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(np.full(sizes["users"], sizes["servers"] + 1))

    def initial(self, data: model.Instance, draws: Draws) -> model.State:
        return model.empty_queues(data)

    def check_together(self, data: NamedArrays) -> None:
        rules = {
            "least_bits: it is above most_bits": data.least_bits > data.most_bits,
            "cycles_spread: it must be below cycles_per_bit": data.cycles_spread
            >= data.cycles_per_bit,
            "drop_cost: it must be at least the deadline": data.drop_cost < data.deadline,
            "deadline: it must be the same in a batch": data.deadline != data.deadline[0],
        }
        for message in (message for message, broken in rules.items() if broken.any()):
            raise InputError(message)

    def enlarge(self, scenario: Scenario, factor: int) -> dict[str, object]:
        return {axis: factor * scenario[axis] for axis in ("users", "servers")}

    def metrics(self, data: NamedArrays, decision: Decision) -> dict[str, Array]:
        tasks = np.maximum(1, np.nansum(decision["tasks"], axis=(1, 2)))
        parts = {"offloaded": "sent", "cost_per_task": "objective", "drop_rate": "dropped"}
        return {
            name: np.nansum(decision[part], axis=(1, 2)) / tasks for name, part in parts.items()
        }


PROBLEM = TaskQueues()
