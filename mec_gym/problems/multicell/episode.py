"""The episode in which users, strongest first, each take a free slot or stay local.

Features are estimates at full power, which is nearly always the best power.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.arrays import Array
from mec_gym.board import Board, accept, bounded, clear, finish, put
from mec_gym.episodes import Episodes, Layout
from mec_gym.jit import inline, kernel
from mec_gym.maths.fast_log import rough_log, rough_log1p
from mec_gym.maths.sorting import fill, sort_by
from mec_gym.problems.multicell.model import MAX_POWER, POWER_COST, ROOT, TIME_COST, WEIGHT, Instance, load

FEATURES = (
    "gain", "local", "harm", "nats", "own_later", "rival", "rival_elsewhere", "future_harm", "future_loss", "demand",
)
CONTEXT = ("to_come", "free_slots", "weight", "airtime_cost", "crowding_cost")
_WIDTH, _CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)
_NOBODY = -1
_WEIGHT, _AIRTIME, _ROOT, _ALONE, _SECOND = range(5)


class State(NamedTuple):
    """Users are indexed by their turn. Utilities are in units of the mean weight."""

    order: Array  # (slots, users): who decides at each turn
    snr: Array  # (slots, users, subbands, servers), at full power
    users: Array  # (slots, users, 5): weight, Gamma x nats, root of eta, best and second utility alone
    home: Array  # (slots, users): the server at which each does best alone
    successor: Array  # (slots, users): the next user with the same home
    claimant: Array  # (slots, servers): the next user to come whose home this is
    occupant: Array  # (slots, subbands, servers)
    bands: Array  # (slots, 2, subbands, servers): noise with interference, and the occupant's Gamma
    servers: Array  # (slots, 3, servers): 1 / server_hz, summed roots, claimants less free sub-bands
    unit: Array  # the mean weight
    terms: Array  # the rest is scratch
    key: Array
    claims: Array  # (3, subbands, servers)


@inline
def _overhead(users: Array, turn: int, sinr: float) -> float:
    return users[turn, _AIRTIME] / rough_log1p(sinr)


@inline
def _price_claims(state: State, e: int, turn: int) -> None:
    """What each free slot is worth to its server's next claimant, without and with this user on
    the sub-band, and the interference that the other claimants would bring to it."""
    snr, users, claims = state.snr[e], state.users[e], state.claims
    subbands, servers = state.occupant.shape[1:]
    for j in range(subbands):
        for s in range(servers):
            claims[0, j, s] = claims[1, j, s] = claims[2, j, s] = 0.0
        for s in range(servers):
            rival = state.claimant[e, s]
            if rival != _NOBODY and state.occupant[e, j, s] == _NOBODY:
                noise, weight = state.bands[e, 0, j, s], users[rival, _WEIGHT]
                worth = weight - _overhead(users, rival, snr[rival, j, s] / noise)
                if worth > 0.0:
                    harmed = weight - _overhead(users, rival, snr[rival, j, s] / (noise + snr[turn, j, s]))
                    claims[0, j, s], claims[1, j, s] = worth, max(0.0, harmed)
                    for other in range(servers):
                        claims[2, j, other] += snr[rival, j, other] * (other != s)


@inline
def _observe(board: Board, state: State, e: int) -> None:
    observation, turn = board.observation[e], board.step[e]
    snr, users, claims, occupant = state.snr[e], state.users[e], state.claims, state.occupant[e]
    subbands, servers = occupant.shape
    if state.claimant[e, state.home[e, turn]] == turn:
        state.claimant[e, state.home[e, turn]] = state.successor[e, turn]
        state.servers[e, 2, state.home[e, turn]] -= 1.0
    _price_claims(state, e, turn)
    weight, root, free = users[turn, _WEIGHT], users[turn, _ROOT], 0
    for j in range(subbands):
        harm = future_harm = future_loss = 0.0
        for s in range(servers):
            other = occupant[j, s]
            if other != _NOBODY:
                sinr = snr[other, j, s] / (state.bands[e, 0, j, s] + snr[turn, j, s])
                harm += _overhead(users, other, sinr) - state.bands[e, 1, j, s]
            future_harm += claims[0, j, s] - claims[1, j, s]
            future_loss += max(0.0, claims[0, j, s] - max(claims[1, j, s], _elsewhere(claims, j, s)))
        for s in range(servers):
            action = 1 + s * subbands + j
            if occupant[j, s] != _NOBODY:
                continue
            free += 1
            noise, rival, elsewhere = state.bands[e, 0, j, s], claims[0, j, s], _elsewhere(claims, j, s)
            nats = rough_log1p(snr[turn, j, s] / noise)
            crowding = root * (root + 2.0 * state.servers[e, 1, s]) * state.servers[e, 0, s]
            gain = weight - users[turn, _AIRTIME] / nats - crowding - harm
            later = weight - _overhead(users, turn, snr[turn, j, s] / (noise + claims[2, j, s]))
            fallback = users[state.claimant[e, s], _SECOND] if rival > 0.0 else 0.0
            own = (gain, 0.0, min(harm, 2.0), 0.25 * nats, max(later, -1.0), rival, max(elsewhere, 0.5 * fallback))
            others = (
                future_harm - rival + claims[1, j, s],
                future_loss - max(0.0, rival - max(claims[1, j, s], elsewhere)),
                state.servers[e, 2, s] / subbands,
            )
            put(observation, action * _WIDTH, own + others)
    progress = (1.0 - (turn + 1) / len(users), free / occupant.size)
    costs = (weight, users[turn, _AIRTIME], root * root * state.servers[e, 0, state.home[e, turn]])
    put(observation, (1 + occupant.size) * _WIDTH, progress + costs)


@inline
def _elsewhere(claims: Array, j: int, s: int) -> float:
    """The claimant's best worth on another sub-band of its server."""
    worth = 0.0
    for band in range(claims.shape[1]):
        worth = max(worth, claims[0, band, s] * (band != j))
    return worth


@inline
def _rank(inst: Instance, i: int, state: State, e: int) -> float:
    """Order the users by their best utility alone, and fill in their rows. Returns the mean weight."""
    terms, users, snr = state.terms, state.users[e], state.snr[e]
    subbands, servers = state.occupant.shape[1:]
    load(inst, i, terms)
    mean_weight, per_noise = 0.0, 1.0 / inst.noise_w[i]
    for u in range(len(terms)):
        strongest = 0.0
        for s in range(servers):
            for j in range(subbands):
                strongest = max(strongest, inst.gain[i, u, s, j])
        airtime = terms[u, TIME_COST] + terms[u, POWER_COST] * terms[u, MAX_POWER]
        state.key[u] = airtime / math.log1p(strongest * terms[u, MAX_POWER] * per_noise) - terms[u, WEIGHT]
        mean_weight += terms[u, WEIGHT] / len(terms)
    sort_by(state.key, state.order[e])
    for turn in range(len(terms)):
        u = state.order[e, turn]
        first = second = 0.0
        for s in range(servers):
            at_server = 0.0
            for j in range(subbands):
                snr[turn, j, s] = inst.gain[i, u, s, j] * terms[u, MAX_POWER] * per_noise
                at_server = max(at_server, snr[turn, j, s])
            if at_server > first:
                state.home[e, turn] = s
            first, second = max(first, at_server), max(second, min(first, at_server))
        users[turn, _WEIGHT] = terms[u, WEIGHT] / mean_weight
        users[turn, _AIRTIME] = (terms[u, TIME_COST] + terms[u, POWER_COST] * terms[u, MAX_POWER]) / mean_weight
        users[turn, _ROOT] = terms[u, ROOT] / math.sqrt(mean_weight)
        users[turn, _ALONE] = -state.key[u] / mean_weight
        users[turn, _SECOND] = users[turn, _WEIGHT] - _overhead(users, turn, second + 1e-30)
    return mean_weight


@inline
def _instance_start(state: State, turn: int) -> int:
    """Where a user's part of the observation starts: its action, four terms, its log SNRs."""
    subbands, servers = state.occupant.shape[1:]
    slots = subbands * servers
    return (1 + slots) * _WIDTH + _CONTEXT_WIDTH + servers + turn * (5 + slots)


@kernel
def _begin(inst: Instance, board: Board, state: State, slots: Array) -> None:
    subbands, servers = state.occupant.shape[1:]
    for e in slots:
        i, observation, users = board.row[e], board.observation[e], state.users[e]
        clear(board, e, _NOBODY)
        state.unit[e] = _rank(inst, i, state, e)
        observation[1], board.mask[e, 0] = 1.0, 1
        for s in range(servers):
            state.claimant[e, s] = _NOBODY
            state.servers[e, 0, s], state.servers[e, 1, s], state.servers[e, 2, s] = 1.0 / inst.server_hz[i, s], 0.0, -subbands
            put(observation, board.mask.shape[1] * _WIDTH + _CONTEXT_WIDTH + s, (rough_log(inst.server_hz[i, s] * 1e-10),))
            for j in range(subbands):
                state.occupant[e, j, s], state.bands[e, 0, j, s], board.mask[e, 1 + s * subbands + j] = _NOBODY, 1.0, 1
        for turn in range(len(users) - 1, -1, -1):
            home, u = state.home[e, turn], state.order[e, turn]
            if users[turn, _ALONE] > 0.0:
                state.successor[e, turn], state.claimant[e, home] = state.claimant[e, home], turn
                state.servers[e, 2, home] += 1.0
            start = _instance_start(state, turn)
            task = (users[turn, _WEIGHT], users[turn, _AIRTIME], inst.time_preference[i, u], users[turn, _ROOT] ** 2 * 1e-9)
            put(observation, start, (-1.0,) + task)
            for j in range(subbands):
                for s in range(servers):
                    observation[start + 5 + j * servers + s] = bounded(0.1 * rough_log(state.snr[e, turn, j, s]))
        _observe(board, state, e)


@inline
def _seat(board: Board, state: State, e: int, turn: int, s: int, j: int) -> None:
    snr, users, root = state.snr[e], state.users[e], state.users[e, turn, _ROOT]
    gain = users[turn, _WEIGHT] - root * (root + 2.0 * state.servers[e, 1, s]) * state.servers[e, 0, s]
    state.occupant[e, j, s], state.bands[e, 1, j, s] = turn, 0.0
    state.servers[e, 1, s] += root
    state.servers[e, 2, s] += 1.0
    for at in range(state.occupant.shape[2]):
        state.bands[e, 0, j, at] += snr[turn, j, at] * (at != s)
        other = state.occupant[e, j, at]
        if other != _NOBODY:
            overhead = _overhead(users, other, snr[other, j, at] / state.bands[e, 0, j, at])
            gain -= overhead - state.bands[e, 1, j, at]
            state.bands[e, 1, j, at] = overhead
    board.value[e] += gain * state.unit[e]


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        turn = board.step[e]
        action = accept(board, e, actions[e])
        board.choice[e, state.order[e, turn]] = action - 1
        board.observation[e, _instance_start(state, turn)] = action / board.mask.shape[1]
        if action > 0:
            s, j = divmod(action - 1, state.occupant.shape[1])
            _seat(board, state, e, turn, s, j)
            board.mask[e, action] = 0
            fill(board.observation[e, action * _WIDTH : (action + 1) * _WIDTH], 0.0)
        if board.step[e] == board.choice.shape[1]:
            finish(board, e)
        else:
            _observe(board, state, e)


class MultiCellEpisodes(Episodes):
    """Action 0 keeps the user local, and action 1 + server x subbands + sub-band offloads it."""

    def describe(self) -> tuple[Layout, int]:
        users, servers, subbands = self.data.gain.shape[1:]
        slots = servers * subbands
        return Layout(1 + slots, FEATURES, CONTEXT, servers + users * (5 + slots)), users

    def allocate(self, slots: int) -> State:
        users, servers, subbands = self.data.gain.shape[1:]
        return State(
            order=np.tile(np.arange(users), (slots, 1)),
            snr=np.zeros((slots, users, subbands, servers)),
            users=np.zeros((slots, users, 5)),
            home=np.zeros((slots, users), np.int64),
            successor=np.zeros((slots, users), np.int64),
            claimant=np.zeros((slots, servers), np.int64),
            occupant=np.zeros((slots, subbands, servers), np.int64),
            bands=np.zeros((slots, 2, subbands, servers)),
            servers=np.zeros((slots, 3, servers)),
            unit=np.zeros(slots),
            terms=np.zeros((users, 5)),
            key=np.zeros(users),
            claims=np.zeros((3, subbands, servers)),
        )

    def begin(self, slots: Array) -> None:
        _begin(self.data, self.board, self.state, slots)

    def step(self, actions: Array) -> None:
        _step(self.board, self.state, actions)

    def planned(self, plan: Array) -> Array:
        slots = np.arange(len(plan))
        user = self.state.order[slots, np.minimum(self.board.step, plan.shape[1] - 1)]
        return plan[slots, user] + 1
