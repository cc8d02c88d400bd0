"""The episode in which the agent lets users offload one at a time, and then closes the set.

Features come from a quick estimate, in which the senders share their time so that all have one
signal-to-noise ratio. That is the best way if their weights are equal.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, clear, finish, put
from mec_gym.core.choice_episodes import SubsetEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.fast_log import rough_log, rough_log1p
from mec_gym.kernels.jit import inline, kernel
from mec_gym.problems.wireless_powered.model import TERMS, Instance, load

FEATURES = ("gain", "waiting", "closes", "local", "sending", "snr")
CONTEXT = ("rate", "harvest_share", "local_share", "senders", "senders_snr")
_WIDTH = len(FEATURES)
_GAIN = 10.0
_TOTALS = record("local", "snr", "sending", "ratio")
"""Sums over the local users and over the senders, whose `sending` is weighted by `snr`. `ratio` is
the harvest share over the senders' share."""


class State(NamedTuple):
    terms: Array  # (envs, users) of TERMS, with rates in units of the scale
    totals: Array  # (envs,) of _TOTALS


@inline
def _best_ratio(local: float, snr: float, sending: float, ratio: float) -> float:
    """Newton's steps toward the ratio at which harvesting and sending are worth the same."""
    for _ in range(3):
        grown = 1.0 + snr * ratio
        by_local = local / 3 * np.cbrt(1.0 + 1.0 / ratio) ** 2
        miss = by_local + sending * ((1.0 + ratio) / grown - rough_log1p(snr * ratio) / snr)
        fall = 2 / 3 * by_local / (1.0 + ratio) + sending * snr * ratio * (1.0 + ratio) / grown**2
        step = miss / fall
        ratio *= 1.0 + min(step, 8.0) if step > 0.0 else 1.0 / (1.0 + min(-step, 8.0))
        if abs(step) < 0.2:
            break
    return ratio


@inline
def _sent(snr: float, sending: float, ratio: float) -> float:
    return sending / snr * rough_log1p(snr * ratio) / (1.0 + ratio)


@inline
def _observe(board: Board, state: State, e: int) -> None:
    """The gain of each user is taken at the present ratio; before the first sender, at that of the
    strongest user."""
    observation, mask, totals = board.observation[e], board.mask[e], state.totals[e]
    terms, ratio = state.terms[e], totals.ratio
    harvest = ratio / (1.0 + ratio)
    root, rate = np.cbrt(harvest), totals.local
    if board.step[e]:
        rate = totals.local * root + _sent(totals.snr, totals.sending, ratio)
    for u in range(len(terms)):
        user = terms[u]
        then = _sent(totals.snr + user.snr, totals.sending + user.sending * user.snr, ratio)
        then += (totals.local - user.local) * root
        put(observation, (u + 1) * _WIDTH, (_GAIN * (then - rate) * mask[u + 1],))
    senders = board.step[e] / len(terms)
    context = (rate, harvest, totals.local * root / rate, senders, 0.2 * rough_log1p(totals.snr))
    put(observation, (len(terms) + 1) * _WIDTH, context)
    board.value[e] = rate * board.scale[e]


@kernel
def _begin(inst: Instance, board: Board, state: State, envs: Array) -> None:
    for e in envs:
        terms, totals, observation = state.terms[e], state.totals[e], board.observation[e]
        clear(board, e, 0)
        load(inst, board.row[e], terms)
        local, top = 0.0, terms[0]
        for user in terms:
            local += user.local
            top = user if user.snr * user.sending > top.snr * top.sending else top
        ratio = _best_ratio(local - top.local, top.snr, top.sending * top.snr, 1.5)
        board.scale[e] = scale = local + _sent(top.snr, top.sending * top.snr, ratio)
        totals.local, totals.snr, totals.sending, totals.ratio = local / scale, 0.0, 0.0, ratio
        put(observation, 0, (0.0, 0.0, 1.0))
        board.mask[e, 0] = 1
        for u in range(len(terms)):
            user = terms[u]
            user.local, user.sending = user.local / scale, user.sending / scale
            own = (1.0, 0.0, _GAIN * user.local, user.sending, 0.2 * rough_log(user.snr))
            put(observation, (u + 1) * _WIDTH + 1, own)
            board.mask[e, u + 1] = 1
        _observe(board, state, e)


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        u = accept(board, e, actions[e]) - 1
        if u >= 0:
            totals, user = state.totals[e], state.terms[e, u]
            totals.local, totals.snr = max(0.0, totals.local - user.local), totals.snr + user.snr
            totals.sending += user.sending * user.snr
            totals.ratio = _best_ratio(totals.local, totals.snr, totals.sending, totals.ratio)
            board.choice[e, u], board.mask[e, u + 1] = 1, 0
            board.observation[e, (u + 1) * _WIDTH + 1] = 0.0
            _observe(board, state, e)
        if u < 0 or board.step[e] == board.choice.shape[1]:
            finish(board, e)


class WirelessPoweredEpisodes(SubsetEpisodes[Instance]):
    """The agent picks who offloads, and the best shares complete the set."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.gain.shape[1]
        return Layout(users + 1, FEATURES, CONTEXT), users

    def allocate(self, envs: int) -> State:
        return State(terms=np.zeros(self.board.choice.shape, TERMS), totals=np.zeros(envs, _TOTALS))

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)
