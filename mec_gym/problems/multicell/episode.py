"""The episode in which users, strongest first, each take a free channel or stay local."""

import math

import numpy as np

from mec_gym.core.board import Board, accept, bounded, clear, finish, put
from mec_gym.core.choice_episodes import AssignmentEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.fast_log import rough_log, rough_log1p
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill, sort_by
from mec_gym.problems.multicell.dual_prices import move_prices, open_market
from mec_gym.problems.multicell.features import FEATURES, WIDTH, write_rows
from mec_gym.problems.multicell.model import (
    TERMS,
    Instance,
    load,
)
from mec_gym.problems.multicell.state import (
    NOBODY,
    PAIR,
    SEAT,
    USER,
    WORTH,
    State,
    crowding,
    sender_overhead,
)

CONTEXT = ("to_come", "free_slots", "weight", "airtime_cost", "next_alone")
_CONTEXT_WIDTH = len(CONTEXT)
_USER_TERMS = 5
_OPENING_ROUNDS = 4  # of `move_prices`; each later turn has one


@inline
def _observe(board: Board, state: State, e: int) -> None:
    turn, users, channels = board.step[e], state.users[e], board.mask.shape[1] - 1
    for _ in range(1 if turn else _OPENING_ROUNDS):
        move_prices(state, e, turn)
    write_rows(state, e, turn, board.observation[e])
    board.deciding[e] = state.order[e, turn]
    free = 0
    for count in state.free[e]:
        free += count
    following = max(-1.0, users[turn + 1].alone) if turn + 1 < len(users) else -1.0
    context = (
        1.0 - (turn + 1) / len(users),
        free / channels,
        users[turn].weight,
        users[turn].airtime,
        following,
    )
    put(board.observation[e], (1 + channels) * WIDTH, context)


@inline
def _rank(inst: Instance, i: int, state: State, e: int) -> None:
    """Order the users by their best utility alone, and fill in their terms."""
    terms, users, snr = state.terms, state.users[e], state.snr[e]
    subbands, servers = state.snr.shape[2:]
    load(inst, i, terms)
    unit, per_noise = 0.0, 1.0 / inst.noise_w[i]
    for u in range(len(terms)):
        strongest = 0.0
        for s in range(servers):
            for j in range(subbands):
                strongest = max(strongest, inst.gain[i, u, s, j])
        airtime = terms[u].time_cost + terms[u].power_cost * terms[u].max_power_w
        state.key[u] = (
            airtime / rough_log1p(strongest * terms[u].max_power_w * per_noise) - terms[u].weight
        )
        unit += terms[u].weight
    state.unit[e] = unit = unit / len(terms)
    sort_by(state.key, state.order[e])
    for turn in range(len(terms)):
        u, first, second, home, fallback = state.order[e, turn], 0.0, 1e-30, 0, 0
        for s in range(servers):
            at_server = 0.0
            for j in range(subbands):
                snr[turn, j, s] = inst.gain[i, u, s, j] * (terms[u].max_power_w * per_noise)
                at_server = max(at_server, snr[turn, j, s])
            fallback = home if at_server > first else s if at_server > second else fallback
            home = s if at_server > first else home
            first, second = max(first, at_server), max(second, min(first, at_server))
        state.best_servers[e, turn, 0], state.best_servers[e, turn, 1] = home, fallback
        users[turn].weight = terms[u].weight / unit
        users[turn].airtime = (
            terms[u].time_cost + terms[u].power_cost * terms[u].max_power_w
        ) / unit
        users[turn].root = terms[u].root / math.sqrt(unit)
        users[turn].alone = -state.key[u] / unit
        users[turn].second = users[turn].weight - users[turn].airtime / rough_log1p(second)


@kernel
def _begin(inst: Instance, board: Board, state: State, flat_snr: Array, envs: Array) -> None:
    subbands, servers = state.snr.shape[2:]
    for e in envs:
        i, users = board.row[e], state.users[e]
        # The instance as observed: the servers' speeds, the log SNRs, then each user's terms.
        rest = board.observation[e, board.mask.shape[1] * WIDTH + _CONTEXT_WIDTH :]
        clear(board, e, NOBODY)
        _rank(inst, i, state, e)
        open_market(state, e)
        board.observation[e, 1] = 1.0
        fill(board.mask[e], 1)
        for s in range(servers):
            state.per_hz[e, s], state.roots[e, s], state.free[e, s] = (
                1.0 / inst.server_hz[i, s],
                0.0,
                subbands,
            )
            rest[s] = bounded(rough_log(inst.server_hz[i, s] * 1e-10))
            for j in range(subbands):
                seat = state.seats[e, j, s]
                seat.noise, seat.airtime, seat.per_signal, seat.overhead = 1.0, 0.0, 0.0, 0.0
        levels, snr = rest[servers:], flat_snr[e]
        for k in range(len(snr)):
            levels[k] = bounded(0.1 * rough_log(snr[k]))
        for turn in range(len(users)):
            preference = inst.time_preference[i, state.order[e, turn]]
            task = (
                -1.0,
                users[turn].weight,
                users[turn].airtime,
                preference,
                users[turn].root ** 2 * 1e-9,
            )
            put(levels, len(snr) + _USER_TERMS * turn, task)
        _observe(board, state, e)


@inline
def _seat(state: State, e: int, turn: int, s: int, j: int) -> float:
    """Put a user on a channel, and return the change in utility."""
    seats, snr = state.seats[e, j], state.snr[e, turn, j]
    gain = state.users[e, turn].weight - crowding(state, e, turn, s)
    seats[s].airtime, seats[s].per_signal = state.users[e, turn].airtime, 1.0 / snr[s]
    state.roots[e, s] += state.users[e, turn].root
    state.free[e, s] -= 1
    for at in range(len(snr)):
        seats[at].noise += snr[at] * (at != s)
        before, seats[at].overhead = seats[at].overhead, sender_overhead(seats, at, 0.0)
        gain += before - seats[at].overhead
    return gain * state.unit[e]


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    users = board.choice.shape[1]
    for e in range(len(actions)):
        if board.done[e]:
            continue
        turn = board.step[e]
        action = accept(board, e, actions[e])
        board.choice[e, state.order[e, turn]] = action - 1
        board.observation[e, _USER_TERMS * (turn - users)] = action / board.mask.shape[1]
        if action > 0:
            s, j = divmod(action - 1, state.snr.shape[2])
            board.value[e] += _seat(state, e, turn, s, j)
            board.mask[e, action] = 0
            fill(board.observation[e, action * WIDTH : (action + 1) * WIDTH], 0.0)
        if turn + 1 == users:
            finish(board, e)
        else:
            _observe(board, state, e)


class MultiCellEpisodes(AssignmentEpisodes[Instance]):
    """Action 0 keeps the user local, and action 1 + server x subbands + sub-band offloads it."""

    thread_envs = 256
    scratch = (
        "terms",
        "key",
        "takers",
        "takers_variance",
        "top_candidate",
        "most",
        "worth",
        "pairs",
    )

    def describe(self) -> tuple[Layout, int]:
        users, servers, subbands = self.data.gain.shape[1:]
        channels = servers * subbands
        return Layout(
            1 + channels, FEATURES, CONTEXT, servers + users * (_USER_TERMS + channels)
        ), users

    def allocate(self, envs: int) -> State:
        users, servers, subbands = self.data.gain.shape[1:]
        return State(
            order=np.tile(np.arange(users), (envs, 1)),
            snr=np.zeros((envs, users, subbands, servers)),
            users=np.zeros((envs, users), USER),
            best_servers=np.zeros((envs, users, 2), np.int64),
            seats=np.zeros((envs, subbands, servers), SEAT),
            per_hz=np.zeros((envs, servers)),
            roots=np.zeros((envs, servers)),
            free=np.zeros((envs, servers), np.int64),
            unit=np.zeros(envs),
            logit_weight=np.zeros((envs, users, servers)),
            scarcity=np.zeros((envs, servers)),
            terms=np.zeros(users, TERMS),
            key=np.zeros(users),
            takers=np.zeros(servers),
            takers_variance=np.zeros(servers),
            most=np.zeros((servers, 2)),
            top_candidate=np.zeros((servers, 2), np.int64),
            worth=np.zeros((servers, 3, subbands), WORTH),
            pairs=np.zeros(servers, PAIR),
        )

    def begin(self, envs: Array) -> None:
        self._run(
            _begin,
            self.data,
            self.board,
            self.state,
            self.state.snr.reshape(len(self.state.snr), -1),
            envs,
        )

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)

    def decided(self) -> Array:
        order, decided = self.state.order, np.empty(self.state.order.shape, np.bool_)
        np.put_along_axis(decided, order, np.arange(order.shape[1]) < self.board.step[:, None], 1)
        return decided
