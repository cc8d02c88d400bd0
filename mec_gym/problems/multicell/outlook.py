"""The rows of the user whose turn it is: what each slot gains now, and costs those still to come.

All are estimates at full power, which is nearly always the best power. For the future, each server
with a free sub-band is claimed by the next two users who would do best there.
"""

from typing import NamedTuple

from mec_gym.arrays import Array
from mec_gym.board import put
from mec_gym.jit import inline
from mec_gym.maths.fast_log import rough_log1p
from mec_gym.problems.multicell.model import ROOT, WEIGHT

FEATURES = (
    "gain",
    "local",
    "harm",
    "nats",
    "foresight",
    "blocking",
    "future_loss",
    "first_harm",
    "second_harm",
    "first_on_band",
    "rival_fallback",
    "claimant_noise",
)
WIDTH = len(FEATURES)
NOBODY = -1
AIRTIME, ALONE, SECOND = range(2, 5)
"""A user's terms after WEIGHT and ROOT: Gamma x nats, and its utility alone at its two best
servers."""
_HOPELESS = -1.0


class State(NamedTuple):
    """Users are indexed by their turn. Utilities are in units of the mean weight."""

    order: Array  # (slots, users): who decides at each turn
    snr: Array  # (slots, users, subbands, servers), at full power
    users: Array  # (slots, users, 5)
    homes: Array  # (slots, users, 2): the two servers at which each does best alone
    occupant: Array  # (slots, subbands, servers)
    noise: Array  # (slots, subbands, servers): with interference, over the noise
    overhead: Array  # (slots, subbands, servers): the occupant's Gamma
    per_hz: Array  # (slots, servers)
    roots: Array  # (slots, servers)
    free: Array  # (slots, servers): the number of free sub-bands
    unit: Array  # the mean weight
    terms: Array  # the rest is scratch
    key: Array
    claimant: Array  # (servers, 2)
    # (servers, 2, subbands, 2): a claimant's gain, without and with this user on the sub-band
    worth: Array


@inline
def overhead(state: State, e: int, turn: int, j: int, s: int, noise: float) -> float:
    """Gamma of a user at a slot, under this interference and noise."""
    return state.users[e, turn, AIRTIME] / rough_log1p(state.snr[e, turn, j, s] / noise)


@inline
def crowding(state: State, e: int, turn: int, s: int) -> float:
    """What a user adds to the computing overhead (28) of a server."""
    root = state.users[e, turn, ROOT]
    return root * (root + 2.0 * state.roots[e, s]) * state.per_hz[e, s]


@inline
def _harm(state: State, e: int, turn: int, j: int) -> float:
    """What a user on sub-band j would cost those already on it."""
    harm = 0.0
    for s in range(state.free.shape[1]):
        other, heard = state.occupant[e, j, s], state.snr[e, turn, j, s]
        if other != NOBODY and heard > 0.01 * state.noise[e, j, s]:
            harm += (
                overhead(state, e, other, j, s, state.noise[e, j, s] + heard)
                - state.overhead[e, j, s]
            )
    return harm


@inline
def _claim(state: State, e: int, turn: int) -> None:
    """Find each server's claimants, and what each of its free sub-bands is worth to them."""
    claimant, worth = state.claimant, state.worth
    subbands, servers = state.occupant.shape[1:]
    for s in range(servers):
        claimant[s, 0] = claimant[s, 1] = NOBODY
    for v in range(turn + 1, min(state.order.shape[1], turn + 4 * servers)):
        s, alone = state.homes[e, v, 0], state.users[e, v, ALONE]
        if state.free[e, s] == 0 or claimant[s, 1] != NOBODY:
            s, alone = state.homes[e, v, 1], state.users[e, v, SECOND]
        if alone <= 0.0 or state.free[e, s] == 0 or claimant[s, 1] != NOBODY:
            continue
        rank = 0 if claimant[s, 0] == NOBODY else 1
        claimant[s, rank] = v
        for j in range(subbands):
            worth[s, 1, j, 0] = worth[s, 1, j, 1] = 0.0
            if state.occupant[e, j, s] != NOBODY:
                worth[s, rank, j, 0] = worth[s, rank, j, 1] = 0.0
                continue
            weight, noise = (
                state.users[e, v, WEIGHT] - crowding(state, e, v, s),
                state.noise[e, j, s],
            )
            gain = harmed = weight - overhead(state, e, v, j, s, noise)
            if gain > 0.0:
                harm = _harm(state, e, v, j)
                gain, harmed = (
                    gain - harm,
                    weight - harm - overhead(state, e, v, j, s, noise + state.snr[e, turn, j, s]),
                )
            worth[s, rank, j, 0], worth[s, rank, j, 1] = max(0.0, gain), max(0.0, harmed)


@inline
def _pair_loss(worth: Array, s: int, j: int, first: float, second: float) -> float:
    """What the two claimants of a server lose, on their best distinct sub-bands, if sub-band j is
    now worth only `first` and `second` to them."""
    best_first = best_second = both = 0.0
    for k in range(worth.shape[2]):
        if k != j:
            both = max(both, best_first + worth[s, 1, k, 0], best_second + worth[s, 0, k, 0])
            best_first, best_second = (
                max(best_first, worth[s, 0, k, 0]),
                max(best_second, worth[s, 1, k, 0]),
            )
    before = max(both, worth[s, 0, j, 0] + best_second, worth[s, 1, j, 0] + best_first)
    return before - max(both, first + best_second, second + best_first)


@inline
def _beside(
    state: State, e: int, turn: int, j: int, s: int, alone: float, at: int, rank: int
) -> float:
    """A claimant's gain on sub-band j once this user holds slot (s, j), less its harm to this
    user."""
    gain = state.worth[at, rank, j, 1]
    if gain <= 0.0:
        return 0.0
    noise = state.noise[e, j, s] + state.snr[e, state.claimant[at, rank], j, s]
    return max(0.0, gain - overhead(state, e, turn, j, s, noise) + alone)


@inline
def _future(
    state: State, e: int, turn: int, j: int, s: int, alone: float, gain: float
) -> tuple[float, ...]:
    claimant, worth = state.claimant, state.worth
    blocking = loss = first_harm = second_harm = on_band = fallback = heard = 0.0
    for at in range(len(claimant)):
        if claimant[at, 0] == NOBODY:
            continue
        if at == s:
            blocking, last = _pair_loss(worth, s, j, 0.0, 0.0), max(claimant[s, 0], claimant[s, 1])
            on_band = worth[s, 0, j, 0]
            fallback = max(0.0, state.users[e, last, SECOND]) * (
                state.free[e, state.homes[e, last, 1]] > 0
            )
        elif worth[at, 0, j, 0] + worth[at, 1, j, 0] > 0.0:
            first, second = (
                _beside(state, e, turn, j, s, alone, at, 0),
                _beside(state, e, turn, j, s, alone, at, 1),
            )
            loss += _pair_loss(worth, at, j, first, second)
            first_harm += worth[at, 0, j, 0] - first
            second_harm += worth[at, 1, j, 0] - second
            heard += state.snr[e, claimant[at, 0], j, s]
    noise = 0.25 * rough_log1p(heard / state.noise[e, j, s])
    return gain - blocking - loss, blocking, loss, first_harm, second_harm, on_band, fallback, noise


@inline
def write_rows(state: State, e: int, turn: int, observation: Array) -> None:
    """Write the row of every free slot. A hopeless one gets no outlook."""
    subbands, servers = state.occupant.shape[1:]
    _claim(state, e, turn)
    for j in range(subbands):
        harm = _harm(state, e, turn, j)
        for s in range(servers):
            if state.occupant[e, j, s] == NOBODY:
                nats = rough_log1p(state.snr[e, turn, j, s] / state.noise[e, j, s])
                alone = state.users[e, turn, AIRTIME] / nats
                gain = state.users[e, turn, WEIGHT] - alone - crowding(state, e, turn, s) - harm
                future: tuple[float, ...] = (_HOPELESS, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
                if gain > _HOPELESS:
                    future = _future(state, e, turn, j, s, alone, gain)
                put(
                    observation,
                    (1 + s * subbands + j) * WIDTH,
                    (gain, 0.0, min(harm, 2.0), 0.25 * nats) + future,
                )
