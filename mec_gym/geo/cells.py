"""Where servers and users stand: on hexagonal cells, or at real sites."""

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError
from mec_gym.geo.places import ANGLES, METRES, places_of
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws
from mec_gym.maths.radio import NEAREST_M, hexagonal_sites, in_hexagon, project
from mec_gym.schema.fields import Field, Table

_REACH_M = 200e3
_LISTED = 10
PARAMETERS: dict[str, Field | Table] = {
    "spacing_m": Field("m", low=2 * NEAREST_M, high=1e5),
    "shadowing_db": Field("dB", low=0, high=30),
    "sites": places_of("servers"),
    "user_positions": places_of("users"),
}
NETWORK: dict[str, object] = {
    "servers": 7,
    "subbands": 2,
    "spacing_m": "1 km",
    "sites": None,
    "user_positions": None,
    "shadowing_db": 8,
    "bandwidth_hz": "20 MHz",
    "noise_w": "-100 dBm",
    "server_hz": "20 GHz",
    "local_hz": "1 GHz",
    "kappa": 5e-27,
    "max_power_w": "20 dBm",
}
"""The network of Tran and Pompili, Section VI."""


def on_map(scenario: Scenario, name: str) -> Array:
    """A table's places, in metres east and north. Without `sites`, its middle is the network's."""
    table, network = scenario[name], scenario["sites"] or scenario[name]
    if ("x_m" in table) != ("x_m" in network):
        raise InputError(f"{name} and sites: one is in degrees and one in metres; give both alike")
    pair, sites = METRES if "x_m" in table else ANGLES, scenario["sites"] is not None

    def from_middle(middle: dict[str, Array]) -> Array:
        if pair is ANGLES:
            return project(table, middle)
        return np.column_stack([table[axis] - middle[axis].mean() for axis in pair])

    xy_m = from_middle(network)
    if (far := np.hypot(*xy_m.T) > _REACH_M).any():
        # A few stray places drag the mean away, and would get the others blamed.
        middle = {axis: np.median(network[axis], keepdims=True) for axis in pair}
        strays = np.hypot(*from_middle(middle).T) > _REACH_M
        rows, (a, b) = np.flatnonzero(strays if strays.any() else far), pair
        if strays.all() and table is not network:
            raise InputError(
                f"{name} and sites are of different areas: the first lies near ({table[a][0]:g}, "
                f"{table[b][0]:g}), and the second near ({middle[a][0]:g}, {middle[b][0]:g}). Use "
                "files of one area, or check the signs and the order of the columns"
            )
        listed = ", ".join(
            f"place {row + 1} ({table[a][row]:g}, {table[b][row]:g})" for row in rows[:_LISTED]
        )
        centre = f"[{middle[a][0]:g},{middle[b][0]:g}]"
        raise InputError(
            f"{name}: {listed}{' and more' * (len(rows) > _LISTED)}: these {len(rows)} of "
            f"{len(xy_m)} places lie over {_REACH_M / 1e3:g} km from the middle of the network. To "
            f"select the others, set {name}.around={centre} and {name}.within=50km. If one belongs "
            "here, check its signs and the order of the columns"
        )
    return np.column_stack([table[axis] for axis in pair]) if sites and pair is METRES else xy_m


def server_places(scenario: Scenario) -> Array:
    """The servers' positions in metres: shape (servers, 2)."""
    if scenario["sites"] is not None:
        return on_map(scenario, "sites")
    return hexagonal_sites(scenario["servers"], scenario["spacing_m"])


def covered_places(scenario: Scenario, draws: Draws, label: str, *shape: int) -> Array:
    """Points that are uniform in the cell of a random server: shape (instances, *shape, 2)."""
    cell, rhombus = np.divmod(draws.integers(f"{label} cell", 3 * scenario["servers"], *shape), 3)
    offset = in_hexagon(rhombus, draws.uniform(label, *shape, 2), scenario["spacing_m"])
    return server_places(scenario).take(cell, axis=0) + offset


def user_places(scenario: Scenario, draws: Draws) -> Array:
    """The users' positions in metres: shape (instances, users, 2)."""
    if scenario["user_positions"] is not None:
        return np.tile(on_map(scenario, "user_positions"), (len(draws), 1, 1))
    return covered_places(scenario, draws, "place", scenario["users"])
