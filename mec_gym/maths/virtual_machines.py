"""Liang et al.'s frame: all uploads, then all VMs in parallel, then all downloads."""

from typing import Protocol

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline
from mec_gym.maths.audit import at_most, every


class Frames(Protocol):
    """The fields that the instances of both problems have."""

    @property
    def uplink_bps(self) -> Array: ...
    @property
    def downlink_bps(self) -> Array: ...
    @property
    def result_ratio(self) -> Array: ...
    @property
    def service_bps(self) -> Array: ...
    @property
    def weight(self) -> Array: ...
    @property
    def degradation(self) -> Array: ...
    @property
    def deadline_s(self) -> Array: ...


RADIO = {
    "uplink_bps": "uniform(100 Mbit/s, 150 Mbit/s)",
    "downlink_bps": "uniform(150 Mbit/s, 200 Mbit/s)",
    "result_ratio": f"loguniform({10**-1.5:.7f}, {10**-0.5:.6f})",
    "service_bps": "uniform(10 Mbit/s, 20 Mbit/s)",
    "weight": 1,
}
"""The parameters of Section V that both problems use."""


@inline
def radio_s_per_bit(inst: Frames, i: int, u: int) -> float:
    """The time to upload one bit and download its result: a + b gamma."""
    return 1.0 / inst.uplink_bps[i, u] + inst.result_ratio[i, u] / inst.downlink_bps[i, u]


@inline
def slowdown(degradation: float, machines: int) -> float:
    """How much slower each of this many VMs runs than one alone: (1 + d)^(m - 1)."""
    return min(1e200, (1.0 + degradation) ** max(0, machines - 1))


FRAME_OUTCOMES = (
    "latency_s",
    "upload_s",
    "compute_s",
    "download_s",
    "rate_bps",
    "offload_bits",
    "weight",
)


@inline
def write_frame(inst: Frames, i: int, bits: Array, compute_s: float, out: Array) -> None:
    """Write the `FRAME_OUTCOMES` of each user. Results are sent in the order of the users, and a
    rate is the offloaded bits over the frame's length."""
    end_s, machines = compute_s, 0
    for u in range(len(bits)):
        out[u].upload_s = bits[u] / inst.uplink_bps[i, u]
        end_s, machines = end_s + out[u].upload_s, machines + (bits[u] > 0.0)
    slow, per_frame = slowdown(inst.degradation[i], machines), 1.0 / inst.deadline_s[i]
    for u in range(len(bits)):
        user = out[u]
        user.offload_bits, user.offloaded, user.weight = bits[u], bits[u] > 0.0, inst.weight[i, u]
        user.compute_s = slow * bits[u] / inst.service_bps[i, u]
        user.download_s = bits[u] * inst.result_ratio[i, u] / inst.downlink_bps[i, u]
        end_s += user.download_s
        user.latency_s, user.rate_bps = end_s * user.offloaded, bits[u] * per_frame


def audit_frame(inst: Frames, decision: Decision) -> dict[str, Array]:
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
