"""A Gantt chart of the pipeline, with the deadline."""

from typing import TYPE_CHECKING

import numpy as np

from mec_gym.kernels.arrays import Decision
from mec_gym.problems.flowshop_energy.model import Instance
from mec_gym.views.drawing import flow_lanes, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch."""
    compute_s = inst.cycles[0] / inst.server_hz[0]
    stages = np.nan_to_num([decision["upload_s"][0], compute_s, decision["download_s"][0]])
    timeline(axes, flow_lanes(stages, decision["order"][0], True), inst.deadline_s[0])
