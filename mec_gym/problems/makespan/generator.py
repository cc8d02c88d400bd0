"""The nine-cell interference model of Section V."""

import functools

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.kernels.rng import Draws, named_key, uniform
from mec_gym.maths.radio import NEAREST_M, NEPERS_PER_DB, gain_over
from mec_gym.problems.makespan.model import TDD, Instance
from mec_gym.schema.fields import Field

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
PRESETS: dict[str, dict[str, object]] = {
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


@functools.lru_cache(maxsize=4)
def _links(users: int) -> tuple[Array, Array, Array]:
    """For each link, its user and the station's offset from that user's cell, in cell widths.

    Links 0 to 8 join each station to a user of the middle cell, cell 0. Links 9 to 16 join a user
    of each other cell to the middle station.
    """
    cell = np.arange(_CELLS)
    east, north = (cell % 3 + 1) % 3 - 1.0, (cell // 3 + 1) % 3 - 1.0
    user = np.add.outer(users * np.append(0 * cell, cell[1:]), np.arange(users)).ravel()
    return (
        user,
        np.append(east, -east[1:]).repeat(users),
        np.append(north, -north[1:]).repeat(users),
    )


@kernel
def _squared_distances(
    keys: Array, user: Array, east: Array, north: Array, cell_m: float, out: Array
) -> None:
    for i in range(len(keys)):
        key, row = keys[i], out[i]
        for k in range(len(user)):
            x, y = uniform(key, 2 * user[k]) - 0.5, uniform(key, 2 * user[k] + 1) - 0.5
            row[k] = cell_m * cell_m * ((x - east[k]) ** 2 + (y - north[k]) ** 2)


def link_rates(scenario: Scenario, draws: Draws) -> dict[str, Array]:
    """The capacities (29) to (36), with the spectral efficiency capped."""
    users = scenario["users"]
    distance_m2 = np.empty((len(draws), _LINKS, users))
    keys, flat = draws.keys ^ named_key("place"), distance_m2.reshape(len(draws), -1)
    user, east, north = _links(users)
    _squared_distances(keys, user, east, north, scenario["cell_m"], flat)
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
    return scenario.draw_instances(
        draws, Instance, **({} if given else link_rates(scenario, draws))
    )
