"""What is read from a day's trace of tasks: its cost, its validity and its metrics."""

import os
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.errors import InputError
from mec_gym.files.atomic import write_log
from mec_gym.kernels.arrays import Array, Decision, Outcomes
from mec_gym.maths.audit import every
from mec_gym.problems.online.model import LOG, Instance

_WHOLE = ("user", "server", "subband", "dropped")


def score(inst: Instance, rows: Array, decision: Decision) -> Array:
    """The total cost, from each task's latency and energy."""
    latency_s = decision["end_s"] - decision["arrival_s"]
    cost = (
        inst.cost_per_s[rows, None] * latency_s + inst.cost_per_j[rows, None] * decision["energy_j"]
    )
    return np.nansum(np.where(decision["dropped"] == 1, inst.drop_cost[rows, None], cost), axis=1)


def outcomes(inst: Instance, rows: Array, decision: Decision) -> Outcomes:
    """What became of each task. One that was dropped has the deadline for its latency. The sum of
    `cost` is the objective."""
    upload_s, remote = decision["sent_s"] - decision["arrival_s"], decision["server"] >= 0
    return {
        "latency_s": decision["end_s"] - decision["arrival_s"],
        "upload_s": upload_s,
        "wait_s": decision["start_s"] - decision["sent_s"],
        "compute_s": decision["end_s"] - decision["start_s"],
        "rate_bps": decision["sent_bits"] / np.where(remote, upload_s, 1.0),
        **{name: decision[name].copy() for name in ("energy_j", "cost", "user")},
        "offloaded": remote,
        "dropped": decision["dropped"] == 1,
    }


def _one_at_a_time(resource: Array, start_s: Array, end_s: Array, used: Array) -> Array:
    """Whether no two used intervals of one resource overlap."""
    resource = np.where(used & (end_s > start_s), resource, np.nan)
    order = np.lexsort((start_s, resource), axis=1)
    resource, start_s, end_s = (
        np.take_along_axis(x, order, axis=1) for x in (resource, start_s, end_s)
    )
    return every((resource[:, 1:] != resource[:, :-1]) | (start_s[:, 1:] >= end_s[:, :-1] - 1e-9))


def audit(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Conservation of tasks, bits, cycles and joules, and exclusive use of every resource."""
    (
        user,
        arrival_s,
        bits,
        cycles,
        server,
        subband,
        power_w,
        sent_bits,
        sent_s,
        start_s,
        end_s,
        done,
        energy_j,
        dropped,
        _,
    ) = (decision[name] for name in LOG)
    absent, remote, users = np.isnan(user), server >= 0, inst.local_hz.shape[1]

    def of(table: Array, index: Array) -> Array:
        return np.take_along_axis(
            table, np.nan_to_num(index).astype(int).clip(0, table.shape[1] - 1), axis=1
        )

    def always(holds: Array) -> Array:
        return every(absent | holds)

    local_hz = of(inst.local_hz, user)
    speed_hz, due_s = (
        np.where(remote, of(inst.server_hz, server), local_hz),
        arrival_s + inst.deadline_s[:, None],
    )
    spent_j = np.where(
        remote, power_w * (sent_s - arrival_s), of(inst.kappa, user) * local_hz**2 * done
    )
    uploaded = ~remote | (sent_bits == bits)
    return {
        "every task is in the trace": ((~absent).sum(axis=1) == decision["tasks"])
        & (np.nansum(dropped, axis=1) == decision["drops"]),
        "a task is sent, then started, then ended, by its deadline": always(
            (arrival_s <= sent_s) & (sent_s <= start_s) & (start_s <= end_s) & (end_s <= due_s)
        ),
        "a task is dropped at its deadline, or else whole": always(
            np.where(dropped == 1, end_s == due_s, uploaded & (done == cycles))
        ),
        "no more is sent or computed than there is": always(
            (sent_bits <= bits) & (done <= cycles * (1 + 1e-9)) & (uploaded | (done == 0))
        ),
        "cycles are speed times time": always(
            np.isclose(done / speed_hz, end_s - start_s, atol=1e-7)
        ),
        "energy is that of the radio or of the device": always(
            np.isclose(energy_j, spent_j, atol=0)
        ),
        "no power exceeds its cap": always(power_w <= of(inst.max_power_w, user)),
        "a sub-band of a server carries one upload at a time": _one_at_a_time(
            server * inst.subbands[:, None] + subband, arrival_s, sent_s, remote
        ),
        "a user sends one task at a time": _one_at_a_time(user, arrival_s, sent_s, remote),
        "a processor runs one task at a time": _one_at_a_time(
            np.where(remote, users + server, user), start_s, end_s, ~absent
        ),
    }


def metrics(inst: Instance, decision: Decision) -> dict[str, Array]:
    """Figures for each day. Latencies are those of finished tasks; fairness is Jain's index of the
    users' mean cost for a task."""
    present, remote = ~np.isnan(decision["user"]), decision["server"] >= 0
    latency_s = np.where(
        decision["dropped"] == 0, decision["end_s"] - decision["arrival_s"], np.nan
    )
    horizon_s = inst.horizon_s[:, None]
    busy_s = np.where(
        remote,
        np.minimum(decision["end_s"], horizon_s) - np.minimum(decision["start_s"], horizon_s),
        0,
    )
    cost, tasks = np.zeros((2, *inst.local_hz.shape))
    owner = (present.nonzero()[0], decision["user"][present].astype(int))
    np.add.at(cost, owner, decision["cost"][present])
    np.add.at(tasks, owner, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a day or a user without tasks gives NaN
        mean_cost = cost / tasks
        return {
            "offloaded": remote.sum(axis=1) / decision["tasks"],
            "cost_per_task": cost.sum(axis=1) / decision["tasks"],
            "latency_s": np.nanmean(latency_s, axis=1),
            "latency_p95_s": np.nanpercentile(latency_s, 95, axis=1),
            "latency_p99_s": np.nanpercentile(latency_s, 99, axis=1),
            "energy_per_task_j": np.nanmean(decision["energy_j"], axis=1),
            "drop_rate": decision["drops"] / decision["tasks"],
            "server_utilisation": busy_s.sum(axis=1) / (inst.horizon_s * inst.server_hz.shape[1]),
            "fairness": np.nanmean(mean_cost, axis=1) ** 2 / np.nanmean(mean_cost**2, axis=1),
        }


def save_trace(decision: Mapping[str, ArrayLike], path: str | os.PathLike[str]) -> None:
    """Write every task of `online` days as a row of a table, in SI units.

    Args:
        decision: That of a `Solution`, or `info["decision"]` of an environment made with
            `trace=True`.
        path: The CSV file to write.
    """
    if any(name not in decision for name in LOG):
        raise InputError(
            "the decision holds no trace of tasks; make the environment with trace=True"
        )
    write_log(path, ("day", "task"), {name: np.atleast_2d(decision[name]) for name in LOG}, _WHOLE)
