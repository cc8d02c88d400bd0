"""Selecting and merging the rows of a table of places."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.errors import InputError, within
from mec_gym.kernels.arrays import Array
from mec_gym.maths.radio import EARTH_RADIUS_M, on_sphere
from mec_gym.schema.fields import Field, Table

ANGLES = {"latitude": Field("deg", low=-90, high=90), "longitude": Field("deg", low=-180, high=180)}
METRES = dict.fromkeys(("x_m", "y_m"), Field("m", low=-1e8, high=1e8))
PLACE = ANGLES | METRES
EITHER = (tuple(ANGLES), tuple(METRES))
SELECTORS = ("around", "within", "merge")
_LENGTH = Field("m", low=0)


def places_of(axis: str) -> Table:
    """The parameter that gives a place for each entry of an axis."""
    return Table(axis, PLACE, tuple(PLACE), either=EITHER)


def has_places(table: Mapping[str, object]) -> bool:
    """Whether it has both angles, or both lengths."""
    return any(all(name in table for name in pair) for pair in EITHER)


def _points_m(table: Mapping[str, Any]) -> Array:
    if "latitude" in table:
        return EARTH_RADIUS_M * on_sphere(table)
    return np.column_stack([table[name] for name in METRES])


def _centre(around: object, fields: dict[str, Field]) -> Array:
    parts = around.split(",") if isinstance(around, str) else around
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) != 2:
        wanted = "a latitude and a longitude" if fields is ANGLES else "x and y"
        raise InputError(f"give {wanted}, such as [31.23, 121.47]")
    place = {name: [field.read(p)] for (name, field), p in zip(fields.items(), parts, strict=True)}
    return _points_m(place)[0]


def select_places(
    table: Mapping[str, object], selectors: Mapping[str, object], name: str, are_servers: bool
) -> tuple[Array, list[str]]:
    """The rows within a distance of a point, one for each mast if asked, and what was left out."""
    points_m, remarks, fields = _points_m(table), [], ANGLES if "latitude" in table else METRES
    rows = np.arange(len(points_m))
    if ("around" in selectors) != ("within" in selectors):
        raise InputError('around and within go together, as in [31.23, 121.47] and "3 km"')
    if "around" in selectors:
        with within("around"):
            distance_m = np.linalg.norm(points_m - _centre(selectors["around"], fields), axis=1)
        with within("within"):
            radius_m = _LENGTH.read(selectors["within"])
        if fields is ANGLES:  # from the chord to the arc
            distance_m = (
                2 * EARTH_RADIUS_M * np.arcsin(np.minimum(1, distance_m / (2 * EARTH_RADIUS_M)))
            )
        rows = np.flatnonzero(distance_m <= radius_m)
        if len(rows) == 0:
            raise InputError(
                f"no place lies within {radius_m:g} m of {selectors['around']}; the nearest is "
                f"{distance_m.min() / 1e3:.4g} km away. {next(iter(fields)).capitalize()} comes "
                "first"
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
