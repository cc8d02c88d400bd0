"""Estimates of the latency, with one transmit power for all offloads: they need no root search."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.fast_log import rough_log, rough_log1p
from mec_gym.kernels.jit import inline
from mec_gym.problems.cooperative.model import Instance, task_load

LINK = record("offload_w", "download_w", "download_s")
"""A helper's noise over its gain, out and back, and the time of its download so far."""
PREVIEW_TERMS = record("compute_s", "lead_s", "leads_s")
"""A task's computing time on a node, how much better that node suits it than any other, and the
sum of that lead from this turn on."""
TO_COME = record("nats", "least_j")
FRAME = record("unit_s", "power_w")
TIMES = record(
    "per_nat", "end_s", "before_s", "after_s", "send_price", "balanced_s", "count", "nats", "share"
)
_RETURNED = 0.1  # the time of a result's download, over that of its offload
_PRICE_STEP = 0.5


class State(NamedTuple):
    """Tasks are indexed by their turn."""

    order: Array  # (envs, tasks)
    loads: Array  # (envs, nodes) of LOAD
    links: Array  # (envs, nodes) of LINK
    prices: Array  # (envs, nodes): the share of the latency that a second on each node costs
    # Sums over the tasks from each turn on. `ahead` is the computing time on each node, weighted
    # by how well it suits them.
    ahead: Array  # (envs, tasks + 5, nodes)
    to_come: Array  # (envs, tasks + 5) of TO_COME
    preview: Array  # (envs, tasks + 5, nodes) of PREVIEW_TERMS
    frame: Array  # (envs,) of FRAME: the unit of time, and the user's transmit power
    key: Array  # the rest is scratch
    times: Array  # (nodes,) of TIMES


@inline
def quickest_s(nats: float, cost_w: float, spare_j: float) -> float:
    """Close to the shortest download within an energy, by two fixed-point steps."""
    if nats == 0.0:
        return 0.0
    budget = max(1.001, spare_j / (nats * cost_w))
    guess = rough_log(budget)
    guess += rough_log1p(1.2 * guess)
    return nats / rough_log1p(budget * guess)


@inline
def survey(state: State, e: int, turn: int) -> tuple[float, float]:
    """Estimate each helper's end. Returns the latest of them, and the band's busy time."""
    loads, links, times = state.loads[e], state.links[e], state.times
    nodes = len(loads)
    sent_s = downloads_s = fastest = 0.0
    for k in range(1, nodes):
        times[k].per_nat = 1.0 / rough_log1p(state.frame[e].power_w / links[k].offload_w)
        sent_s += loads[k].input * times[k].per_nat
        times[k].end_s = sent_s + loads[k].compute_s
        fastest = max(fastest, 1.0 / times[k].per_nat)
    latest_s = 0.0
    for k in range(nodes - 1, 0, -1):
        times[k].after_s = latest_s
        downloads_s += links[k].download_s
        times[k].end_s += downloads_s
        latest_s = max(latest_s, times[k].end_s)
    before_s = 0.0
    for k in range(1, nodes):
        times[k].before_s, before_s = before_s, max(before_s, times[k].end_s)
    # For the next turn: the power that would last if most of what remains is offloaded too.
    expected_s = sent_s + 0.7 * state.to_come[e, turn].nats / fastest
    state.frame[e].power_w = max(1e-30, loads[0].spare_j) / max(expected_s, 1e-30)
    times[0].per_nat = 1.0 / fastest
    return latest_s, sent_s + downloads_s


@inline
def look_ahead(inst: Instance, i: int, state: State, e: int) -> float:
    """Fill in the sums over the tasks still to come. Returns the time with every task local."""
    ahead, preview, links, times = state.ahead[e], state.preview[e], state.links[e], state.times
    tasks, nodes = state.order.shape[1], len(links)
    all_local_s = 0.0
    for k in range(1, nodes):
        times[k].per_nat = 1.0 / rough_log1p(state.frame[e].power_w / links[k].offload_w)
    for turn in range(tasks - 1, -1, -1):
        least_j, nats, total, best_s, second_s = math.inf, 0.0, 0.0, math.inf, math.inf
        for k in range(nodes):
            nats, _, compute_s, spent_j = task_load(inst, i, state.order[e, turn], k)
            least_j = min(least_j, nats * links[k].offload_w if k else -spent_j)
            # Radio time delays every helper, so it weighs more than one node's computing time.
            preview[turn, k].compute_s = compute_s
            times[k].end_s = burden_s = (
                compute_s + (2.0 * nats * times[k].per_nat if k else 0.0) + 1e-30
            )
            best_s, second_s = min(best_s, burden_s), min(second_s, max(best_s, burden_s))
        for k in range(nodes):
            times[k].before_s = (best_s / times[k].end_s) ** 4
            total += times[k].before_s
        all_local_s += preview[turn, 0].compute_s
        for k in range(nodes):
            ahead[turn, k] = (
                ahead[turn + 1, k] + preview[turn, k].compute_s * times[k].before_s / total
            )
            preview[turn, k].lead_s = lead_s = (
                second_s if times[k].end_s == best_s else best_s
            ) - times[k].end_s
            preview[turn, k].leads_s = preview[turn + 1, k].leads_s + max(0.0, lead_s)
        state.to_come[e, turn].nats = state.to_come[e, turn + 1].nats + nats
        state.to_come[e, turn].least_j = state.to_come[e, turn + 1].least_j + least_j
    return all_local_s


@inline
def _spread(state: State, e: int, turn: int) -> None:
    """Share out the tasks from this turn on, each mostly to the nodes where it is cheapest."""
    times, prices, to_come = state.times, state.prices[e], state.to_come[e]
    unit_s = state.frame[e].unit_s
    nodes, later = len(prices), 0.0
    for k in range(nodes - 1, 0, -1):  # an offload delays every later helper too
        later += prices[k]
        times[k].send_price = (1.0 + 2.0 * _RETURNED) * later * times[k].per_nat
    for k in range(nodes):
        times[k].balanced_s = times[k].nats = times[k].count = 0.0
    for task in range(np.uint64(turn), np.uint64(state.order.shape[1])):
        nats = to_come[task].nats - to_come[task + np.uint64(1)].nats
        own_s, total = state.preview[e, task], 1e-300
        for k in range(nodes):
            cost_s = prices[k] * own_s[k].compute_s + nats * times[k].send_price + 1e-9 * unit_s
            times[k].share = share = (unit_s / cost_s) ** 6
            total += share
        total = 1.0 / total
        for k in range(nodes):
            share = times[k].share * total
            times[k].balanced_s += share * own_s[k].compute_s
            times[k].nats += share * nats
            times[k].count += share


@inline
def balance(state: State, e: int, turn: int) -> float:
    """Estimate each node's end with the remaining tasks shared out, and raise the prices of the
    late nodes. Returns the mean end, weighted by price. It follows `survey`."""
    _spread(state, e, turn)
    times, prices = state.times, state.prices[e]
    nodes, sent_s, all_sent_s = len(prices), 0.0, 0.0
    for k in range(1, nodes):
        all_sent_s += times[k].nats * times[k].per_nat
    times[0].balanced_s += state.loads[e, 0].compute_s
    mean_s, total = prices[0] * times[0].balanced_s + 1e-300, 0.0
    for k in range(1, nodes):
        returned_s = _RETURNED * (all_sent_s - sent_s)
        sent_s += times[k].nats * times[k].per_nat
        times[k].balanced_s += times[k].end_s + sent_s + returned_s
        mean_s += prices[k] * times[k].balanced_s
    per_mean = _PRICE_STEP / mean_s
    for k in range(nodes):
        growth = min(1.5, 1.0 - _PRICE_STEP + times[k].balanced_s * per_mean)
        prices[k] = max(0.02 / nodes, prices[k] * growth)
        total += prices[k]
    total = 1.0 / total
    for k in range(nodes):
        prices[k] *= total
    return mean_s
