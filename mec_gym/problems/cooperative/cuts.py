"""A search that raises the bound, with many Lagrangian cuts at once.

Put weights on the chains of transfers and computing that can end the frame, and prices on the
energy budgets. The latency is then at least a constant plus one cost for each task on its node: a
cut. The relaxation's duals give the best cut for the root, and cuts scattered around them serve the
nodes below.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.solver import PROOF_TOLERANCE
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.kernels.rng import Draws
from mec_gym.maths.shannon import efficiency_at
from mec_gym.maths.sorting import copy
from mec_gym.problems.cooperative.completion import Frame, least_latency, new_frame, open_frame
from mec_gym.problems.cooperative.model import Instance, load, task_load

_CUTS = 512
_SCATTER = (0.03, 1.5)  # the least and the largest, in nepers
_STEPS = 12  # from the relaxation's bound to the best latency
MOST_VALUES = 20_000  # tasks x nodes


@inline
def _per_nat_s(weight: float, price: float, cost_w: float) -> float:
    """The least weighted time plus priced energy of sending a nat."""
    x = efficiency_at(math.log(weight / (price * cost_w)))[0]
    return (weight + price * cost_w * math.expm1(x)) / x * (1.0 - 1e-9)


@kernel
def _costs(inst: Instance, i: int, frame: Frame, weights: Array, prices: Array, out: Array) -> None:
    """Write the cost by task, node and cut. Chain k ends with node k's computing and the later
    downloads, and the last chain is the band alone."""
    open_frame(inst, i, frame)
    tasks, nodes, cuts = out.shape
    for cut in range(cuts):
        sending, returning = 1.0 - weights[cut, 0], weights[cut, nodes]
        for k in range(nodes):
            per_sent = per_returned = 0.0
            if k > 0:
                returning += weights[cut, k]
                per_sent = _per_nat_s(max(sending, 1e-300), prices[cut, 0], frame.offload_w[k])
                per_returned = _per_nat_s(returning, prices[cut, k], frame.download_w[k])
                sending -= weights[cut, k]
            for task in range(tasks):
                sent, returned, compute_s, spent_j = task_load(inst, i, task, k)
                own = weights[cut, k] * compute_s - prices[cut, k] * spent_j
                out[task, k, cut] = own + sent * per_sent + returned * per_returned


class Tree(NamedTuple):
    order: Array
    extra: Array  # by depth, node and cut: the cost beyond that of the task's cheapest node
    sums: Array  # by depth and cut: the bound before that task
    options: Array  # by depth: the nodes, cheapest first
    cursor: Array
    node: Array


@kernel
def _below(
    inst: Instance,
    i: int,
    frame: Frame,
    tree: Tree,
    limit_s: float,
    steps: int,
    best: Array,
    best_s: float,
) -> tuple[float, int]:
    """Try every assignment that may end before `limit_s`. Returns the best latency and the steps
    left, which are 0 if the search is unfinished."""
    depth, tree.cursor[0] = 0, 0
    while depth >= 0 and steps > 0:
        if tree.cursor[depth] == tree.options.shape[1]:
            depth -= 1
            continue
        k = tree.node[tree.order[depth]] = tree.options[depth, tree.cursor[depth]]
        tree.cursor[depth] += 1
        before, after, extra = tree.sums[depth], tree.sums[depth + 1], tree.extra[depth, k]
        if before[0] + extra[0] >= limit_s:
            tree.cursor[depth] = tree.options.shape[1]
            continue
        passed, steps = 0, steps - 1
        for cut in range(len(before)):
            after[cut] = before[cut] + extra[cut]
            passed += after[cut] >= limit_s
        if passed == 0 and depth + 1 < len(best):
            depth += 1
            tree.cursor[depth] = 0
        elif passed == 0:
            load(inst, i, tree.node, frame.loads)
            latency_s, steps = least_latency(frame), steps - 10
            if latency_s < best_s:
                best_s, limit_s = latency_s, min(limit_s, latency_s * (1.0 - PROOF_TOLERANCE))
                copy(tree.node, best)
    return best_s, max(steps, 1) * (depth < 0)


def _tree(inst: Instance, i: int, frame: Frame, key: np.uint64, duals: Array) -> Tree:
    tasks, nodes = inst.cycles_per_bit.shape[1:]
    draws, spread = Draws(np.array([key])), np.geomspace(*_SCATTER, _CUTS)[:, None]
    spread[0] = 0
    noise = draws.normal("duals", _CUTS, len(duals))[0]
    weights = (
        duals[: nodes + 1] + 1e-9 + 0.02 * spread * draws.exponential("idle", _CUTS, nodes + 1)[0]
    ) * np.exp(spread * noise[:, : nodes + 1])
    weights /= weights.sum(axis=1, keepdims=True)
    prices = (duals[nodes + 1 :] + 1e-12) * np.exp(0.5 * spread * noise[:, nodes + 1 :])
    costs = np.empty((tasks, nodes, _CUTS))
    _costs(inst, i, frame, weights, prices, costs)
    least = costs.min(axis=1)
    order = np.argsort(-least[:, 0], kind="stable")
    extra, sums = (costs - least[:, None])[order], np.zeros((tasks + 1, _CUTS))
    sums[0] = least.sum(axis=0) - prices @ inst.energy_budget_j[i]
    options = extra[..., 0].argsort(axis=1, kind="stable")
    return Tree(order, extra, sums, options, np.zeros(tasks, np.int64), np.zeros(tasks, np.int64))


def tighten(
    inst: Instance, i: int, key: np.uint64, duals: Array, steps: int, best: Array, best_s: float
) -> float:
    """A bound for instance i, or infinity if `best`, which it may improve, is optimal. `duals`
    holds the chains' weights, then the budgets' prices."""
    frame = new_frame(inst)
    tree = _tree(inst, i, frame, key, duals)
    bound_s = tree.sums[0].max()
    for limit_s in np.linspace(bound_s, best_s, _STEPS + 1)[1:]:
        limit_s = min(limit_s, best_s * (1 - PROOF_TOLERANCE))
        best_s, steps = _below(inst, i, frame, tree, limit_s, steps, best, best_s)
        if steps == 0:
            break
        if limit_s >= best_s * (1 - PROOF_TOLERANCE):
            return math.inf
        bound_s = limit_s
    return bound_s
