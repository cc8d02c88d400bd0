"""The episode in which the agent builds the order one user at a time."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, clear, finish, put
from mec_gym.core.choice_episodes import OrderEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.shannon import transfer_j
from mec_gym.problems.flowshop_energy.model import (
    Instance,
    Transfers,
    load,
    new_transfers,
    share_time,
)

FEATURES = (
    "gain",
    "upload_rush",
    "upload_fit",
    "rest_fit",
    "waiting",
    "upload",
    "compute",
    "download",
    "upload_nats",
    "download_nats",
    "upload_share",
    "download_share",
    "last_rush",
)
CONTEXT = ("room", "slack", "radio_left", "rush_so_far", "to_come")
_WIDTH = len(FEATURES)
_UPLOAD = record("time", "nats", "energy")
_TOTALS = record("slack", "room", "compute_left", "download_left", "upload_left", "rush")


class State(NamedTuple):
    """Times are in units of the deadline divided by the number of users, and energies in units of
    Problem 8's. Transfers are as long as in Problem 8 unless they must hurry."""

    upload: Array  # (envs, users) of _UPLOAD
    compute: Array
    download: Array
    last_rush: Array  # the extra energy of each user's download if it comes last
    totals: Array  # (envs,) of _TOTALS


@inline
def _rush(time: float, nats: float, energy: float, room: float) -> float:
    """The extra energy if a transfer has only `room` for its time."""
    if room >= time:
        return 0.0
    return min(
        1e9, energy * (room / time * math.expm1(nats * time / room) / math.expm1(nats) - 1.0)
    )


@inline
def _observe(board: Board, state: State, e: int) -> None:
    observation, mask, totals = board.observation[e], board.mask[e], state.totals[e]
    users = len(mask)
    cheapest = second = math.inf
    for u in range(users):
        if mask[u]:
            second = min(second, max(cheapest, state.last_rush[e, u]))
            cheapest = min(cheapest, state.last_rush[e, u])
    for u in range(users):
        if mask[u]:
            time = state.upload[e, u].time
            rush = _rush(time, state.upload[e, u].nats, state.upload[e, u].energy, totals.room)
            last = second if state.last_rush[e, u] == cheapest and second < math.inf else cheapest
            after = 0.5 * totals.slack + max(0.0, totals.compute_left - state.compute[e, u])
            loss, own = math.log1p(rush + last - cheapest), math.log1p(rush)
            rest_fit = totals.download_left / (totals.download_left + after)
            put(observation, u * _WIDTH, (-loss, own, time / (time + totals.room), rest_fit))
    radio_left = (totals.upload_left + totals.download_left) / users
    to_come = 1.0 - board.step[e] / users
    context = (totals.room, totals.slack, radio_left, math.log1p(totals.rush), to_come)
    put(observation, users * _WIDTH, context)
    board.value[e] = board.scale[e] * (1.0 + min(totals.rush, 10.0))


@inline
def start_episode(inst: Instance, board: Board, transfers: Transfers, e: int) -> float:
    """Solve Problem 8 for an environment's instance, take its energy as the scale, and return the
    slack."""
    clear(board, e, -1)
    slack_s = load(inst, board.row[e], transfers)
    share_time(transfers, 0, len(transfers.nats), 1, inst.deadline_s[board.row[e]])
    energy_j = 0.0
    for k in range(len(transfers.nats)):
        transfers.slope[k] = transfer_j(transfers.nats[k], transfers.time_s[k], transfers.cost_w[k])
        energy_j += transfers.slope[k]  # the slopes are not needed again, so they hold energies
    board.scale[e] = energy_j if energy_j < 1e300 else 1.0
    return slack_s


@kernel
def _begin(inst: Instance, board: Board, state: State, transfers: Transfers, envs: Array) -> None:
    users = len(transfers.compute_s)
    for e in envs:
        per_second = users / inst.deadline_s[board.row[e]]
        slack = max(1e-9, start_episode(inst, board, transfers, e) * per_second)
        totals = state.totals[e]
        totals.slack, totals.room, totals.rush = slack, 0.5 * slack, 0.0
        totals.compute_left = totals.download_left = totals.upload_left = 0.0
        for u in range(users):
            d = users + u
            a, c = transfers.time_s[u] * per_second, transfers.time_s[d] * per_second
            b = transfers.compute_s[u] * per_second
            a_nats, c_nats = (
                transfers.nats[u] / transfers.time_s[u],
                transfers.nats[d] / transfers.time_s[d],
            )
            a_energy, c_energy = (
                transfers.slope[u] / board.scale[e],
                transfers.slope[d] / board.scale[e],
            )
            state.upload[e, u].time, state.upload[e, u].nats, state.upload[e, u].energy = (
                a,
                a_nats,
                a_energy,
            )
            state.compute[e, u], state.download[e, u] = b, c
            state.last_rush[e, u] = last_rush = _rush(c, c_nats, c_energy, 0.5 * slack)
            totals.upload_left += a
            totals.compute_left += b
            totals.download_left += c
            radio = (0.25 * a_nats, 0.25 * c_nats, a_energy * users, c_energy * users)
            put(
                board.observation[e],
                u * _WIDTH + 4,
                (1.0, a, b, c) + radio + (math.log1p(last_rush),),
            )
            board.mask[e, u] = 1
        _observe(board, state, e)


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        u = accept(board, e, actions[e])
        board.choice[e, board.step[e] - 1] = u
        board.mask[e, u] = 0
        put(board.observation[e], u * _WIDTH, (0.0, 0.0, 0.0, 0.0, 0.0))
        totals, time = state.totals[e], state.upload[e, u].time
        totals.rush += _rush(time, state.upload[e, u].nats, state.upload[e, u].energy, totals.room)
        totals.room = max(0.0, totals.room - time) + state.compute[e, u]
        totals.upload_left -= time
        totals.compute_left -= state.compute[e, u]
        totals.download_left -= state.download[e, u]
        _observe(board, state, e)
        if board.step[e] == board.mask.shape[1]:
            finish(board, e)


class FlowShopEpisodes(OrderEpisodes[Instance]):
    """The agent orders the users, and the best times complete the order."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.gain.shape[1]
        return Layout(users, FEATURES, CONTEXT), users

    def allocate(self, envs: int) -> State:
        shape = (envs, self.layout.actions)
        return State(
            upload=np.zeros(shape, _UPLOAD),
            compute=np.zeros(shape),
            download=np.zeros(shape),
            last_rush=np.zeros(shape),
            totals=np.zeros(envs, _TOTALS),
        )

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, new_transfers(self.data), envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)
