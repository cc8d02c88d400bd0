"""What a decision means for each user."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import kernel
from mec_gym.maths.virtual_machines import FRAME_OUTCOMES, write_frame
from mec_gym.problems.vm_energy.model import Instance

_OUTCOME = record(*FRAME_OUTCOMES, "local_s", "energy_j", flags=("offloaded",))


@kernel
def _outcomes(inst: Instance, rows: Array, bits: Array, compute_s: Array, out: Array) -> None:
    for k in range(len(rows)):
        i = rows[k]
        write_frame(inst, i, bits[k], compute_s[k], out[k])
        for u in range(bits.shape[1]):
            user, local_hz = out[k, u], inst.local_hz[i, u]
            cycles = (inst.task_bits[i, u] - bits[k, u]) * inst.cycles_per_bit[i, u]
            user.local_s = cycles / local_hz
            user.latency_s = max(user.latency_s, user.local_s)
            user.energy_j = (
                inst.kappa[i, u] * cycles * local_hz**2 + inst.tx_power_w[i, u] * user.upload_s
            )


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """The sum of `weight` times `energy_j` is the objective."""
    out = np.empty(decision["offload_bits"].shape, _OUTCOME)
    _outcomes(inst, rows, decision["offload_bits"], decision["compute_s"], out)
    return columns_of(out)
