"""What an episode keeps beside the board, and the estimates that its parts share."""

from typing import NamedTuple

from mec_gym.arrays import Array
from mec_gym.jit import inline
from mec_gym.maths.fast_log import rough_per_nat
from mec_gym.problems.multicell.model import ROOT

NOBODY = -1
AIRTIME, ALONE, SECOND = range(2, 5)
"""A user's terms after WEIGHT and ROOT: Gamma x nats, and its utility alone at its two best
servers."""
NOISE, SENDER_AIRTIME, PER_SIGNAL, OVERHEAD = range(4)
"""What is known of a slot: its noise with interference, over the noise; then, zero while it is
free, its occupant's AIRTIME, inverse SNR and Gamma."""


class State(NamedTuple):
    """Users are indexed by their turn. Utilities are in units of the mean weight."""

    order: Array  # (slots, users): who decides at each turn
    snr: Array  # (slots, users, subbands, servers), at full power
    users: Array  # (slots, users, 5)
    homes: Array  # (slots, users, 2): the two servers at which each does best alone
    seats: Array  # (slots, subbands, servers, 4)
    per_hz: Array  # (slots, servers)
    roots: Array  # (slots, servers)
    free: Array  # (slots, servers): the number of free sub-bands
    unit: Array  # the mean weight
    appeal: Array  # (slots, users, servers): see `market`
    scarcity: Array  # (slots, servers)
    terms: Array  # the rest is scratch
    key: Array
    demand: Array  # (2, servers): the expected number of takers, and its variance
    claimant: Array  # (servers, 2)
    most: Array  # (servers, 2): each claimant's best gain
    # (servers, 3, subbands, 2): a claimant's gain, without and with this user on the sub-band
    worth: Array
    pairs: Array  # (servers, 4)


@inline
def crowding(state: State, e: int, turn: int, s: int) -> float:
    """What a user adds to the computing overhead (28) of a server."""
    root = state.users[e, turn, ROOT]
    return root * (root + 2.0 * state.roots[e, s]) * state.per_hz[e, s]


@inline
def sender_overhead(seats: Array, s: int, more_noise: float) -> float:
    """Gamma of the occupant of a slot, under more interference."""
    noise = seats[s, NOISE] + more_noise
    return seats[s, SENDER_AIRTIME] * rough_per_nat(noise * seats[s, PER_SIGNAL])


@inline
def harm(seats: Array, snr: Array) -> float:
    """What a user with these SNRs on a sub-band would cost those already on it."""
    total = 0.0
    for s in range(len(snr)):
        total += sender_overhead(seats, s, snr[s]) - seats[s, OVERHEAD]
    return total
