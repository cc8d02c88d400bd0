"""Liang et al.'s Problem P2: the least device energy under a deadline, with interfering VMs."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.sorting import fill, sort_by
from mec_gym.maths.virtual_machines import radio_s_per_bit, slowdown
from mec_gym.schema.fields import Field

USERS = ("users",)


class Instance(NamedTuple):
    uplink_bps: Annotated[Array, Field("bit/s", USERS)]
    downlink_bps: Annotated[Array, Field("bit/s", USERS)]
    result_ratio: Annotated[Array, Field("", USERS, low=0)]
    service_bps: Annotated[Array, Field("bit/s", USERS)]
    weight: Annotated[Array, Field("", USERS)]
    degradation: Annotated[Array, Field(low=0, high=100)]
    deadline_s: Annotated[Array, Field("s")]
    task_bits: Annotated[Array, Field("bit", USERS)]
    cycles_per_bit: Annotated[Array, Field("cycles/bit", USERS)]
    local_hz: Annotated[Array, Field("Hz", USERS)]
    kappa: Annotated[Array, Field("", USERS)]
    tx_power_w: Annotated[Array, Field("W", USERS)]


# An instance's terms are a table with one row for each user. Its amounts are in seconds of radio
# time, which makes the choice of bits a knapsack.
TERMS = record("least_s", "whole_s", "pace", "worth_w")
"""The radio time of the least offload and of the whole task, the radio time that an
undisturbed VM serves in a second, and the joules that a second of radio time saves."""


class Work(NamedTuple):
    terms: Array
    key: Array
    order: Array


def new_work(inst: Instance) -> Work:
    """Room for one instance."""
    users = inst.weight.shape[1]
    return Work(terms=np.zeros(users, TERMS), key=np.zeros(users), order=np.arange(users))


@inline
def least_bits(inst: Instance, i: int, u: int, deadline_s: float) -> float:
    """The bits that the device cannot compute in time: L_min in (8)."""
    return max(
        0.0, inst.task_bits[i, u] - deadline_s * inst.local_hz[i, u] / inst.cycles_per_bit[i, u]
    )


@inline
def local_j_per_bit(inst: Instance, i: int, u: int) -> float:
    """The weighted energy of a bit computed on the device: (7)."""
    return (
        inst.weight[i, u] * inst.kappa[i, u] * inst.cycles_per_bit[i, u] * inst.local_hz[i, u] ** 2
    )


@inline
def sent_j_per_bit(inst: Instance, i: int, u: int) -> float:
    """The weighted energy of a bit offloaded."""
    return inst.weight[i, u] * inst.tx_power_w[i, u] / inst.uplink_bps[i, u]


@inline
def load(inst: Instance, i: int, terms: Array, key: Array, order: Array) -> float:
    """Fill in the terms, sort users by falling worth, and return the all-local energy e0."""
    local_j = 0.0
    for u in range(len(key)):
        radio_s, per_bit_j = radio_s_per_bit(inst, i, u), local_j_per_bit(inst, i, u)
        terms[u].least_s = radio_s * least_bits(inst, i, u, inst.deadline_s[i])
        terms[u].whole_s = radio_s * inst.task_bits[i, u]
        terms[u].pace = radio_s * inst.service_bps[i, u]
        terms[u].worth_w = (
            per_bit_j - sent_j_per_bit(inst, i, u)
        ) / radio_s  # -theta / (a + b gamma)
        key[u] = -terms[u].worth_w
        local_j += per_bit_j * inst.task_bits[i, u]
    sort_by(key, order)
    return local_j


@inline
def _knapsack(
    terms: Array, order: Array, member: Array, slow: float, spare_s: float, service_s: float
) -> tuple[float, float]:
    """The saving beyond the least offloads, and its slope, when each VM serves for `service_s`."""
    spare_s -= slow * service_s
    saving_j = slope = price = 0.0
    filling = slow
    for u in order:
        if terms[u].worth_w <= 0.0:
            break
        if member[u] > 0:
            served_s = terms[u].pace * service_s
            extra_s = min(terms[u].whole_s, served_s) - terms[u].least_s
            if extra_s >= spare_s:
                saving_j += terms[u].worth_w * spare_s
                price = terms[u].worth_w
                break
            spare_s -= extra_s
            saving_j += terms[u].worth_w * extra_s
            pace = terms[u].pace if served_s < terms[u].whole_s else 0.0
            slope += terms[u].worth_w * pace
            filling += pace
    return saving_j, slope - price * filling


@routine
def most_saving(
    terms: Array, order: Array, member: Array, slow: float, deadline_s: float
) -> tuple[float, float]:
    """The linear program of a set: the energy saved (-inf if infeasible) and t_e / slowdown.

    The saving is concave and piecewise linear in t_e, so crossing the tangents at the two ends of
    a bracket reaches its peak exactly.
    """
    spare_s, base_j, low_s, high_s = deadline_s, 0.0, 0.0, 0.0
    for u in range(len(order)):
        if member[u] > 0:
            spare_s -= terms[u].least_s
            base_j += terms[u].worth_w * terms[u].least_s
            per_pace = 1.0 / terms[u].pace
            low_s = max(low_s, terms[u].least_s * per_pace)
            high_s = max(high_s, terms[u].whole_s * per_pace if terms[u].worth_w > 0.0 else 0.0)
        elif terms[u].least_s > 0.0:
            return -math.inf, math.nan
    if slow * low_s > spare_s + 1e-12 * deadline_s:
        return -math.inf, math.nan
    high_s = min(high_s, spare_s / slow)
    low_j, low_slope = _knapsack(terms, order, member, slow, max(spare_s, slow * low_s), low_s)
    if high_s <= low_s or low_slope <= 0.0:
        return base_j + low_j, low_s
    high_j, high_slope = _knapsack(terms, order, member, slow, spare_s, high_s)
    for _ in range(100 + 4 * len(order)):
        if high_slope >= 0.0:
            break
        rise_j = high_j - low_j - high_slope * (high_s - low_s)
        service_s = min(high_s, low_s + max(0.0, rise_j) / (low_slope - high_slope))
        peak_j = low_j + low_slope * (service_s - low_s)
        saving_j, slope = _knapsack(terms, order, member, slow, spare_s, service_s)
        if saving_j >= peak_j * (1.0 - 1e-13):
            return base_j + saving_j, service_s
        if slope > 0.0:
            low_s, low_j, low_slope = service_s, saving_j, slope
        else:
            high_s, high_j, high_slope = service_s, saving_j, slope
    return base_j + high_j, high_s


@kernel
def _complete(
    inst: Instance, rows: Array, member: Array, work: Work, bits: Array, compute_s: Array
) -> None:
    terms = work.terms
    for k in range(len(rows)):
        i, machines, spare_s = rows[k], 0, inst.deadline_s[rows[k]]
        load(inst, i, terms, work.key, work.order)
        for u in range(len(terms)):
            machines += member[k, u] > 0
            spare_s -= terms[u].least_s
        slow = slowdown(inst.degradation[i], machines)
        service_s = most_saving(terms, work.order, member[k], slow, inst.deadline_s[i])[1]
        compute_s[k] = slow * service_s
        spare_s -= compute_s[k]
        for u in work.order:
            extra_s = 0.0
            if member[k, u] > 0 and terms[u].worth_w > 0.0:
                room_s = min(terms[u].whole_s, terms[u].pace * service_s) - terms[u].least_s
                extra_s = max(0.0, min(room_s, spare_s))
                spare_s -= extra_s
            bits[k, u] = inst.task_bits[i, u] * min(
                1.0, (terms[u].least_s + extra_s) / terms[u].whole_s
            )
        if math.isnan(service_s):
            fill(bits[k], math.nan)


@kernel
def _score(inst: Instance, rows: Array, bits: Array, energy_j: Array) -> None:
    for k in range(len(rows)):
        i, total_j = rows[k], 0.0
        for u in range(bits.shape[1]):
            total_j += local_j_per_bit(inst, i, u) * (inst.task_bits[i, u] - bits[k, u])
            total_j += sent_j_per_bit(inst, i, u) * bits[k, u]
        energy_j[k] = total_j


@inline
def _meets(inst: Instance, i: int, deadline_s: float) -> bool:
    """Whether the left side of (33) is at most the deadline."""
    radio_s, service_s, machines = 0.0, 0.0, 0
    for u in range(inst.weight.shape[1]):
        bits = least_bits(inst, i, u, deadline_s)
        radio_s += bits * radio_s_per_bit(inst, i, u)
        service_s = max(service_s, bits / inst.service_bps[i, u])
        machines += bits > 0.0
    return radio_s + service_s * slowdown(inst.degradation[i], machines) <= deadline_s


@kernel
def _feasible(inst: Instance, deadline_s: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _meets(inst, i, deadline_s[i])


def feasible(inst: Instance, deadline_s: Array) -> Array:
    """Whether each instance can meet a deadline."""
    out = np.empty(len(deadline_s), np.bool_)
    _feasible(inst, deadline_s, out)
    return out


def least_deadline_s(inst: Instance) -> Array:
    """The least feasible deadline (P3). The left side of (33) jumps, so there may be no root."""
    high_s = (inst.task_bits * inst.cycles_per_bit / inst.local_hz).max(axis=1) * (1 + 1e-12)
    low_s = np.zeros_like(high_s)
    for _ in range(80):
        middle_s = (low_s + high_s) / 2
        meets = feasible(inst, middle_s)
        low_s, high_s = np.where(meets, low_s, middle_s), np.where(meets, middle_s, high_s)
    return high_s


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best bits and computing time for each set of users with a VM."""
    bits, compute_s = np.empty(choice.shape), np.empty(len(rows))
    _complete(inst, rows, choice, new_work(inst), bits, compute_s)
    return {"offload_bits": bits, "compute_s": compute_s}


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The weighted sum energy (9), with its constant."""
    energy_j = np.empty(len(rows))
    _score(inst, rows, decision["offload_bits"], energy_j)
    return energy_j
