"""The setting of DROO's public data, and a harder one with unequal devices."""

import math

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws
from mec_gym.problems.wireless_powered.model import USERS, Instance
from mec_gym.schema.fields import Field

_LIGHT_M_PER_S = 3e8
PARAMETERS = {
    "nearest_m": Field("m"),
    "farthest_m": Field("m"),
    "distance_m": Field("m", USERS),
    "antenna_gain": Field(),
    "carrier_hz": Field("Hz"),
    "path_loss_exponent": Field(high=10),
    "fading": Field(choices=("rayleigh", "off")),
}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "users": 10,
        "nearest_m": 2.8,
        "farthest_m": 5.8,
        "distance_m": None,
        "antenna_gain": 4.11,
        "carrier_hz": "915 MHz",
        "path_loss_exponent": 2.8,
        "fading": "rayleigh",
        "gain": None,
        "weight": None,
        "kappa": 1e-26,
        "cycles_per_bit": 100,
        "charger_w": "3 W",
        "efficiency": 0.7,
        "bandwidth_hz": "2 MHz",
        "overhead": 1.1,
        "noise_w": 1e-10,
    },
    "hard": {
        "users": 20,
        "distance_m": "uniform(2.8, 5.8)",
        "weight": "loguniform(0.5, 4)",
        "kappa": "loguniform(1e-28, 1e-25)",
        "cycles_per_bit": "loguniform(50, 2000)",
    },
}


def _gain(scenario: Scenario, draws: Draws) -> Array:
    users = scenario["users"]
    if scenario.gives("distance_m"):
        distance_m = scenario.draw(draws, "distance_m")
    else:
        distance_m = np.linspace(scenario["nearest_m"], scenario["farthest_m"], users)
    spread = _LIGHT_M_PER_S / (4 * math.pi * scenario["carrier_hz"] * distance_m)
    mean = scenario["antenna_gain"] * spread ** scenario["path_loss_exponent"]
    fades = PARAMETERS["fading"].choices[scenario["fading"]] == "rayleigh"
    return mean * (draws.exponential("fading", users) if fades else np.ones((len(draws), users)))


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Unless they are given, gains follow from distances, and weights go 1, 1.5, 1, ..."""
    derived = {"weight": np.tile(1 + np.arange(scenario["users"]) % 2 / 2, (len(draws), 1))}
    if not scenario.gives("gain"):
        derived["gain"] = _gain(scenario, draws)
    return scenario.draw_instances(draws, Instance, **derived)
