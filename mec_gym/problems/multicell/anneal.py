"""Annealing that scales to a city: a move costs the same however large the network is.

A user proposes only its strongest servers. A move is priced on the sub-bands that it touches, at
the servers that hear its users best. Between stages all interference is added up anew, and what a
user does to the farther servers gets a price. The result is scored like any other, in full.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.solver import Effort, History, Proposal
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import below, subkey, uniform
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.multicell.model import (
    TERMS,
    Instance,
    complete,
    load,
    power_and_overhead,
    score,
)
from mec_gym.problems.multicell.network import EMPTY
from mec_gym.views.progress import LARGE, bar_if_large

_HEARD = 16  # servers
_PROPOSED = 5
_MOVES_PER_USER = 4000
_STAGES = 30
_HEAT = (0.1, 0.002)  # the first and the last, in mean weights
_SCREEN = 0.25  # the share of a newcomer's first-order harm that the screen believes
_SEAT = record("noise", "signal", "overhead", "change", "slope", whole=("user", "touched"))
"""A channel: its interference and noise, its occupant's gain and Gamma, the `change` of noise that
a move would bring, and the `slope` of Gamma by the noise at the start of the stage."""
_MOVE = record(whole=("user", "old", "rank", "channel"))
"""One user's part in a move: its channel before and after, and the new server's rank in its
list."""


class City(NamedTuple):
    """Slots are numbered server x subbands + sub-band, and gains are over the noise."""

    terms: Array
    near: Array  # (users, heard): servers by falling mean gain
    gain: Array  # (users, subbands, heard)
    far_harm: Array  # (users, subbands): the price of its interference beyond its list
    near_harm: Array  # the same within it, for the screen
    channel: Array
    rank: Array
    seats: Array
    roots: Array
    per_hz: Array
    touched: Array
    move: Array
    scratch: Array  # by channel


@kernel
def _open(inst: Instance, i: int, city: City) -> None:
    load(inst, i, city.terms)
    (users, servers, subbands), heard, strength = (
        inst.gain.shape[1:],
        city.near.shape[1],
        city.scratch,
    )
    for u in range(users):
        fill(strength[:heard], -1.0)
        for s in range(servers):
            total, k = 0.0, heard - 1
            for j in range(subbands):
                total += inst.gain[i, u, s, j]
            if total > strength[k]:
                while k > 0 and total > strength[k - 1]:
                    strength[k], city.near[u, k] = strength[k - 1], city.near[u, k - 1]
                    k -= 1
                strength[k], city.near[u, k] = total, s
        for j in range(subbands):
            for k in range(heard):
                city.gain[u, j, k] = inst.gain[i, u, city.near[u, k], j] / inst.noise_w[i]
    for s in range(servers):
        city.per_hz[s] = 1.0 / inst.server_hz[i, s]
    fill(city.channel, EMPTY)


@routine
def _add_up(inst: Instance, i: int, city: City) -> float:
    """Rebuild the channels with all interference, and return the exact utility."""
    (servers, subbands), noise, utility = inst.gain.shape[2:], city.scratch, 0.0
    fill(noise, 1.0)
    fill(city.roots, 0.0)
    for seat in city.seats:
        seat.user, seat.overhead, seat.slope = EMPTY, 0.0, 0.0
    for u in range(len(city.channel)):
        if city.channel[u] != EMPTY:
            s, j = divmod(city.channel[u], subbands)
            power, own = city.terms[u].max_power_w / inst.noise_w[i], noise[city.channel[u]]
            for at in range(servers):
                noise[at * subbands + j] += power * inst.gain[i, u, at, j]
            noise[city.channel[u]], city.seats[city.channel[u]].user = own, u
            city.roots[s] += city.terms[u].root
    for channel in range(len(city.seats)):
        seat = city.seats[channel]
        seat.noise, u = noise[channel], seat.user
        if u != EMPTY:
            seat.signal = city.gain[u, channel % subbands, city.rank[u]]
            power_w, seat.overhead = power_and_overhead(city.terms, u, seat.signal / seat.noise)
            sinr = power_w * seat.signal / seat.noise
            seat.slope = seat.overhead * sinr / ((1.0 + sinr) * math.log1p(sinr) * seat.noise)
            utility += city.terms[u].weight - seat.overhead
    for s in range(servers):
        utility -= city.roots[s] ** 2 * city.per_hz[s]
    return utility


@routine
def _price_harm(inst: Instance, i: int, city: City, flat_gain: Array) -> None:
    """What each user would cost the others on each sub-band, to first order."""
    subbands, slope = inst.gain.shape[3], city.scratch
    for channel in range(len(slope)):
        slope[channel] = city.seats[channel].slope
    for u in range(len(city.channel)):
        power_w = city.terms[u].max_power_w
        for j in range(subbands):
            everywhere = within = 0.0
            for channel in range(j, len(slope), subbands):
                everywhere += slope[channel] * flat_gain[u, channel]
            for k in range(city.near.shape[1]):
                within += slope[city.near[u, k] * subbands + j] * city.gain[u, j, k]
            city.far_harm[u, j] = power_w * max(0.0, everywhere / inst.noise_w[i] - within)
            city.near_harm[u, j] = power_w * within


@inline
def _propose(city: City, key: np.uint64) -> int:
    """A user takes a channel, or leaves its own. The channel's occupant goes home, to that user's
    old channel, or to a free one of its own. Returns the number of users who move."""
    (users, subbands, heard), first, second = city.gain.shape, city.move[0], city.move[1]
    proposed = min(heard, _PROPOSED)
    u, j = divmod(below(key, 0, users * subbands), subbands)
    first.user, first.old, first.rank = u, city.channel[u], int(uniform(key, 1) ** 3 * proposed)
    first.channel = city.near[u, first.rank] * subbands + j
    v = city.seats[first.channel].user
    if v == u:
        first.channel = EMPTY
    if v in (u, EMPTY):
        return 1
    second.user, second.old, second.channel, kind = v, first.channel, EMPTY, uniform(key, 2)
    if kind < 0.5 and first.old != EMPTY:
        for k in range(proposed):
            if city.near[v, k] == first.old // subbands:
                second.rank, second.channel = k, first.old
    elif kind > 0.7:
        second.rank = int(uniform(key, 3) ** 2 * proposed)
        channel = city.near[v, second.rank] * subbands + below(key, 4, subbands)
        second.channel = channel if city.seats[channel].user in (u, EMPTY) else EMPTY
    return 2


@inline
def _harm(city: City, u: int, channel: int, rank: int) -> float:
    j = channel % city.gain.shape[1]
    return (
        city.near_harm[u, j]
        - city.seats[channel].slope * city.terms[u].max_power_w * city.gain[u, j, rank]
    )


@inline
def _hope(city: City, movers: int) -> float:
    """A generous estimate of a move's gain, in constant time."""
    hope, subbands = 0.0, city.gain.shape[1]
    for part in city.move[:movers]:
        u = part.user
        if part.old != EMPTY:
            hope += (
                city.seats[part.old].overhead
                - city.terms[u].weight
                + city.far_harm[u, part.old % subbands]
            )
            hope += (
                _harm(city, u, part.old, city.rank[u])
                + 2.0
                * city.terms[u].root
                * city.roots[part.old // subbands]
                * city.per_hz[part.old // subbands]
            )
            hope -= city.terms[u].root ** 2 * city.per_hz[part.old // subbands]
        if part.channel != EMPTY:
            j, noise = part.channel % subbands, city.seats[part.channel].noise
            if part.old != EMPTY and part.old % subbands == j:
                noise = max(1.0, noise - city.terms[u].max_power_w * city.gain[u, j, part.rank])
            hope += (
                city.terms[u].weight
                - power_and_overhead(city.terms, u, city.gain[u, j, part.rank] / noise)[1]
            )
            hope -= city.far_harm[u, j] + _SCREEN * _harm(city, u, part.channel, part.rank)
            hope -= city.terms[u].root ** 2 * city.per_hz[part.channel // subbands]
    return hope


@inline
def _shift(city: City, u: int, channel: int, sign: float, count: int) -> tuple[float, int]:
    """Add or remove a user's interference and CPU load. Returns the gain but for overheads, and the
    number of channels touched."""
    (s, j), root = divmod(channel, city.gain.shape[1]), sign * city.terms[u].root
    for k in range(city.near.shape[1]):
        at = city.near[u, k] * city.gain.shape[1] + j
        seat = city.seats[at]
        city.touched[count], count, seat.touched = at, count + 1 - seat.touched, 1
        seat.change += sign * city.terms[u].max_power_w * city.gain[u, j, k] * (at != channel)
    crowding = root * (root + 2.0 * city.roots[s]) * city.per_hz[s]
    city.roots[s] += root
    return sign * (city.terms[u].weight - city.far_harm[u, j]) - crowding, count


@inline
def _occupy(city: City, movers: int, undo: bool) -> None:
    for part in city.move[:movers]:
        left = part.channel if undo else part.old
        if left != EMPTY:
            city.seats[left].user = EMPTY
    for part in city.move[:movers]:
        channel, rank = (part.old, city.rank[part.user]) if undo else (part.channel, part.rank)
        if channel != EMPTY:
            seat = city.seats[channel]
            seat.user, seat.signal = (
                part.user,
                city.gain[part.user, channel % city.gain.shape[1], rank],
            )


@routine
def _attempt(city: City, movers: int, needed: float) -> float:
    """Make the move if it gains more than `needed`, and return what was gained."""
    gain, count, subbands = 0.0, 0, city.gain.shape[1]
    for part in city.move[:movers]:
        for channel, sign in ((part.old, -1.0), (part.channel, 1.0)):
            if channel != EMPTY:
                more, count = _shift(city, part.user, channel, sign, count)
                gain += more
    _occupy(city, movers, False)
    for k in range(count):
        seat, city.scratch[k] = city.seats[city.touched[k]], 0.0
        if seat.user != EMPTY:
            quality = seat.signal / max(1.0, seat.noise + seat.change)
            city.scratch[k] = power_and_overhead(city.terms, seat.user, quality)[1]
        gain += seat.overhead - city.scratch[k]
    made = gain > needed
    for k in range(count):
        seat = city.seats[city.touched[k]]
        if made:
            seat.noise, seat.overhead = max(1.0, seat.noise + seat.change), city.scratch[k]
        seat.change, seat.touched = 0.0, 0
    if not made:
        _occupy(city, movers, True)
    for part in city.move[:movers]:
        if made:
            city.channel[part.user], city.rank[part.user] = part.channel, part.rank
        for channel, sign in ((part.old, 1.0), (part.channel, -1.0)):
            if channel != EMPTY and not made:
                city.roots[channel // subbands] += sign * city.terms[part.user].root
    return gain if made else 0.0


@kernel
def _stages(
    inst: Instance,
    i: int,
    key: np.uint64,
    first: int,
    last: int,
    moves: int,
    city: City,
    flat_gain: Array,
    best: Array,
    progress: Array,
) -> None:
    """Run some stages of this many moves. `progress` gets the best utility after each."""
    whole, weight = city.near.shape[1] == len(city.roots), 0.0  # whether no server is far
    for user in city.terms:
        weight += user.weight / len(best)
    utility = _add_up(inst, i, city) if first == 0 or whole else 0.0
    for stage in range(first, last):
        most, own = progress[stage - 1] if stage else 0.0, subkey(key, stage)
        heat = (
            weight
            * _HEAT[0]
            * (_HEAT[1] / _HEAT[0]) ** (stage / max(1, len(progress) - 2))
            * (stage + 1 < len(progress))
        )
        if not whole:
            _price_harm(inst, i, city, flat_gain)
        for trial in range(moves):
            movers = _propose(city, subkey(own, 2 * trial))
            hope = math.inf if whole else _hope(city, movers)
            if hope > -8.0 * heat:
                needed = heat * math.log(uniform(own, 2 * trial + 1))
                utility += _attempt(city, movers, needed) if hope > needed else 0.0
                if whole and utility > most + 1e-9 * weight:
                    most = utility
                    copy(city.channel, best)
        utility = _add_up(inst, i, city)
        if utility > most:
            most = utility
            copy(city.channel, best)
        progress[stage] = most


def _new_city(users: int, servers: int, subbands: int) -> City:
    heard = min(servers, _HEARD)
    return City(
        terms=np.zeros(users, TERMS),
        near=np.zeros((users, heard), np.int32),
        gain=np.zeros((users, subbands, heard)),
        far_harm=np.zeros((users, subbands)),
        near_harm=np.zeros((users, subbands)),
        channel=np.full(users, EMPTY),
        rank=np.zeros(users, np.int64),
        seats=np.zeros(servers * subbands, _SEAT),
        roots=np.zeros(servers),
        per_hz=np.zeros(servers),
        touched=np.zeros(4 * heard + 1, np.int64),
        move=np.zeros(2, _MOVE),
        scratch=np.zeros(servers * subbands),
    )


def anneal(inst: Instance, effort: Effort) -> Proposal:
    """From all-local, in stages of falling temperature."""
    count, users, servers, subbands = inst.gain.shape
    work = effort.work(_MOVES_PER_USER * users)
    stages = int(np.clip(work // (4 * users), 1, _STAGES))
    best, progress = np.full((count, users), EMPTY), np.zeros((count, stages))
    city, large = _new_city(users, servers, subbands), inst.gain[0].size > LARGE
    step = 1 if large else stages
    with bar_if_large("anneal", count * stages, inst.gain[0].size) as bar:
        for i, key in enumerate(effort.keys):
            _open(inst, i, city)
            flat_gain = inst.gain[i].reshape(users, -1)
            for first in range(0, stages, step):
                _stages(
                    inst,
                    i,
                    key,
                    first,
                    first + step,
                    work // stages,
                    city,
                    flat_gain,
                    best[i],
                    progress[i],
                )
                bar(i * stages + first + step, "")
    rows = np.arange(count)
    progress[:, -1] = score(inst, rows, complete(inst, rows, best), False)
    history = History(
        work // stages * np.arange(1, stages + 1), np.minimum(progress, progress[:, -1:])
    )
    return Proposal(best, history=history)
