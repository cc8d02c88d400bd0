"""`exact` and `best`: local search and branch and bound over orders.

An order beats the time T exactly if its pipeline, with the split (17) fixed at T, ends before T.
Both searches therefore work on an ordinary flow shop, which is resized at each improvement.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import placed_in
from mec_gym.core.solver import PROOF_TOLERANCE, UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import below
from mec_gym.maths.flowshop import Jobs, finish_s, new_jobs
from mec_gym.maths.sorting import copy, identity, move, sort_by, swap
from mec_gym.problems.makespan.model import (
    TDD,
    Instance,
    Shop,
    least_time,
    load,
    new_shop,
    split_at,
)
from mec_gym.problems.makespan.solvers import bisect

EXACT_USERS = 12
_MOVES, _MOVES_LEFT = 20_000, 2
_NODES = 3_000_000


class Work(NamedTuple):
    order: Array
    heads: Array  # heads[k, s]: when stage s ends for the first k jobs
    tails: Array  # tails[k, s]: the time from job k's start on stage s to the end
    cursor: Array
    pair: Jobs


@routine
def _two_stage_bound(jobs: Jobs, first: int, last: int, work: Work) -> float:
    """The optimum of two of the stages alone, plus the least time before and after them."""
    before_s = after_s = math.inf
    pair = work.pair
    for u in range(len(pair.key)):
        stages = (jobs.upload_s[u], jobs.compute_s[u], jobs.download_s[u])
        pair.upload_s[u], pair.download_s[u] = stages[first], stages[last]
        pair.compute_s[u] = stages[1] if last - first == 2 else 0.0  # a lag, not a machine
        early = stages[first] < stages[last]
        pair.key[u] = (-1.0 if early else 1.0) / (
            min(stages[first], stages[last]) + pair.compute_s[u]
        )
        if stages[0] > 0.0:
            before_s = min(before_s, stages[0] if first == 1 else 0.0)
            after_s = min(after_s, stages[2] if last == 1 else 0.0)
    sort_by(pair.key, work.order)
    first_s = last_s = 0.0
    for u in work.order:
        first_s += pair.upload_s[u]
        last_s = max(last_s, first_s + pair.compute_s[u]) + pair.download_s[u]
    return last_s + before_s + after_s if last_s > 0.0 else 0.0


@routine
def _may_meet(shop: Shop, tdd: bool, time_s: float, work: Work) -> bool:
    """False only if no order can finish by `time_s`."""
    split_at(shop, time_s)
    radio_s = 0.0
    for u in range(len(shop.local_s)):
        radio_s += shop.jobs.upload_s[u] + shop.jobs.download_s[u]
    bound_s = radio_s if tdd else 0.0
    for pair in range(3):
        bound_s = max(bound_s, _two_stage_bound(shop.jobs, pair // 2, min(2, pair + 1), work))
    return bound_s <= time_s


@inline
def _extend(jobs: Jobs, u: int, heads: Array, k: int) -> tuple[float, float, float]:
    uploaded = heads[k, 0] + jobs.upload_s[u]
    computed = max(heads[k, 1], uploaded) + jobs.compute_s[u]
    return uploaded, computed, max(heads[k, 2], computed) + jobs.download_s[u]


@routine
def _reinsert(jobs: Jobs, source: int, placed: int, work: Work) -> None:
    """Move one job to its best place from `placed` on. Heads and tails price all places in linear
    time."""
    order, heads, tails = work.order, work.heads, work.tails
    last = len(order) - 1
    move(order, source, last)
    tails[last, 0] = tails[last, 1] = tails[last, 2] = 0.0
    for k in range(last):
        heads[k + 1, 0], heads[k + 1, 1], heads[k + 1, 2] = _extend(jobs, order[k], heads, k)
        j = last - 1 - k
        tails[j, 2] = tails[j + 1, 2] + jobs.download_s[order[j]]
        tails[j, 1] = max(tails[j + 1, 1], tails[j, 2]) + jobs.compute_s[order[j]]
        tails[j, 0] = max(tails[j + 1, 0], tails[j, 1]) + jobs.upload_s[order[j]]
    best_s, best_place = math.inf, source
    for k in range(placed, last + 1):
        uploaded, computed, downloaded = _extend(jobs, order[last], heads, k)
        end_s = max(uploaded + tails[k, 0], computed + tails[k, 1], downloaded + tails[k, 2])
        if end_s < best_s:
            best_s, best_place = end_s, k
    move(order, last, best_place)


@routine
def _local_search(
    shop: Shop,
    tdd: bool,
    placed: int,
    best: Array,
    best_s: float,
    moves: int,
    key: np.uint64,
    work: Work,
) -> float:
    """Reinsert random jobs; now and then go back to the best order and shake it."""
    users, rest = len(best) - placed, work.order[placed:]
    split_at(shop, best_s)
    for trial in range(moves):
        if trial % (4 * users) == 0:
            copy(best, work.order)
            for kick in range(3 if trial else 0):
                draw = moves + 6 * trial + 2 * kick
                swap(rest, below(key, draw, users), below(key, draw + 1, users))
        _reinsert(shop.jobs, placed + below(key, trial, users), placed, work)
        if finish_s(shop.jobs, work.order, tdd) < best_s * (1.0 - 1e-10):
            best_s = least_time(shop, work.order, tdd, best_s)
            copy(work.order, best)
            split_at(shop, best_s)
    return best_s


@inline
def _prefix_bound(jobs: Jobs, placed: int, work: Work) -> float:
    """No order that starts with the first `placed` jobs of `work.order` ends sooner."""
    uploaded, computed, downloaded = (
        work.heads[placed, 0],
        work.heads[placed, 1],
        work.heads[placed, 2],
    )
    after_upload_s = after_compute_s = math.inf
    for u in work.order[placed:]:
        if jobs.upload_s[u] > 0.0:
            uploaded += jobs.upload_s[u]
            computed += jobs.compute_s[u]
            downloaded += jobs.download_s[u]
            after_upload_s = min(after_upload_s, jobs.compute_s[u] + jobs.download_s[u])
            after_compute_s = min(after_compute_s, jobs.download_s[u])
    if math.isinf(after_upload_s):
        return downloaded
    return max(uploaded + after_upload_s, computed + after_compute_s, downloaded)


@routine
def _find_order(
    jobs: Jobs, target_s: float, nodes: int, placed: int, work: Work
) -> tuple[bool, int]:
    """Search depth first for an order that ends by `target_s`, and begins with the first `placed`
    jobs of `work.order`. Returns success and nodes left."""
    order, cursor, heads = work.order, work.cursor, work.heads
    for k in range(placed):
        heads[k + 1, 0], heads[k + 1, 1], heads[k + 1, 2] = _extend(jobs, order[k], heads, k)
    depth = cursor[placed] = placed
    while nodes > 0:
        if cursor[depth] == len(order):
            if depth == placed:
                return False, nodes
            depth -= 1
        else:
            nodes -= 1
            swap(order, depth, cursor[depth])
            ends = _extend(jobs, order[depth], heads, depth)
            heads[depth + 1, 0], heads[depth + 1, 1], heads[depth + 1, 2] = ends
            if _prefix_bound(jobs, depth + 1, work) <= target_s:
                if depth + 1 == len(order):
                    return True, nodes
                depth += 1
                cursor[depth] = depth
                continue
        swap(order, depth, cursor[depth])
        cursor[depth] += 1
    return False, 0


@kernel
def _search(
    inst: Instance,
    keys: Array,
    fixed: Array,
    moves: int,
    nodes: int,
    shop: Shop,
    work: Work,
    order: Array,
    bound_s: Array,
) -> None:
    for i in range(len(order)):
        tdd = inst.duplex[i] == TDD
        load(inst, i, shop)
        identity(work.order)
        best_s = least_time(shop, order[i], tdd, 0.0)
        placed = placed_in(fixed[i])
        found, left = placed < order.shape[1], nodes
        # Behind a decided start few orders are left, and their bounds are tight.
        tries = min(moves, _MOVES_LEFT * (order.shape[1] - placed) ** 2) if placed else moves
        if found and _may_meet(shop, tdd, best_s * (1.0 - PROOF_TOLERANCE), work):
            best_s = _local_search(shop, tdd, placed, order[i], best_s, tries, keys[i], work)
        while found and _may_meet(shop, tdd, best_s * (1.0 - PROOF_TOLERANCE), work):
            target_s = best_s * (1.0 - PROOF_TOLERANCE)
            if placed:
                copy(order[i], work.order)
            found, left = _find_order(shop.jobs, target_s, left, placed, work)
            if found:
                copy(work.order, order[i])
                best_s = least_time(shop, order[i], tdd, best_s)
        bound_s[i] = best_s
        if not found and left == 0:
            low_s, high_s = 0.0, best_s
            for _ in range(40):
                time_s = 0.5 * (low_s + high_s)
                low_s, high_s = (
                    (low_s, time_s) if _may_meet(shop, tdd, time_s, work) else (time_s, high_s)
                )
            bound_s[i] = low_s


def _run(inst: Instance, effort: Effort, moves: int, nodes: int) -> Proposal:
    fixed = effort.partial(inst.task_bits.shape)
    order = effort.first(lambda: bisect(inst, schedule=True, fixed=fixed)[0])
    users, bound_s = order.shape[1], np.empty(len(order))
    heads, tails = np.zeros((2, users + 1, 3))
    work = Work(
        order=np.arange(users),
        heads=heads,
        tails=tails,
        cursor=np.zeros(users + 1, np.int64),
        pair=new_jobs(users),
    )
    _search(inst, effort.keys, fixed, moves, nodes, new_shop(inst), work, order, bound_s)
    return Proposal(order, bound=bound_s)


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound to the end."""
    return _run(inst, effort, _MOVES // 20, UNLIMITED)


def best(inst: Instance, effort: Effort) -> Proposal:
    """Local search from Johnson's order, then branch and bound within a budget."""
    return _run(inst, effort, effort.work(_MOVES), effort.work(_NODES))
