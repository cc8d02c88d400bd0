"""Lower bounds on the end of a schedule whose first tasks are placed.

Paths: what must still follow a task, if no resource ever made anything wait.
Loads: the end is at least any weighted mean of the times at which the resources fall idle.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, routine
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.task_graph.graph import Graphs
from mec_gym.problems.task_graph.model import PUBLISHED, Instance, stages_s
from mec_gym.problems.task_graph.schedule import DOWNLINK, NODES, UPLINK, holds_uplink, new_free

_ROUNDS = 150


class Bounds(NamedTuple):
    after_sent_s: Array  # by task and node: from the end of its upload to the end of all
    after_start_s: Array  # the same from the start of its run
    weights: Array  # by resource
    work_s: Array  # by place in the order: the least weighted load of the tasks from there on
    trial: Array  # weights that are being tried
    load_s: Array  # by resource


def new_bounds(inst: Instance) -> Bounds:
    """Room for the bounds of one of these instances."""
    tasks, nodes = inst.cycles.shape[1], inst.server_hz.shape[1] + 1
    return Bounds(
        after_sent_s=np.zeros((tasks, nodes)),
        after_start_s=np.zeros((tasks, nodes)),
        weights=new_free(inst),
        work_s=np.zeros(tasks + 1),
        trial=new_free(inst),
        load_s=new_free(inst),
    )


@routine
def _paths(inst: Instance, i: int, graphs: Graphs, bounds: Bounds) -> float:
    after_sent, after_start = bounds.after_sent_s, bounds.after_start_s
    tasks, nodes = after_sent.shape
    for task in range(tasks):
        for node in range(nodes):
            _, run_s, download_s = stages_s(inst, i, task, node)
            after_start[task, node] = run_s + download_s
            after_sent[task, node] = after_start[task, node] * (node > 0)
    longest_s = 0.0
    for child in graphs.order[0, ::-1]:
        alone_s = after_start[child, 0]
        for node in range(1, nodes):
            alone_s = min(alone_s, stages_s(inst, i, child, node)[0] + after_sent[child, node])
        longest_s = max(longest_s, alone_s)
        for task in graphs.parents[0, graphs.first[0, child] : graphs.first[0, child + 1]]:
            relay_s = inst.result_bits[i, task] / inst.backhaul_bps[i]
            for node in range(nodes):
                _, run_s, download_s = stages_s(inst, i, task, node)
                from_start = run_s + download_s + after_start[child, 0]
                from_sent = from_start if node else after_start[child, 0]
                for other in range(1, nodes):
                    by_upload = stages_s(inst, i, child, other)[0] + after_sent[child, other]
                    by_run = run_s + relay_s * (other != node) + after_start[child, other]
                    from_sent = min(from_sent, max(by_upload, by_run * (node > 0)))
                    from_start = min(from_start, by_run if node else run_s + by_upload)
                after_sent[task, node] = max(after_sent[task, node], from_sent)
                after_start[task, node] = max(after_start[task, node], from_start)
    return longest_s


@routine
def _spread(inst: Instance, i: int, graphs: Graphs, weights: Array, bounds: Bounds) -> float:
    """Put each task where its weighted load is least. Writes `work_s` and `load_s`."""
    fill(bounds.load_s, 0.0)
    queues = inst.radio[i] != PUBLISHED
    for place in range(graphs.order.shape[1] - 1, -1, -1):
        task, least_s, best = graphs.order[0, place], math.inf, 0
        holds = holds_uplink(inst, i, graphs, 0, task)
        for node in range(len(weights) - NODES):
            upload_s, run_s, download_s = stages_s(inst, i, task, node)
            cost_s = weights[UPLINK] * upload_s * holds + weights[DOWNLINK] * download_s * queues
            cost_s += weights[NODES + node] * run_s
            if cost_s < least_s:
                least_s, best = cost_s, node
        upload_s, run_s, download_s = stages_s(inst, i, task, best)
        bounds.load_s[UPLINK] += upload_s * holds
        bounds.load_s[DOWNLINK] += download_s * queues
        bounds.load_s[NODES + best] += run_s
        bounds.work_s[place] = bounds.work_s[place + 1] + least_s
    return bounds.work_s[0]


@routine
def open_bounds(inst: Instance, i: int, graphs: Graphs, bounds: Bounds) -> float:
    """Prepare the bounds, and return that of the empty schedule. Busy resources gain weight, round
    by round."""
    trial, most_s = bounds.trial, -1.0
    fill(trial, 1.0 / len(trial))
    for round_ in range(_ROUNDS):
        mean_s, total = _spread(inst, i, graphs, trial, bounds), 0.0
        if mean_s > most_s:
            most_s = mean_s
            copy(trial, bounds.weights)
        for k in range(len(trial)):
            lead = min(2.0, bounds.load_s[k] / (mean_s + 1e-300)) - 1.0
            trial[k] *= math.exp(lead * 8.0 / (round_ + 10))
            total += trial[k]
        for k in range(len(trial)):
            trial[k] /= total
    return max(_spread(inst, i, graphs, bounds.weights, bounds), _paths(inst, i, graphs, bounds))


@inline
def path_bound(bounds: Bounds, times: Array, task: int) -> float:
    """The bound from the paths that leave a task which has been tried."""
    own = times[task]
    by_run_s = own.run_start_s + bounds.after_start_s[task, own.node]
    return max(own.done_s, own.sent_s + bounds.after_sent_s[task, own.node], by_run_s)


@inline
def load_bound(bounds: Bounds, free_s: Array, place: int) -> float:
    """The bound from the loads, when the tasks before `place` are placed."""
    mean_s = bounds.work_s[place]
    for k in range(len(free_s)):
        mean_s += bounds.weights[k] * free_s[k]
    return mean_s
