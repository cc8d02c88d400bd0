"""The constraints, checked in NumPy and apart from the scheduler. Only the order is shared."""

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.maths.audit import at_most, every
from mec_gym.problems.task_graph.graph import placing_order
from mec_gym.problems.task_graph.model import PUBLISHED, STARTS, Instance


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """For each constraint, whether each instance's decision keeps it."""
    servers, row = inst.server_hz.shape[1], np.arange(len(inst.cycles))[:, None]
    node = np.clip(decision["node"], 0, servers)
    away, server, order = node > 0, np.maximum(node - 1, 0), placing_order(inst)
    upload, run, download = starts = [decision[name] for name in STARTS]
    ran = run + inst.cycles / np.where(away, inst.server_hz[row, server], inst.local_hz[:, None])
    sent = np.where(away, upload + inst.input_bits / inst.uplink_bps[row, server], ran)
    done = np.where(away, download + inst.result_bits / inst.downlink_bps[row, server], ran)

    def after(earliest: Array, start: Array, among: Array) -> Array:
        return at_most(np.where(among, earliest, 0), np.where(among, start, 0))

    def in_turn(start: Array, end: Array, served: Array, holding: Array) -> Array:
        free = np.maximum.accumulate(np.where(holding, end, 0)[row, order], axis=1)
        return after(free[:, :-1], start[row, order[:, 1:]], served[row, order[:, 1:]])

    real = inst.edges[..., 0] >= 0
    parent, child = (row, inst.edges[..., 0]), (row, inst.edges[..., 1])
    relay = (node[parent] != node[child]) * inst.result_bits[parent] / inst.backhaul_bps[:, None]
    has_parent = np.zeros(node.shape, np.bool_)
    has_parent[real.nonzero()[0], inst.edges[real][:, 1]] = True
    serial = (inst.radio != PUBLISHED)[:, None]
    by_node = (in_turn(run, ran, node == k, node == k) for k in np.unique(node))
    return {
        "every task is on a node": every(node == decision["node"]),
        "times are finite and not negative": np.all(
            [every((s >= 0) & (s < np.inf)) for s in starts], axis=0
        ),
        "a local task has 0 for its transfers": every(away | ((upload == 0) & (download == 0))),
        "a run follows its upload, and a download its run": after(sent, run, away)
        & after(ran, download, away),
        "a local task waits for its parents' results": after(
            done[parent], run[child], real & ~away[child]
        ),
        "an upload waits until its parents are sent": after(
            sent[parent], upload[child], real & away[child]
        ),
        "a run waits for its offloaded parents": after(
            ran[parent] + relay, run[child], real & away[child] & away[parent]
        ),
        "each node serves its tasks in turn": np.all(list(by_node), axis=0),
        "the uplink serves its tasks in turn": in_turn(
            upload, sent, away, away & (serial | has_parent)
        ),
        "the downlink serves its tasks in turn": in_turn(download, done, away, away & serial),
    }
