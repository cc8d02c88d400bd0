"""Algorithm 1 of Liang et al., which is exact, and their baselines."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN
from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.kernels.threads import on_another_thread
from mec_gym.maths.sorting import identity, sort_by
from mec_gym.maths.virtual_machines import radio_s_per_bit, slowdown
from mec_gym.problems.vm_rate.model import Instance

_LP_VARIABLES = 2_000


class Work(NamedTuple):
    served_bps: Array  # each user's term in the numerator of (19)
    radio: Array  # and in its denominator
    key: Array
    order: Array


@inline
def _rank(work: Work, fixed: Array, rate_bps: float) -> None:
    """Sort users by falling revenue (25) at this rate. Decided ones stand at either end."""
    for u in range(len(work.key)):
        work.key[u] = rate_bps * work.radio[u] - work.served_bps[u]
        if fixed[u] != OPEN:
            work.key[u] = -math.inf if fixed[u] else math.inf
    sort_by(work.key, work.order)


@inline
def _sends(work: Work, fixed: Array, u: int, rate_bps: float) -> bool:
    """A user who was admitted beforehand holds a VM, but sends nothing if that would not pay."""
    return fixed[u] != 1 or work.served_bps[u] >= rate_bps * work.radio[u]


@kernel
def _dinkelbach(inst: Instance, fixed: Array, work: Work, member: Array) -> None:
    """Each size starts from the best rate so far, not from zero. A size that cannot beat it shows
    that at its first step (g <= 0), on the ranking that is already there."""
    users = member.shape[1]
    for i in range(len(member)):
        least, most = 0, users
        for u in range(users):
            work.served_bps[u] = inst.weight[i, u] * inst.service_bps[i, u]
            work.radio[u] = radio_s_per_bit(inst, i, u) * inst.service_bps[i, u]
            least, most = least + (fixed[i, u] == 1), most - (fixed[i, u] == 0)
        identity(work.order)
        best_bps = served_bps = radio = 0.0
        _rank(work, fixed[i], best_bps)
        for size in range(1, most + 1):
            slow = slowdown(inst.degradation[i], size)
            if _sends(work, fixed[i], work.order[size - 1], best_bps):
                served_bps += work.served_bps[work.order[size - 1]]
                radio += work.radio[work.order[size - 1]]
            while size >= least and served_bps / (slow + radio) > best_bps * (1.0 + 1e-14):
                best_bps = served_bps / (slow + radio)  # (27)
                for place in range(users):
                    member[i, work.order[place]] = place < size
                _rank(work, fixed[i], best_bps)  # (26)
                served_bps = radio = 0.0
                for u in work.order[:size]:
                    if _sends(work, fixed[i], u, best_bps):
                        served_bps += work.served_bps[u]
                        radio += work.radio[u]


def dinkelbach(inst: Instance, effort: Effort) -> Proposal:
    """Dinkelbach's method for each set size, and the best size. By Lemma 2 this is optimal."""
    count, users = inst.weight.shape
    fixed = effort.partial((count, users))
    member = np.maximum(fixed, 0)
    _dinkelbach(
        inst,
        fixed,
        Work(
            served_bps=np.zeros(users),
            radio=np.zeros(users),
            key=np.zeros(users),
            order=np.arange(users),
        ),
        member,
    )
    return Proposal(member, optimal=np.ones(count, np.bool_))


def _terms(inst: Instance) -> tuple[Array, Array, Array]:
    """The numerator and denominator terms of (19) by user, and the slowdown by size."""
    radio = (1 / inst.uplink_bps + inst.result_ratio / inst.downlink_bps) * inst.service_bps
    log_slow = np.log1p(inst.degradation)[:, None] * np.arange(radio.shape[1])
    return inst.weight * inst.service_bps, radio, np.exp(np.minimum(log_slow, 460))


def greedy(inst: Instance, effort: Effort) -> Array:
    """Admit users by falling transmission rate for as long as (15) holds."""
    served_bps, radio, slow = _terms(inst)
    order = np.argsort(-served_bps / radio, axis=1, kind="stable")
    served_bps, radio = (np.take_along_axis(x, order, axis=1) for x in (served_bps, radio))
    holds = served_bps.cumsum(axis=1) / (slow + radio.cumsum(axis=1)) <= served_bps / radio
    member = np.zeros(order.shape, np.int64)
    np.put_along_axis(member, order, np.logical_and.accumulate(holds, axis=1), axis=1)
    return member


def all_offload(inst: Instance, effort: Effort) -> Array:
    """Every user gets a VM."""
    return np.ones(inst.weight.shape, np.int64)


def _relax(served: Array, radio: Array, slow: Array, sizes: Array) -> Array:
    """The relaxed slave problems (20) of these sizes, as one LP by the Charnes-Cooper change of
    variables: y = z x, where z is the slowdown over the denominator."""
    from scipy import sparse
    from scipy.optimize import linprog

    users = len(served)
    ones = np.ones(users)
    equalities = sparse.block_diag(
        [np.array([[*(radio / slow[m - 1]), 1.0], [*ones, -m]]) for m in sizes]
    )
    caps = sparse.hstack([sparse.eye(users), -ones[:, None]])
    solve = functools.partial(
        linprog,
        np.tile([*(-served / served.max()), 0.0], len(sizes)),
        A_ub=sparse.kron(sparse.eye(len(sizes)), caps),
        b_ub=np.zeros(users * len(sizes)),
        A_eq=equalities,
        b_eq=np.tile([1.0, 0.0], len(sizes)),
    )
    if not (result := on_another_thread(solve)).success:
        raise RuntimeError(f"HiGHS could not solve the relaxation: {result.message}")
    return result.x.reshape(len(sizes), users + 1)[:, :users]


def lp_rounding(inst: Instance, effort: Effort) -> Array:
    """Relax each size to a linear program (HiGHS), keep its largest shares, take the best size."""
    member = np.zeros(inst.weight.shape, np.int64)
    users = inst.weight.shape[1]
    groups = np.array_split(np.arange(1, users + 1), min(users, 1 + users**2 // _LP_VARIABLES))
    for i, (served_bps, radio, slow) in enumerate(zip(*_terms(inst), strict=True)):
        shares = np.vstack([_relax(served_bps, radio, slow, sizes) for sizes in groups])
        rounded = (-shares).argsort(axis=1).argsort(axis=1) <= np.arange(users)[:, None]
        member[i] = rounded[np.argmax(rounded @ served_bps / (slow + rounded @ radio))]
    return member
