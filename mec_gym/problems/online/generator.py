"""The scenarios, and the days drawn from them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.errors import InputError, notice, warn
from mec_gym.geo import cells
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws
from mec_gym.problems.online import routes
from mec_gym.problems.online.model import Instance
from mec_gym.schema.distributions import read_distribution
from mec_gym.schema.fields import Field, Table, fields_of

WAYPOINTS = 4
_TIMES = {"arrivals": "arrival_s", "routes": "time_s"}
_TRACE_COLUMNS = {
    "arrival_s": Field("s", low=0),
    "user": Field(low=0, high=10**9, whole=True),
    "input_bits": Field("bit"),
    "cycles": Field("cycles"),
}
PARAMETERS: dict[str, Field | Table] = {
    **{name: spec for name, spec in cells.PARAMETERS.items() if name != "shadowing_db"},
    "crowd_share": Field(low=0, high=1),
    "crowd_radius_m": Field("m", low=0, high=1e5),
    "crowd_speed_mps": Field("m/s", low=0, high=1e3),
    "arrivals": Table(
        "listed_tasks",
        _TRACE_COLUMNS,
        optional=("user", "input_bits", "cycles"),
        times=("arrival_s",),
    ),
    "routes": routes.TABLE,
    "route_gap_s": Field("s"),
}
PRESETS: dict[str, dict[str, object]] = {
    "steady": {
        "users": 28,
        **cells.NETWORK,
        "horizon_s": "60 s",
        "slot_s": "50 ms",
        "deadline_s": "4 s",
        "cost_per_s": 0.2,
        "cost_per_j": 0.16,
        "drop_cost": 4,
        "channel_s": "200 ms",
        "shadowing_s": "20 s",
        "fading_db": 2,
        "fading_s": "600 ms",
        "speed_mps": "uniform(0.5, 2)",
        "crowd_share": 0,
        "crowd_radius_m": "300 m",
        "crowd_speed_mps": "50 km/h",
        "task_rate": 0.5,
        "input_bits": "420 kB",
        "cycles": "1000 Mcycles",
        "size_sigma": 0.7,
        "burst_share": 0,
        "burst_factor": 1,
        "burst_s": "2 s",
        "rush_depth": 0,
        "arrivals": None,
        "routes": None,
        "route_gap_s": "10 min",
        "band_price": 0.6,
        "server_price": 4.5,
        "lyapunov_v": 2,
    },
    "bursty": {
        "burst_share": 0.2,
        "burst_factor": 6,
        "band_price": 1.3,
        "server_price": 0,
        "lyapunov_v": 1.5,
    },
    "rush-hour": {
        "crowd_share": 0.5,
        "rush_depth": 0.8,
        "band_price": 1.3,
        "server_price": 0,
        "lyapunov_v": 1.5,
    },
}


def _drawn_routes(scenario: Scenario, draws: Draws) -> tuple[Array, Array]:
    """Each user's closed route, and who is in the crowd, which shares one route."""
    users = scenario["users"]
    own = cells.covered_places(scenario, draws, "route", users, WAYPOINTS)
    own[:, :, 0] = cells.user_places(scenario, draws)
    crowd = np.arange(users) < round(scenario["crowd_share"] * users)
    radius = scenario["crowd_radius_m"] * np.sqrt(draws.uniform("crowd radius", users))
    angle = draws.uniform("crowd angle", users, high=2 * np.pi)
    offset = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
    together = cells.covered_places(scenario, draws, "crowd", 1, WAYPOINTS) + offset[:, :, None]
    return np.where(crowd[:, None, None], together, own), crowd


def cover_trace(
    given: dict[str, Any], loaded: set[str], preset: Mapping[str, object]
) -> dict[str, Any]:
    """Unless a horizon is given, a day lasts as long as the tables that were just read."""
    ends = {name: max(given[name][key]) for name, key in _TIMES.items() if name in loaded}
    if not ends or "horizon_s" in given:
        return given
    name = max(ends, key=ends.__getitem__)
    if ends[name] < min(read_distribution(preset["horizon_s"], Field("s")).values):
        return given
    horizon_s, longest_s = math.floor(ends[name]) + 1, fields_of(Instance)["horizon_s"].high
    if horizon_s > longest_s:
        raise InputError(
            f"{name}: it lasts {ends[name]:,.0f} s, past the limit of {longest_s:,.0f} s for "
            f"horizon_s. Take a window of it, with {name}.start and {name}.end"
        )
    notice(f"horizon_s is set to {horizon_s} s, to cover the {name}.")
    return given | {"horizon_s": horizon_s}


def unused(scenario: Scenario) -> dict[str, str]:
    """The parameters that the simulator ignores, given the others."""

    def always(name: str, value: float) -> bool:
        return set(scenario[name].values) == {value}

    reasons: dict[str, str] = {}
    if always("burst_share", 0):
        reasons |= dict.fromkeys(("burst_factor", "burst_s"), "burst_share is 0")
    elif always("burst_factor", 1):
        reasons |= dict.fromkeys(("burst_share", "burst_s"), "burst_factor is 1")
    for process in ("shadowing", "fading"):
        if always(f"{process}_db", 0):
            reasons[f"{process}_s"] = f"{process}_db is 0"
    if scenario.gives("routes"):
        names = ["speed_mps", "crowd_share", "crowd_radius_m", "crowd_speed_mps", "user_positions"]
        reasons |= dict.fromkeys(names, "`routes` says where the users are")
    if (table := scenario["arrivals"]) is not None:
        sizes = [name for name in ("input_bits", "cycles") if name in table]
        names = ["task_rate", "burst_share", "burst_factor", "burst_s", "rush_depth", *sizes]
        names += ["size_sigma"] if len(sizes) == 2 else []
        reason = "`arrivals` lists the tasks, and only the controllers' forecasts read it"
        reasons |= dict.fromkeys(names, reason)
    return reasons


def _given_arrivals(
    scenario: Scenario, draws: Draws, fixes: routes.Fixes | None
) -> dict[str, Array]:
    """The listed tasks. Their users and their sizes are drawn, if the table does not give them."""
    table = scenario["arrivals"] or {
        name: np.zeros(0, field.dtype) for name, field in _TRACE_COLUMNS.items()
    }
    late = table["arrival_s"] >= min(scenario["horizon_s"].values)
    if late.any() and "horizon_s" not in scenario.overrides:
        raise InputError(
            f"arrivals: the last is at {table['arrival_s'].max():g} s, past the horizon; "
            "set horizon_s to cover the trace, or to where it should be cut"
        )
    if late.any():
        warn(
            f"arrivals: {late.sum():,} of {len(late):,} tasks arrive past horizon_s, and are "
            f"not played"
        )
    order = np.argsort(table["arrival_s"], kind="stable")
    if fixes is not None and len(order):
        kept = routes.possible(fixes, table["arrival_s"], table.get("user"))
        if not kept.any():
            raise InputError(
                "arrivals: no task arrives while its user is present in routes; give both tables "
                "one clock"
            )
        if not kept.all():
            warn(
                f"arrivals: {(~kept).sum():,} of {len(kept):,} tasks have no user present, and are "
                "not played"
            )
        order = order[kept[order]]
    tasks = {name: np.tile(values[order], (len(draws), 1)) for name, values in table.items()}
    if "user" not in tasks and fixes is not None:
        uniform = draws.uniform("arrival user", len(order))
        tasks["user"] = routes.present_users(fixes, table["arrival_s"][order], uniform)
    elif "user" not in tasks:
        tasks["user"] = draws.integers("arrival user", scenario["users"], len(order))
    for name in {"input_bits", "cycles"} - tasks.keys():
        medians = np.take_along_axis(
            scenario.draw(draws, name), tasks["user"] % scenario["users"], axis=1
        )
        spread = scenario.draw(draws, "size_sigma")[:, None] * draws.normal(
            f"arrival {name}", len(order)
        )
        tasks[name] = medians * np.exp(spread)
    names = ("arrival_s", "arrival_user", "arrival_bits", "arrival_cycles")
    return {name: tasks[column] for name, column in zip(names, _TRACE_COLUMNS, strict=True)}


def draw(scenario: Scenario, draws: Draws) -> Instance:
    """The fixed part of each day. Its number gives the rest."""
    places, crowd = _drawn_routes(scenario, draws)
    fixes = routes.fixes_of(scenario) if scenario.gives("routes") else None
    none = np.zeros((len(draws), scenario["users"], 0))
    moves = {"route_xy_m": places, "route_s": none, "route_present": none}
    if fixes is not None:
        if not fixes.route_present[fixes.route_s < max(scenario["horizon_s"].values)].any():
            raise InputError("routes: no user is present before horizon_s; set routes.start")
        moves = {
            name: own[None].repeat(len(draws), axis=0) for name, own in fixes._asdict().items()
        }
    inst = scenario.draw_instances(
        draws,
        Instance,
        day=draws.integers("day", 2**52),
        server_xy_m=np.tile(cells.server_places(scenario), (len(draws), 1, 1)),
        **moves,
        **_given_arrivals(scenario, draws, fixes),
    )
    inst.speed_mps[:, crowd] = scenario["crowd_speed_mps"]
    return inst
