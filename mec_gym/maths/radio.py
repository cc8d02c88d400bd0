"""Path loss and cell geometry, for generators."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline

NEAREST_M = 10.0
NEPERS_PER_DB = math.log(10.0) / 10.0
EARTH_RADIUS_M = 6_371_008.8


@inline
def path_loss_terms(loss_at_km_db: float, loss_per_decade_db: float) -> tuple[float, float]:
    """(a, b) such that the natural log of the power gain is a - b ln(squared distance in m)."""
    exponent = loss_per_decade_db / 20.0
    return exponent * math.log(1e6) - loss_at_km_db * NEPERS_PER_DB, exponent


def gain_over(
    distance_m2: Array, loss_at_km_db: float, loss_per_decade_db: float, shadowing: Array | float
) -> Array:
    """Turn squared distances, taken as at least 10 m, into power gains. `shadowing` is in
    nepers."""
    at_one_metre, exponent = path_loss_terms(loss_at_km_db, loss_per_decade_db)
    gain = np.maximum(distance_m2, NEAREST_M**2, out=distance_m2)
    np.log(gain, out=gain)
    gain *= -exponent
    gain += at_one_metre
    gain += shadowing
    return np.exp(gain, out=gain)


def hexagonal_sites(count: int, spacing_m: float) -> Array:
    """The centres of hexagonal cells, ring by ring from the origin: shape (count, 2)."""
    directions = np.exp(1j * np.pi / 3 * np.arange(8))
    sites, ring = [0j], 0
    while len(sites) < count:
        ring += 1
        sites += [
            ring * directions[s] + k * directions[s + 2] for s in range(6) for k in range(ring)
        ]
    return spacing_m * np.array([[site.real, site.imag] for site in sites[:count]])


def in_hexagon(rhombus: Array, along: Array, spacing_m: float) -> Array:
    """Uniform points in a cell, from one of its three rhombi and two uniform draws each."""
    angles = np.pi / 6 + 2 * np.pi / 3 * np.arange(4)
    corners = spacing_m / math.sqrt(3) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    first, second = corners.take(rhombus, axis=0), corners.take(rhombus + 1, axis=0)
    return along[..., :1] * first + along[..., 1:] * second


def on_sphere(places: Mapping[str, Any]) -> Array:
    """Latitudes and longitudes as points of the unit sphere: shape (places, 3)."""
    lat, lon = np.radians(places["latitude"]), np.radians(places["longitude"])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def project(places: dict[str, Array], around: dict[str, Array]) -> Array:
    """Latitudes and longitudes as metres east and north of the middle of `around`.

    The projection is orthographic: within 100 km of the middle it errs by under 0.02%.
    """

    up = on_sphere(around).mean(axis=0)
    lon = math.atan2(up[1], up[0])
    east = np.array([-math.sin(lon), math.cos(lon), 0.0])
    north = np.cross(up / np.linalg.norm(up), east)
    points = on_sphere(places)
    flat = EARTH_RADIUS_M * np.stack([points @ east, points @ north], axis=1)
    return np.where((points @ up > 0)[:, None], flat, np.inf)  # the far side has no image
