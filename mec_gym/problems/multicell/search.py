"""`exact` and `best`: annealing, and branch and bound over the users' channels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN, placed_in
from mec_gym.core.solver import UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel, routine
from mec_gym.kernels.rng import below, uniform
from mec_gym.maths.sorting import copy, fill, identity, sort_by
from mec_gym.problems.multicell.anneal import anneal
from mec_gym.problems.multicell.model import (
    TERMS,
    Instance,
    complete,
    load,
    power_and_overhead,
    score,
)
from mec_gym.problems.multicell.network import (
    EMPTY,
    Network,
    make_move,
    move_gain,
    new_network,
    open_network,
    own_utility,
    seat,
    take_seats,
    utility,
)
from mec_gym.problems.multicell.prices import ColumnGeneration
from mec_gym.problems.multicell.solvers import hjtora
from mec_gym.views.progress import LARGE

EXACT_LIMITS = {"users": 14, "servers": 7, "subbands": 4}
_MOVES_PER_USER = 10_000
_PRICINGS = 500_000
_OVERHEADS = 100_000_000
_FEWEST_OVERHEADS = 1_000_000  # with less, the prices would not settle
_MOST_SERVERS = 40  # beyond that, one sub-band alone is too hard to solve
_ROUNDS = 4
_ROUNDING = 1e-8  # the search counts a preference for time of 0 as 1e-18, whose root shows


class Amounts(NamedTuple):
    """The work of annealing, of branch and bound, and of pricing the sub-bands."""

    moves: int
    pricings: int
    overheads: int
    to_the_end: bool = False


class Work(NamedTuple):
    alone: Array  # (users, channels): the utility of a user who offloads alone
    options: Array  # (users, channels): each user's channels, by falling utility alone
    paying: Array  # by user: how many of them have a positive utility
    order: Array
    key: Array
    cursor: Array
    at_channel: Array
    fixed: Array


@routine
def _survey(net: Network, work: Work) -> bool:
    """Rank channels and users on the network that holds only the decided users, who come first and
    get no option. Returns whether all sub-bands are alike, which those users' seats end."""
    subbands, alike = net.noise.shape[1], True
    take_seats(net, work.fixed)
    for u in range(len(net.channel)):
        work.paying[u] = 0
        for channel in range(len(work.at_channel)):
            s, j = divmod(channel, subbands)
            is_open = work.fixed[u] == OPEN and net.occupant[s, j] == EMPTY
            work.alone[u, channel] = own_utility(net, u, s, j) if is_open else 0.0
            work.at_channel[channel] = -work.alone[u, channel]
            work.paying[u] += work.alone[u, channel] > 0.0
            alike &= net.gain[u, s, j] == net.gain[u, s, 0] and net.occupant[s, j] == EMPTY
        identity(work.options[u])
        sort_by(work.at_channel, work.options[u])
        work.key[u] = work.at_channel[work.options[u, 0]] if work.fixed[u] == OPEN else -math.inf
    sort_by(work.key, work.order)
    return alike


@routine
def _restore(net: Network, channels: Array) -> float:
    take_seats(net, channels)
    return utility(net)


@routine
def _anneal(net: Network, work: Work, best: Array, moves: int, key: np.uint64) -> float:
    """Rounds of annealing from the best choice. A move removes, exchanges or swaps."""
    users, subbands, weight = len(best), net.noise.shape[1], 0.0
    for u in range(users):
        weight += net.terms[u].weight / users
    length = moves // _ROUNDS
    for round_ in range(_ROUNDS):
        now = best_utility = _restore(net, best)
        heat, cooling = 0.1 * weight / (1 + round_ % 2), 0.02 ** (1.0 / max(1, length))
        for trial in range(round_ * length, (round_ + 1) * length):
            heat *= cooling
            u = below(key, 4 * trial, users)
            if work.paying[u] == 0:
                continue
            channel = work.options[u, int(uniform(key, 4 * trial + 1) ** 2 * work.paying[u])]
            s, j = divmod(channel, subbands)
            v = net.occupant[s, j] if uniform(key, 4 * trial + 2) < 0.6 else EMPTY
            if net.channel[u] == channel:
                u = v = EMPTY
            if move_gain(net, s, j, u, v) > heat * math.log(uniform(key, 4 * trial + 3)):
                make_move(net, s, j, u, v)
                now = utility(net)
                if now > best_utility:
                    best_utility = now
                    copy(net.channel, best)
    return _restore(net, best)


@routine
def _promise(net: Network, work: Work, depth: int) -> tuple[float, int]:
    """The most that the users from `depth` on can add, and the pricings that this took.

    Every further user lowers what the others get, so none adds more than it would add now.
    """
    fill(work.at_channel, 0.0)
    by_user, pricings = 0.0, 1
    for u in work.order[depth:]:
        most = 0.0
        for channel in work.options[u, : work.paying[u]]:
            s, j = divmod(channel, net.noise.shape[1])
            if net.occupant[s, j] == EMPTY and work.alone[u, channel] > min(
                most, work.at_channel[channel]
            ):
                own, pricings = own_utility(net, u, s, j), pricings + 1
                most, work.at_channel[channel] = max(most, own), max(work.at_channel[channel], own)
        by_user += most
    by_channel = 0.0
    for most in work.at_channel:
        by_channel += most
    return min(by_user, by_channel), pricings


@routine
def _is_open(net: Network, u: int, s: int, j: int, alike: bool) -> bool:
    """Whether a channel is free and pays. Sub-bands that are alike are first used in order."""
    in_use = j == 0 or not alike
    for server in range(0 if in_use else len(net.roots)):
        in_use |= net.occupant[server, j - 1] != EMPTY
    return in_use and net.occupant[s, j] == EMPTY and own_utility(net, u, s, j) > 0.0


@routine
def _branch(
    net: Network, work: Work, alike: bool, best: Array, best_utility: float, pricings: int
) -> bool:
    """Try each user at each channel, then local. False if the budget ends first."""
    take_seats(net, work.fixed)
    depth = placed = placed_in(work.fixed)
    if placed == len(best):
        return True
    work.cursor[placed] = 0
    while depth >= placed and pricings > 0:
        u, option = work.order[depth], work.cursor[depth]
        if net.channel[u] != EMPTY:
            s, j = divmod(net.channel[u], net.noise.shape[1])
            seat(net, s, j, EMPTY)
        work.cursor[depth] += 1
        if option > work.paying[u]:
            depth -= 1
            continue
        if option < work.paying[u]:
            s, j = divmod(work.options[u, option], net.noise.shape[1])
            if not _is_open(net, u, s, j, alike):
                continue
            seat(net, s, j, u)
        now = utility(net)
        if now > best_utility:
            best_utility = now
            copy(net.channel, best)
        promise, spent = _promise(net, work, depth + 1)
        pricings -= spent + 2 * len(net.roots)
        if depth + 1 < len(best) and now + promise > best_utility * (1.0 + 1e-12):
            depth += 1
            work.cursor[depth] = 0
    return depth < placed


@kernel
def _open(
    inst: Instance, i: int, key: np.uint64, moves: int, net: Network, work: Work, channel: Array
) -> bool:
    """Load an instance, and anneal. Returns whether all sub-bands are alike."""
    open_network(inst, i, net)
    alike = _survey(net, work)
    _anneal(net, work, channel, moves, key)
    return alike


@kernel
def _prove(
    net: Network, work: Work, alike: bool, channel: Array, pricings: int
) -> tuple[bool, float]:
    """Branch and bound. It leaves the best choice in `net`, and returns its utility too."""
    return _branch(net, work, alike, channel, _restore(net, channel), pricings), _restore(
        net, channel
    )


def _assignment_bound(work: Work) -> float:
    """Without interference or crowding, the problem is an assignment."""
    from scipy.optimize import linear_sum_assignment

    alone = np.maximum(work.alone, 0.0)
    return alone[linear_sum_assignment(alone, maximize=True)].sum()


def _run(inst: Instance, effort: Effort, channel: Array, amounts: Amounts) -> Proposal:
    net = new_network(inst)
    users, channels = len(net.channel), net.noise.size
    work = Work(
        alone=np.zeros((users, channels)),
        options=np.zeros((users, channels), np.int64),
        paying=np.zeros(users, np.int64),
        order=np.arange(users),
        key=np.zeros(users),
        cursor=np.zeros(users, np.int64),
        at_channel=np.zeros(channels),
        fixed=np.full(users, OPEN),
    )
    optimal, bound = np.zeros(len(channel), np.bool_), np.full(len(channel), np.nan)
    for i, key in enumerate(effort.keys):
        work.fixed[:] = OPEN if effort.fixed is None else effort.fixed[i]
        whole = effort.fixed is None or (work.fixed == OPEN).all()  # as the bounds need
        alike = _open(inst, i, key, amounts.moves, net, work, channel[i])
        optimal[i], found = _prove(net, work, alike, channel[i], amounts.pricings)
        if not optimal[i] and whole and amounts.overheads > _FEWEST_OVERHEADS:
            generation = ColumnGeneration(net, alike, channel[i], found, amounts.overheads)
            generation.run()
            optimal[i], bound[i] = generation.proven, generation.bound
        if not optimal[i] and amounts.to_the_end:
            optimal[i] = _prove(net, work, alike, channel[i], UNLIMITED)[0]
        if not optimal[i] and whole:
            bound[i] = np.fmin(bound[i], _assignment_bound(work))
    return Proposal(channel, bound=bound + _ROUNDING * inst.weight.sum(axis=1), optimal=optimal)


def exact(inst: Instance, effort: Effort) -> Proposal:
    """Branch and bound. If it takes long, the sub-bands' prices prune the rest."""
    amounts = Amounts(500 * inst.gain.shape[1], _PRICINGS, _OVERHEADS, True)
    if effort.start is not None:
        amounts = amounts._replace(moves=amounts.moves // 10)
    return _run(inst, effort, effort.first(lambda: hjtora(inst, effort)), amounts)


def best(inst: Instance, effort: Effort) -> Proposal:
    """Annealing from hJTORA's choice, branch and bound, and the sub-bands' prices, within a
    budget."""
    count, users, servers, _ = inst.gain.shape
    if servers <= _MOST_SERVERS or effort.fixed is not None:
        moves = effort.work(_MOVES_PER_USER * min(100, users))
        pricings = min(_PRICINGS, effort.work(10 * _PRICINGS))  # beyond that, prices prove more
        if effort.fixed is not None:
            pricings = effort.work(_PRICINGS)
        first = effort.first(lambda: hjtora(inst, effort))
        return _run(inst, effort, first, Amounts(moves, pricings, effort.work(_OVERHEADS)))
    channel, rows = anneal(inst, replace(effort, budget=2 * effort.budget)).choice, np.arange(count)
    if inst.gain[0].size > LARGE:
        return Proposal(channel, bound=_lone_bound(inst))
    starts = np.stack([channel, hjtora(inst, effort)])
    utilities = [score(inst, rows, complete(inst, rows, start), False) for start in starts]
    return _run(inst, effort, starts[np.argmax(utilities, axis=0), rows], Amounts(0, 0, 0))


def _lone_bound(inst: Instance) -> Array:
    """The users who would gain most if each were alone, as many as there are channels."""
    count, users, servers, subbands = inst.gain.shape
    bound = np.zeros(count)
    for i in range(count):
        terms, quality = np.zeros(users, TERMS), inst.gain[i].max(axis=(1, 2)) / inst.noise_w[i]
        load(inst, i, terms)
        overheads = [power_and_overhead(terms, u, quality[u])[1] for u in range(users)]
        alone = terms["weight"] - overheads - terms["root"] ** 2 / inst.server_hz[i].max()
        bound[i] = np.sort(np.maximum(alone, 0))[-servers * subbands :].sum()
    return bound + _ROUNDING * inst.weight.sum(axis=1)
