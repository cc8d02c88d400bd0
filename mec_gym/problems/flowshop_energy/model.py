"""Guo et al.'s model: whole tasks through the pipeline by a deadline, at the least energy."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import LN2, efficiency_at, log_saving, safeguarded, transfer_j
from mec_gym.schema.fields import Field

USERS = ("users",)


class Instance(NamedTuple):
    input_bits: Annotated[Array, Field("bit", USERS)]
    result_bits: Annotated[Array, Field("bit", USERS)]
    cycles: Annotated[Array, Field("cycles", USERS)]
    gain: Annotated[Array, Field("gain", USERS)]
    server_hz: Annotated[Array, Field("Hz")]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    noise_w: Annotated[Array, Field("W")]
    deadline_s: Annotated[Array, Field("s")]
    server_weight: Annotated[Array, Field()]
    server_kappa: Annotated[Array, Field(low=0)]


class Transfers(NamedTuple):
    """One instance's transfers: user u's upload is number u, and its download is users + u."""

    nats: Array  # nats for each hertz
    cost_w: Array  # weight x noise / gain
    log_cost: Array
    time_s: Array
    slope: Array  # the derivative of `time_s` by the log price of a second
    compute_s: Array  # by user


def new_transfers(inst: Instance) -> Transfers:
    """Room for one instance."""
    users = inst.gain.shape[1]
    return Transfers(
        nats=np.zeros(2 * users),
        cost_w=np.zeros(2 * users),
        log_cost=np.zeros(2 * users),
        time_s=np.zeros(2 * users),
        slope=np.zeros(2 * users),
        compute_s=np.zeros(users),
    )


@inline
def load(inst: Instance, i: int, transfers: Transfers) -> float:
    """Set the transfers up for instance i, and return the deadline less the server's work."""
    users = len(transfers.compute_s)
    slack_s, log_weight = inst.deadline_s[i], math.log(inst.server_weight[i])
    for u in range(users):
        transfers.nats[u] = inst.input_bits[i, u] * LN2 / inst.bandwidth_hz[i]
        transfers.nats[users + u] = inst.result_bits[i, u] * LN2 / inst.bandwidth_hz[i]
        transfers.cost_w[u] = inst.noise_w[i] / inst.gain[i, u]
        transfers.cost_w[users + u] = transfers.cost_w[u] * inst.server_weight[i]
        transfers.log_cost[u] = math.log(transfers.cost_w[u])
        transfers.log_cost[users + u] = transfers.log_cost[u] + log_weight
        transfers.compute_s[u] = inst.cycles[i, u] / inst.server_hz[i]
        slack_s -= transfers.compute_s[u]
    return slack_s


@inline
def price(transfers: Transfers, k: int, log_price: float) -> None:
    """Give transfer k the time at which a second more saves this many joules: (19), corrected."""
    x, x_slope = efficiency_at(log_price - transfers.log_cost[k])
    transfers.time_s[k] = transfers.nats[k] / x
    transfers.slope[k] = -transfers.time_s[k] * x_slope / x


@routine
def share_time(transfers: Transfers, first: int, last: int, stride: int, total_s: float) -> float:
    """Problem 8 for a range of transfers: the times that sum to `total_s`. Returns the log
    price."""
    nats = weighted_log_cost = 0.0
    for k in range(first, last, stride):
        nats += transfers.nats[k]
        weighted_log_cost += transfers.nats[k] * transfers.log_cost[k]
    log_price = log_saving(nats / total_s) + weighted_log_cost / nats
    low, high = -math.inf, math.inf
    used_s = slope = 0.0
    for _ in range(200):
        used_s = slope = 0.0
        for k in range(first, last, stride):
            price(transfers, k, log_price)
            used_s += transfers.time_s[k]
            slope += transfers.slope[k]
        if not abs(used_s - total_s) > 1e-5 * total_s:
            break
        low, high = (log_price, high) if used_s > total_s else (low, log_price)
        log_price = safeguarded(log_price, math.log(total_s / used_s) * used_s / slope, low, high)
    # The last Newton step is taken on the times themselves, so that their sum is exact.
    step = (total_s - used_s) / slope
    for k in range(first, last, stride):
        transfers.time_s[k] += step * transfers.slope[k]
    return log_price + step


@inline
def radio_j(transfers: Transfers) -> float:
    """The weighted energy (11), (12) of all transfers."""
    energy_j = 0.0
    for k in range(len(transfers.nats)):
        energy_j += transfer_j(transfers.nats[k], transfers.time_s[k], transfers.cost_w[k])
    return energy_j


@kernel
def _radio_energy(
    inst: Instance, rows: Array, upload_s: Array, download_s: Array, out: Array
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        nats_per_bit = LN2 / inst.bandwidth_hz[i]
        energy_j = 0.0
        for u in range(upload_s.shape[1]):
            cost_w = inst.noise_w[i] / inst.gain[i, u]
            energy_j += transfer_j(inst.input_bits[i, u] * nats_per_bit, upload_s[k, u], cost_w)
            cost_w *= inst.server_weight[i]
            energy_j += transfer_j(inst.result_bits[i, u] * nats_per_bit, download_s[k, u], cost_w)
        out[k] = energy_j if energy_j < math.inf else math.nan


def server_j(inst: Instance, rows: Array | slice = slice(None)) -> Array:
    """The server's weighted computing energy (9), which no decision changes."""
    per_cycle_j = inst.server_kappa[rows] * inst.server_hz[rows] ** 2
    return inst.server_weight[rows] * per_cycle_j * inst.cycles[rows].sum(axis=1)


def decision_of(order: Array, time_s: Array) -> Decision:
    """A decision from orders and the times of all transfers."""
    upload_s, download_s = np.split(time_s, 2, axis=1)
    return {"order": order.copy(), "upload_s": upload_s.copy(), "download_s": download_s.copy()}


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The weighted sum energy (15); NaN if it overflows."""
    energy_j = np.empty(len(rows))
    _radio_energy(inst, rows, decision["upload_s"], decision["download_s"], energy_j)
    return energy_j + server_j(inst, rows)
