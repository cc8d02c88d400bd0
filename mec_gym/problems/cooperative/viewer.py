"""A Gantt chart of the band and of every node's computing."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.kernels.arrays import Decision
from mec_gym.problems.cooperative.model import Instance, node_sums
from mec_gym.views.drawing import timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch. A bar's number is its node."""
    compute_s = node_sums(inst, decision["node"])[2][0] / inst.cpu_hz[0]
    offload_s, download_s = (np.nan_to_num(decision[k][0]) for k in ("offload_s", "download_s"))
    sent_s, band_free_s = offload_s.cumsum(), offload_s.sum()
    lanes: dict[str, Any] = {"offload": [], "user": [(0, 0.0, compute_s[0])]}
    downloads = []
    for helper, node in enumerate(range(1, len(compute_s))):
        lanes["offload"].append((node, sent_s[helper] - offload_s[helper], offload_s[helper]))
        lanes[f"node {node}"] = [(node, sent_s[helper], compute_s[node])]
        start_s = max(band_free_s, sent_s[helper] + compute_s[node])
        downloads.append((node, start_s, download_s[helper]))
        band_free_s = start_s + download_s[helper]
    timeline(axes, lanes | {"download": downloads})
