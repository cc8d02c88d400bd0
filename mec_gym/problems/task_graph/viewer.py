"""The graph, coloured by node, beside its Gantt chart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.task_graph.graph import placing_order
from mec_gym.problems.task_graph.model import STARTS, Instance, outcomes
from mec_gym.views.drawing import beside, colour, timeline, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED_TASKS = 60


def _places(edges: Array, order: Array) -> Array:
    """Each task lies one layer below its deepest parent, and near its parents within its layer."""
    parents: list[list[int]] = [[] for _ in order]
    for parent, child in edges:
        parents[child].append(parent)
    depth, across = np.zeros(len(order), np.int64), np.zeros(len(order))
    for task in order:
        depth[task] = max((depth[parent] + 1 for parent in parents[task]), default=0)
    for layer in np.split(depth.argsort(kind="stable"), np.bincount(depth).cumsum()[:-1]):
        pulls = [across[parents[task]].mean() if parents[task] else 0 for task in layer]
        across[layer[np.argsort(pulls, kind="stable")]] = (np.arange(len(layer)) + 0.5) / len(layer)
    return np.column_stack([across, depth])


def _draw_graph(axes: Any, inst: Instance, node: Array) -> None:
    from matplotlib.collections import LineCollection

    edges = inst.edges[0][inst.edges[0, :, 0] >= 0]
    places, few = _places(edges, placing_order(inst)[0]), len(node) <= _LABELLED_TASKS
    axes.add_collection(
        LineCollection(list(places[edges]), colors="0.6", linewidths=0.6), autolim=False
    )
    shades = [colour(k) for k in node]
    axes.scatter(*places.T, s=110 if few else 8, c=shades, edgecolors="0.3", lw=0.5, zorder=3)
    for task, place in enumerate(places if few else ()):
        axes.text(*place, str(task), ha="center", va="center", size=6, zorder=4)
    axes.set(
        xlim=(0, 1),
        ylim=(places[:, 1].max() + 0.5, -0.5),
        xticks=[],
        xlabel="Tasks, coloured by node",
        ylabel="Depth",
    )
    whole_ticks(axes.yaxis)


def picture(axes: "Axes", inst: Instance, decision: Decision) -> None:
    """Draw the first instance of a batch."""
    node, took = decision["node"][0], outcomes(inst, np.zeros(1, np.int64), decision)
    _draw_graph(beside(axes, 0.4), inst, node)

    def lane(start: str, length: str, among: Array) -> list[Any]:
        tasks = np.flatnonzero(among)
        return list(zip(tasks, decision[start][0, tasks], took[length][0, tasks], strict=True))

    upload, run, download = STARTS
    lanes = {
        "device": lane(run, "compute_s", node == 0),
        "uplink": lane(upload, "upload_s", node > 0),
    }
    for server in range(1, inst.server_hz.shape[1] + 1):
        lanes[f"server {server}"] = lane(run, "compute_s", node == server)
    timeline(axes, lanes | {"downlink": lane(download, "download_s", node > 0)}, hues=node)
