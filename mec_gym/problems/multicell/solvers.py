"""hJTORA (Algorithm 2) and the three baselines of Tran and Pompili."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN, placed_in
from mec_gym.core.solver import Effort
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import Draws
from mec_gym.maths.sorting import copy
from mec_gym.problems.multicell.model import Instance, complete, outcomes
from mec_gym.problems.multicell.network import (
    EMPTY,
    Network,
    heard,
    make_move,
    move_gain,
    new_network,
    open_network,
    overhead,
    own_utility,
    take_seats,
    utility,
    vacate,
)

EPSILON = 1e-3
"""A move must raise the utility by the factor 1 + EPSILON / n^2, for n pairs of user and
channel."""


class MoveFilter(NamedTuple):
    """What lets most exchanges be rejected in constant time."""

    alone: Array  # (users, servers, subbands): the utility of a user who offloads alone
    removal: Array  # (servers, subbands): the gain of emptying a channel
    harm: Array  # by sub-band: all that interference costs
    home: Array  # by user: the one server it may use, or EMPTY for any
    fixed: Array  # by user: its channel if that is decided, and else OPEN


@inline
def _moves(moves_filter: MoveFilter, u: int) -> bool:
    """Whether a channel's occupant, or nobody, may be moved."""
    return u == EMPTY or moves_filter.fixed[u] == OPEN


@inline
def _may_gain(
    net: Network, moves_filter: MoveFilter, u: int, s: int, j: int, needed: float
) -> bool:
    """False only if the exchange cannot gain `needed`. It is the two removals, plus at most the
    user's utility at the channel, which is at most its utility alone."""
    freed, noise = moves_filter.removal[s, j], net.noise[s, j]
    if net.channel[u] != EMPTY:
        t, k = divmod(net.channel[u], net.noise.shape[1])
        freed += moves_filter.removal[t, k]
        if k == j:
            noise = max(1.0, noise - heard(net, u, s, j))
            freed += moves_filter.harm[j] if net.occupant[s, j] != EMPTY else 0.0
    if freed + moves_filter.alone[u, s, j] <= needed:
        return False
    own = (
        net.terms[u].weight - net.terms[u].root ** 2 * net.per_hz[s] - overhead(net, u, s, j, noise)
    )
    return freed + own > needed


@routine
def _improve(net: Network, moves_filter: MoveFilter, first: int, last: int, needed: float) -> bool:
    """Make the first remove, or else the first exchange, that gains more than `needed`."""
    for j in range(len(moves_filter.harm)):
        moves_filter.harm[j] = 0.0
        for s in range(first, last):
            u, moves_filter.removal[s, j] = net.occupant[s, j], 0.0
            if u != EMPTY:
                moves_filter.removal[s, j] = move_gain(net, s, j, EMPTY, EMPTY)
                moves_filter.harm[j] += net.overhead[s, j] - overhead(net, u, s, j, 1.0)
    for u in range(len(net.channel)):
        s, j = divmod(net.channel[u], len(moves_filter.harm))
        if (
            net.channel[u] != EMPTY
            and _moves(moves_filter, u)
            and moves_filter.removal[s, j] > needed
        ):
            make_move(net, s, j, EMPTY, EMPTY)
            return True
    for u in range(len(net.channel)):
        at_home = moves_filter.home[u] == EMPTY or moves_filter.home[u] == first
        if not (at_home and _moves(moves_filter, u)):
            continue
        for s in range(first, last):
            for j in range(len(moves_filter.harm)):
                if (
                    net.occupant[s, j] != u
                    and _moves(moves_filter, net.occupant[s, j])
                    and _may_gain(net, moves_filter, u, s, j, needed)
                    and move_gain(net, s, j, u, EMPTY) > needed
                ):
                    make_move(net, s, j, u, EMPTY)
                    return True
    return False


@routine
def _local_search(net: Network, moves_filter: MoveFilter, first: int, last: int) -> None:
    """Algorithm 2 on the servers from `first` to `last` - 1, starting from the decided users
    alone."""
    best, best_u, best_s, best_j, pairs = 0.0, EMPTY, 0, 0, 0
    for u in range(len(net.channel)):
        if moves_filter.home[u] == EMPTY or moves_filter.home[u] == first:
            for s in range(first, last):
                for j in range(len(moves_filter.harm)):
                    pairs += 1
                    moves_filter.alone[u, s, j] = own_utility(net, u, s, j)
                    if moves_filter.alone[u, s, j] > best:
                        best, best_u, best_s, best_j = moves_filter.alone[u, s, j], u, s, j
    decided = placed_in(moves_filter.fixed) > 0
    if decided:
        take_seats(net, moves_filter.fixed)
    elif best_u != EMPTY:
        make_move(net, best_s, best_j, best_u, EMPTY)
    if best_u != EMPTY:
        margin = max(EPSILON / pairs**2, 1e-11)  # never below the rounding of a move's price
        for _ in range(100 * pairs):
            if not _improve(net, moves_filter, first, last, margin * abs(utility(net))):
                break


@kernel
def _hjtora(
    inst: Instance,
    home: Array,
    fixed: Array,
    net: Network,
    moves_filter: MoveFilter,
    channel: Array,
) -> None:
    """With homes, each server searches among its own users and ignores the other cells."""
    servers = len(net.roots)
    for i in range(len(channel)):
        open_network(inst, i, net)
        copy(home[i], moves_filter.home)
        copy(fixed[i], moves_filter.fixed)
        width = servers if home[i, 0] == EMPTY else 1
        for first in range(0, servers, width):
            vacate(net)
            _local_search(net, moves_filter, first, first + width)
            for u in range(len(net.channel)):
                channel[i, u] = max(channel[i, u], net.channel[u])


def _search(inst: Instance, home: Array, fixed: Array) -> Array:
    users, servers, subbands = shape = inst.gain.shape[1:]
    moves_filter = MoveFilter(
        alone=np.zeros(shape),
        removal=np.zeros((servers, subbands)),
        harm=np.zeros(subbands),
        home=np.full(users, EMPTY),
        fixed=np.full(users, OPEN),
    )
    channel = np.full(home.shape, EMPTY)
    _hjtora(inst, home, fixed, new_network(inst), moves_filter, channel)
    return channel


def home_server(inst: Instance) -> Array:
    """Each user's cell: the server with the strongest mean gain."""
    return inst.gain.mean(axis=3).argmax(axis=2)


def hjtora(inst: Instance, effort: Effort) -> Array:
    """Algorithm 2: from the best single offload, remove or exchange while the utility rises."""
    return _search(inst, np.full(inst.cycles.shape, EMPTY), effort.partial(inst.cycles.shape))


def dora(inst: Instance, effort: Effort) -> Array:
    """Each cell runs the search for its own users, blind to interference."""
    return _search(inst, home_server(inst), np.full(inst.cycles.shape, OPEN))


@kernel
def _admit(ranked: Array, home: Array, taken: Array, channel: Array) -> None:
    """Go through pairs (user x subbands + sub-band) in order, granting those that are free."""
    subbands = taken.shape[2]
    for i in range(len(channel)):
        for pair in ranked[i]:
            u, j = divmod(pair, subbands)
            if channel[i, u] == EMPTY and not taken[i, home[i, u], j]:
                channel[i, u], taken[i, home[i, u], j] = home[i, u] * subbands + j, True


def _grant(inst: Instance, home: Array, priority: Array) -> Array:
    count, _, servers, subbands = inst.gain.shape
    channel = np.full(home.shape, EMPTY)
    ranked = np.argsort(-priority.reshape(count, -1), axis=1, kind="stable")
    _admit(ranked, home, np.zeros((count, servers, subbands), np.bool_), channel)
    return channel


def gojra(inst: Instance, effort: Effort) -> Array:
    """Each cell fills its sub-bands by falling gain, whether offloading pays or not."""
    home = home_server(inst)
    return _grant(inst, home, np.take_along_axis(inst.gain, home[..., None, None], axis=2))


def iojra(inst: Instance, effort: Effort) -> Array:
    """Users get random sub-bands of their cell, and each offloads if that would pay were it
    alone."""
    count, users, _, subbands = inst.gain.shape
    channel = _grant(
        inst, home_server(inst), Draws(effort.keys).uniform("sub-band", users, subbands)
    )
    rows = np.arange(count)
    for u in range(users):
        alone = np.where(np.arange(users) == u, channel, EMPTY)
        pays = outcomes(inst, rows, complete(inst, rows, alone), False)["utility"][:, u] > 0
        channel[~pays, u] = EMPTY
    return channel


def all_local(inst: Instance, effort: Effort) -> Array:
    """Nobody offloads, for a utility of zero."""
    return np.full(inst.cycles.shape, EMPTY)
