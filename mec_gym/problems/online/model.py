"""A day of the `multicell` network: what is fixed before it starts, and its task trace."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, record
from mec_gym.schema.fields import Field, size_field

USERS = ("users",)
ARRIVALS = ("listed_tasks",)
FIXES = ("users", "fixes")


class Instance(NamedTuple):
    day: Annotated[Array, Field(low=0, high=2**53, whole=True)]
    horizon_s: Annotated[Array, Field("s", high=1e7)]
    slot_s: Annotated[Array, Field("s", low=1e-6)]
    deadline_s: Annotated[Array, Field("s", high=1e5)]
    cost_per_s: Annotated[Array, Field()]
    cost_per_j: Annotated[Array, Field(low=0)]
    drop_cost: Annotated[Array, Field(low=0)]

    server_xy_m: Annotated[Array, Field("m", ("servers", "xy"), low=-1e8, high=1e8)]
    server_hz: Annotated[Array, Field("Hz", ("servers",))]
    subbands: Annotated[Array, size_field("subbands")]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    noise_w: Annotated[Array, Field("W")]
    channel_s: Annotated[Array, Field("s", low=1e-3)]
    shadowing_db: Annotated[Array, Field("dB", low=0, high=30)]
    shadowing_s: Annotated[Array, Field("s", low=1e-3)]
    fading_db: Annotated[Array, Field("dB", ("subbands",), low=0, high=30)]
    fading_s: Annotated[Array, Field("s", low=1e-3)]

    route_xy_m: Annotated[Array, Field("m", ("users", "waypoints", "xy"), low=-1e8, high=1e8)]
    speed_mps: Annotated[Array, Field("m/s", USERS, low=0, high=1e3)]
    local_hz: Annotated[Array, Field("Hz", USERS)]
    kappa: Annotated[Array, Field("", USERS)]
    max_power_w: Annotated[Array, Field("W", USERS)]

    task_rate: Annotated[Array, Field("/s", USERS, low=0)]
    input_bits: Annotated[Array, Field("bit", USERS)]
    cycles: Annotated[Array, Field("cycles", USERS)]
    size_sigma: Annotated[Array, Field(low=0, high=3)]
    burst_share: Annotated[Array, Field(low=0, high=1)]
    burst_factor: Annotated[Array, Field(low=1, high=1000)]
    burst_s: Annotated[Array, Field("s", low=1e-3)]
    rush_depth: Annotated[Array, Field(low=0, high=1)]
    arrival_s: Annotated[Array, Field("s", ARRIVALS, low=0, optional=True)]
    arrival_user: Annotated[
        Array, Field("", ARRIVALS, low=0, high=10**9, whole=True, optional=True)
    ]
    arrival_bits: Annotated[Array, Field("bit", ARRIVALS, optional=True)]
    arrival_cycles: Annotated[Array, Field("cycles", ARRIVALS, optional=True)]

    band_price: Annotated[Array, Field(low=0)]
    server_price: Annotated[Array, Field(low=0)]
    lyapunov_v: Annotated[Array, Field()]

    # If users follow fixes: the time of each waypoint, and whether it is present until the next.
    route_s: Annotated[Array, Field("s", FIXES, low=0, optional=True)]
    route_present: Annotated[Array, Field("", FIXES, low=0, high=1, optional=True)]


def _also_without_fixes(kind: object, *arrays: Array, **named: Array) -> Instance:
    """Pickles of earlier releases lack the last two fields."""
    if len(arrays) == len(Instance._fields) - 2 and not named:
        arrays += (np.zeros((*arrays[Instance._fields.index("local_hz")].shape, 0)),) * 2
    return _new(kind, *arrays, **named)


_new: Any = Instance.__new__
Instance.__new__ = staticmethod(_also_without_fixes)  # type: ignore[assignment]


LOG = (
    "user",
    "arrival_s",
    "input_bits",
    "cycles",
    "server",
    "subband",
    "power_w",
    "sent_bits",
    "sent_s",
    "start_s",
    "end_s",
    "done_cycles",
    "energy_j",
    "dropped",
    "cost",
)
TASK = record(*LOG, "number", "rate_bps")
"""A task's record: the columns of the trace, then its number and its present rate. All are floats,
so that NaN can pad a trace."""
