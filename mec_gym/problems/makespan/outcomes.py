"""What a decision means for each user."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import kernel
from mec_gym.maths.flowshop import Jobs, new_jobs, write_stages
from mec_gym.problems.makespan.model import TDD, Instance, load_split

_OUTCOME = record(
    "latency_s",
    "local_s",
    "upload_s",
    "compute_s",
    "download_s",
    "wait_s",
    "rate_bps",
    "offload_bits",
    flags=("offloaded",),
)


@kernel
def _outcomes(
    inst: Instance, rows: Array, order: Array, bits: Array, jobs: Jobs, out: Array
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        load_split(inst, i, bits[k], jobs)
        write_stages(jobs, order[k], inst.duplex[i] == TDD, out[k])
        for u in range(bits.shape[1]):
            user, kept_bits = out[k, u], inst.task_bits[i, u] - bits[k, u]
            user.offload_bits, user.offloaded = bits[k, u], bits[k, u] > 0.0
            user.local_s = kept_bits * inst.cycles_per_bit[i, u] / inst.local_hz[i, u]
            user.latency_s = max(user.local_s, user.latency_s * user.offloaded)
            user.wait_s *= user.offloaded
            user.rate_bps = inst.uplink_bps[i, u] * user.offloaded


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """A user's latency is the later of its two parts' ends. The largest is the objective."""
    order = decision["order"]
    out = np.zeros(order.shape, _OUTCOME)
    _outcomes(inst, rows, order, decision["offload_bits"], new_jobs(order.shape[1]), out)
    return columns_of(out)
