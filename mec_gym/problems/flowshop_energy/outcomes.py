"""What a decision means for each user."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import kernel
from mec_gym.maths.flowshop import Jobs, new_jobs, write_stages
from mec_gym.maths.shannon import LN2, transfer_j
from mec_gym.problems.flowshop_energy.model import Instance

_OUTCOME = record(
    "latency_s",
    "upload_s",
    "compute_s",
    "download_s",
    "wait_s",
    "rate_bps",
    "energy_j",
    "server_energy_j",
    "weighted_energy_j",
    flags=("offloaded",),
)


@kernel
def _outcomes(
    inst: Instance,
    rows: Array,
    order: Array,
    upload_s: Array,
    download_s: Array,
    jobs: Jobs,
    out: Array,
) -> None:
    for k in range(len(rows)):
        i = rows[k]
        nats_per_bit = LN2 / inst.bandwidth_hz[i]
        for u in range(order.shape[1]):
            user, cost_w = out[k, u], inst.noise_w[i] / inst.gain[i, u]
            jobs.upload_s[u], jobs.download_s[u] = upload_s[k, u], download_s[k, u]
            jobs.compute_s[u] = inst.cycles[i, u] / inst.server_hz[i]
            user.energy_j = transfer_j(inst.input_bits[i, u] * nats_per_bit, upload_s[k, u], cost_w)
            user.server_energy_j = inst.server_kappa[i] * inst.server_hz[i] ** 2 * inst.cycles[i, u]
            user.server_energy_j += transfer_j(
                inst.result_bits[i, u] * nats_per_bit, download_s[k, u], cost_w
            )
            user.weighted_energy_j = user.energy_j + inst.server_weight[i] * user.server_energy_j
            user.rate_bps, user.offloaded = inst.input_bits[i, u] / upload_s[k, u], True
        write_stages(jobs, order[k], True, out[k])


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """`energy_j` is the device's. The sum of `weighted_energy_j` is the objective."""
    order = decision["order"]
    out, jobs = np.zeros(order.shape, _OUTCOME), new_jobs(order.shape[1])
    _outcomes(inst, rows, order, decision["upload_s"], decision["download_s"], jobs, out)
    return columns_of(out)
