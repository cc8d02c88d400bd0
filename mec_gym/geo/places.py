"""Selecting and merging the rows of a table of places."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array
from mec_gym.maths.radio import EARTH_RADIUS_M, on_sphere
from mec_gym.schema.fields import Field

PLACE = {"latitude": Field("deg", low=-90, high=90), "longitude": Field("deg", low=-180, high=180)}
SELECTORS = ("around", "within", "merge")
_LENGTH = Field("m", low=0)


def _centre(around: Any) -> Array:
    parts = around.split(",") if isinstance(around, str) else around
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) != 2:
        raise InputError("give a latitude and a longitude, such as [31.23, 121.47]")
    place = {name: [field.read(p)] for (name, field), p in zip(PLACE.items(), parts, strict=True)}
    return on_sphere(place)[0]


def select_places(
    table: Mapping[str, Any], selectors: Mapping[str, Any], name: str, are_servers: bool
) -> tuple[Array, list[str]]:
    """The rows within a distance of a point, one for each mast if asked, and what was left out."""
    points_m, remarks = EARTH_RADIUS_M * on_sphere(table), []
    rows = np.arange(len(points_m))
    if ("around" in selectors) != ("within" in selectors):
        raise InputError('around and within go together, as in [31.23, 121.47] and "3 km"')
    if "around" in selectors:
        with within("around"):
            chord_m = np.linalg.norm(
                points_m - EARTH_RADIUS_M * _centre(selectors["around"]), axis=1
            )
        with within("within"):
            radius_m = _LENGTH.read(selectors["within"])
        distance_m = 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(1, chord_m / (2 * EARTH_RADIUS_M)))
        rows = np.flatnonzero(distance_m <= radius_m)
        if len(rows) == 0:
            raise InputError(
                f"no place lies within {radius_m:g} m of {selectors['around']}; the nearest is "
                f"{distance_m.min() / 1e3:.4g} km away. Latitude comes first"
            )
        remarks.append(f"kept the {len(rows):,} within {radius_m / 1e3:g} km")
    if "merge" in selectors:
        from scipy.spatial import KDTree

        with within("merge"):
            reach_m = _LENGTH.read(selectors["merge"])
        tree, kept = KDTree(points_m[rows]), np.ones(len(rows), np.bool_)
        for k in range(len(rows)):
            if kept[k]:
                kept[[n for n in tree.query_ball_point(points_m[rows[k]], reach_m) if n > k]] = (
                    False
                )
        remarks.append(f"merged {len(rows):,} places into {kept.sum():,}, each with its first row")
        rows = rows[kept]
    elif are_servers and (repeats := len(rows) - len(np.unique(points_m[rows], axis=0))):
        remarks.append(
            f"{repeats:,} rows stand at the same point as an earlier one, as the sectors of a mast "
            f"do, and each is a server; to merge them, set {name}.merge=10m"
        )
    return rows, remarks
