"""Liang et al.'s frame: all uploads, then all VMs in parallel, then all downloads."""

from typing import Any

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline
from mec_gym.maths.audit import at_most, every

RADIO = {
    "uplink_bps": "uniform(100 Mbit/s, 150 Mbit/s)",
    "downlink_bps": "uniform(150 Mbit/s, 200 Mbit/s)",
    "result_ratio": f"loguniform({10**-1.5:.7f}, {10**-0.5:.6f})",
    "service_bps": "uniform(10 Mbit/s, 20 Mbit/s)",
    "weight": 1,
}
"""The parameters of Section V that both problems use."""


@inline
def radio_s_per_bit(inst: Any, i: int, u: int) -> float:
    """The time to upload one bit and download its result: a + b gamma."""
    return 1.0 / inst.uplink_bps[i, u] + inst.result_ratio[i, u] / inst.downlink_bps[i, u]


@inline
def slowdown(degradation: float, machines: int) -> float:
    """How much slower each of this many VMs runs than one alone: (1 + d)^(m - 1)."""
    return min(1e200, (1.0 + degradation) ** max(0, machines - 1))


def audit_frame(inst: Any, decision: Decision) -> dict[str, Array]:
    """Constraints (3) and (4). Only a user who offloads needs a VM."""
    bits, compute_s = decision["offload_bits"], decision["compute_s"]
    speed = (1 + inst.degradation) ** (1.0 - (bits > 0).sum(axis=1))
    radio_s = (bits / inst.uplink_bps + bits * inst.result_ratio / inst.downlink_bps).sum(axis=1)
    return {
        "no offload or time is negative": every(bits >= 0) & (compute_s >= 0),
        "every VM finishes in the computing phase": at_most(
            bits, inst.service_bps * (compute_s * speed)[:, None]
        ),
        "the frame ends by the deadline": at_most(radio_s + compute_s, inst.deadline_s),
    }
