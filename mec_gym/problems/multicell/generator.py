"""The settings of Section VI."""

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.geo import cells
from mec_gym.kernels.rng import Draws
from mec_gym.maths.radio import NEPERS_PER_DB, gain_over
from mec_gym.maths.uplink import LOSS_DB
from mec_gym.problems.multicell.model import Instance
from mec_gym.schema.fields import Field

PARAMETERS = cells.PARAMETERS | {
    "fading_db": Field("dB", low=0, high=30),
    "scatter": Field(low=0, high=10),
}
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        "users": 14,
        **cells.NETWORK,
        "fading_db": 0,
        "scatter": 0,
        "input_bits": "420 kB",
        "cycles": "1000 Mcycles",
        "time_preference": 0.2,
        "weight": 1,
    },
    "hard": {
        "users": 21,
        "spacing_m": "500 m",
        "fading_db": 3,
        "input_bits": "lognormal(420 kB, 0.5)",
        "cycles": "lognormal(1000 Mcycles, 0.5)",
        "time_preference": "uniform(0.1, 0.9)",
        "weight": "uniform(0.5, 1)",
    },
}
FURTHER = {"high-power": {"spacing_m": "500 m", "max_power_w": "33 dBm"}}
"""Fixed or vehicle terminals of 2 W in small cells, where sending at full power is a mistake."""


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Users at random places, with path loss, shadowing by link and fading by sub-band."""
    servers, users = cells.server_places(scenario), cells.user_places(scenario, draws)
    server_xy_m = np.tile(servers, (len(draws), 1, 1))
    if sigma_m := scenario.values.get("scatter", 0) * scenario["spacing_m"]:  # not in old pickles
        server_xy_m += draws.normal("scatter", *servers.shape, sigma=sigma_m)
    x, y = (server_xy_m[:, None, :, k] if sigma_m else servers[:, k] for k in range(2))
    distance_m2 = (users[..., :1] - x) ** 2 + (users[..., 1:] - y) ** 2
    links, subbands = distance_m2.shape[1:], scenario["subbands"]
    shadowing = draws.normal("shadowing", *links, sigma=scenario["shadowing_db"] * NEPERS_PER_DB)
    gain = np.stack([gain_over(distance_m2, *LOSS_DB, shadowing)] * subbands, axis=-1)
    if sigma := scenario["fading_db"] * NEPERS_PER_DB:
        gain *= np.exp(draws.normal("fading", *links, subbands, sigma=sigma))
    return scenario.draw_instances(
        draws, Instance, gain=gain, user_xy_m=users, server_xy_m=server_xy_m
    )
