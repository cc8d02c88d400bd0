"""Algorithm 1 of Guo et al., and their three baselines."""

import math

import numpy as np

from mec_gym.core.choices import first_order, placed_in
from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.maths.flowshop import Jobs, finish_s, johnson_order
from mec_gym.maths.sorting import copy
from mec_gym.problems.flowshop_energy.model import (
    Instance,
    Transfers,
    decision_of,
    load,
    new_transfers,
    share_time,
)

_ITERATIONS = 200
TOLERANCE = 1e-10
"""Algorithm 1 stops when the schedule is within this fraction of the deadline."""


def jobs_of(transfers: Transfers) -> Jobs:
    """The flow shop that shares its times with `transfers`."""
    upload_s, download_s = np.split(transfers.time_s, 2)
    return Jobs(upload_s, transfers.compute_s, download_s, np.zeros(len(upload_s)))


@kernel
def _iterate(
    inst: Instance,
    fixed: Array,
    transfers: Transfers,
    jobs: Jobs,
    trial: Array,
    order: Array,
    out: Array,
) -> None:
    for i in range(len(order)):
        radio_s, deadline_s, best_s = load(inst, i, transfers), inst.deadline_s[i], 0.0
        copy(order[i], trial)
        for _ in range(_ITERATIONS if radio_s > 0.0 else 0):
            share_time(transfers, 0, out.shape[1], 1, radio_s)
            johnson_order(jobs, trial[placed_in(fixed[i]) :])
            spare_s = deadline_s - finish_s(jobs, trial, True)
            if spare_s >= -1e-12 * deadline_s and radio_s > best_s:  # more time is less energy
                best_s = radio_s
                copy(trial, order[i])
                copy(transfers.time_s, out[i])
            if not abs(spare_s) > TOLERANCE * deadline_s:
                break
            radio_s += spare_s


@kernel
def _without_overlap(inst: Instance, by_input: bool, transfers: Transfers, out: Array) -> None:
    users = len(transfers.compute_s)
    for i in range(len(out)):
        slack_s = load(inst, i, transfers)
        if slack_s > 0.0:
            share_time(transfers, 0, users if by_input else 2 * users, 1, slack_s)
            for u in range(users if by_input else 0):
                share_time(transfers, u, 2 * users, users, transfers.time_s[u])
            copy(transfers.time_s, out[i])


def _blank(inst: Instance) -> tuple[Array, Array]:
    count, users = inst.gain.shape
    return np.tile(np.arange(users), (count, 1)), np.full((count, 2 * users), math.nan)


def johnson(inst: Instance, effort: Effort) -> Proposal:
    """Algorithm 1, bounded: the feasible iterate with the least energy."""
    fixed, transfers = effort.partial(inst.gain.shape), new_transfers(inst)
    order, time_s = first_order(fixed), _blank(inst)[1]
    _iterate(inst, fixed, transfers, jobs_of(transfers), order[0].copy(), order, time_s)
    return Proposal(order, decision_of(order, time_s))


def johnson_order_only(inst: Instance, effort: Effort) -> Array:
    """Algorithm 1's order, which then gets the best times, as a policy's order does."""
    return johnson(inst, effort).choice


def equal_time(inst: Instance, effort: Effort) -> Proposal:
    """Baseline 1: the time that the server leaves is shared equally."""
    order, time_s = _blank(inst)
    slack_s = inst.deadline_s - inst.cycles.sum(axis=1) / inst.server_hz
    time_s[slack_s > 0] = slack_s[slack_s > 0, None] / time_s.shape[1]
    return Proposal(order, decision_of(order, time_s))


def _shared(inst: Instance, by_input: bool) -> Proposal:
    order, time_s = _blank(inst)
    _without_overlap(inst, by_input, new_transfers(inst), time_s)
    return Proposal(order, decision_of(order, time_s))


def optimal_time(inst: Instance, effort: Effort) -> Proposal:
    """Baseline 2: the time that the server leaves is shared by Problem 8."""
    return _shared(inst, by_input=False)


def size_time(inst: Instance, effort: Effort) -> Proposal:
    """Baseline 3: users get time for their inputs alone, then split it between both transfers."""
    return _shared(inst, by_input=True)
