"""Parts to build a model from: plain functions on batches, in SI units.

An argument is a number, or an array whose first axis is the batch. Arrays are lined up from that
first axis, so one of shape (batch,) goes with one of shape (batch, users). Each part works for one
user alone, and with nothing to share, as `shared` needs.
"""

from mec_gym.parts.computing import SplitTask, compute_j, duration_s, first_come, split_task
from mec_gym.parts.energy import Battery, battery, rotary_wing_w
from mec_gym.parts.movement import distances_m, gauss_markov, on_road, random_waypoint
from mec_gym.parts.queues import (
    Backlog,
    Service,
    Tasks,
    add_task,
    backlog,
    in_order,
    processor_sharing,
    serve_tasks,
)
from mec_gym.parts.radio import (
    air_to_ground_gain,
    cell_gain,
    fading,
    fading_gain,
    interference_bps,
    noma_bps,
    ofdma_bps,
    power_law_gain,
    shadowing,
    shannon_bps,
    time_division_bps,
)
from mec_gym.parts.sharing import admit, at, split

__all__ = [
    "Backlog",
    "Battery",
    "Service",
    "SplitTask",
    "Tasks",
    "add_task",
    "admit",
    "air_to_ground_gain",
    "at",
    "backlog",
    "battery",
    "cell_gain",
    "compute_j",
    "distances_m",
    "duration_s",
    "fading",
    "fading_gain",
    "first_come",
    "gauss_markov",
    "in_order",
    "interference_bps",
    "noma_bps",
    "ofdma_bps",
    "on_road",
    "power_law_gain",
    "processor_sharing",
    "random_waypoint",
    "rotary_wing_w",
    "serve_tasks",
    "shadowing",
    "shannon_bps",
    "split",
    "split_task",
    "time_division_bps",
]
