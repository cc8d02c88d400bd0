"""`exact` and `best`: annealing, and branch and bound over the tasks' nodes.

Both screen assignments with a Lagrangian bound. At a fixed price of time, an offloaded nat has a
fixed least cost, so the bound is linear in the loads and needs no root search.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN
from mec_gym.core.solver import PROOF_TOLERANCE, UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import below, uniform
from mec_gym.maths.shannon import efficiency_at
from mec_gym.maths.sorting import copy, fill, sort_by
from mec_gym.problems.cooperative.completion import (
    Frame,
    complete,
    least_latency,
    new_frame,
    open_frame,
    set_tails,
    shortest_s,
)
from mec_gym.problems.cooperative.cuts import MOST_VALUES, tighten
from mec_gym.problems.cooperative.model import (
    LOAD,
    Instance,
    add_task,
    load,
    score,
    unload,
    unload_node,
)
from mec_gym.problems.cooperative.relaxation import relax

EXACT_LIMITS = {"tasks": 12, "helpers": 5}
_MOVES_PER_TASK = 2_000
_NODES = 200_000
_CUT_STEPS = 2_000_000
_ROUNDS = 4
_PRICE_STEPS = (-2.5, 0.0, 2.5)


class Work(NamedTuple):
    node: Array
    fixed: Array
    order: Array  # the tasks: the decided ones, and then the others from the largest
    key: Array
    per_joule_s: Array  # by price: its inverse
    per_nat_s: Array  # (prices, nodes): the least time plus priced energy of an offloaded nat
    saved_load: Array  # by task: its node's load and download time before it joined
    saved_download_s: Array


@routine
def _set_prices(frame: Frame, work: Work) -> None:
    """Centre the bound's prices on that of the last completion."""
    for p in range(len(_PRICE_STEPS)):
        log_price = frame.log_price[0] + _PRICE_STEPS[p]
        work.per_joule_s[p] = math.exp(-log_price)
        for k in range(1, len(frame.slope)):
            x = efficiency_at(log_price - frame.log_offload_w[k])[0]
            work.per_nat_s[p, k] = (
                1.0 + frame.offload_w[k] * math.expm1(x) * work.per_joule_s[p]
            ) / x


@inline
def _update_download(frame: Frame, k: int) -> None:
    if k > 0:
        frame.download_s[k] = shortest_s(
            frame.loads[k].result, frame.download_w[k], frame.loads[k].spare_j
        )


@inline
def _bound_s(frame: Frame, work: Work) -> float:
    """A lower bound on the latency of the present loads and of any heavier ones."""
    bound_s, spare_j = set_tails(frame), frame.loads[0].spare_j
    for p in range(len(work.per_joule_s)):
        sent_s = -spare_j * work.per_joule_s[p]
        for k in range(1, len(frame.slope)):
            sent_s += frame.loads[k].input * work.per_nat_s[p, k]
            bound_s = max(bound_s, sent_s + frame.tail_s[k])
    for k in range(1, len(frame.slope)):
        spare_j -= frame.loads[k].input * frame.offload_w[k]
    return bound_s if spare_j >= 0.0 else math.inf


@inline
def _reload(inst: Instance, i: int, frame: Frame, node: Array, k: int) -> None:
    """Rebuild one node's loads and download time."""
    unload_node(inst, i, k, frame.loads)
    for task in range(len(node)):
        if node[task] == k:
            add_task(inst, i, task, k, frame.loads)
    _update_download(frame, k)


@routine
def _adopt(inst: Instance, i: int, frame: Frame, work: Work, node: Array) -> float:
    copy(node, work.node)
    load(inst, i, node, frame.loads)
    latency_s = least_latency(frame)
    _set_prices(frame, work)
    return latency_s


@routine
def _anneal(
    inst: Instance, i: int, frame: Frame, work: Work, best: Array, moves: int, key: np.uint64
) -> float:
    """Move a task or swap two. Only the two nodes concerned are loaded again."""
    node, length = work.node, moves // _ROUNDS
    for round_ in range(_ROUNDS):
        now_s = best_s = _adopt(inst, i, frame, work, best)
        heat, cooling = 0.5 / len(node), 0.02 ** (1.0 / max(1, length))
        for trial in range(round_ * length, (round_ + 1) * length):
            heat *= cooling
            task, other = below(key, 4 * trial, len(node)), below(key, 4 * trial + 1, len(node))
            source, swapping = node[task], trial % 2 == 1
            target = node[other] if swapping else below(key, 4 * trial + 2, len(frame.slope))
            if (
                target == source
                or work.fixed[task] != OPEN
                or (swapping and work.fixed[other] != OPEN)
            ):
                continue
            limit_s = now_s * (1.0 - heat * math.log(uniform(key, 4 * trial + 3)))
            for undo in range(2):
                node[task] = source if undo else target
                if swapping:
                    node[other] = target if undo else source
                _reload(inst, i, frame, node, source)
                _reload(inst, i, frame, node, target)
                if not undo and _bound_s(frame, work) <= limit_s:
                    latency_s = least_latency(frame)
                    if latency_s <= limit_s:  # from an infeasible start, every move is taken
                        now_s = latency_s
                        break
            if now_s < best_s:
                best_s = now_s
                copy(node, best)
    return _adopt(inst, i, frame, work, best)


@routine
def _branch(
    inst: Instance, i: int, frame: Frame, work: Work, best: Array, best_s: float, nodes: int
) -> bool:
    """Try each task, largest first, on each node. False if the budget ends first."""
    node, loads = work.node, frame.loads
    unload(inst, i, loads)
    fill(frame.download_s, 0.0)
    fill(node, -1)
    depth = 0
    while depth >= 0 and nodes > 0:
        task = work.order[depth]
        if node[task] >= 0:
            frame.download_s[node[task]] = work.saved_download_s[depth]
            loads[node[task]] = work.saved_load[depth]
        k = node[task] + 1
        if work.fixed[task] != OPEN:
            k = work.fixed[task] if k == 0 else len(frame.slope)
        node[task] = k
        if k == len(frame.slope):
            node[task], depth = -1, depth - 1
            continue
        work.saved_download_s[depth] = frame.download_s[k]
        work.saved_load[depth] = loads[k]
        add_task(inst, i, task, k, loads)
        _update_download(frame, k)
        nodes -= 1
        if _bound_s(frame, work) < best_s * (1.0 - PROOF_TOLERANCE):
            if depth + 1 < len(node):
                depth += 1
                continue
            latency_s, nodes = least_latency(frame), nodes - 20
            if latency_s < best_s:
                best_s = latency_s
                copy(node, best)
                _set_prices(frame, work)
    return depth < 0


@kernel
def _search(
    inst: Instance,
    keys: Array,
    fixed: Array,
    moves: int,
    nodes: int,
    frame: Frame,
    work: Work,
    node: Array,
    proven: Array,
) -> None:
    for i in range(len(node)):
        open_frame(inst, i, frame)
        frame.log_price[0] = 0.0
        for task in range(node.shape[1]):
            work.fixed[task] = fixed[i, task]
            work.key[task] = -inst.input_bits[i, task] if fixed[i, task] == OPEN else -math.inf
        sort_by(work.key, work.order)
        if math.isinf(_adopt(inst, i, frame, work, node[i])):
            for task in range(node.shape[1]):
                node[i, task] = max(0, fixed[i, task])
        best_s = _anneal(inst, i, frame, work, node[i], moves, keys[i])
        proven[i] = _branch(inst, i, frame, work, node[i], best_s, nodes)


def _run(inst: Instance, effort: Effort, node: Array, moves: int, nodes: int) -> Array:
    tasks, prices = node.shape[1], len(_PRICE_STEPS)
    work = Work(
        node=np.zeros(tasks, np.int64),
        fixed=np.zeros(tasks, np.int64),
        order=np.arange(tasks),
        key=np.zeros(tasks),
        per_joule_s=np.zeros(prices),
        per_nat_s=np.zeros((prices, inst.cpu_hz.shape[1])),
        saved_load=np.zeros(tasks, LOAD),
        saved_download_s=np.zeros(tasks),
    )
    proven = np.zeros(len(node), np.bool_)
    _search(
        inst,
        effort.keys,
        effort.partial(node.shape),
        moves,
        nodes,
        new_frame(inst),
        work,
        node,
        proven,
    )
    return proven


def _first(inst: Instance, effort: Effort) -> Array:
    return effort.first(lambda: np.maximum(effort.partial(inst.input_bits.shape), 0))


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound to the end."""
    node = _first(inst, effort)
    return Proposal(
        node, optimal=_run(inst, effort, node, 100 * inst.input_bits.shape[1], UNLIMITED)
    )


def best(inst: Instance, effort: Effort) -> Proposal:
    """Annealing from the rounding, then two kinds of branch and bound within a budget."""
    if effort.fixed is not None:  # of which the relaxation knows nothing
        node = _first(inst, effort)
        moves = effort.work(_MOVES_PER_TASK * min(200, node.shape[1]) // 4)
        return Proposal(node, optimal=_run(inst, effort, node, moves, effort.work(5 * _NODES)))
    shares, bound_s, duals = relax(inst)
    node, moves = shares.argmax(axis=2), _MOVES_PER_TASK * min(200, shares.shape[1])
    proven = _run(inst, effort, node, effort.work(moves), min(_NODES, effort.work(5 * _NODES)))
    rows = np.arange(len(node))
    best_s = score(inst, rows, complete(inst, rows, node))
    unproven = ~proven & ~np.isnan(best_s + duals.sum(axis=1)) & (shares[0].size <= MOST_VALUES)
    for i in np.flatnonzero(unproven).tolist():
        found_s = tighten(
            inst, i, effort.keys[i], duals[i], effort.work(_CUT_STEPS), node[i], best_s[i]
        )
        proven[i] = math.isinf(found_s)
        bound_s[i] = np.nan if proven[i] else np.fmax(bound_s[i], found_s)
    # Should the relaxation fail, no task is done sooner than on its fastest node.
    compute_s = inst.input_bits[..., None] * inst.cycles_per_bit / inst.cpu_hz[:, None]
    return Proposal(node, bound=np.fmax(bound_s, compute_s.min(axis=2).max(axis=1)), optimal=proven)
