"""One device runs an application whose tasks depend on each other, with the help of servers.

A task's node is 0 for the device, or s for the server at index s - 1.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes
from mec_gym.kernels.jit import inline, kernel
from mec_gym.schema.fields import Field

TASKS, SERVERS = ("tasks",), ("servers",)
RADIOS = ("serial", "published")
PUBLISHED = RADIOS.index("published")
COMPUTE_W, SEND_W, RECEIVE_W = 6.4, 1.258, 1.181
"""The device's powers in the authors' code. The first is 1.25e-26 times the cube of 0.8 GHz."""
STARTS = ("upload_start_s", "run_start_s", "download_start_s")
"""The times of a decision. A local task has 0 for its transfers."""


class Instance(NamedTuple):
    input_bits: Annotated[Array, Field("bit", TASKS, low=0)]
    result_bits: Annotated[Array, Field("bit", TASKS, low=0)]
    cycles: Annotated[Array, Field("cycles", TASKS, low=0)]
    edges: Annotated[
        Array, Field("", ("pairs", "ends"), low=-1, high=10**9, whole=True, padded=True)
    ]
    server_hz: Annotated[Array, Field("Hz", SERVERS)]
    uplink_bps: Annotated[Array, Field("bit/s", SERVERS)]
    downlink_bps: Annotated[Array, Field("bit/s", SERVERS)]
    local_hz: Annotated[Array, Field("Hz")]
    backhaul_bps: Annotated[Array, Field("bit/s")]
    radio: Annotated[Array, Field(choices=RADIOS, default=RADIOS[0])]


@inline
def stages_s(inst: Instance, i: int, task: int, node: int) -> tuple[float, float, float]:
    """How long a task's upload, run and download take on a node."""
    if node == 0:
        return 0.0, inst.cycles[i, task] / inst.local_hz[i], 0.0
    return (
        inst.input_bits[i, task] / inst.uplink_bps[i, node - 1],
        inst.cycles[i, task] / inst.server_hz[i, node - 1],
        inst.result_bits[i, task] / inst.downlink_bps[i, node - 1],
    )


@kernel
def _times(
    inst: Instance, rows: Array, node: Array, run_s: Array, download_s: Array, out: Array
) -> None:
    for k in range(len(rows)):
        for task in range(node.shape[1]):
            upload, run, download = stages_s(inst, rows[k], task, node[k, task])
            end = download_s[k, task] + download if node[k, task] else run_s[k, task] + run
            out[0, k, task], out[1, k, task], out[2, k, task], out[3, k, task] = (
                end,
                upload,
                run,
                download,
            )


def _stages(inst: Instance, rows: Array, decision: Decision) -> Array:
    """By row and task: its end, and the lengths of its upload, its run and its download."""
    out = np.empty((4, *decision["node"].shape))
    _times(inst, rows, decision["node"], decision["run_start_s"], decision["download_start_s"], out)
    return out


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """`latency_s` is the time at which a task's result is on the device. Its largest value is the
    objective. `energy_j` is what the device spends on the task."""
    node, out = decision["node"], _stages(inst, rows, decision)
    names = ("latency_s", "upload_s", "compute_s", "download_s")
    energy_j = np.where(node > 0, SEND_W * out[1] + RECEIVE_W * out[3], COMPUTE_W * out[2])
    return dict(zip(names, out, strict=True)) | {"offloaded": node > 0, "energy_j": energy_j}


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The time at which the last result is on the device."""
    return _stages(inst, rows, decision)[0].max(axis=1)
