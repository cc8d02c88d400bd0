"""The best times for a given assignment, without a general solver.

Each helper sends its results as fast as its budget allows. For a given latency the offloads then
face nested deadlines, one on each prefix of the TDMA order, and the cheapest times come from
water-filling. The latency is set by the price of time in the first block, so one root search on
that price spends exactly the user's budget.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import (
    efficiency_at,
    efficiency_within,
    log_saving,
    safeguarded,
    transfer_j,
)
from mec_gym.problems.cooperative.model import LOAD, Instance, load


class Frame(NamedTuple):
    """One assignment's loads and times. Arrays are indexed by node; entry 0 is not a link."""

    loads: Array
    offload_w: Array  # noise over gain, and its logarithm
    log_offload_w: Array
    download_w: Array
    offload_s: Array
    slope: Array  # of `offload_s`, by the log price
    download_s: Array
    tail_s: Array  # the least time from the end of each offload to the end of the frame
    log_price: Array  # one value: the last price found


def new_frame(inst: Instance) -> Frame:
    """Room for one instance."""
    nodes = inst.cpu_hz.shape[1]
    return Frame(
        loads=np.zeros(nodes, LOAD),
        offload_w=np.zeros(nodes),
        log_offload_w=np.zeros(nodes),
        download_w=np.zeros(nodes),
        offload_s=np.zeros(nodes),
        slope=np.zeros(nodes),
        download_s=np.zeros(nodes),
        tail_s=np.zeros(nodes),
        log_price=np.zeros(1),
    )


@inline
def open_frame(inst: Instance, i: int, frame: Frame) -> None:
    """Load the links of instance i."""
    for k in range(1, len(frame.slope)):
        frame.offload_w[k] = inst.noise_w[i] / inst.offload_gain[i, k - 1]
        frame.log_offload_w[k] = math.log(frame.offload_w[k])
        frame.download_w[k] = inst.noise_w[i] / inst.download_gain[i, k - 1]


@inline
def shortest_s(nats: float, cost_w: float, spare_j: float) -> float:
    """The shortest time of a transfer within an energy; infinite if no time is long enough."""
    if nats == 0.0:
        return 0.0 if spare_j >= 0.0 else math.inf
    budget = spare_j / (nats * cost_w)
    return nats / efficiency_within(budget) if budget > 1.0 else math.inf


@inline
def set_tails(frame: Frame) -> float:
    """Fill in the tails from the download times. Returns the latency with instant offloads."""
    downloads_s, floor_s = 0.0, frame.loads[0].compute_s
    for k in range(len(frame.slope) - 1, 0, -1):
        downloads_s += frame.download_s[k]
        frame.tail_s[k] = frame.loads[k].compute_s + downloads_s
    # A prefix of the offloads must also leave room for every later tail, and for all downloads.
    tail_s = downloads_s
    for k in range(len(frame.slope) - 1, 0, -1):
        tail_s = frame.tail_s[k] = max(tail_s, frame.tail_s[k])
    return max(floor_s, tail_s)


@inline
def _tightest(frame: Frame, first: int, log_price: float) -> tuple[int, float, float]:
    """Price the offloads from node `first` on. Returns the last node, the time and the slope of
    the prefix whose time and tail are longest."""
    last, best_s, best_slope, used_s, slope = 0, -math.inf, 0.0, 0.0, 0.0
    for k in range(first, len(frame.slope)):
        if frame.loads[k].input > 0.0:
            x, x_slope = efficiency_at(log_price - frame.log_offload_w[k])
            frame.offload_s[k] = frame.loads[k].input / x
            used_s, slope = used_s + frame.offload_s[k], slope - frame.offload_s[k] * x_slope / x
            if used_s + frame.tail_s[k] >= best_s + frame.tail_s[last]:
                last, best_s, best_slope = k, used_s, slope
    return last, best_s, best_slope


@routine
def _fill(frame: Frame, first: int, final: int, log_price: float) -> None:
    """Stretch the offloads after node `first` - 1, whose deadline is tight, to their deadlines."""
    low, high = -math.inf, math.inf
    for _ in range(200 * len(frame.slope)):
        if first > final:
            return
        if first == final:
            frame.offload_s[final] = frame.tail_s[final - 1] - frame.tail_s[final]
            return
        last, used_s, slope = _tightest(frame, first, log_price)
        limit_s = frame.tail_s[first - 1] - frame.tail_s[last]
        if abs(used_s - limit_s) > 1e-6 * limit_s and high - low > 1e-13:
            low, high = (log_price, high) if used_s > limit_s else (low, log_price)
            log_price = safeguarded(
                log_price, math.log(limit_s / used_s) * used_s / slope, low, high
            )
        else:
            for k in range(first, last + 1):
                frame.offload_s[k] *= limit_s / used_s
            first, low, high = last + 1, -math.inf, math.inf


@routine
def least_latency(frame: Frame) -> float:
    """Set the times for the present loads, and return the latency; infinite if a budget fails."""
    loads, final = frame.loads, 0
    nats = least_j = 0.0
    for k in range(1, len(frame.slope)):
        frame.download_s[k] = shortest_s(loads[k].result, frame.download_w[k], loads[k].spare_j)
        frame.offload_s[k] = 0.0
        if loads[k].input > 0.0:
            final, nats, least_j = (
                k,
                nats + loads[k].input,
                least_j + loads[k].input * frame.offload_w[k],
            )
    floor_s, spare_j = set_tails(frame), loads[0].spare_j
    if math.isinf(floor_s) or spare_j < least_j or (final > 0 and spare_j == least_j):
        return math.inf
    if final == 0:
        return floor_s
    log_price = log_saving(efficiency_within(spare_j / least_j)) + math.log(least_j / nats)
    low, high, latency_s = -math.inf, math.inf, math.inf
    for _ in range(200):
        last, used_s, slope = _tightest(frame, 1, log_price)
        latency_s = used_s + frame.tail_s[last]
        _fill(frame, last + 1, final, log_price)
        energy_j = 0.0
        for k in range(1, final + 1):
            energy_j += transfer_j(loads[k].input, frame.offload_s[k], frame.offload_w[k])
        if (
            abs(energy_j - spare_j) <= 1e-10 * (spare_j - least_j) + 1e-15 * spare_j
            or high - low < 1e-13
        ):
            break
        low, high = (low, log_price) if energy_j > spare_j else (log_price, high)
        above_j = energy_j - least_j
        step = math.log((spare_j - least_j) / above_j) * above_j / (-slope * math.exp(log_price))
        log_price = safeguarded(log_price, step, low, high)
    frame.log_price[0] = log_price
    return max(floor_s, latency_s)


@kernel
def _complete(
    inst: Instance, rows: Array, node: Array, frame: Frame, offload_s: Array, download_s: Array
) -> None:
    for r in range(len(rows)):
        open_frame(inst, rows[r], frame)
        load(inst, rows[r], node[r], frame.loads)
        feasible = least_latency(frame) < math.inf
        for helper in range(offload_s.shape[1]):
            offload_s[r, helper] = frame.offload_s[helper + 1] if feasible else math.nan
            download_s[r, helper] = frame.download_s[helper + 1] if feasible else math.nan


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best times for each assignment; NaN if it breaks a budget."""
    shape = (len(rows), inst.offload_gain.shape[1])
    offload_s, download_s = np.empty(shape), np.empty(shape)
    _complete(inst, rows, choice, new_frame(inst), offload_s, download_s)
    return {"node": choice.copy(), "offload_s": offload_s, "download_s": download_s}
