"""Tran and Pompili's model: users offload to servers over sub-bands that other cells reuse.

A channel is a server and one of its sub-bands, numbered server x subbands + sub-band. A choice
gives each user a channel, or -1 for local.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import fill
from mec_gym.maths.uplink import best_power, local_energy_j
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


class Allocation(NamedTuple):
    """A decision, as kernels take it."""

    server: Array
    subband: Array
    power_w: Array
    cpu_hz: Array


class InterferenceBuffer(NamedTuple):
    """Room for what one decision sends."""

    senders: Array  # unsigned, so that indexing needs no test for wrapping
    noise_w: Array  # (servers, subbands)


def _new_air(inst: Instance) -> InterferenceBuffer:
    return InterferenceBuffer(
        np.empty(inst.gain.shape[1], np.uint64), np.empty(inst.gain.shape[2:])
    )


@inline
def _channel(made: Allocation, k: int, u: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(made.server[k, u]), np.uint64(made.subband[k, u])


@inline
def _listen(
    inst: Instance, i: int, made: Allocation, k: int, power_w: Array, buffer: InterferenceBuffer
) -> int:
    """List the users who offload, and count them. At each channel, add to the noise the power of
    those on its sub-band at other servers: (3), (21)."""
    count, (servers, subbands) = 0, buffer.noise_w.shape
    for u in range(len(buffer.senders)):
        buffer.senders[np.uint64(count)] = u
        count += made.server[k, u] >= 0
    for s in range(servers):
        for band in range(subbands):
            buffer.noise_w[s, band] = inst.noise_w[i]
    for u in buffer.senders[:count]:
        (own, j), gain = _channel(made, k, u), inst.gain[i, u]
        heard_w, sent_w = buffer.noise_w[:, j], power_w[u]
        kept_w = heard_w[own]
        for s in range(servers):
            heard_w[s] += sent_w * gain[s, j]
        heard_w[own] = kept_w
    return count


@inline
def _seat(
    choice: Array, terms: Array, roots: Array, subbands: int, made: Allocation, k: int
) -> None:
    """Write a choice's servers and sub-bands as decision k, and add up each server's roots."""
    fill(roots, 0.0)
    for u in range(len(terms)):
        away = choice[u] >= 0
        s = np.int64(np.uint32(max(0, choice[u])) // np.uint32(subbands))
        made.server[k, u], made.subband[k, u] = s - (not away), choice[u] - s * subbands
        roots[np.uint64(s)] += terms[u].root * away


@kernel
def _complete(
    inst: Instance,
    rows: Array,
    choice: Array,
    terms: Array,
    roots: Array,
    buffer: InterferenceBuffer,
    made: Allocation,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        if k == 0 or i != rows[k - 1]:
            load(inst, i, terms)
        _seat(choice[k], terms, roots, buffer.noise_w.shape[1], made, k)
        for u in buffer.senders[: _listen(inst, i, made, k, inst.max_power_w[i], buffer)]:
            s, j, own = made.server[k, u], made.subband[k, u], terms[u]
            quality = inst.gain[i, u, s, j] / buffer.noise_w[s, j]
            made.power_w[k, u] = power_and_overhead(terms, u, quality)[0]
            made.cpu_hz[k, u] = inst.server_hz[i, s] * own.root / roots[s]  # (27)


@inline
def _nats(sinr: float) -> float:
    """ln(1 + sinr), mended for the rounding of the sum: log1p takes twice as long."""
    rounded = 1.0 + sinr
    return math.log(rounded) + (sinr - (rounded - 1.0)) / rounded


@inline
def _utility(
    inst: Instance, i: int, terms: Array, u: int, nats: float, power_w: float, cpu_hz: float
) -> float:
    """A sender's weighted utility (10), in the terms of (19)."""
    own, timed = terms[u], inst.time_preference[i, u] > 0.0
    radio = (own.time_cost * timed + own.power_cost * power_w) / nats
    return own.weight - radio - timed * own.root**2 / cpu_hz


@kernel
def _worth(
    inst: Instance,
    rows: Array,
    choice: Array,
    terms: Array,
    roots: Array,
    buffer: InterferenceBuffer,
    made: Allocation,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i, total = rows[k], 0.0
        if k == 0 or i != rows[k - 1]:
            load(inst, i, terms)
        _seat(choice[k], terms, roots, buffer.noise_w.shape[1], made, 0)
        for u in buffer.senders[: _listen(inst, i, made, 0, inst.max_power_w[i], buffer)]:
            (s, j), own = _channel(made, 0, u), terms[u]
            quality, power_w = inst.gain[i, u, s, j] / buffer.noise_w[s, j], own.max_power_w
            nats = _nats(quality * power_w)
            if own.power_cost * power_w * nats > own.time_cost:  # else the cap is surely best
                power_w = power_and_overhead(terms, u, quality)[0]
                nats = _nats(quality * power_w)
            cpu_hz = inst.server_hz[i, s] * own.root / roots[s]
            total += _utility(inst, i, terms, u, nats, power_w, cpu_hz)
        out[k] = total


@inline
def _sent_nats(
    inst: Instance, i: int, made: Allocation, k: int, u: int, buffer: InterferenceBuffer
) -> float:
    """A sender's rate (4) under decision k, in nats for each second and hertz."""
    s, j = _channel(made, k, u)
    return _nats(inst.gain[i, u, s, j] / buffer.noise_w[s, j] * made.power_w[k, u])


@kernel
def _utilities(
    inst: Instance,
    rows: Array,
    made: Allocation,
    true_interference: bool,
    terms: Array,
    buffer: InterferenceBuffer,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i, total = rows[k], 0.0
        if k == 0 or i != rows[k - 1]:
            load(inst, i, terms)
        interfering_w = made.power_w[k] if true_interference else inst.max_power_w[i]
        for u in buffer.senders[: _listen(inst, i, made, k, interfering_w, buffer)]:
            nats = _sent_nats(inst, i, made, k, u, buffer)
            total += _utility(inst, i, terms, u, nats, made.power_w[k, u], made.cpu_hz[k, u])
        out[k] = total


@kernel
def _outcomes(
    inst: Instance,
    rows: Array,
    made: Allocation,
    true_interference: bool,
    buffer: InterferenceBuffer,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        interfering_w = made.power_w[k] if true_interference else inst.max_power_w[i]
        _listen(inst, i, made, k, interfering_w, buffer)
        for u in range(out.shape[1]):
            user, local_hz, cycles = out[k, u], inst.local_hz[i, u], inst.cycles[i, u]
            user.offloaded, user.power_w = made.server[k, u] >= 0, made.power_w[k, u]
            user.compute_s = local_s = cycles / local_hz
            user.energy_j = local_j = local_energy_j(inst.kappa[i, u], local_hz, cycles)
            user.upload_s = user.rate_bps = 0.0
            if user.offloaded:
                subband_hz = inst.bandwidth_hz[i] / inst.subbands[i]
                user.rate_bps = subband_hz / LN2 * _sent_nats(inst, i, made, k, u, buffer)
                user.upload_s = inst.input_bits[i, u] / user.rate_bps
                user.compute_s = cycles / made.cpu_hz[k, u]
                user.energy_j = user.power_w * user.upload_s  # (9)
            user.latency_s, for_time = (
                user.upload_s + user.compute_s,
                inst.time_preference[i, u],
            )  # (8)
            saved = 1.0 - user.latency_s / local_s, 1.0 - user.energy_j / local_j
            user.utility = inst.weight[i, u] * (for_time * saved[0] + (1.0 - for_time) * saved[1])


def _blank(shape: tuple[int, ...]) -> Allocation:
    return Allocation(*np.empty((2, *shape), np.int64), *np.zeros((2, *shape)))


def worth(inst: Instance, rows: Array, choice: Array) -> Array:
    """The score of each choice's completion, to the last bit, without writing that out."""
    terms, roots = np.empty(choice.shape[1], TERMS), np.empty(inst.gain.shape[2])
    out = np.empty(len(rows))
    _worth(inst, rows, choice, terms, roots, _new_air(inst), _blank((1, len(terms))), out)
    return out


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best powers (Algorithm 1) and CPU shares (27) for each choice of channels."""
    choice = np.ascontiguousarray(choice, np.int64)
    made = _blank(choice.shape)
    terms, roots = np.empty(choice.shape[1], TERMS), np.empty(inst.gain.shape[2])
    _complete(inst, rows, choice, terms, roots, _new_air(inst), made)
    return made._asdict()


def _allocation(decision: Decision) -> Allocation:
    return Allocation(*(decision[name] for name in Allocation._fields))


def outcomes(inst: Instance, rows: Array, decision: Decision, true_interference: bool) -> Outcomes:
    """What a decision means for each user. The sum of `utility` is the objective."""
    out = np.empty(decision["server"].shape, _OUTCOME)
    _outcomes(inst, rows, _allocation(decision), true_interference, _new_air(inst), out)
    return columns_of(out)


def score(inst: Instance, rows: Array, decision: Decision, true_interference: bool) -> Array:
    """The system utility (29). Interferers count at full power (21), or at their true power."""
    utility, terms = np.empty(len(rows)), np.empty(inst.gain.shape[1], TERMS)
    _utilities(inst, rows, _allocation(decision), true_interference, terms, _new_air(inst), utility)
    return utility
