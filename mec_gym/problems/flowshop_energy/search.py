"""`exact` and `best`: local search, and branch and bound that fills the order from both ends."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import placed_in
from mec_gym.core.solver import PROOF_TOLERANCE, UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import below
from mec_gym.maths.flowshop import Jobs, finish_s
from mec_gym.maths.sorting import copy, move, swap
from mec_gym.problems.flowshop_energy.completion import Chains, fit_times, link, new_chains
from mec_gym.problems.flowshop_energy.model import (
    Instance,
    Transfers,
    load,
    new_transfers,
    radio_j,
    server_j,
    share_time,
)
from mec_gym.problems.flowshop_energy.solvers import jobs_of, johnson

EXACT_USERS = 10
_MOVES = 2_000
_NODES = 3_000
_FRAME = record("slack_s", "deadline_s", "log_price")  # the price is that of Problem 8


class Work(NamedTuple):
    transfers: Transfers
    chains: Chains
    order: Array
    free_s: Array  # the times and slopes of Problem 8, from which every completion starts
    free_slope: Array
    frame: Array  # one _FRAME
    child_j: Array  # (depth, place): the bound of each child not yet visited
    taken: Array


@routine
def _energy(work: Work, front: int, back: int) -> float:
    """The least radio energy of `work.order` if only places before `front` and from `back` count.

    The jobs between them may come in any order, so they get the loosest deadline of any.
    """
    transfers, chains, users = work.transfers, work.chains, len(work.order)
    link(transfers, work.order, chains)
    if back - front > 1:
        open_s, shortest_s = 0.0, math.inf
        for u in work.order[front:back]:
            open_s += transfers.compute_s[u]
            shortest_s = min(shortest_s, transfers.compute_s[u])
        for side in range(2):
            first = users - back if side else front
            latest_s = chains.work_s[side, first] + open_s - shortest_s
            for k in range(first, first + back - front):
                chains.work_s[side, k] = latest_s
    copy(work.free_s, transfers.time_s)
    copy(work.free_slope, transfers.slope)
    fit_times(
        transfers, chains, work.frame[0].slack_s, work.frame[0].deadline_s, work.frame[0].log_price
    )
    energy_j = radio_j(transfers)
    return math.inf if math.isnan(energy_j) else energy_j


@routine
def _local_search(
    work: Work, placed: int, best: Array, best_j: float, floor_j: float, moves: int, key: np.uint64
) -> float:
    """Random insertions and swaps, mostly near the ends, where the deadlines bind."""
    users, rest = len(best) - placed, work.order[placed:]
    for trial in range(moves):
        if best_j <= floor_j * (1.0 + PROOF_TOLERANCE):
            break
        copy(best, work.order)
        for change in range(1 + trial % 2):
            draw = 8 * trial + 4 * change
            inward = min(below(key, draw, users), below(key, draw + 1, 1 + users // 4))
            kind = below(key, draw + 2, 6)
            end, other = users - 1 - inward if kind % 2 else inward, below(key, draw + 3, users)
            if kind < 2:
                swap(rest, end, other)
            elif kind < 4:
                move(rest, other, end)
            else:
                move(rest, end, other)
        energy_j = _energy(work, 0, 0)
        if energy_j <= best_j:
            best_j = energy_j
            copy(work.order, best)
    return best_j


@inline
def _place(depth: int, users: int) -> int:
    """The place that is filled at a depth: first, last, second, second last, ..."""
    return users - 1 - depth // 2 if depth % 2 else depth // 2


@routine
def _expand(work: Work, placed: int, depth: int) -> int:
    """Places are counted among those behind the first `placed`."""
    users, rest = len(work.order) - placed, work.order[placed:]
    front, back = (depth + 1) // 2, users - depth // 2
    for k in range(users):
        work.child_j[depth, k] = math.inf
        if front <= k < back:
            swap(rest, _place(depth, users), k)
            first, end = placed + (depth + 2) // 2, placed + users - (depth + 1) // 2
            work.child_j[depth, k] = _energy(work, first, end)
            swap(rest, _place(depth, users), k)
    return back - front


@routine
def _branch(work: Work, placed: int, best: Array, best_j: float, nodes: int) -> float:
    """Improve `best`, most promising child first, and return a lower bound."""
    users, rest = len(best) - placed, work.order[placed:]
    copy(best, work.order)
    depth, open_j = 0, math.inf
    nodes -= _expand(work, placed, depth)
    while depth >= 0:
        k = 0
        for other in range(users):
            k = other if work.child_j[depth, other] < work.child_j[depth, k] else k
        bound_j, work.child_j[depth, k] = work.child_j[depth, k], math.inf
        promising = bound_j < best_j * (1.0 - PROOF_TOLERANCE)
        # Past the budget only the top level is expanded: both ends are needed for a fair bound.
        if promising and nodes <= (0 if depth else -_NODES):
            open_j, promising = min(open_j, bound_j), False
        if promising:
            work.taken[depth] = k
            swap(rest, _place(depth, users), k)
            if depth < users - 2:
                depth += 1
                nodes -= _expand(work, placed, depth)
                continue
            best_j = bound_j
            copy(work.order, best)
        else:
            depth -= 1
        if depth >= 0:
            swap(rest, _place(depth, users), work.taken[depth])
    return min(open_j, best_j)


@kernel
def _search(
    inst: Instance,
    keys: Array,
    fixed: Array,
    moves: int,
    nodes: int,
    work: Work,
    jobs: Jobs,
    order: Array,
    bound_j: Array,
) -> None:
    transfers, users = work.transfers, order.shape[1]
    for i in range(len(order)):
        work.frame[0].slack_s, work.frame[0].deadline_s = (
            load(inst, i, transfers),
            inst.deadline_s[i],
        )
        if work.frame[0].slack_s <= 0.0:
            continue
        work.frame[0].log_price = share_time(transfers, 0, 2 * users, 1, inst.deadline_s[i])
        copy(transfers.time_s, work.free_s)
        copy(transfers.slope, work.free_slope)
        bound_j[i] = floor_j = radio_j(transfers)
        if finish_s(jobs, order[i], True) <= inst.deadline_s[i] * (1.0 + 1e-12):
            continue  # Problem 8 can be scheduled
        copy(order[i], work.order)
        best_j = _energy(work, 0, 0)
        placed = placed_in(fixed[i])
        if users - placed > 1:
            tries = min(moves, users - placed) if placed else moves  # the bounds are tight then
            best_j = _local_search(work, placed, order[i], best_j, floor_j, tries, keys[i])
        if users - placed <= 1 or best_j <= floor_j * (1.0 + PROOF_TOLERANCE):
            bound_j[i] = best_j
        elif users <= _NODES // 10:
            bound_j[i] = _branch(work, placed, order[i], best_j, nodes)


def _run(inst: Instance, effort: Effort, moves: int, nodes: int) -> Proposal:
    order, fixed = (
        effort.first(lambda: johnson(inst, effort).choice),
        effort.partial(inst.gain.shape),
    )
    users, bound_j = order.shape[1], np.full(len(order), np.nan)
    transfers, depths = new_transfers(inst), min(users, _NODES // 10)
    work = Work(
        transfers=transfers,
        chains=new_chains(inst),
        order=np.arange(users),
        free_s=np.zeros(2 * users),
        free_slope=np.zeros(2 * users),
        frame=np.zeros(1, _FRAME),
        child_j=np.zeros((depths, users)),
        taken=np.zeros(users, np.int64),
    )
    _search(inst, effort.keys, fixed, moves, nodes, work, jobs_of(transfers), order, bound_j)
    return Proposal(order, bound=bound_j + server_j(inst))


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound to the end."""
    return _run(inst, effort, 0, UNLIMITED)


def best(inst: Instance, effort: Effort) -> Proposal:
    """Local search from Algorithm 1's order, then branch and bound within a budget."""
    users = inst.gain.shape[1]
    return _run(inst, effort, effort.work(min(_MOVES, 2 * users**2)), effort.work(_NODES))
