"""The settings of Section V."""

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.kernels.rng import Draws
from mec_gym.maths.radio import gain_over
from mec_gym.problems.cooperative.model import HELPERS, Instance
from mec_gym.schema.fields import Field

PARAMETERS = {
    "user_hz": Field("Hz"),
    "helper_hz": Field("Hz", HELPERS),
    "distance_m": Field("m", HELPERS, low=0, high=1e6),
}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "tasks": 10,
        "helpers": 5,
        "input_bits": "uniform(0, 10 kbit)",
        "result_bits": "uniform(0, 1 kbit)",
        "cycles_per_bit": "uniform(0, 1000)",
        "user_hz": "1 GHz",
        "helper_hz": "2 GHz",
        "kappa": 1e-28,
        "energy_budget_j": "10 mJ",
        "distance_m": "uniform(0, 500 m)",
        "noise_w": "-144 dBW",
        "bandwidth_hz": "312.5 kHz",
    },
    "hard": {
        "tasks": 12,
        "helpers": 4,
        "cycles_per_bit": "uniform(300, 1500)",
        "helper_hz": "uniform(1 GHz, 2.5 GHz)",
        "energy_budget_j": "loguniform(5 mJ, 20 mJ)",
        "bandwidth_hz": "625 kHz",
        "noise_w": "-141 dBW",
    },
}
_LOSS_DB = (128.1, 37.6)


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Helpers at random distances, with path loss and Rayleigh fading in each direction."""
    helpers = scenario["helpers"]
    path_gain = gain_over(scenario.draw(draws, "distance_m") ** 2, *_LOSS_DB, 0.0)
    return scenario.draw_instances(
        draws,
        Instance,
        cpu_hz=np.column_stack([scenario.draw(draws, name) for name in ("user_hz", "helper_hz")]),
        offload_gain=path_gain * draws.exponential("offload fading", helpers),
        download_gain=path_gain * draws.exponential("download fading", helpers),
    )
