"""A Gantt chart of the pipeline and of the devices."""

from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Decision
from mec_gym.problems.makespan.model import TDD, Instance
from mec_gym.views.drawing import flow_lanes, timeline


def picture(axes: Any, inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch."""
    bits, cycles_per_bit = decision["offload_bits"][0], inst.cycles_per_bit[0]
    stages = bits * np.stack(
        [
            1 / inst.uplink_bps[0],
            cycles_per_bit / inst.server_hz[0],
            inst.result_ratio[0] / inst.downlink_bps[0],
        ]
    )
    lanes = flow_lanes(stages, decision["order"][0], inst.duplex[0] == TDD)
    local_s = (inst.task_bits[0] - bits) * cycles_per_bit / inst.local_hz[0]
    timeline(axes, lanes | {f"device {u}": [(u, 0.0, time_s)] for u, time_s in enumerate(local_s)})
