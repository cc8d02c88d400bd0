"""One instance's occupied channels, kept so that a move is priced without scoring the whole
choice."""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, routine
from mec_gym.problems.multicell.model import (
    TERMS,
    Instance,
    load,
    power_and_overhead,
)

EMPTY = -1


class Network(NamedTuple):
    terms: Array
    gain: Array  # (users, servers, subbands), over the noise
    per_hz: Array  # 1 / server_hz
    channel: Array  # by user
    occupant: Array  # (servers, subbands)
    noise: Array  # (servers, subbands): interference and noise, over the noise
    overhead: Array  # (servers, subbands): the occupant's Gamma
    roots: Array  # by server: the sum of the square roots in (28)


def new_network(inst: Instance) -> Network:
    """Room for one instance."""
    users, servers, subbands = shape = inst.gain.shape[1:]
    channels = (servers, subbands)
    return Network(
        terms=np.zeros(users, TERMS),
        gain=np.zeros(shape),
        per_hz=np.zeros(servers),
        channel=np.full(users, EMPTY),
        occupant=np.full(channels, EMPTY),
        noise=np.ones(channels),
        overhead=np.zeros(channels),
        roots=np.zeros(servers),
    )


@routine
def vacate(net: Network) -> None:
    """Make every user local."""
    for u in range(len(net.channel)):
        net.channel[u] = EMPTY
    for s in range(len(net.roots)):
        net.roots[s] = 0.0
        for j in range(net.noise.shape[1]):
            net.occupant[s, j], net.noise[s, j], net.overhead[s, j] = EMPTY, 1.0, 0.0


@routine
def open_network(inst: Instance, i: int, net: Network) -> None:
    """Load instance i, with every user local."""
    load(inst, i, net.terms)
    for s in range(len(net.roots)):
        net.per_hz[s] = 1.0 / inst.server_hz[i, s]
        for u in range(len(net.channel)):
            for j in range(net.noise.shape[1]):
                net.gain[u, s, j] = inst.gain[i, u, s, j] / inst.noise_w[i]
    vacate(net)


@inline
def overhead(net: Network, u: int, s: int, j: int, noise: float) -> float:
    """Gamma of user u at a channel, under this interference and noise."""
    return power_and_overhead(net.terms, u, net.gain[u, s, j] / noise)[1]


@inline
def heard(net: Network, u: int, s: int, j: int) -> float:
    """The interference at server s from user u at full power; none from `EMPTY`."""
    return net.terms[u].max_power_w * net.gain[u, s, j] if u != EMPTY else 0.0


@inline
def _weight(net: Network, u: int) -> float:
    return net.terms[u].weight if u != EMPTY else 0.0


@inline
def _root(net: Network, u: int) -> float:
    return net.terms[u].root if u != EMPTY else 0.0


@inline
def own_utility(net: Network, u: int, s: int, j: int) -> float:
    """What user u adds at a free channel, before its interference with others is counted."""
    root = net.terms[u].root
    crowding = root * (root + 2.0 * net.roots[s]) * net.per_hz[s]
    return net.terms[u].weight - overhead(net, u, s, j, net.noise[s, j]) - crowding


@routine
def seat(net: Network, s: int, j: int, u: int) -> None:
    """Give a channel to user u, or empty it. Its occupant, if any, becomes local.

    Sums are rebuilt and never reduced, since removing a strong interferer would cancel digits.
    """
    servers, subbands = net.noise.shape
    previous, net.occupant[s, j] = net.occupant[s, j], u
    if previous != EMPTY:
        net.channel[previous] = EMPTY
    if u != EMPTY:
        net.channel[u] = s * subbands + j
    net.roots[s] = 0.0
    for band in range(subbands):
        net.roots[s] += _root(net, net.occupant[s, band])
    for at in range(servers):
        if previous != EMPTY:
            net.noise[at, j] = 1.0
            for source in range(servers):
                net.noise[at, j] += (
                    heard(net, net.occupant[source, j], at, j) if source != at else 0.0
                )
        elif at != s:
            net.noise[at, j] += heard(net, u, at, j)
        user = net.occupant[at, j]
        net.overhead[at, j] = overhead(net, user, at, j, net.noise[at, j]) if user != EMPTY else 0.0


@routine
def take_seats(net: Network, channels: Array) -> None:
    """Seat just the users who have a channel."""
    vacate(net)
    for u in range(len(channels)):
        if channels[u] >= 0:
            s, j = divmod(channels[u], net.noise.shape[1])
            seat(net, s, j, u)


@routine
def _band_change(net: Network, j: int, s: int, u: int, t: int, v: int) -> float:
    """The fall in overhead on sub-band j if server s gets user u, and server t (if any) user v."""
    gone_s, gone_t = net.occupant[s, j], net.occupant[t, j] if t != EMPTY else EMPTY
    change = 0.0
    for at in range(len(net.roots)):
        user = u if at == s else v if at == t else net.occupant[at, j]
        change += net.overhead[at, j]
        if user != EMPTY:
            noise = net.noise[at, j]
            if at != s:
                noise += heard(net, u, at, j) - heard(net, gone_s, at, j)
            if at != t:
                noise += heard(net, v, at, j) - heard(net, gone_t, at, j)
            change -= overhead(net, user, at, j, max(1.0, noise))
    return change


@inline
def _cpu_change(net: Network, s: int, more_roots: float) -> float:
    return -more_roots * (more_roots + 2.0 * net.roots[s]) * net.per_hz[s]


@routine
def move_gain(net: Network, s: int, j: int, u: int, v: int) -> float:
    """The change in utility if channel (s, j) goes to u (or is emptied), and u's old channel to
    v."""
    gone = net.occupant[s, j]
    gain = _weight(net, u) - _weight(net, gone)
    roots = _root(net, u) - _root(net, gone)
    if u == EMPTY or net.channel[u] == EMPTY:
        return gain + _cpu_change(net, s, roots) + _band_change(net, j, s, u, EMPTY, EMPTY)
    t, k = divmod(net.channel[u], net.noise.shape[1])
    gain += _weight(net, v) - net.terms[u].weight
    old_roots = _root(net, v) - net.terms[u].root
    if t == s:
        gain += _cpu_change(net, s, roots + old_roots)
    else:
        gain += _cpu_change(net, s, roots) + _cpu_change(net, t, old_roots)
    if k == j:
        return gain + _band_change(net, j, s, u, t, v)
    return (
        gain + _band_change(net, j, s, u, EMPTY, EMPTY) + _band_change(net, k, t, v, EMPTY, EMPTY)
    )


@routine
def make_move(net: Network, s: int, j: int, u: int, v: int) -> None:
    """Carry out the move that `move_gain` prices."""
    old = net.channel[u] if u != EMPTY else EMPTY
    t, k = divmod(old, net.noise.shape[1])
    if old != EMPTY:
        seat(net, t, k, EMPTY)
    seat(net, s, j, u)
    if old != EMPTY and v != EMPTY:
        seat(net, t, k, v)


@routine
def utility(net: Network) -> float:
    """The system utility (29)."""
    total = 0.0
    for s in range(len(net.roots)):
        total -= net.roots[s] ** 2 * net.per_hz[s]
        for j in range(net.noise.shape[1]):
            total += _weight(net, net.occupant[s, j]) - net.overhead[s, j]
    return total
