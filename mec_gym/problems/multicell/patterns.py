"""Patterns: who sits at each server on one sub-band.

Under prices on the users and on the servers' CPUs, each sub-band is a small problem of its own. The
sum of their optima bounds the utility. What a whole choice lacks of that bound is the sum of what
its patterns lack of their optima, the prices of its local users, and a rest that is never negative.
So a better choice than a good one can only be made of a few nearly optimal patterns.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.sorting import copy, fill, identity, sort_by
from mec_gym.problems.multicell.network import EMPTY, Network, heard, overhead

PATTERN = record("value", "priced", "lack", whole=("band",))
"""`value` is the users' weights less their overheads. `priced` has the prices taken off too."""
_LEVEL = record("spent", "value", "room", whole=("size", "options", "cursor"))


class Patterns(NamedTuple):
    seats: Array  # (patterns, servers): a user, or EMPTY
    facts: Array  # of PATTERN


class DfsState(NamedTuple):
    """Scratch for the search of one sub-band."""

    alone: Array  # (servers, users): minus the priced utility without interference
    ranked: Array  # (servers, users): by falling utility
    noise: Array  # (servers + 1, servers): with the users of the servers before
    seats: Array
    cursor: Array
    busy: Array  # by user
    rest: Array  # by server: the optimum of those from there on, alone
    hope: Array  # by server: a bound on the pattern without it


def new_walk(users: int, servers: int) -> DfsState:
    """Room for one search."""
    return DfsState(
        alone=np.zeros((servers, users)),
        ranked=np.zeros((servers, users), np.int64),
        noise=np.ones((servers + 1, servers)),
        seats=np.zeros(servers, np.int64),
        cursor=np.zeros(servers, np.int64),
        busy=np.zeros(users, np.bool_),
        rest=np.zeros(servers + 1),
        hope=np.zeros(servers),
    )


def new_patterns(count: int, servers: int) -> Patterns:
    """Room for this many patterns."""
    return Patterns(np.zeros((count, servers), np.int64), np.zeros(count, PATTERN))


@inline
def _kept(net: Network, u: int, s: int, j: int, noise: float) -> float:
    """A user's weight less its overhead; minus infinity if it would be better off at home, as
    nobody is in an optimum."""
    kept = net.terms[u].weight - overhead(net, u, s, j, noise)
    return kept if kept > net.terms[u].root ** 2 * net.per_hz[s] else -math.inf


@routine
def _promise(
    net: Network, j: int, price: Array, dfs: DfsState, first: int
) -> tuple[float, float, int]:
    """The most that the servers from `first` on can add, the same without `first`, and the
    overheads that this took."""
    total, most, work = 0.0, 0.0, 1
    for s in range(len(dfs.seats) - 1, first - 1, -1):
        total, most = min(total + most, dfs.rest[s + 1]), 0.0
        for u in dfs.ranked[s]:
            if -dfs.alone[s, u] <= most:
                break
            if not dfs.busy[u]:
                most = max(most, _kept(net, u, s, j, dfs.noise[first, s]) - price[s, u])
                work += 1
    return min(total + most, dfs.rest[first]), total, work


@inline
def _next_user(
    net: Network, j: int, price: Array, dfs: DfsState, s: int, needed: float
) -> tuple[int, int]:
    """The next user at server s who may add more than `needed`, or else nobody; and the overheads
    that this took."""
    work = 0
    while dfs.cursor[s] < len(dfs.busy) and -dfs.alone[s, dfs.ranked[s, dfs.cursor[s]]] > needed:
        u = dfs.ranked[s, dfs.cursor[s]]
        dfs.cursor[s], work = dfs.cursor[s] + 1, work + 1
        if not dfs.busy[u] and _kept(net, u, s, j, dfs.noise[s, s]) - price[s, u] > needed:
            return u, work
    dfs.cursor[s] = EMPTY
    return EMPTY, work


@routine
def _dfs(
    net: Network,
    j: int,
    price: Array,
    first: int,
    floor: float,
    margin: float,
    work: int,
    dfs: DfsState,
    found: Patterns,
    count: int,
) -> tuple[int, float, int]:
    """`find` on the servers from `first` on."""
    servers, s = len(dfs.seats), first
    fill(dfs.busy, False)
    fill(dfs.seats, EMPTY)
    fill(dfs.noise[s], 1.0)
    dfs.cursor[s], dfs.hope[s] = 0, dfs.rest[s + 1]
    while s >= first and work > 0:
        if dfs.seats[s] != EMPTY:
            dfs.busy[dfs.seats[s]], dfs.seats[s] = False, EMPTY
        if dfs.cursor[s] == EMPTY:
            s -= 1
            continue
        u, spent = _next_user(net, j, price, dfs, s, max(-margin, floor - dfs.hope[s]))
        if u != EMPTY:
            dfs.busy[u], dfs.seats[s] = True, u
        value = priced = 0.0
        for at in range(first, servers):
            dfs.noise[s + 1, at] = dfs.noise[s, at] + heard(net, u, at, j) * (at != s)
        for at in range(first, s + 1):
            if dfs.seats[at] != EMPTY and priced > -math.inf:
                kept, spent = _kept(net, dfs.seats[at], at, j, dfs.noise[s + 1, at]), spent + 1
                own = kept - price[at, dfs.seats[at]]
                value, priced = value + kept, priced + own if own > -margin else -math.inf
        work -= spent + 1
        if priced + dfs.rest[s + 1] <= floor:
            continue
        if s + 1 < servers:
            promise, later, spent = _promise(net, j, price, dfs, s + 1)
            work -= spent
            if priced + promise > floor:
                s += 1
                dfs.cursor[s], dfs.hope[s] = 0, priced + later
            continue
        if count == len(found.facts):
            if margin > 0.0:
                return count, floor, 0
            count -= 1
        if first == 0:
            copy(dfs.seats, found.seats[count])
            facts, count = found.facts[count], count + 1
            facts.value, facts.priced, facts.band = value, priced, j
        floor = floor if margin > 0.0 else priced
    return count, floor, max(work, 1) * (s < first)


@kernel
def find(
    net: Network,
    j: int,
    price: Array,
    floor: float,
    margin: float,
    work: int,
    dfs: DfsState,
    found: Patterns,
    count: int,
) -> tuple[int, float, int]:
    """Add the patterns of sub-band j whose priced utility is above `floor`. With a `margin`, the
    floor lies that far below the optimum; with none, it rises with each find. The last servers are
    first solved alone, which bounds what they can add.

    Returns the new count, the last floor, and the work left, which is 0 if the search is
    unfinished.
    """
    servers, users = price.shape
    for s in range(servers):
        for u in range(users):
            dfs.alone[s, u] = price[s, u] - _kept(net, u, s, j, 1.0)
        identity(dfs.ranked[s])
        sort_by(dfs.alone[s], dfs.ranked[s])
    for first in range(servers - 1, 0, -1):
        least = dfs.rest[first + 1]
        _, dfs.rest[first], work = _dfs(net, j, price, first, least, 0.0, work, dfs, found, 0)
    return _dfs(net, j, price, 0, floor, margin, work, dfs, found, count)


class Table(NamedTuple):
    """Scratch for putting patterns together. Each level holds those that still fit."""

    fitting: Array  # (levels, patterns): the level's options first
    levels: Array
    chosen: Array  # by level
    quota: Array  # by sub-band: how many patterns it still needs
    least: Array  # by sub-band: the least lack
    by_band: Array  # how many patterns fit
    by_user: Array
    busy: Array
    spare: Array


def new_table(users: int, quota: Array, patterns: int) -> Table:
    """Room for putting this many patterns together."""
    levels = int(quota.sum())
    return Table(
        fitting=np.zeros((levels, patterns), np.int32),
        levels=np.zeros(levels, _LEVEL),
        chosen=np.full(levels, EMPTY),
        quota=quota.copy(),
        least=np.zeros(len(quota)),
        by_band=np.zeros(len(quota), np.int64),
        by_user=np.zeros(users, np.int64),
        busy=np.zeros(users, np.bool_),
        spare=np.zeros(patterns, np.int32),
    )


@routine
def _choose_options(
    patterns: Patterns, user_price: Array, table: Table, depth: int, allowed: float
) -> None:
    """Branch on the sub-band, or the user too dear to leave out, that has the fewest patterns."""
    level = table.levels[depth]
    fitting = table.fitting[depth, : level.size]
    fill(table.least, math.inf)
    fill(table.by_band, 0)
    fill(table.by_user, 0)
    for p in fitting:
        j = patterns.facts[p].band
        table.least[j], table.by_band[j] = (
            min(table.least[j], patterns.facts[p].lack),
            table.by_band[j] + 1,
        )
        for u in patterns.seats[p]:
            if u != EMPTY:
                table.by_user[u] += 1
    level.room, level.cursor, level.options = allowed - level.spent, 0, 0
    for u in range(len(user_price)):
        level.room -= user_price[u] * (table.by_user[u] == 0 and not table.busy[u])
    slack, fewest, band, user = level.room, len(fitting) + 1, EMPTY, EMPTY
    for j in range(len(table.quota)):
        if table.quota[j] > 0:
            slack -= table.quota[j] * table.least[j]
            if table.by_band[j] < fewest:
                fewest, band = table.by_band[j], j
    if slack < 0.0:
        return
    for u in range(len(user_price)):
        if user_price[u] > slack and 0 < table.by_user[u] < fewest:
            fewest, user = table.by_user[u], u
    others = 0
    for p in fitting:
        is_option = user == EMPTY and patterns.facts[p].band == band
        for u in patterns.seats[p]:
            is_option |= u == user and u != EMPTY
        if is_option:
            fitting[level.options] = p
            level.options += 1
        else:
            table.spare[others], others = p, others + 1
    copy(table.spare[:others], fitting[level.options :])


@inline
def _mark(patterns: Patterns, table: Table, p: int, taken: bool) -> None:
    table.quota[patterns.facts[p].band] += -1 if taken else 1
    for u in patterns.seats[p]:
        if u != EMPTY:
            table.busy[u] = taken


@routine
def _settle(
    net: Network, patterns: Patterns, table: Table, utility: float, best_utility: float, best: Array
) -> float:
    """Take the CPU term off a whole choice, and keep the choice if it is the best."""
    for s in range(len(net.roots)):
        roots = 0.0
        for p in table.chosen:
            roots += net.terms[patterns.seats[p, s]].root * (patterns.seats[p, s] != EMPTY)
        utility -= roots**2 * net.per_hz[s]
    if utility <= best_utility:
        return best_utility
    fill(best, EMPTY)
    for depth in range(len(table.chosen)):
        p = table.chosen[depth]
        j = patterns.facts[p].band if len(table.quota) > 1 else depth
        for s in range(len(net.roots)):
            if patterns.seats[p, s] != EMPTY:
                best[patterns.seats[p, s]] = s * len(table.chosen) + j
    return utility


@kernel
def combine(
    net: Network,
    patterns: Patterns,
    user_price: Array,
    bound: float,
    margin: float,
    work: int,
    table: Table,
    best: Array,
    best_utility: float,
) -> tuple[float, int]:
    """Try every choice that may lie within `margin` of the bound. Returns the best utility and the
    work left, which is 0 if the search is unfinished."""
    identity(table.fitting[0])
    table.levels[0].size, depth = len(patterns.facts), 0
    _choose_options(patterns, user_price, table, 0, min(margin, bound - best_utility))
    while depth >= 0 and work > 0:
        level = table.levels[depth]
        if table.chosen[depth] != EMPTY:
            _mark(patterns, table, table.chosen[depth], False)
        table.chosen[depth] = EMPTY
        if level.cursor == level.options:
            depth -= 1
            continue
        p = table.chosen[depth] = table.fitting[depth, level.cursor]
        level.cursor += 1
        _mark(patterns, table, p, True)
        value, room = level.value + patterns.facts[p].value, level.room - patterns.facts[p].lack
        if depth + 1 == len(table.chosen):
            best_utility = _settle(net, patterns, table, value, best_utility, best)
            work -= len(table.chosen)
            continue
        below = table.levels[depth + 1]
        below.spent, below.value, below.size = level.spent + patterns.facts[p].lack, value, 0
        for q in table.fitting[depth, level.cursor - 1 : level.size]:  # the earlier ones are done
            fits = patterns.facts[q].lack <= room and table.quota[patterns.facts[q].band] > 0
            for s in range(len(net.roots) * fits):
                if patterns.seats[q, s] != EMPTY and table.busy[patterns.seats[q, s]]:
                    fits = False
                    break
            table.fitting[depth + 1, below.size] = q
            below.size += fits
        work -= (level.size - level.cursor + len(best) // 4) // 2 + below.size + 1
        depth += 1
        _choose_options(patterns, user_price, table, depth, min(margin, bound - best_utility))
    return best_utility, max(work, 1) * (depth < 0)
