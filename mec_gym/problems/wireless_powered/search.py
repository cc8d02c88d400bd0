"""`exact` and `best`: branch and bound under a price on the frame's time.

At any price, a sender's rate less the price of its share is at most `worth` a, and a local user's
rate is `local` a^(1/3). Users then interact only through the harvest share a, and at every a the
senders are those with the largest `worth` / `local`. So trying each such prefix bounds the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN, placed_in
from mec_gym.core.solver import UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.sorting import copy, fill, identity, sort_by
from mec_gym.problems.wireless_powered.completion import best_price, efficiency_at
from mec_gym.problems.wireless_powered.model import TERMS, Instance, load
from mec_gym.problems.wireless_powered.solvers import best_prefix, descend

EXACT_LIMITS = {"users": 30}
_VISITS = 20_000_000  # of a user in a bound
_SIDE = 16
_LADDER = np.exp(2e-3 * np.sinh(0.45 * np.arange(-_SIDE, _SIDE + 1)))
"""The prices that bounds try, as factors on that of the first solution."""


class Work(NamedTuple):
    terms: Array
    prices: Array
    worth: Array  # by price and user
    ranking: Array  # by price: the users by falling worth / local; -1 until it is needed
    key: Array
    order: Array  # of branching
    state: Array  # by user: 0, 1 or OPEN
    tried: Array  # by depth
    level: Array  # by depth: the price that gave the bound
    first: Array  # by user: the value that is tried first


@routine
def _rank(work: Work, level: int) -> None:
    for u in range(len(work.terms)):
        user = work.terms[u]
        fade = efficiency_at(work.prices[level] / user.sending)[1]
        work.worth[level, u] = user.sending * user.snr * fade
        work.key[u] = -work.worth[level, u] / user.local
    identity(work.ranking[level])
    sort_by(work.key, work.ranking[level])


@inline
def _peak(local: float, worth: float, price: float) -> float:
    """The largest local a^(1/3) + worth a + price (1 - a) for a from 0 to 1."""
    if 3.0 * (price - worth) <= local:
        return local + worth
    return price + 2 / 3 * local * math.sqrt(local / (3.0 * (price - worth)))


@routine
def _bound_at(work: Work, level: int) -> float:
    if work.ranking[level, 0] < 0:
        _rank(work, level)
    local = worth = 0.0
    for u in range(len(work.state)):
        local += work.terms[u].local * (work.state[u] != 1)
        worth += work.worth[level, u] * (work.state[u] == 1)
    most = _peak(local, worth, work.prices[level])
    for u in work.ranking[level]:
        if work.state[u] == OPEN:
            local, worth = max(0.0, local - work.terms[u].local), worth + work.worth[level, u]
            most = max(most, _peak(local, worth, work.prices[level]))
    return most


@routine
def _bound(work: Work, level: int, enough: float) -> tuple[float, int]:
    """The bound is convex in the price. Walk down it from `level`, but not below `enough`."""
    least = _bound_at(work, level)
    for step in (1, -1):
        while least > enough and 0 <= level + step < len(work.prices):
            there = _bound_at(work, level + step)
            if not there < least:
                break
            least, level = there, level + step
    return least, level


@inline
def _alike(terms: Array, u: int, v: int) -> bool:
    one, other = terms[u], terms[v]
    return one.local == other.local and one.sending == other.sending and one.snr == other.snr


@routine
def _start(work: Work, fixed: Array, warm: bool, sends: Array) -> float:
    """A first solution, by sorting at the price of the last one, unless it is `warm`: given. It
    sets the prices and the order, in which decided users come first."""
    terms = work.terms
    for _ in range(0 if warm else 3):
        work.prices[_SIDE] = best_price(terms, sends)[0]
        _rank(work, _SIDE)
        fill(sends, 0)
        best_prefix(terms, work.ranking[_SIDE], sends)
    for u in range(len(terms)):
        sends[u] = sends[u] if fixed[u] == OPEN else fixed[u]
    if not warm:
        descend(terms, fixed, sends)
    price, harvest, value = best_price(terms, sends)
    for level in range(len(work.prices)):
        work.prices[level], work.ranking[level, 0] = price * _LADDER[level], -1
    _rank(work, _SIDE)
    for u in range(len(terms)):  # the surest users first, whose other branch is cut at once
        lead = work.worth[_SIDE, u] * harvest - terms[u].local * np.cbrt(harvest)
        work.key[u], work.first[u] = -abs(lead) if fixed[u] == OPEN else -math.inf, lead > 0.0
    identity(work.order)
    sort_by(work.key, work.order)
    return value


@kernel
def _search(
    inst: Instance, fixed: Array, warm: bool, nodes: int, work: Work, sends: Array, bound: Array
) -> None:
    """`bound` gets 0 where the search ends within its nodes."""
    users = sends.shape[1]
    for i in range(len(sends)):
        load(inst, i, work.terms)
        value = _start(work, fixed[i], warm, sends[i])
        copy(fixed[i], work.state)
        depth = placed = placed_in(fixed[i])
        if placed == users:
            continue
        bound[i], work.level[placed] = _bound(work, _SIDE, 0.0)
        work.tried[placed], left = 0, nodes
        while depth >= placed and left > 0:
            u, before = work.order[depth], work.order[max(0, depth - 1)]
            # Of users who are alike, those who take their first value come first.
            if work.tried[depth] == 0 and depth > placed and _alike(work.terms, u, before):
                work.tried[depth] = work.state[before] != work.first[before]
            if work.tried[depth] == 2:
                work.state[u], depth = OPEN, depth - 1
                continue
            work.state[u] = work.first[u] ^ work.tried[depth]
            work.tried[depth], left, enough = work.tried[depth] + 1, left - 1, value * (1.0 + 1e-10)
            most, level = _bound(work, work.level[depth], enough)
            if most > enough and depth + 1 < users:
                depth += 1
                work.tried[depth], work.level[depth] = 0, level
            elif most > enough:
                found = best_price(work.terms, work.state)[2]
                if found > value:
                    value = found
                    copy(work.state, sends[i])
        bound[i] *= depth >= placed


def _run(inst: Instance, effort: Effort, visits: int) -> Proposal:
    (count, users), levels = inst.gain.shape, len(_LADDER)
    work = Work(
        terms=np.zeros(users, TERMS),
        prices=np.zeros(levels),
        worth=np.zeros((levels, users)),
        ranking=np.zeros((levels, users), np.int64),
        key=np.zeros(users),
        order=np.arange(users),
        state=np.zeros(users, np.int64),
        tried=np.zeros(users, np.int64),
        level=np.zeros(users, np.int64),
        first=np.zeros(users, np.int64),
    )
    sends, bound = effort.first(lambda: np.zeros((count, users), np.int64)), np.zeros(count)
    fixed, warm = effort.partial(sends.shape), effort.start is not None
    _search(inst, fixed, warm, visits // users, work, sends, bound)
    return Proposal(sends, bound=np.where(bound == 0, np.nan, bound), optimal=bound == 0)


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound to the end."""
    return _run(inst, effort, UNLIMITED)


def best(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound within a budget."""
    return _run(inst, effort, effort.work(_VISITS))
