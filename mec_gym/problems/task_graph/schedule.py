"""The times that follow from the tasks' nodes: each resource serves them in order, at once."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill
from mec_gym.problems.task_graph.graph import Graphs, new_graphs, open_graph
from mec_gym.problems.task_graph.model import PUBLISHED, STARTS, Instance, stages_s

TIMES = record(*STARTS, "sent_s", "ran_s", "done_s", whole=("node",))
"""When a task's stages start, and when its upload, its run and its download end. All three ends of
a local task are that of its run."""

UPLINK, DOWNLINK, NODES = range(3)
"""The places in a vector of the times at which resources are free. The nodes follow the links;
their number varies, so it is no record."""


def new_free(inst: Instance, *shape: int) -> Array:
    """Vectors of the times at which resources are free."""
    return np.zeros((*shape, NODES + 1 + inst.server_hz.shape[1]))


@inline
def try_node(
    inst: Instance,
    i: int,
    graphs: Graphs,
    e: int,
    times: Array,
    free_s: Array,
    task: int,
    node: int,
) -> float:
    """Write the times that a task would have on a node, and return when it would be done."""
    own, ready_s, fed_s = times[task], 0.0, 0.0
    upload_s, run_s, download_s = stages_s(inst, i, task, node)
    for k in range(graphs.first[e, task], graphs.first[e, task + 1]):
        parent = times[graphs.parents[e, k]]
        ready_s = max(ready_s, parent.sent_s if node else parent.done_s)
        if node and parent.node == node:
            fed_s = max(fed_s, parent.ran_s)
        elif node and parent.node:
            relay_s = inst.result_bits[i, graphs.parents[e, k]] / inst.backhaul_bps[i]
            fed_s = max(fed_s, parent.ran_s + relay_s)
    own.node = node
    if node == 0:
        own.upload_start_s = own.download_start_s = 0.0
        own.run_start_s = max(ready_s, free_s[NODES])
        own.sent_s = own.ran_s = own.done_s = own.run_start_s + run_s
        return own.done_s
    own.upload_start_s = max(ready_s, free_s[UPLINK])
    own.sent_s = own.upload_start_s + upload_s
    own.run_start_s = max(own.sent_s, fed_s, free_s[NODES + node])
    own.ran_s = own.run_start_s + run_s
    own.download_start_s = max(own.ran_s, free_s[DOWNLINK])
    own.done_s = own.download_start_s + download_s
    return own.done_s


@inline
def holds_uplink(inst: Instance, i: int, graphs: Graphs, e: int, task: int) -> bool:
    """Under the published rules, the upload of a task without parents leaves the uplink free."""
    return inst.radio[i] != PUBLISHED or graphs.first[e, task] < graphs.first[e, task + 1]


@inline
def occupy(
    inst: Instance, i: int, graphs: Graphs, e: int, times: Array, free_s: Array, task: int
) -> None:
    """Take the resources for the node that was tried last."""
    own = times[task]
    free_s[NODES + own.node] = own.ran_s
    if own.node and holds_uplink(inst, i, graphs, e, task):
        free_s[UPLINK] = own.sent_s
    if own.node and inst.radio[i] != PUBLISHED:
        free_s[DOWNLINK] = own.done_s


@kernel
def _complete(
    inst: Instance,
    rows: Array,
    node: Array,
    graphs: Graphs,
    times: Array,
    free_s: Array,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        if k == 0 or i != rows[k - 1]:
            open_graph(inst, i, graphs, 0)
        fill(free_s, 0.0)
        for task in graphs.order[0]:
            try_node(inst, i, graphs, 0, times, free_s, task, node[k, task])
            occupy(inst, i, graphs, 0, times, free_s, task)
            own = times[task]
            out[0, k, task], out[1, k, task] = own.upload_start_s, own.run_start_s
            out[2, k, task] = own.download_start_s


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The earliest times for each choice of nodes."""
    out, times = np.zeros((3, *choice.shape)), np.zeros(choice.shape[1], TIMES)
    _complete(inst, rows, choice, new_graphs(inst), times, new_free(inst), out)
    return {"node": choice.copy(), **dict(zip(STARTS, out, strict=True))}
