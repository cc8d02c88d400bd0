"""Xing et al.'s model: one user spreads whole tasks over itself and its helpers, by TDMA.

Node 0 is the user, and node k + 1 is helper k. A choice gives each task a node.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.shannon import LN2
from mec_gym.schema.fields import Field

TASKS, NODES, HELPERS = ("tasks",), ("nodes",), ("helpers",)


class Instance(NamedTuple):
    input_bits: Annotated[Array, Field("bit", TASKS, low=0)]
    result_bits: Annotated[Array, Field("bit", TASKS, low=0)]
    cycles_per_bit: Annotated[Array, Field("cycles/bit", ("tasks", "nodes"), low=0)]
    cpu_hz: Annotated[Array, Field("Hz", NODES)]
    kappa: Annotated[Array, Field("", NODES)]
    energy_budget_j: Annotated[Array, Field("J", NODES)]
    offload_gain: Annotated[Array, Field("gain", HELPERS)]
    download_gain: Annotated[Array, Field("gain", HELPERS)]
    noise_w: Annotated[Array, Field("W")]
    bandwidth_hz: Annotated[Array, Field("Hz")]


LOAD = record("input", "result", "compute_s", "spare_j")
"""What an assignment puts on a node: the nats per hertz sent to it and back, its computing
time, and the energy that its computing leaves for its radio."""


@inline
def unload_node(inst: Instance, i: int, k: int, loads: Array) -> None:
    """Take every task off node k."""
    loads[k].input = loads[k].result = loads[k].compute_s = 0.0
    loads[k].spare_j = inst.energy_budget_j[i, k]


@inline
def unload(inst: Instance, i: int, loads: Array) -> None:
    """Set the loads for no tasks."""
    for k in range(len(loads)):
        unload_node(inst, i, k, loads)


@inline
def task_load(inst: Instance, i: int, task: int, k: int) -> tuple[float, float, float, float]:
    """What a task adds to each part of node k's load: (1), (2), (7), (8)."""
    nats_per_bit = LN2 / inst.bandwidth_hz[i] if k > 0 else 0.0
    cycles, cpu_hz = inst.input_bits[i, task] * inst.cycles_per_bit[i, task, k], inst.cpu_hz[i, k]
    nats = inst.input_bits[i, task] * nats_per_bit, inst.result_bits[i, task] * nats_per_bit
    return nats[0], nats[1], cycles / cpu_hz, -inst.kappa[i, k] * cycles * cpu_hz**2


@inline
def add_task(inst: Instance, i: int, task: int, k: int, loads: Array) -> None:
    """Put a task on node k."""
    sent, returned, compute_s, spent_j = task_load(inst, i, task, k)
    loads[k].input += sent
    loads[k].result += returned
    loads[k].compute_s += compute_s
    loads[k].spare_j += spent_j


@inline
def load(inst: Instance, i: int, node: Array, loads: Array) -> None:
    """The loads of an assignment. Tasks on node -1 are left out."""
    unload(inst, i, loads)
    for task in range(len(node)):
        if node[task] >= 0:
            add_task(inst, i, task, node[task], loads)


@kernel
def _score(
    inst: Instance,
    rows: Array,
    node: Array,
    offload_s: Array,
    download_s: Array,
    loads: Array,
    out: Array,
) -> None:
    for r in range(len(rows)):
        load(inst, rows[r], node[r], loads)
        band_free_s = sent_s = total_s = 0.0
        for helper in range(offload_s.shape[1]):
            band_free_s += offload_s[r, helper]
            total_s += offload_s[r, helper] + download_s[r, helper]
        for helper in range(offload_s.shape[1]):
            sent_s += offload_s[r, helper]
            band_free_s = (
                max(band_free_s, sent_s + loads[helper + 1].compute_s) + download_s[r, helper]
            )
        out[r] = max(loads[0].compute_s, band_free_s) if total_s < np.inf else np.nan


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The total latency, (13) to (16)."""
    latency_s, loads = np.empty(len(rows)), np.empty(inst.cpu_hz.shape[1], LOAD)
    _score(
        inst,
        rows,
        decision["node"],
        decision["offload_s"],
        decision["download_s"],
        loads,
        latency_s,
    )
    return latency_s


def node_sums(inst: Instance, node: Array) -> tuple[Array, Array, Array]:
    """The input bits, result bits and cycles on each node, in plain NumPy."""
    on_node = node[..., None] == np.arange(inst.cpu_hz.shape[1])
    input_bits = on_node * inst.input_bits[..., None]
    result_bits = (on_node * inst.result_bits[..., None]).sum(axis=1)
    return input_bits.sum(axis=1), result_bits, (input_bits * inst.cycles_per_bit).sum(axis=1)
