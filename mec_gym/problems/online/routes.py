"""Users who follow measured fixes, and are present only among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError, warn
from mec_gym.geo.cells import on_map
from mec_gym.geo.places import EITHER, PLACE
from mec_gym.kernels.arrays import Array
from mec_gym.problems.online.model import Instance
from mec_gym.schema.fields import Field, Table
from mec_gym.schema.limits import INSTANCE_VALUES, at_most

TABLE = Table(
    "users",
    {"time_s": Field("s", low=0), "user": Field(low=0, high=10**9, whole=True), **PLACE},
    optional=("user", *PLACE),
    times=("time_s",),
    either=EITHER,
    ids="user",
)
_FASTEST_MPS = 350.0


class Fixes(NamedTuple):
    """Each user's measured places, in the order of time. Shorter routes repeat their last fix."""

    route_xy_m: Array
    route_s: Array
    route_present: Array


def fixes_of(scenario: Scenario) -> Fixes:
    """The fixes in the table `routes`. A user is absent between two that are over `route_gap_s`
    apart."""
    table = scenario["routes"]
    user = table.get("user", np.zeros(len(table["time_s"]), np.int64))
    order, counts = np.lexsort((table["time_s"], user)), np.bincount(user)
    at_most(
        "routes: 2 x users x the most fixes of one",
        2 * len(counts) * int(counts.max()),
        INSTANCE_VALUES,
    )
    rows = order[
        (counts.cumsum() - counts)[:, None]
        + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    ]
    xy_m, times_s = on_map(scenario, "routes")[rows], table["time_s"][rows]
    legs_s, legs_m = np.diff(times_s), np.linalg.norm(np.diff(xy_m, axis=1), axis=2)
    if "user" not in table and ((legs_s == 0) & (legs_m > 0)).any():
        raise InputError(
            'routes: one time has several places; say whose each is, as in routes.user="Column"'
        )
    gaps = legs_s > scenario["route_gap_s"]
    present = (legs_s > 0) & ~gaps
    if not present.any():
        raise InputError(
            "routes: no user has two fixes at different times within route_gap_s, so none is ever "
            "present"
        )
    doubts = {
        "users are never present, since that takes two fixes": ~present.any(axis=1),
        "gaps between fixes are longer than route_gap_s, so their users are absent there": gaps,
        f"moves are faster than {_FASTEST_MPS:g} m/s; check the units and the users' column": legs_m
        > _FASTEST_MPS * np.maximum(legs_s, 1),
    }
    for text, found in doubts.items():
        if found.any():
            warn(f"routes: {found.sum():,} {text}")
    return Fixes(xy_m, times_s, np.pad(present, ((0, 0), (0, 1))).astype(np.float64))


def presence(route_s: Array, route_present: Array, times_s: Array) -> Array:
    """Whether one user is present at each of these times."""
    k = np.searchsorted(route_s, times_s, side="right") - 1
    return (k >= 0) & ((route_present[k] > 0) | (route_s[k] == times_s))


def _by_user(fixes: Fixes, times_s: Array) -> Iterator[Array]:
    return (presence(*own, times_s) for own in zip(fixes.route_s, fixes.route_present, strict=True))


def possible(fixes: Fixes, times_s: Array, user: Array | None) -> Array:
    """Which tasks arrive while their user, or else any user, is present."""
    kept = np.zeros(len(times_s), np.bool_)
    for u, present in enumerate(_by_user(fixes, times_s)):
        kept |= present if user is None else present & (user == u)
    return kept


def present_users(fixes: Fixes, times_s: Array, uniform: Array) -> Array:
    """A random one of the users who are present at each time. `uniform` is by instance and time."""
    left, users = np.floor(uniform * sum(_by_user(fixes, times_s))), np.zeros(uniform.shape, int)
    for u, present in enumerate(_by_user(fixes, times_s)):
        users[present & (left == 0)] = u
        left -= present
    return users


def check_fixes(data: Instance) -> None:
    """Refuse times that do not fit the waypoints, and listed tasks of absent users."""
    if not data.route_s.shape[2]:
        return
    if (
        np.isnan([data.route_s, data.route_present]).any()
        or data.route_s.shape != data.route_xy_m.shape[:3]
    ):
        raise InputError("route_s and route_present go together, with an entry for each waypoint")
    if (np.diff(data.route_s) < 0).any():
        raise InputError("route_s: the times must not fall")
    for i in range(len(data.day) if data.arrival_s.size else 0):
        fixes = Fixes(data.route_xy_m[i], data.route_s[i], data.route_present[i])
        if not (kept := possible(fixes, data.arrival_s[i], data.arrival_user[i])).all():
            raise InputError(
                f"arrival_s: at {data.arrival_s[i, kept.argmin()]:g} s, the task's user is absent"
            )
