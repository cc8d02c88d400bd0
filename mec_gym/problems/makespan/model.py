"""Kobayashi and Adachi's model: divisible tasks through an upload, server and download pipeline."""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.flowshop import Jobs, finish_and_slope, finish_s, new_jobs
from mec_gym.schema.fields import Field

USERS = ("users",)
TDD = 0


class Instance(NamedTuple):
    task_bits: Annotated[Array, Field("bit", USERS)]
    cycles_per_bit: Annotated[Array, Field("cycles/bit", USERS)]
    local_hz: Annotated[Array, Field("Hz", USERS)]
    uplink_bps: Annotated[Array, Field("bit/s", USERS)]
    downlink_bps: Annotated[Array, Field("bit/s", USERS)]
    result_ratio: Annotated[Array, Field("", USERS, low=0)]
    server_hz: Annotated[Array, Field("Hz")]
    duplex: Annotated[Array, Field(choices=("tdd", "fdd"))]


class Shop(NamedTuple):
    """One instance as a flow shop whose jobs shrink as the trial completion time grows."""

    local_s: Array  # the time of the whole task on its device
    slopes: Jobs  # the change of each stage time for a second more, while the user offloads
    active: Jobs  # `slopes`, or zero for a user who finishes locally
    jobs: Jobs


def new_shop(inst: Instance) -> Shop:
    """Room for one instance."""
    users = inst.task_bits.shape[1]
    return Shop(
        local_s=np.zeros(users),
        slopes=new_jobs(users),
        active=new_jobs(users),
        jobs=new_jobs(users),
    )


@inline
def load(inst: Instance, i: int, shop: Shop) -> float:
    """Set the shop up for instance i, and return the time with every task local."""
    all_local_s = 0.0
    for u in range(len(shop.local_s)):
        local_bps = inst.local_hz[i, u] / inst.cycles_per_bit[i, u]
        shop.local_s[u] = inst.task_bits[i, u] / local_bps
        shop.slopes.upload_s[u] = -local_bps / inst.uplink_bps[i, u]
        shop.slopes.compute_s[u] = -inst.local_hz[i, u] / inst.server_hz[i]
        shop.slopes.download_s[u] = -local_bps * inst.result_ratio[i, u] / inst.downlink_bps[i, u]
        all_local_s = max(all_local_s, shop.local_s[u])
    return all_local_s


@inline
def split_at(shop: Shop, time_s: float) -> None:
    """Stage times a, b, c when each user offloads the least that meets `time_s`: (17)."""
    for u in range(len(shop.local_s)):
        spare_s = min(0.0, time_s - shop.local_s[u])
        shop.jobs.upload_s[u] = shop.slopes.upload_s[u] * spare_s
        shop.jobs.compute_s[u] = shop.slopes.compute_s[u] * spare_s
        shop.jobs.download_s[u] = shop.slopes.download_s[u] * spare_s


@routine
def least_time(shop: Shop, order: Array, tdd: bool, start_s: float) -> float:
    """The least completion time of an order: where its pipeline takes as long as the devices.

    The pipeline's time is convex and piecewise linear in T, so Newton's method is exact after
    finitely many steps, from any start.
    """
    time_s = start_s
    for _ in range(50 + 4 * len(order)):
        split_at(shop, time_s)
        for u in range(len(order)):
            offloads = time_s < shop.local_s[u]
            shop.active.upload_s[u] = shop.slopes.upload_s[u] * offloads
            shop.active.compute_s[u] = shop.slopes.compute_s[u] * offloads
            shop.active.download_s[u] = shop.slopes.download_s[u] * offloads
        pipeline_s, slope = finish_and_slope(shop.jobs, shop.active, order, tdd)
        step_s = (pipeline_s - time_s) / (1.0 - slope)
        time_s += step_s
        if abs(step_s) <= 1e-13 * time_s:
            break
    return time_s


@inline
def least_offload(inst: Instance, i: int, time_s: float, offload_bits: Array) -> None:
    """The bits that each user must offload in order to finish the rest in `time_s`: (17)."""
    for u in range(len(offload_bits)):
        local_bits = time_s * inst.local_hz[i, u] / inst.cycles_per_bit[i, u]
        offload_bits[u] = max(0.0, inst.task_bits[i, u] - local_bits)


@inline
def load_split(inst: Instance, i: int, offload_bits: Array, jobs: Jobs) -> float:
    """The stage times of any split. Returns the longest local time (1)."""
    local_s = 0.0
    for u in range(len(offload_bits)):
        bits = offload_bits[u]
        jobs.upload_s[u] = bits / inst.uplink_bps[i, u]
        jobs.compute_s[u] = bits * inst.cycles_per_bit[i, u] / inst.server_hz[i]
        jobs.download_s[u] = bits * inst.result_ratio[i, u] / inst.downlink_bps[i, u]
        kept_cycles = (inst.task_bits[i, u] - bits) * inst.cycles_per_bit[i, u]
        local_s = max(local_s, kept_cycles / inst.local_hz[i, u])
    return local_s


@kernel
def _complete(inst: Instance, rows: Array, order: Array, shop: Shop, offload_bits: Array) -> None:
    for k in range(len(rows)):
        i = rows[k]
        load(inst, i, shop)
        least_offload(
            inst, i, least_time(shop, order[k], inst.duplex[i] == TDD, 0.0), offload_bits[k]
        )


@kernel
def _score(inst: Instance, rows: Array, order: Array, bits: Array, jobs: Jobs, out: Array) -> None:
    for k in range(len(rows)):
        local_s = load_split(inst, rows[k], bits[k], jobs)
        out[k] = max(local_s, finish_s(jobs, order[k], inst.duplex[rows[k]] == TDD))


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best split for each order."""
    offload_bits = np.empty(choice.shape)
    _complete(inst, rows, choice, new_shop(inst), offload_bits)
    return {"order": choice.copy(), "offload_bits": offload_bits}


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The completion time (8), with every stage as early as it can be."""
    order, time_s = decision["order"], np.empty(len(rows))
    _score(inst, rows, order, decision["offload_bits"], new_jobs(order.shape[1]), time_s)
    return time_s
