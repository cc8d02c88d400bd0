"""Processes over time that are pure functions of a key and of the time, so nothing is stored."""

import math
from typing import Any

from mec_gym.kernels.arrays import Array, Key
from mec_gym.kernels.jit import inline
from mec_gym.kernels.rng import subkey
from mec_gym.maths.radio import NEPERS_PER_DB


@inline
def along_route(route: Array, walked_m: float) -> tuple[float, float]:
    """The place after so many metres round a closed route of waypoints."""
    lap_m = 0.0
    for k in range(len(route)):
        lap_m += math.sqrt(
            (route[k, 0] - route[k - 1, 0]) ** 2 + (route[k, 1] - route[k - 1, 1]) ** 2
        )
    walked_m -= lap_m * math.floor(walked_m / lap_m) if lap_m > 0.0 else 0.0
    for k in range(1 - len(route), 1):
        east, north = route[k, 0] - route[k - 1, 0], route[k, 1] - route[k - 1, 1]
        leg_m = math.sqrt(east**2 + north**2)
        if walked_m < leg_m:
            x, y = route[k - 1, 0], route[k - 1, 1]
            return x + east * walked_m / leg_m, y + north * walked_m / leg_m
        walked_m -= leg_m
    return route[0, 0], route[0, 1]


@inline
def drifting_level(key: Key, phase: float, sigma_db: float) -> tuple[Any, Any, float, float]:
    """A Gaussian process as a blend of two independent draws, with weights that keep its
    variance. Returns the keys of the two draws, and their weights in nepers."""
    knot = math.floor(phase)
    later = phase - knot
    scale = sigma_db * NEPERS_PER_DB / math.sqrt(later**2 + (1.0 - later) ** 2)
    return subkey(key, knot), subkey(key, knot + 1), (1.0 - later) * scale, later * scale
