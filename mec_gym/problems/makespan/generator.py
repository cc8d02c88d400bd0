"""The nine-cell interference model of Section V."""

from typing import Any

import numpy as np

from mec_gym.arrays import Array
from mec_gym.fields import Field
from mec_gym.jit import kernel
from mec_gym.maths.radio import NEAREST_M, NEPERS_PER_DB, gain_over
from mec_gym.problems.makespan.model import TDD, Instance
from mec_gym.rng import Draws
from mec_gym.scenario import Scenario

PARAMETERS = {
    "bandwidth_hz": Field("Hz"),
    "uplink_share": Field(low=1e-6, high=1 - 1e-6),
    "cell_m": Field("m", low=2 * NEAREST_M, high=1e6),
    "user_power_w": Field("W"),
    "station_power_w": Field("W"),
    "noise_density": Field("W/Hz"),
    "shadowing_db": Field("dB", low=0, high=30),
    "uplink_cap": Field("bit/s/Hz"),
    "downlink_cap": Field("bit/s/Hz"),
}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "users": 10,
        "task_bits": "steps(100 kbit, 300 kbit, 25 kbit)",
        "cycles_per_bit": "steps(500, 1500, 100)",
        "local_hz": "steps(0.1 GHz, 1 GHz, 0.1 GHz)",
        "result_ratio": 1,
        "server_hz": "10 GHz",
        "duplex": "tdd",
        "uplink_bps": None,
        "downlink_bps": None,
        "bandwidth_hz": "10 MHz",
        "uplink_share": 0.5,
        "cell_m": "1 km",
        "user_power_w": "23 dBm",
        "station_power_w": "43 dBm",
        "noise_density": "-174 dBm/Hz",
        "shadowing_db": 6,
        "uplink_cap": 6,
        "downlink_cap": 8,
    },
    "hard": {
        "duplex": "fdd",
        "task_bits": "lognormal(200 kbit, 0.4)",
        "cycles_per_bit": "lognormal(1000, 0.6)",
        "local_hz": "uniform(50 MHz, 200 MHz)",
        "result_ratio": "lognormal(1, 0.4)",
        "server_hz": "20 GHz",
        "uplink_bps": "lognormal(20 Mbit/s, 0.6)",
        "downlink_bps": "lognormal(20 Mbit/s, 0.5)",
    },
}

_CELLS = 9
_LINKS = 2 * _CELLS - 1
_LOSS_DB = (128.1, 37.6)  # (28)


@kernel
def _squared_distances(place: Array, out: Array) -> None:
    """Links 0 to 8: each station to a user of the middle cell, cell 0. Links 9 to 16: a user of
    each other cell to the middle station. `place` is x and y within the cell, in cell widths."""
    for cell in range(_CELLS):
        x, y = (cell % 3 + 1) % 3 - 1.0, (cell // 3 + 1) % 3 - 1.0
        for i in range(len(out)):
            for u in range(out.shape[2]):
                out[i, cell, u] = (place[i, 0, 0, u] - x) ** 2 + (place[i, 0, 1, u] - y) ** 2
                if cell > 0:
                    east, north = place[i, cell, 0, u] + x, place[i, cell, 1, u] + y
                    out[i, _CELLS - 1 + cell, u] = east**2 + north**2


def link_rates(scenario: Scenario, draws: Draws) -> dict[str, Array]:
    """The capacities (29) to (36), with the spectral efficiency capped."""
    users = scenario["users"]
    distance_m2 = np.empty((len(draws), _LINKS, users))
    _squared_distances(draws.uniform("place", _CELLS, 2, users, low=-0.5, high=0.5), distance_m2)
    distance_m2 *= scenario["cell_m"] ** 2
    sigma = scenario["shadowing_db"] * NEPERS_PER_DB
    gain = gain_over(distance_m2, *_LOSS_DB, draws.normal("shadowing", _LINKS, users, sigma=sigma))
    tdd, share = scenario["duplex"] == TDD, scenario["uplink_share"]

    def rate(power_w: float, interference: Array, band_share: float, cap: float) -> Array:
        band_hz = scenario["bandwidth_hz"] * (1.0 if tdd else band_share)
        sinr = gain[:, 0] / (interference + band_hz * scenario["noise_density"] / power_w)
        return band_hz / np.log(2) * np.minimum(np.log1p(sinr), cap * np.log(2))

    # One user of each other cell sends at a time, so their summed gain is divided by `users`.
    from_users = np.einsum("ilu->i", gain[:, _CELLS:])[:, None] / users
    from_stations = np.einsum("ilu->iu", gain[:, 1:_CELLS])
    return {
        "uplink_bps": rate(scenario["user_power_w"], from_users, share, scenario["uplink_cap"]),
        "downlink_bps": rate(
            scenario["station_power_w"], from_stations, 1 - share, scenario["downlink_cap"]
        ),
    }


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """Tasks and devices, with rates from the radio model unless the scenario gives them."""
    given = scenario["uplink_bps"] is not None and scenario["downlink_bps"] is not None
    return scenario.draw_instances(draws, Instance, **({} if given else link_rates(scenario, draws)))
