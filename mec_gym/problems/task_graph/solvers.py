"""HEFT, and rules that look at no time at all."""

import math

import numpy as np

from mec_gym.core.choices import keeps
from mec_gym.core.solver import Effort
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.maths.sorting import fill
from mec_gym.problems.task_graph.graph import Graphs, new_graphs, open_graph, placing_order
from mec_gym.problems.task_graph.model import Instance
from mec_gym.problems.task_graph.schedule import NODES, TIMES, new_free, occupy, try_node


@kernel
def _heft(
    inst: Instance, fixed: Array, graphs: Graphs, times: Array, free_s: Array, node: Array
) -> None:
    for i in range(len(node)):
        open_graph(inst, i, graphs, 0)
        fill(free_s, 0.0)
        for task in graphs.order[0]:
            soonest_s = math.inf
            for option in range(len(free_s) - NODES):
                done_s = try_node(inst, i, graphs, 0, times, free_s, task, option)
                if done_s < soonest_s and keeps(fixed[i], task, option):
                    soonest_s, node[i, task] = done_s, option
            try_node(inst, i, graphs, 0, times, free_s, task, node[i, task])
            occupy(inst, i, graphs, 0, times, free_s, task)


def heft(inst: Instance, effort: Effort) -> Array:
    """Each task goes where its result is on the device soonest; in a tie, to the lower node."""
    node = all_local(inst, effort)
    times = np.zeros(node.shape[1], TIMES)
    _heft(inst, effort.partial(node.shape), new_graphs(inst), times, new_free(inst), node)
    return node


def round_robin(inst: Instance, effort: Effort) -> Array:
    """The tasks take the nodes in turn, from the device on, in the order in which they are
    placed."""
    return placing_order(inst).argsort(axis=1) % (inst.server_hz.shape[1] + 1)


def all_local(inst: Instance, effort: Effort) -> Array:
    """Every task runs on the device."""
    return np.zeros(inst.cycles.shape, np.int64)


def all_offload(inst: Instance, effort: Effort) -> Array:
    """Every task runs on server 1."""
    return np.ones(inst.cycles.shape, np.int64)
