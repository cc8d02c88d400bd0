"""What a decision means for each task."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes, columns_of, record
from mec_gym.kernels.jit import kernel
from mec_gym.maths.shannon import transfer_j
from mec_gym.problems.cooperative.model import LOAD, Instance, load, task_load

_OUTCOME = record(
    "latency_s",
    "upload_s",
    "compute_s",
    "download_s",
    "rate_bps",
    "energy_j",
    "helper_energy_j",
    flags=("offloaded",),
)


@kernel
def _outcomes(
    inst: Instance,
    rows: Array,
    node: Array,
    offload_s: Array,
    download_s: Array,
    loads: Array,
    end_s: Array,
    out: Array,
) -> None:
    for r in range(len(rows)):
        i, band_free_s, sent_s = rows[r], 0.0, 0.0
        load(inst, i, node[r], loads)
        for time_s in offload_s[r]:
            band_free_s += time_s
        end_s[0] = loads[0].compute_s
        for k in range(1, len(loads)):
            sent_s += offload_s[r, k - 1]
            band_free_s = max(band_free_s, sent_s + loads[k].compute_s) + download_s[r, k - 1]
            end_s[k] = band_free_s
        for t in range(node.shape[1]):
            task, k = out[r, t], node[r, t]
            sent, returned, task.compute_s, spent_j = task_load(inst, i, t, k)
            task.latency_s, task.offloaded = end_s[k], k > 0
            task.energy_j, task.helper_energy_j = (0.0, -spent_j) if k else (-spent_j, 0.0)
            if sent > 0.0:
                task.upload_s = offload_s[r, k - 1] * sent / loads[k].input
                task.rate_bps = inst.input_bits[i, t] / task.upload_s
                task.energy_j = transfer_j(
                    sent, task.upload_s, inst.noise_w[i] / inst.offload_gain[i, k - 1]
                )
            if returned > 0.0:
                task.download_s = download_s[r, k - 1] * returned / loads[k].result
                task.helper_energy_j += transfer_j(
                    returned, task.download_s, inst.noise_w[i] / inst.download_gain[i, k - 1]
                )


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """A node's tasks end together, and share its transfers by their bits. `energy_j` is the user's.
    The largest latency is the objective."""
    node, nodes = decision["node"], inst.cpu_hz.shape[1]
    out, times_s = np.zeros(node.shape, _OUTCOME), (decision["offload_s"], decision["download_s"])
    _outcomes(inst, rows, node, *times_s, np.empty(nodes, LOAD), np.empty(nodes), out)
    return columns_of(out)
