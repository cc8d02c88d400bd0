"""The rows of the user whose turn it is: what each channel gains now, and costs those still to
come.

All are estimates at full power, which is nearly always the best power. For the future, each server
with a free sub-band is claimed by the two later users who would gain most there.
"""

import numpy as np

from mec_gym.core.board import put
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.fast_log import rough_log, rough_log1p, rough_per_nat
from mec_gym.kernels.jit import inline
from mec_gym.problems.multicell.dual_prices import SHARPNESS
from mec_gym.problems.multicell.state import (
    NOBODY,
    State,
    crowding,
    harm,
)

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
    "price",
    "crowded_gain",
    "surplus",
    "undecided",
)
WIDTH = len(FEATURES)
_PRESENT = FEATURES.index("foresight")  # the features before it need no outlook
_NO_OUTLOOK = (-1.0,) + (0.0,) * (WIDTH - _PRESENT - 1)
_NEW = 2  # the rank of a user who may become a claimant


@inline
def _try_claim(state: State, e: int, turn: int, v: int, s: int) -> bool:
    """Make user v a claimant of server s, if it gains more there than one of the two."""
    most, worth, seats, snr = state.most[s], state.worth[s], state.seats[e], state.snr[e, v]
    rank, new = np.uint64(most[1] < most[0]), worth[_NEW]
    weight, best = state.users[e, v].weight - crowding(state, e, v, s), 0.0
    for j in range(len(new)):
        new[j].quiet = new[j].shared = 0.0
        if seats[j, s].per_signal == 0.0:
            airtime, noise, per_signal = (
                state.users[e, v].airtime,
                seats[j, s].noise,
                1.0 / snr[j, s],
            )
            overhead = airtime * rough_per_nat(noise * per_signal)
            if overhead >= weight:  # no gain, whatever the harm
                continue
            kept, heard = weight - harm(seats[j], snr[j]), state.snr[e, turn, j, s]
            new[j].quiet = gain = max(0.0, kept - overhead)
            new[j].shared = max(0.0, kept - airtime * rough_per_nat((noise + heard) * per_signal))
            best = max(best, gain)
    if best <= most[rank]:
        return False
    state.top_candidate[s, rank], most[rank] = v, best
    for j in range(len(new)):
        worth[rank, j].quiet, worth[rank, j].shared = new[j].quiet, new[j].shared
    return True


@inline
def _claim(state: State, e: int, turn: int) -> None:
    """Find each server's claimants, and what each of its free sub-bands is worth to them."""
    top_candidate, most, worth = state.top_candidate, state.most, state.worth
    subbands, servers = state.snr.shape[2:]
    for s in range(servers):
        top_candidate[s, 0] = top_candidate[s, 1] = NOBODY
        most[s, 0] = most[s, 1] = 0.0 if state.free[e, s] else np.inf
        for j in range(subbands):
            worth[s, 0, j].quiet = worth[s, 0, j].shared = worth[s, 1, j].quiet = worth[
                s, 1, j
            ].shared = 0.0
    for v in range(turn + 1, min(state.order.shape[1], turn + 4 * servers)):
        user = state.users[e, v]
        for home in range(2):
            s = state.best_servers[e, v, home]
            hopeful = (user.second if home else user.alone) > min(most[s, 0], most[s, 1])
            if hopeful and _try_claim(state, e, turn, v, s):
                break


@inline
def _pair_up(state: State, j: int) -> None:
    """What each server's claimants gain together, on their best distinct sub-bands: with sub-band
    j, without it, and each alone without it."""
    worth, pairs = state.worth, state.pairs
    for s in range(len(pairs)):
        first = second = both = 0.0
        for k in range(worth.shape[2]):
            if k != j:
                both = max(both, first + worth[s, 1, k].quiet, second + worth[s, 0, k].quiet)
                first, second = max(first, worth[s, 0, k].quiet), max(second, worth[s, 1, k].quiet)
        with_band = max(both, worth[s, 0, j].quiet + second, worth[s, 1, j].quiet + first)
        pairs[s].with_band, pairs[s].without, pairs[s].first, pairs[s].second = (
            with_band,
            both,
            first,
            second,
        )


@inline
def _pair_loss(pairs: Array, s: int, first: float, second: float) -> float:
    """What the claimants of a server lose if the sub-band is now worth only this to each."""
    return pairs[s].with_band - max(
        pairs[s].without, first + pairs[s].second, second + pairs[s].first
    )


@inline
def _future(
    state: State, e: int, turn: int, j: int, s: int, alone: float, gain: float
) -> tuple[float, ...]:
    """What the claimants lose if this user takes channel (s, j), with their harm to this user."""
    top_candidate, worth, snr = state.top_candidate, state.worth, state.snr[e]
    airtime, noise, per_signal = (
        state.users[e, turn].airtime,
        state.seats[e, j, s].noise,
        1.0 / snr[turn, j, s],
    )
    loss = first_harm = second_harm = heard = fallback = 0.0
    for at in range(len(top_candidate)):
        if at != s and worth[at, 0, j].quiet + worth[at, 1, j].quiet > 0.0:
            first_heard, second_heard = (
                snr[top_candidate[at, 0], j, s],
                snr[top_candidate[at, 1], j, s],
            )
            first = alone - airtime * rough_per_nat((noise + first_heard) * per_signal)
            second = alone - airtime * rough_per_nat((noise + second_heard) * per_signal)
            first, second = (
                max(0.0, first + worth[at, 0, j].shared),
                max(0.0, second + worth[at, 1, j].shared),
            )
            loss += _pair_loss(state.pairs, at, first, second)
            first_harm += worth[at, 0, j].quiet - first
            second_harm += worth[at, 1, j].quiet - second
            heard += first_heard
    blocking, last = (
        _pair_loss(state.pairs, s, 0.0, 0.0),
        max(top_candidate[s, 0], top_candidate[s, 1]),
    )
    if last != NOBODY and state.free[e, state.best_servers[e, last, 1]] > 0:
        fallback = max(0.0, state.users[e, last].second)
    losses = (gain - blocking - loss, blocking, loss, first_harm, second_harm)
    return losses + (worth[s, 0, j].quiet, fallback, 0.25 * rough_log1p(heard / noise))


@inline
def _market(state: State, e: int, turn: int, s: int) -> tuple[float, ...]:
    price = -rough_log(state.scarcity[e, s]) / SHARPNESS
    gain = rough_log(state.logit_weight[e, turn, s]) / SHARPNESS
    return price, gain, gain - price, state.takers_variance[s]


@inline
def write_rows(state: State, e: int, turn: int, observation: Array) -> None:
    """Write the row of every free channel. One that loses utility even now gets no outlook."""
    subbands, servers = state.snr.shape[2:]
    weight, airtime, claimed = state.users[e, turn].weight, state.users[e, turn].airtime, False
    for j in range(subbands):
        seats, snr = state.seats[e, j], state.snr[e, turn, j]
        harmed, paired = harm(seats, snr), False
        for s in range(servers):
            if seats[s].per_signal > 0.0:
                continue
            per_nat = rough_per_nat(seats[s].noise / snr[s])
            gain = weight - airtime * per_nat - crowding(state, e, turn, s) - harmed
            row = (1 + s * subbands + j) * WIDTH
            put(observation, row, (gain, 0.0, min(harmed, 2.0), 0.25 / per_nat))
            if gain <= 0.0:
                put(observation, row + _PRESENT, _NO_OUTLOOK)
                continue
            if not claimed:
                _claim(state, e, turn)
            if not paired:
                _pair_up(state, j)
            claimed = paired = True
            future = _future(state, e, turn, j, s, airtime * per_nat, gain)
            put(observation, row + _PRESENT, future + _market(state, e, turn, s))
