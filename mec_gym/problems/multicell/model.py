"""Tran and Pompili's model: users offload to servers over sub-bands that other cells reuse.

A slot is a server and one of its sub-bands, numbered server x subbands + sub-band. A choice gives
each user a slot, or -1 for local.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.shannon import LN2
from mec_gym.maths.uplink import best_power, local_energy_j, rate_bps
from mec_gym.schema.fields import Field, size_field

USERS = ("users",)


class Instance(NamedTuple):
    gain: Annotated[Array, Field("gain", ("users", "servers", "subbands"), short=True)]
    input_bits: Annotated[Array, Field("bit", USERS)]
    cycles: Annotated[Array, Field("cycles", USERS)]
    local_hz: Annotated[Array, Field("Hz", USERS)]
    kappa: Annotated[Array, Field("", USERS)]
    max_power_w: Annotated[Array, Field("W", USERS)]
    time_preference: Annotated[Array, Field("", USERS, low=0, high=1)]
    weight: Annotated[Array, Field("", USERS)]
    server_hz: Annotated[Array, Field("Hz", ("servers",))]
    subbands: Annotated[Array, size_field("subbands")]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    noise_w: Annotated[Array, Field("W")]
    user_xy_m: Annotated[Array, Field("m", ("users", "xy"), low=-1e8, high=1e8, optional=True)]
    server_xy_m: Annotated[Array, Field("m", ("servers", "xy"), low=-1e8, high=1e8, optional=True)]


TERMS = record("weight", "root", "time_cost", "power_cost", "max_power_w")
"""A user's terms in (19): lambda, the square root of eta, phi ln 2, psi ln 2, and P."""

_OUTCOME = record(
    "utility",
    "latency_s",
    "upload_s",
    "compute_s",
    "energy_j",
    "rate_bps",
    "power_w",
    flags=("offloaded",),
)

# With no preference for time the best power and CPU share tend to zero, and are never reached.
_LEAST_PREFERENCE = 1e-18


@inline
def load(inst: Instance, i: int, terms: Array) -> None:
    """Fill in the terms of instance i."""
    per_bit = LN2 * inst.subbands[i] / inst.bandwidth_hz[i]
    for u in range(len(terms)):
        weight, local_hz, cycles = inst.weight[i, u], inst.local_hz[i, u], inst.cycles[i, u]
        for_time = weight * max(inst.time_preference[i, u], _LEAST_PREFERENCE)
        nats = inst.input_bits[i, u] * per_bit
        terms[u].weight = weight
        terms[u].time_cost = for_time * nats * local_hz / cycles
        terms[u].power_cost = (
            (weight - for_time) * nats / local_energy_j(inst.kappa[i, u], local_hz, cycles)
        )
        terms[u].max_power_w = inst.max_power_w[i, u]
        terms[u].root = math.sqrt(for_time * local_hz)


@inline
def power_and_overhead(terms: Array, u: int, quality: float) -> tuple[float, float]:
    """User u's best power, and its overhead Gamma, at this gain over interference and noise."""
    return best_power(terms[u].time_cost, terms[u].power_cost, quality, terms[u].max_power_w)


@inline
def _noise_at(
    inst: Instance, i: int, u: int, server: Array, subband: Array, power_w: Array
) -> float:
    """Noise plus the power of the users on u's sub-band at other servers: (3), (21)."""
    total_w = inst.noise_w[i]
    for other in range(len(server)):
        if subband[other] == subband[u] and other != u:
            total_w += power_w[other] * inst.gain[i, other, server[u], subband[u]]
    return total_w


@kernel
def _complete(
    inst: Instance,
    rows: Array,
    server: Array,
    subband: Array,
    terms: Array,
    power_w: Array,
    cpu_hz: Array,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        if k == 0 or i != rows[k - 1]:
            load(inst, i, terms)
        for u in range(len(terms)):
            s = server[k, u]
            if s >= 0:
                noise_w = _noise_at(inst, i, u, server[k], subband[k], inst.max_power_w[i])
                power_w[k, u] = power_and_overhead(
                    terms, u, inst.gain[i, u, s, subband[k, u]] / noise_w
                )[0]
                roots = 0.0
                for other in range(len(terms)):
                    roots += terms[other].root * (server[k, other] == s)
                cpu_hz[k, u] = inst.server_hz[i, s] * terms[u].root / roots  # (27)


class Allocation(NamedTuple):
    """A decision, as kernels take it."""

    server: Array
    subband: Array
    power_w: Array
    cpu_hz: Array


@inline
def _experience(
    inst: Instance, i: int, made: Allocation, k: int, u: int, interfering_w: Array
) -> tuple[float, float, float, float]:
    """User u's weighted utility (10), time (8), energy (9) and upload time under decision k."""
    time_s = local_s = inst.cycles[i, u] / inst.local_hz[i, u]
    energy_j = local_j = local_energy_j(inst.kappa[i, u], inst.local_hz[i, u], inst.cycles[i, u])
    if made.server[k, u] < 0:
        return 0.0, time_s, energy_j, 0.0
    signal_w = made.power_w[k, u] * inst.gain[i, u, made.server[k, u], made.subband[k, u]]
    sinr = signal_w / _noise_at(inst, i, u, made.server[k], made.subband[k], interfering_w)
    upload_s = inst.input_bits[i, u] / rate_bps(inst.bandwidth_hz[i] / inst.subbands[i], sinr)
    time_s, energy_j = (
        upload_s + inst.cycles[i, u] / made.cpu_hz[k, u],
        made.power_w[k, u] * upload_s,
    )
    for_time = inst.time_preference[i, u]
    utility = for_time * (1.0 - time_s / local_s) + (1.0 - for_time) * (1.0 - energy_j / local_j)
    return inst.weight[i, u] * utility, time_s, energy_j, upload_s


@kernel
def _utilities(
    inst: Instance, rows: Array, made: Allocation, true_interference: bool, out: Array
) -> None:
    for k in range(len(rows)):
        interfering_w = made.power_w[k] if true_interference else inst.max_power_w[rows[k]]
        for u in range(out.shape[1]):
            out[k, u] = _experience(inst, rows[k], made, k, u, interfering_w)[0]


@kernel
def _outcomes(
    inst: Instance, rows: Array, made: Allocation, true_interference: bool, out: Array
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        interfering_w = made.power_w[k] if true_interference else inst.max_power_w[i]
        for u in range(out.shape[1]):
            user = out[k, u]
            user.utility, user.latency_s, user.energy_j, user.upload_s = _experience(
                inst, i, made, k, u, interfering_w
            )
            user.offloaded, user.power_w = made.server[k, u] >= 0, made.power_w[k, u]
            user.compute_s = user.latency_s - user.upload_s
            user.rate_bps = inst.input_bits[i, u] / user.upload_s if user.offloaded else 0.0


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best powers (Algorithm 1) and CPU shares (27) for each choice of slots."""
    server, subband = np.divmod(choice, inst.gain.shape[3])
    subband[choice < 0] = -1
    power_w, cpu_hz = np.zeros(choice.shape), np.zeros(choice.shape)
    _complete(inst, rows, server, subband, np.empty(choice.shape[1], TERMS), power_w, cpu_hz)
    return {"server": server, "subband": subband, "power_w": power_w, "cpu_hz": cpu_hz}


def _allocation(decision: Decision) -> Allocation:
    return Allocation(*(decision[name] for name in Allocation._fields))


def outcomes(inst: Instance, rows: Array, decision: Decision, true_interference: bool) -> Outcomes:
    """What a decision means for each user. The sum of `utility` is the objective."""
    out = np.empty(decision["server"].shape, _OUTCOME)
    _outcomes(inst, rows, _allocation(decision), true_interference, out)
    return columns_of(out)


def score(inst: Instance, rows: Array, decision: Decision, true_interference: bool) -> Array:
    """The system utility (29). Interferers count at full power (21), or at their true power."""
    utility = np.empty(decision["server"].shape)
    _utilities(inst, rows, _allocation(decision), true_interference, utility)
    return utility.sum(axis=1)
