"""Devices harvest energy for a share of a frame, and spend it on computing or on sending."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.shannon import LN2
from mec_gym.schema.fields import Field

USERS = ("users",)


class Instance(NamedTuple):
    gain: Annotated[Array, Field("gain", USERS)]
    weight: Annotated[Array, Field("", USERS)]
    kappa: Annotated[Array, Field("", USERS)]
    cycles_per_bit: Annotated[Array, Field("cycles/bit", USERS)]
    charger_w: Annotated[Array, Field("W")]
    efficiency: Annotated[Array, Field(high=1)]
    bandwidth_hz: Annotated[Array, Field("Hz")]
    overhead: Annotated[Array, Field()]
    noise_w: Annotated[Array, Field("W")]


TERMS = record("local", "sending", "snr", "nats", "fade")
"""With the harvest share a and its own share t, a user's weighted rate is `local` a^(1/3), or
`sending` t ln(1 + `snr` a / t). A solver keeps that logarithm in `nats`, and e^-nats in `fade`."""


@inline
def _harvest_w(inst: Instance, i: int, u: int) -> float:
    return inst.efficiency[i] * inst.charger_w[i] * inst.gain[i, u]


@inline
def _local_bps(inst: Instance, i: int, u: int, power_w: float) -> float:
    return np.cbrt(power_w / inst.kappa[i, u]) / inst.cycles_per_bit[i, u]


@inline
def load(inst: Instance, i: int, terms: Array) -> None:
    """Fill in the terms of instance i."""
    per_nat_bps = inst.bandwidth_hz[i] / (inst.overhead[i] * LN2)
    for u in range(len(terms)):
        power_w = _harvest_w(inst, i, u)
        terms[u].local = inst.weight[i, u] * _local_bps(inst, i, u, power_w)
        terms[u].sending = inst.weight[i, u] * per_nat_bps
        terms[u].snr = power_w * inst.gain[i, u] / inst.noise_w[i]


@kernel
def _rates(
    inst: Instance, rows: Array, sends: Array, harvest: Array, share: Array, out: Array
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        for u in range(out.shape[1]):
            power_w, out[k, u] = _harvest_w(inst, i, u) * harvest[k], 0.0
            if not sends[k, u]:
                out[k, u] = _local_bps(inst, i, u, power_w)
            elif share[k, u] > 0.0:
                signal = power_w * inst.gain[i, u] / inst.noise_w[i]
                nats = math.log1p(signal / max(share[k, u], 1e-100))
                out[k, u] = inst.bandwidth_hz[i] / inst.overhead[i] * share[k, u] * nats / LN2


def rates_bps(inst: Instance, rows: Array, decision: Decision) -> Array:
    """Each user's computation rate."""
    out = np.empty(decision["offload"].shape)
    _rates(
        inst,
        rows,
        decision["offload"] > 0,
        decision["harvest_share"],
        decision["offload_share"],
        out,
    )
    return out


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The weighted sum of the rates."""
    return (inst.weight.take(rows, axis=0) * rates_bps(inst, rows, decision)).sum(axis=1)


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """The sum of `weight` times `rate_bps` is the objective. `power_w` is the mean over a frame."""
    charge_w = (inst.efficiency[rows] * inst.charger_w[rows] * decision["harvest_share"])[:, None]
    return {
        "rate_bps": rates_bps(inst, rows, decision),
        "power_w": charge_w * inst.gain.take(rows, axis=0),
        "offload_share": decision["offload_share"].copy(),
        "weight": inst.weight.take(rows, axis=0),
        "offloaded": decision["offload"] > 0,
    }
