"""Dynamic programming along the order of the tasks.

All that a partial schedule means for the rest is a vector of times, and earlier is never worse. So
a vector that is nowhere earlier than another is dropped. If the others fit in the beam, the result
is optimal. If not, the least promising are dropped too.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.sorting import copy, fill, sort_by
from mec_gym.problems.task_graph.bounds import Bounds, load_bound
from mec_gym.problems.task_graph.graph import Graphs
from mec_gym.problems.task_graph.model import PUBLISHED, Instance, stages_s
from mec_gym.problems.task_graph.schedule import DOWNLINK, NODES, UPLINK, holds_uplink


class Beam(NamedTuple):
    """A vector holds when each resource is free, then a bound on the end, then a block for each
    task that waits with a parent placed: when its parents let it upload, and run on each node."""

    kept: Array
    trials: Array
    key: Array
    ranking: Array
    source: Array  # by place and vector: its predecessor x nodes + its node
    block: Array  # by task: where its block starts, or 0
    holder: Array  # by block: its task, or -1
    fed: Array  # the blocks of the present task's children


def new_beam(inst: Instance, width: int, waiting: int) -> Beam:
    """Room for `width` vectors, with blocks for this many tasks."""
    tasks, nodes = inst.cycles.shape[1], inst.server_hz.shape[1] + 1
    length = NODES + nodes + 1 + waiting * (nodes + 1)
    return Beam(
        kept=np.zeros((width, length)),
        trials=np.zeros((width * nodes, length)),
        key=np.zeros(width * nodes),
        ranking=np.zeros(width * nodes, np.int64),
        source=np.zeros((tasks, width), np.int32),
        block=np.zeros(tasks, np.int64),
        holder=np.zeros(waiting, np.int64),
        fed=np.zeros(waiting, np.int64),
    )


@routine
def most_waiting(graphs: Graphs, marks: Array) -> int:
    """The most tasks that wait at one time with a parent placed. `marks` has room for the tasks."""
    order, place_of = graphs.order[0], graphs.waiting[0]
    fill(marks, 0)
    for place in range(len(order)):
        task, opened = order[place], place
        place_of[task] = place
        for parent in graphs.parents[0, graphs.first[0, task] : graphs.first[0, task + 1]]:
            opened = min(opened, place_of[parent])
        marks[opened] += 1
    now = most = 0
    for opening in marks:
        most, now = max(most, now + opening), now + opening - 1
    return most


@routine
def _open_children(graphs: Graphs, beam: Beam, place: int, nodes: int) -> int:
    """Give a block to each child of a task, list them in `fed`, and count them."""
    task, count, free = graphs.order[0, place], 0, 0
    for child in graphs.order[0, place + 1 :]:
        for parent in graphs.parents[0, graphs.first[0, child] : graphs.first[0, child + 1]]:
            if parent == task:
                while beam.block[child] == 0:
                    if beam.holder[free] < 0:
                        beam.holder[free] = child
                        beam.block[child] = NODES + nodes + 1 + free * (nodes + 1)
                    free += 1
                beam.fed[count], count = beam.block[child], count + 1
                break
    return count


@inline
def _extend(
    inst: Instance,
    i: int,
    graphs: Graphs,
    bounds: Bounds,
    beam: Beam,
    place: int,
    node: int,
    children: int,
    state: Array,
) -> tuple[float, float]:
    """Place a task in a vector, by the rules of `try_node`. Returns the bound from the loads, and
    the mean time in the blocks."""
    task, nodes = graphs.order[0, place], len(bounds.weights) - NODES
    upload_s, run_s, download_s = stages_s(inst, i, task, node)
    own, end = beam.block[task], NODES + nodes
    start_s = state[own + 1 + node] if own else state[NODES + node]
    sent_s = ran_s = done_s = start_s + run_s
    if node:
        sent_s = (state[own] if own else state[UPLINK]) + upload_s
        start_s = max(start_s, sent_s)
        ran_s = start_s + run_s
        done_s = max(ran_s, state[DOWNLINK]) + download_s
        state[UPLINK] = sent_s if holds_uplink(inst, i, graphs, 0, task) else state[UPLINK]
        state[DOWNLINK] = done_s if inst.radio[i] != PUBLISHED else state[DOWNLINK]
    state[NODES + node] = ran_s
    relayed_s = ran_s + inst.result_bits[i, task] / inst.backhaul_bps[i] if node else 0.0
    for at in beam.fed[:children]:
        state[at], state[at + 1] = max(state[at], sent_s), max(state[at + 1], done_s)
        for server in range(1, nodes):
            state[at + 1 + server] = max(
                state[at + 1 + server], ran_s if server == node else relayed_s
            )
    # A time that cannot hold anything up is raised, so that more vectors compare.
    ready_s, blocks = 0.0, 1e-9
    for server in range(1, nodes):
        state[NODES + server] = max(state[NODES + server], state[UPLINK])
    state[DOWNLINK] = max(state[DOWNLINK], state[UPLINK])
    for k in range(len(beam.holder)):
        at = end + 1 + k * (nodes + 1)
        if at == own:
            fill(state[at : at + nodes + 1], 0.0)
        elif beam.holder[k] >= 0:
            state[at], state[at + 1] = (
                max(state[at], state[UPLINK]),
                max(state[at + 1], state[NODES]),
            )
            for server in range(1, nodes):
                state[at + 1 + server] = max(
                    state[at + 1 + server], state[NODES + server], state[at]
                )
            for m in range(nodes + 1):
                ready_s, blocks = ready_s + state[at + m], blocks + 1
    by_path_s = max(
        done_s, sent_s + bounds.after_sent_s[task, node], start_s + bounds.after_start_s[task, node]
    )
    state[end] = max(state[end], by_path_s)
    return load_bound(bounds, state[:end], place + 1), ready_s / blocks


@inline
def _covers(kept: Array, trial: Array) -> bool:
    for k in range(len(trial)):  # noqa: SIM110, since kernels have no generators
        if kept[k] > trial[k]:
            return False
    return True


@kernel
def sweep(
    inst: Instance,
    i: int,
    graphs: Graphs,
    bounds: Bounds,
    beam: Beam,
    load_share: float,
    free: Array,
    best: Array,
    best_s: float,
) -> tuple[float, bool]:
    """The least end below `best_s` that is found, and whether every vector fitted. Its nodes are
    written to `best`. Vectors are ranked by their bound on the end, the mean time in their blocks,
    and `load_share` of their loads. A task whose place is not `free` keeps its node."""
    tasks, nodes = len(best), len(bounds.weights) - NODES
    end, width, size, whole = NODES + nodes, len(beam.kept), 1, True
    fill(beam.kept[0], 0.0)
    fill(beam.block, 0)
    fill(beam.holder, -1)
    for place in range(tasks):
        children, count = _open_children(graphs, beam, place, nodes), 0
        for k in range(size * nodes):
            if not free[place] and k % nodes != best[graphs.order[0, place]]:
                continue
            trial = beam.trials[k]
            copy(beam.kept[k // nodes], trial)
            load_s, ready_s = _extend(
                inst, i, graphs, bounds, beam, place, k % nodes, children, trial
            )
            beam.key[k] = trial[end] + ready_s + load_share * load_s
            if max(trial[end], load_s) < best_s * (1.0 - 1e-12):
                beam.ranking[count], count = k, count + 1
        own = beam.block[graphs.order[0, place]]
        if own:
            beam.holder[(own - end - 1) // (nodes + 1)] = -1
        sort_by(beam.key, beam.ranking[:count])
        size = 0
        for k in beam.ranking[:count]:
            trial = beam.trials[k]
            needed = True
            for m in range(size - 1, -1, -1):
                if _covers(beam.kept[m], trial):
                    needed = False
                    break
            if needed and size < width:
                copy(trial, beam.kept[size])
                beam.source[place, size], size = k, size + 1
            elif needed:
                whole = False
                break
    last = -1
    for m in range(size):
        if beam.kept[m, end] < best_s:
            last, best_s = m, beam.kept[m, end]
    for place in range(tasks - 1, -1, -1):
        if last >= 0:
            last, best[graphs.order[0, place]] = divmod(beam.source[place, last], nodes)
    return best_s, whole
