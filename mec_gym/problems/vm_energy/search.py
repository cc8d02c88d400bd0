"""`exact` and `best`: local search and branch and bound over the users who are free to choose."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN, placed_in
from mec_gym.core.solver import UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.sorting import copy, sort_by
from mec_gym.maths.virtual_machines import slowdown
from mec_gym.problems.vm_energy.model import (
    Instance,
    Work,
    load,
    most_saving,
    new_work,
)
from mec_gym.problems.vm_energy.solvers import greedy

EXACT_USERS = 40
_PROGRAMS = 200_000
_INTERVALS = 64
_FRAME = record("degradation", "deadline_s", "best_j", whole=("programs_left",))


class Search(NamedTuple):
    """The state of one instance's search. The free users are those of class N1."""

    terms: Array
    order: Array
    member: Array
    free: Array  # by falling saving of the whole task
    frame: Array  # one _FRAME, with the best saving so far
    key: Array


@inline
def _saving(search: Search, machines: int) -> float:
    search.frame[0].programs_left -= 1
    slow = slowdown(search.frame[0].degradation, machines)
    return most_saving(search.terms, search.order, search.member, slow, search.frame[0].deadline_s)[
        0
    ]


@routine
def _try(search: Search, machines: int, best: Array) -> bool:
    """Keep the present set if it is the best so far."""
    saving_j = _saving(search, machines)
    if saving_j <= search.frame[0].best_j + 1e-13 * abs(search.frame[0].best_j):
        return False
    search.frame[0].best_j = saving_j
    copy(search.member, best)
    return True


@routine
def _local_search(search: Search, free: Array, machines: int, best: Array) -> None:
    """Admit, drop or swap users while that helps."""
    member, improved = search.member, True
    while improved:
        improved = False
        for u in free:
            for v in free:
                if search.frame[0].programs_left > 0 and (u == v or member[v] > member[u]):
                    change = 1 - 2 * member[u] if u == v else 0
                    member[u], member[v] = 1 - member[u], 1 - member[v]
                    if _try(search, machines + change, best):
                        machines, improved = machines + change, True
                    else:
                        member[u], member[v] = 1 - member[u], 1 - member[v]


@routine
def _may_improve(search: Search, rest: Array, machines: int) -> bool:
    """Whether adding some of `rest` could beat the best set.

    With k more VMs, the saving is at most that of the present members plus the k largest whole
    tasks, and at most that with all of `rest` allowed to send.
    """
    whole_j = 0.0
    for k in range(len(rest)):
        whole_j += search.terms[rest[k]].worth_w * search.terms[rest[k]].whole_s
        members_j = _saving(search, machines + k + 1)
        if members_j == -math.inf:
            return False
        if members_j + whole_j > search.frame[0].best_j:
            for u in rest:
                search.member[u] = 1
            everyone_j = _saving(search, machines + k + 1)
            for u in rest:
                search.member[u] = 0
            return everyone_j > search.frame[0].best_j  # it only falls as k grows
    return False


@routine
def _branch(search: Search, free: Array, machines: int, best: Array) -> bool:
    """Visit every set that could beat the best one. False if the budget ends first."""
    for u in free:
        machines -= search.member[u]
        search.member[u] = 0
    _try(search, machines, best)
    place = 0
    while search.frame[0].programs_left > 0:
        if place < len(free) and _may_improve(search, free[place:], machines):
            search.member[free[place]], machines = 1, machines + 1
            _try(search, machines, best)
        else:
            place -= 1
            while place >= 0 and search.member[free[place]] == 0:
                place -= 1
            if place < 0:
                return True
            search.member[free[place]], machines = 0, machines - 1
        place += 1
    return False


@routine
def _dual(
    search: Search, free: Array, count: int, service_s: float, spare_s: float, price: float
) -> tuple[float, float]:
    """The Lagrangian of a set with `count` free users at a price of time, and its time to spare."""
    terms, saving_j = search.terms, 0.0
    for u in range(len(terms)):
        most_s = max(terms[u].least_s, min(terms[u].whole_s, terms[u].pace * service_s))
        search.key[u] = -max(0.0, terms[u].worth_w - price) * most_s
        if terms[u].least_s > 0.0:
            sent_s = most_s if terms[u].worth_w > price else terms[u].least_s
            saving_j, spare_s = saving_j + terms[u].worth_w * sent_s, spare_s - sent_s
    sort_by(search.key, free)
    for u in free[:count]:
        sent_s = min(terms[u].whole_s, terms[u].pace * service_s) * (terms[u].worth_w > price)
        saving_j, spare_s = saving_j + terms[u].worth_w * sent_s, spare_s - sent_s
    return saving_j + price * spare_s, spare_s


@routine
def _dual_bound(search: Search, free: Array) -> float:
    """An upper bound on the saving: the largest dual over set sizes and intervals of t_e."""
    terms, deadline_s, bound_j = search.terms, search.frame[0].deadline_s, search.frame[0].best_j
    required, spare_s, least_s, longest_s = 0, deadline_s, 0.0, 0.0
    for u in range(len(terms)):
        required, spare_s = required + (terms[u].least_s > 0.0), spare_s - terms[u].least_s
        least_s = max(least_s, terms[u].least_s / terms[u].pace)
        longest_s = max(longest_s, terms[u].whole_s / terms[u].pace)
    for count in range(len(free) + 1):
        slow = slowdown(search.frame[0].degradation, required + count)
        width_s = (min(longest_s, spare_s / slow) - least_s) / _INTERVALS
        for interval in range(_INTERVALS if width_s >= 0.0 else 0):
            start_s = least_s + interval * width_s
            low, high, price, dual_j = 0.0, terms[search.order[0]].worth_w, 0.0, math.inf
            for _ in range(24):
                value_j, left_s = _dual(
                    search, free, count, start_s + width_s, deadline_s - slow * start_s, price
                )
                dual_j = min(dual_j, value_j)
                if dual_j <= bound_j or (price == 0.0 and left_s >= 0.0):
                    break
                low, high = (low, price) if left_s >= 0.0 else (price, high)
                price = 0.5 * (low + high)
            bound_j = max(bound_j, dual_j)
    return bound_j


@kernel
def _search(
    inst: Instance,
    fixed: Array,
    programs: int,
    work: Work,
    search: Search,
    member: Array,
    bound_j: Array,
) -> None:
    terms, frame = search.terms, search.frame[0]
    for i in range(len(member)):
        local_j = load(inst, i, terms, work.key, search.order)
        count, machines, refused = 0, 0, False
        for u in range(len(terms)):
            is_free = terms[u].least_s == 0.0 and terms[u].worth_w > 0.0 and fixed[i, u] == OPEN
            if placed_in(fixed[i]):  # from the smallest set, which is feasible if any is
                must = terms[u].least_s > 0.0
                member[i, u] = must if fixed[i, u] == OPEN else fixed[i, u]
                refused |= must and fixed[i, u] == 0
            machines += member[i, u]
            if is_free:
                search.free[count], search.key[u] = u, -terms[u].worth_w * terms[u].whole_s
                count += 1
        free = search.free[:count]
        sort_by(search.key, free)
        copy(member[i], search.member)
        frame.degradation, frame.deadline_s, frame.programs_left = (
            inst.degradation[i],
            inst.deadline_s[i],
            programs,
        )
        frame.best_j = _saving(search, machines)
        if frame.best_j > -math.inf and not refused:
            _local_search(search, free, machines, member[i])
            machines = 0
            for u in range(len(terms)):
                machines += search.member[u]
            proven = _branch(search, free, machines, member[i])
            if proven or not placed_in(fixed[i]):  # the dual knows of no decided users
                bound_j[i] = local_j - (frame.best_j if proven else _dual_bound(search, free))


def _run(inst: Instance, effort: Effort, programs: int) -> Proposal:
    member, work = greedy(inst, effort).choice, new_work(inst)
    users, bound_j = member.shape[1], np.full(len(member), np.nan)
    search = Search(
        terms=work.terms,
        order=work.order,
        member=np.zeros(users, np.int64),
        free=np.arange(users),
        frame=np.zeros(1, _FRAME),
        key=np.zeros(users),
    )
    _search(inst, effort.partial(member.shape), programs, work, search, member, bound_j)
    return Proposal(member, bound=bound_j)


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound to the end."""
    return _run(inst, effort, UNLIMITED)


def best(inst: Instance, effort: Effort) -> Proposal:
    """Local search from Algorithm 2's set, then branch and bound within a budget."""
    return _run(inst, effort, effort.work(_PROGRAMS))
