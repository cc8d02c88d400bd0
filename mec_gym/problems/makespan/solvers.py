"""Algorithms 1 and 2 of Kobayashi and Adachi, and their baselines."""

import math

import numpy as np

from mec_gym.core.choices import OPEN, first_order, placed_in
from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.flowshop import Jobs, finish_s, johnson_order, new_jobs
from mec_gym.problems.makespan.model import (
    TDD,
    Instance,
    Shop,
    least_offload,
    load,
    load_split,
    new_shop,
    split_at,
)

TOLERANCE = 1e-6
"""Both bisections stop when the bracket is this fraction of its upper end."""


@inline
def _band_shares(jobs: Jobs, time_s: float) -> tuple[float, float, float]:
    """The three sums of Theorem 1; infinite if (22) fails."""
    uplink = downlink = cross = 0.0
    for u in range(len(jobs.key)):
        if jobs.compute_s[u] >= time_s:
            return math.inf, math.inf, math.inf
        per_second = 1.0 / (time_s - jobs.compute_s[u])
        uplink += jobs.upload_s[u] * per_second
        downlink += jobs.download_s[u] * per_second
        cross += math.sqrt(jobs.upload_s[u] * jobs.download_s[u]) * per_second
    return uplink, downlink, cross


@inline
def _passes(
    shop: Shop, time_s: float, order: Array, placed: int, tdd: bool, schedule: bool
) -> bool:
    """The test of a trial time: that of Algorithm 2 if `schedule`, else that of Algorithm 1."""
    split_at(shop, time_s)
    uplink, downlink, cross = _band_shares(shop.jobs, time_s)
    if uplink > 1.0 or downlink > 1.0:  # (22), (24)
        return False
    if not schedule:
        return cross**2 <= (1.0 - uplink) * (1.0 - downlink)  # (23)
    johnson_order(shop.jobs, order[placed:])
    return finish_s(shop.jobs, order, tdd) < time_s


@kernel
def _bisect(
    inst: Instance,
    schedule: bool,
    fixed: Array,
    shop: Shop,
    order: Array,
    offload_bits: Array,
    trials_s: Array,
) -> None:
    for i in range(len(order)):
        low_s, high_s = 0.0, load(inst, i, shop)
        trial, placed = 0, placed_in(fixed[i])
        while high_s - low_s > TOLERANCE * high_s:
            time_s = 0.5 * (low_s + high_s)
            if _passes(shop, time_s, order[i], placed, inst.duplex[i] == TDD, schedule):
                high_s = time_s
            else:
                low_s = time_s
            if trial < trials_s.shape[1]:
                trials_s[i, trial] = time_s
                trial += 1
        least_offload(inst, i, high_s, offload_bits[i])
        if schedule:
            split_at(shop, high_s)
            johnson_order(shop.jobs, order[i, placed:])


@kernel
def _order_splits(inst: Instance, rows: Array, bits: Array, jobs: Jobs, order: Array) -> None:
    for k in range(len(rows)):
        load_split(inst, rows[k], bits[k], jobs)
        johnson_order(jobs, order[k])


def _in_index_order(shape: tuple[int, ...]) -> Array:
    return np.tile(np.arange(shape[1]), (shape[0], 1))


def _proposal(order: Array, offload_bits: Array, objective: Array | None = None) -> Proposal:
    return Proposal(order, {"order": order, "offload_bits": offload_bits}, objective)


def order_splits(inst: Instance, rows: Array, offload_bits: Array) -> Array:
    """Johnson's order for each given split."""
    order = _in_index_order(offload_bits.shape)
    _order_splits(inst, rows, offload_bits, new_jobs(order.shape[1]), order)
    return order


def bisect(
    inst: Instance, schedule: bool, trials: int = 0, fixed: Array | None = None
) -> tuple[Array, Array, Array]:
    """Algorithm 2 if `schedule`, else Algorithm 1: the order, the split and the first trial
    times. The users of a partial order stay in front."""
    fixed = np.full(inst.task_bits.shape, OPEN) if fixed is None else fixed
    order, offload_bits = first_order(fixed), np.empty(inst.task_bits.shape)
    trials_s = np.full((len(order), trials), np.nan)
    _bisect(inst, schedule, fixed, new_shop(inst), order, offload_bits, trials_s)
    return order, offload_bits, trials_s


def johnson(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 2: bisect the completion time, ordering each trial split by Johnson's rule."""
    return _proposal(*bisect(inst, schedule=True, fixed=effort.fixed)[:2])


def bisection(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 1's split, with all stages of all users run one after another."""
    order, bits, _ = bisect(inst, schedule=False)
    seconds_per_bit = (
        1 / inst.uplink_bps
        + inst.cycles_per_bit / inst.server_hz[:, None]
        + inst.result_ratio / inst.downlink_bps
    )
    local_s = ((inst.task_bits - bits) * inst.cycles_per_bit / inst.local_hz).max(axis=1)
    return _proposal(order, bits, np.maximum(local_s, (bits * seconds_per_bit).sum(axis=1)))


def bisection_pipelined(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 1's split in the order of the users' indices, scored as every other solver is."""
    return _proposal(*bisect(inst, schedule=False)[:2])


def all_local(inst: Instance, effort: Effort) -> Proposal:
    """Nothing is offloaded."""
    return _proposal(_in_index_order(inst.task_bits.shape), np.zeros(inst.task_bits.shape))


def all_offload(inst: Instance, effort: Effort) -> Proposal:
    """Everything is offloaded, in the order of the users' indices."""
    return _proposal(_in_index_order(inst.task_bits.shape), inst.task_bits.copy())


def all_offload_johnson(inst: Instance, effort: Effort) -> Proposal:
    """Everything is offloaded, in Johnson's order."""
    bits = inst.task_bits.copy()
    return _proposal(order_splits(inst, np.arange(len(bits)), bits), bits)
