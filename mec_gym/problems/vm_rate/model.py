"""Liang et al.'s Problem P1: the sum offloading rate under I/O interference between VMs."""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import kernel
from mec_gym.maths.virtual_machines import FRAME_OUTCOMES, radio_s_per_bit, slowdown, write_frame
from mec_gym.schema.fields import Field

USERS = ("users",)
_OUTCOME = record(*FRAME_OUTCOMES, flags=("offloaded",))


class Instance(NamedTuple):
    uplink_bps: Annotated[Array, Field("bit/s", USERS)]
    downlink_bps: Annotated[Array, Field("bit/s", USERS)]
    result_ratio: Annotated[Array, Field("", USERS, low=0)]
    service_bps: Annotated[Array, Field("bit/s", USERS)]
    weight: Annotated[Array, Field("", USERS)]
    degradation: Annotated[Array, Field(low=0, high=100)]
    deadline_s: Annotated[Array, Field("s")]


@kernel
def _complete(inst: Instance, rows: Array, member: Array, bits: Array, compute_s: Array) -> None:
    """Problem (13). A member whose transmission rate is below the sum rate sends nothing."""
    users = member.shape[1]
    for k in range(len(rows)):
        i, machines = rows[k], 0
        for u in range(users):
            machines += member[k, u] > 0
            bits[k, u] = radio_s_per_bit(inst, i, u) if member[k, u] > 0 else 0.0
        slow, dropped, frame = slowdown(inst.degradation[i], machines), True, 1.0
        while dropped:
            served_bps, frame, dropped = 0.0, slow, False
            for u in range(users):
                served_bps += inst.weight[i, u] * inst.service_bps[i, u] * (bits[k, u] > 0.0)
                frame += bits[k, u] * inst.service_bps[i, u]
            for u in range(users):
                if inst.weight[i, u] * frame * (1.0 + 1e-14) < served_bps * bits[k, u]:
                    bits[k, u], dropped = 0.0, True
        service_s = inst.deadline_s[i] / frame
        compute_s[k] = service_s * slow if machines else 0.0  # (12)
        for u in range(users):
            bits[k, u] = service_s * inst.service_bps[i, u] * (bits[k, u] > 0.0)  # (11)


@kernel
def _score(inst: Instance, rows: Array, bits: Array, rate_bps: Array) -> None:
    for k in range(len(rows)):
        weighted_bits = 0.0
        for u in range(bits.shape[1]):
            weighted_bits += inst.weight[rows[k], u] * bits[k, u]
        rate_bps[k] = weighted_bits / inst.deadline_s[rows[k]]


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best bits and computing time for each set of users with a VM."""
    bits, compute_s = np.empty(choice.shape), np.empty(len(rows))
    _complete(inst, rows, choice, bits, compute_s)
    return {"offload_bits": bits, "compute_s": compute_s}


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The weighted sum rate (5a)."""
    rate_bps = np.empty(len(rows))
    _score(inst, rows, decision["offload_bits"], rate_bps)
    return rate_bps


@kernel
def _outcomes(inst: Instance, rows: Array, bits: Array, compute_s: Array, out: Array) -> None:
    for k in range(len(rows)):
        write_frame(inst, rows[k], bits[k], compute_s[k], out[k])


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """The sum of `weight` times `rate_bps` is the objective."""
    out = np.empty(decision["offload_bits"].shape, _OUTCOME)
    _outcomes(inst, rows, decision["offload_bits"], decision["compute_s"], out)
    return columns_of(out)
