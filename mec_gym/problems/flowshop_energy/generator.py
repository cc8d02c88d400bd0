"""The settings of Section V."""

from mec_gym.core.scenario import Scenario
from mec_gym.kernels.rng import Draws
from mec_gym.problems.flowshop_energy.model import Instance
from mec_gym.schema.fields import Field

PARAMETERS = {"server_load": Field(high=10)}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "users": 8,
        "input_bits": "uniform(100 kbit, 500 kbit)",
        "result_bits": "uniform(100 kbit, 500 kbit)",
        "cycles": "uniform(5 Mcycles, 15 Mcycles)",
        "gain": "exponential(1e-3)",
        "server_hz": "6 GHz",
        "server_load": None,
        "bandwidth_hz": "10 MHz",
        "noise_w": 1e-9,
        "deadline_s": "80 ms",
        "server_weight": 0.1,
        "server_kappa": 1e-29,
    },
    "hard": {
        "input_bits": "loguniform(20 kbit, 300 kbit)",
        "result_bits": "loguniform(20 kbit, 300 kbit)",
        "cycles": "loguniform(5 Mcycles, 100 Mcycles)",
        "server_load": 0.95,
        "server_weight": 0.5,
    },
}


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """With a `server_load`, the server is as fast as keeps it busy for that share of the
    deadline."""
    inst = scenario.draw_instances(draws, Instance)
    if scenario["server_load"] is None or "server_hz" in scenario.overrides:
        return inst
    busy_s = scenario["server_load"] * inst.deadline_s
    return inst._replace(server_hz=inst.cycles.sum(axis=1) / busy_s)
