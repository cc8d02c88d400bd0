"""The validity of a decision."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.problems.cooperative.model import Instance, node_sums


def _radio_j(inst: Instance, bits: Array, time_s: Array, gain: Array) -> Array:
    efficiency = bits / (time_s * inst.bandwidth_hz[:, None])
    power_w = inst.noise_w[:, None] / gain * np.expm1(np.log(2) * efficiency)
    return np.where(bits > 0, power_w * time_s, 0.0)


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Constraints (17a) to (17e)."""
    node, offload_s, download_s = (decision[k] for k in ("node", "offload_s", "download_s"))
    input_bits, result_bits, cycles = node_sums(inst, node)
    computing_j = inst.kappa * cycles * inst.cpu_hz**2
    offload_j = _radio_j(inst, input_bits[:, 1:], offload_s, inst.offload_gain).sum(axis=1)
    download_j = _radio_j(inst, result_bits[:, 1:], download_s, inst.download_gain)
    return {
        "every task is on a node": every(np.isin(node, np.arange(cycles.shape[1]))),
        "no time is negative": every(offload_s >= 0) & every(download_s >= 0),
        "the user keeps its energy budget": at_most(
            computing_j[:, 0] + offload_j, inst.energy_budget_j[:, 0]
        ),
        "every helper keeps its energy budget": at_most(
            computing_j[:, 1:] + download_j, inst.energy_budget_j[:, 1:]
        ),
    }
