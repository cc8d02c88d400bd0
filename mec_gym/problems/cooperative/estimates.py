"""Estimates of the latency, with one transmit power for all offloads: they need no root search."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.arrays import Array
from mec_gym.jit import inline
from mec_gym.maths.fast_log import rough_log, rough_log1p
from mec_gym.problems.cooperative.model import COMPUTE, INPUT, SPARE, Instance, task_load

TIME_ROWS = 9
PER_NAT, END, BEFORE, AFTER, SEND_PRICE, BALANCED, COUNT, _NATS, _SHARE = range(TIME_ROWS)
_RETURNED = 0.1  # the time of a result's download, over that of its offload
_PRICE_STEP = 0.5


class State(NamedTuple):
    """Tasks are indexed by their turn."""

    order: Array  # (slots, tasks)
    loads: Array  # (slots, 4, nodes)
    links: Array  # (slots, 3, nodes): noise over gain out and back, and the download time
    prices: Array  # (slots, nodes): the share of the latency that a second on each node costs
    ahead: Array  # (slots, tasks + 5, nodes + 2): sums over the tasks from each turn on, of the
    # computing time on each node weighted by how well it suits them, their nats, their least energy
    preview: Array  # (slots, tasks + 5, nodes, 3): a task's computing time on a node, how much
    # better that node suits it than any other, and the sum of that lead from this turn on
    frame: Array  # (slots, 2): the unit of time, and the user's transmit power
    key: Array  # the rest is scratch
    times: Array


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
    nodes = loads.shape[1]
    sent_s = downloads_s = fastest = 0.0
    for k in range(1, nodes):
        times[PER_NAT, k] = 1.0 / rough_log1p(state.frame[e, 1] / links[0, k])
        sent_s += loads[INPUT, k] * times[PER_NAT, k]
        times[END, k] = sent_s + loads[COMPUTE, k]
        fastest = max(fastest, 1.0 / times[PER_NAT, k])
    latest_s = 0.0
    for k in range(nodes - 1, 0, -1):
        times[AFTER, k] = latest_s
        downloads_s += links[2, k]
        times[END, k] += downloads_s
        latest_s = max(latest_s, times[END, k])
    before_s = 0.0
    for k in range(1, nodes):
        times[BEFORE, k], before_s = before_s, max(before_s, times[END, k])
    # For the next turn: the power that would last if most of what remains is offloaded too.
    expected_s = sent_s + 0.7 * state.ahead[e, turn, nodes] / fastest
    state.frame[e, 1] = max(1e-30, loads[SPARE, 0]) / max(expected_s, 1e-30)
    times[PER_NAT, 0] = 1.0 / fastest
    return latest_s, sent_s + downloads_s


@inline
def look_ahead(inst: Instance, i: int, state: State, e: int) -> float:
    """Fill in the sums over the tasks still to come. Returns the time with every task local."""
    ahead, preview, links, times = state.ahead[e], state.preview[e], state.links[e], state.times
    tasks, nodes = state.order.shape[1], links.shape[1]
    all_local_s = 0.0
    for k in range(1, nodes):
        times[PER_NAT, k] = 1.0 / rough_log1p(state.frame[e, 1] / links[0, k])
    for turn in range(tasks - 1, -1, -1):
        least_j, nats, total, best_s, second_s = math.inf, 0.0, 0.0, math.inf, math.inf
        for k in range(nodes):
            nats, _, compute_s, spent_j = task_load(inst, i, state.order[e, turn], k)
            least_j = min(least_j, nats * links[0, k] if k else -spent_j)
            # Radio time delays every helper, so it weighs more than one node's computing time.
            preview[turn, k, 0] = compute_s
            times[END, k] = burden_s = (
                compute_s + (2.0 * nats * times[PER_NAT, k] if k else 0.0) + 1e-30
            )
            best_s, second_s = min(best_s, burden_s), min(second_s, max(best_s, burden_s))
        for k in range(nodes):
            times[BEFORE, k] = (best_s / times[END, k]) ** 4
            total += times[BEFORE, k]
        all_local_s += preview[turn, 0, 0]
        for k in range(nodes):
            ahead[turn, k] = ahead[turn + 1, k] + preview[turn, k, 0] * times[BEFORE, k] / total
            preview[turn, k, 1] = lead_s = (
                second_s if times[END, k] == best_s else best_s
            ) - times[END, k]
            preview[turn, k, 2] = preview[turn + 1, k, 2] + max(0.0, lead_s)
        ahead[turn, nodes] = ahead[turn + 1, nodes] + nats
        ahead[turn, nodes + 1] = ahead[turn + 1, nodes + 1] + least_j
    return all_local_s


@inline
def _spread(state: State, e: int, turn: int) -> None:
    """Share out the tasks from this turn on, each mostly to the nodes where it is cheapest."""
    times, prices, ahead, unit_s = state.times, state.prices[e], state.ahead[e], state.frame[e, 0]
    nodes, later = len(prices), 0.0
    per_nat, shares = times[SEND_PRICE], times[_SHARE]
    compute_s, sent, count = times[BALANCED], times[_NATS], times[COUNT]
    for k in range(nodes - 1, 0, -1):  # an offload delays every later helper too
        later += prices[k]
        per_nat[k] = (1.0 + 2.0 * _RETURNED) * later * times[PER_NAT, k]
    for k in range(nodes):
        compute_s[k] = sent[k] = count[k] = 0.0
    for task in range(np.uint64(turn), np.uint64(state.order.shape[1])):
        nats = ahead[task, nodes] - ahead[task + np.uint64(1), nodes]
        own_s, total = state.preview[e, task], 1e-300
        for k in range(nodes):
            cost_s = prices[k] * own_s[k, 0] + nats * per_nat[k] + 1e-9 * unit_s
            shares[k] = share = (unit_s / cost_s) ** 6
            total += share
        total = 1.0 / total
        for k in range(nodes):
            share = shares[k] * total
            compute_s[k] += share * own_s[k, 0]
            sent[k] += share * nats
            count[k] += share


@inline
def balance(state: State, e: int, turn: int) -> float:
    """Estimate each node's end with the remaining tasks shared out, and raise the prices of the
    late nodes. Returns the mean end, weighted by price. It follows `survey`."""
    _spread(state, e, turn)
    times, prices = state.times, state.prices[e]
    ends_s, nodes, sent_s, all_sent_s = times[BALANCED], len(prices), 0.0, 0.0
    for k in range(1, nodes):
        all_sent_s += times[_NATS, k] * times[PER_NAT, k]
    ends_s[0] += state.loads[e, COMPUTE, 0]
    mean_s, total = prices[0] * ends_s[0] + 1e-300, 0.0
    for k in range(1, nodes):
        returned_s = _RETURNED * (all_sent_s - sent_s)
        sent_s += times[_NATS, k] * times[PER_NAT, k]
        ends_s[k] += times[END, k] + sent_s + returned_s
        mean_s += prices[k] * ends_s[k]
    per_mean = _PRICE_STEP / mean_s
    for k in range(nodes):
        growth = min(1.5, 1.0 - _PRICE_STEP + ends_s[k] * per_mean)
        prices[k] = max(0.02 / nodes, prices[k] * growth)
        total += prices[k]
    total = 1.0 / total
    for k in range(nodes):
        prices[k] *= total
    return mean_s
