"""Tran and Pompili's model: users offload to servers over sub-bands that other cells reuse.

A slot is a server and one of its sub-bands, numbered server x subbands + sub-band. A choice gives
each user a slot, or -1 for local.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, record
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


@kernel
def _costs(
    inst: Instance,
    rows: Array,
    server: Array,
    subband: Array,
    power_w: Array,
    cpu_hz: Array,
    true_interference: bool,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        interfering_w = power_w[k] if true_interference else inst.max_power_w[i]
        for u in range(server.shape[1]):
            time_s = local_s = inst.cycles[i, u] / inst.local_hz[i, u]
            energy_j = local_j = local_energy_j(
                inst.kappa[i, u], inst.local_hz[i, u], inst.cycles[i, u]
            )
            if server[k, u] >= 0:
                signal_w = power_w[k, u] * inst.gain[i, u, server[k, u], subband[k, u]]
                sinr = signal_w / _noise_at(inst, i, u, server[k], subband[k], interfering_w)
                upload_s = inst.input_bits[i, u] / rate_bps(
                    inst.bandwidth_hz[i] / inst.subbands[i], sinr
                )
                time_s, energy_j = (
                    upload_s + inst.cycles[i, u] / cpu_hz[k, u],
                    power_w[k, u] * upload_s,
                )
            for_time = inst.time_preference[i, u]
            utility = for_time * (1.0 - time_s / local_s) + (1.0 - for_time) * (
                1.0 - energy_j / local_j
            )
            out[0, k, u], out[1, k, u], out[2, k, u] = inst.weight[i, u] * utility, time_s, energy_j


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best powers (Algorithm 1) and CPU shares (27) for each choice of slots."""
    server, subband = np.divmod(choice, inst.gain.shape[3])
    subband[choice < 0] = -1
    power_w, cpu_hz = np.zeros(choice.shape), np.zeros(choice.shape)
    _complete(inst, rows, server, subband, np.empty(choice.shape[1], TERMS), power_w, cpu_hz)
    return {"server": server, "subband": subband, "power_w": power_w, "cpu_hz": cpu_hz}


def user_costs(inst: Instance, rows: Array, decision: Decision, true_interference: bool) -> Array:
    """Each user's weighted utility (10), time (8) and energy (9): shape (3, instances, users)."""
    out = np.empty((3, *decision["server"].shape))
    server, subband = decision["server"], decision["subband"]
    _costs(
        inst, rows, server, subband, decision["power_w"], decision["cpu_hz"], true_interference, out
    )
    return out


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The system utility (29), with interferers counted at full power."""
    return user_costs(inst, rows, decision, true_interference=False)[0].sum(axis=1)
