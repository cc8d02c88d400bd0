"""A graph as kernels walk it: each task's parents, and the order in which tasks are placed."""

import graphlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, take
from mec_gym.kernels.jit import kernel, routine
from mec_gym.maths.sorting import fill, identity, sort_by
from mec_gym.problems.task_graph.model import Instance, stages_s


class Graphs(NamedTuple):
    """Each environment's graph. The parents of task t are `parents[first[t] : first[t + 1]]`."""

    order: Array
    first: Array
    parents: Array
    rank: Array
    waiting: Array  # how many of a task's children have no rank yet


def new_graphs(inst: Instance, envs: int = 1) -> Graphs:
    """Room for the graphs of these instances."""
    tasks = inst.cycles.shape[1]
    return Graphs(
        order=np.zeros((envs, tasks), np.int64),
        first=np.zeros((envs, tasks + 1), np.int64),
        parents=np.zeros((envs, inst.edges.shape[1]), np.int64),
        rank=np.zeros((envs, tasks)),
        waiting=np.zeros((envs, tasks), np.int64),
    )


@routine
def _link(edges: Array, first: Array, parents: Array, waiting: Array) -> None:
    fill(first, 0)
    fill(waiting, 0)
    for k in range(len(edges)):
        if edges[k, 0] >= 0:
            waiting[edges[k, 0]] += 1
            first[edges[k, 1]] += 1
    for task in range(len(waiting)):
        first[task + 1] += first[task]
    for k in range(len(edges)):
        if edges[k, 0] >= 0:
            first[edges[k, 1]] -= 1
            parents[first[edges[k, 1]]] = edges[k, 0]


@routine
def open_graph(inst: Instance, i: int, graphs: Graphs, e: int) -> bool:
    """Put instance i into environment e. False if it has a cycle.

    A task's rank is its least time alone plus its children's largest rank. Tasks are placed by
    falling rank. In a tie a parent goes before its child, and else the lower index first.
    """
    order, first, rank, waiting = (
        graphs.order[e],
        graphs.first[e],
        graphs.rank[e],
        graphs.waiting[e],
    )
    _link(inst.edges[i], first, graphs.parents[e], waiting)
    ready = done = 0
    for task in range(len(order)):
        rank[task], order[ready] = 0.0, task
        ready += waiting[task] == 0
    while done < ready:
        task, done, alone_s = order[done], done + 1, math.inf
        for node in range(inst.server_hz.shape[1] + 1):
            upload_s, run_s, download_s = stages_s(inst, i, task, node)
            alone_s = min(alone_s, upload_s + run_s + download_s)
        # Even a task that takes no time must rank above its children.
        rank[task] = max(rank[task] + alone_s, rank[task] * (1.0 + 4e-16) + 1e-300)
        for parent in graphs.parents[e, first[task] : first[task + 1]]:
            rank[parent], waiting[parent] = max(rank[parent], rank[task]), waiting[parent] - 1
            if waiting[parent] == 0:
                order[ready], ready = parent, ready + 1
        rank[task] = -rank[task]
    identity(order)
    sort_by(rank, order)
    return done == len(order)


@kernel
def _orders(inst: Instance, graphs: Graphs, out: Array) -> int:
    """Returns the first instance with a cycle, or -1."""
    for i in range(len(out)):
        if not open_graph(inst, i, graphs, 0):
            return i
        for place in range(out.shape[1]):
            out[i, place] = graphs.order[0, place]
    return -1


def placing_order(inst: Instance) -> Array:
    """The tasks of each instance in the order in which they are placed."""
    order = np.zeros(inst.cycles.shape, np.int64)
    if (cyclic := _orders(inst, new_graphs(inst), order)) >= 0:
        refuse_cycle(
            edge for edge in take(inst, slice(cyclic, None)).edges[0].tolist() if edge[0] >= 0
        )
    return order


def refuse_cycle(edges: Iterable[Any]) -> None:
    """Name the tasks of a cycle, if these pairs of parent and child have one."""
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for parent, child in edges:
        sorter.add(child, parent)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        tasks = [str(task)[:40] for task in error.args[1]]
        shown = tasks if len(tasks) < 12 else [*tasks[:10], "...", tasks[-1]]
        raise InputError(f"edges: they form a cycle, {' -> '.join(shown)}") from None


def check_edges(inst: Instance, /) -> None:
    """Refuse an edge to an unknown task, and a cycle."""
    edges, tasks = inst.edges, inst.cycles.shape[1]
    if edges.dtype.kind != "i" or edges.shape[2] != 2:
        raise InputError("edges: each is a pair of whole numbers, the parent and the child")
    unknown = (edges >= tasks) | ((edges < 0) & (edges[..., ::-1] != -1))
    if unknown.any():
        i, k, end = np.argwhere(unknown)[0]
        raise InputError(
            f"edges: {edges[i, k].tolist()} names the unknown task {edges[i, k, end]}; "
            f"the tasks are 0 to {tasks - 1}"
        )
    placing_order(inst)
