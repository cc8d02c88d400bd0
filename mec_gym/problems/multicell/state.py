"""What an episode keeps beside the board, and the estimates that its parts share."""

from typing import NamedTuple

from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.fast_log import rough_per_nat
from mec_gym.kernels.jit import inline

NOBODY = -1
USER = record("weight", "root", "airtime", "alone", "second")
"""A user's weight and root as in `TERMS`, its Gamma x nats, and its utility alone at its best and
its second best server."""
SEAT = record("noise", "airtime", "per_signal", "overhead")
"""What is known of a channel: its noise with interference, over the noise; then, zero while it is
free, its occupant's airtime, inverse SNR and Gamma."""
WORTH = record("quiet", "shared")
"""A claimant's gain on a sub-band, without and with the deciding user on it."""
PAIR = record("with_band", "without", "first", "second")
"""What a server's two claimants gain with a sub-band, without it, and each alone without it."""


class State(NamedTuple):
    """Users are indexed by their turn. Utilities are in units of the mean weight."""

    order: Array  # (envs, users): who decides at each turn
    snr: Array  # (envs, users, subbands, servers), at full power
    users: Array  # (envs, users) of USER
    best_servers: Array  # (envs, users, 2): the two servers at which each does best alone
    seats: Array  # (envs, subbands, servers) of SEAT
    per_hz: Array  # (envs, servers)
    roots: Array  # (envs, servers)
    free: Array  # (envs, servers): the number of free sub-bands
    unit: Array  # the mean weight
    logit_weight: Array  # (envs, users, servers): see `dual_prices`
    scarcity: Array  # (envs, servers)
    terms: Array  # the rest is scratch
    key: Array
    takers: Array  # by server: their expected number
    takers_variance: Array
    top_candidate: Array  # (servers, 2)
    most: Array  # (servers, 2): each claimant's best gain
    worth: Array  # (servers, 3, subbands) of WORTH: for two claimants and a challenger
    pairs: Array  # (servers,) of PAIR


@inline
def crowding(state: State, e: int, turn: int, s: int) -> float:
    """What a user adds to the computing overhead (28) of a server."""
    root = state.users[e, turn].root
    return root * (root + 2.0 * state.roots[e, s]) * state.per_hz[e, s]


@inline
def sender_overhead(seats: Array, s: int, more_noise: float) -> float:
    """Gamma of the occupant of a channel, under more interference."""
    noise = seats[s].noise + more_noise
    return seats[s].airtime * rough_per_nat(noise * seats[s].per_signal)


@inline
def harm(seats: Array, snr: Array) -> float:
    """What a user with these SNRs on a sub-band would cost those already on it."""
    total = 0.0
    for s in range(len(snr)):
        total += sender_overhead(seats, s, snr[s]) - seats[s].overhead
    return total
