"""The episode in which the agent admits users one at a time and then closes the set."""

from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, clear, finish, put
from mec_gym.core.choice_episodes import SubsetEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.virtual_machines import radio_s_per_bit
from mec_gym.problems.vm_rate.model import Instance

FEATURES = ("gain", "waiting", "closes", "served", "radio", "seconds_per_bit")
CONTEXT = ("rate", "radio_share", "inverse_frame", "degradation", "crowding")
_WIDTH = len(FEATURES)
_GAIN = 10.0
_TOTALS = record("served", "radio", "slowdown", "growth")  # the growth is 1 + d


class State(NamedTuple):
    """The terms of (19). Rates are in units of the best rate of one user alone."""

    served: Array
    radio: Array
    totals: Array  # (envs,) of _TOTALS


@inline
def _observe(board: Board, state: State, e: int) -> None:
    observation, mask, totals = board.observation[e], board.mask[e], state.totals[e]
    served, radio, slow, growth = totals.served, totals.radio, totals.slowdown, totals.growth
    per_frame = 1.0 / (slow + radio)
    rate = served * per_frame
    frame = radio + (slow * growth if board.step[e] else 1.0)
    users = len(mask) - 1
    for u in range(users):
        then = (served + state.served[e, u]) / (frame + state.radio[e, u])
        put(observation, (u + 1) * _WIDTH, (_GAIN * (then - rate) * mask[u + 1],))
    context = (rate, radio * per_frame, per_frame, growth - 1.0, (growth - 1.0) * board.step[e])
    put(observation, (users + 1) * _WIDTH, context)
    board.value[e] = rate * board.scale[e]


@kernel
def _begin(inst: Instance, board: Board, state: State, envs: Array) -> None:
    users = inst.weight.shape[1]
    for e in envs:
        i = board.row[e]
        clear(board, e, 0)
        best_bps = 0.0
        for u in range(users):
            state.served[e, u] = inst.weight[i, u] * inst.service_bps[i, u]
            state.radio[e, u] = radio_s_per_bit(inst, i, u) * inst.service_bps[i, u]
            best_bps = max(best_bps, state.served[e, u] / (1.0 + state.radio[e, u]))
        board.scale[e] = best_bps
        put(board.observation[e], 0, (0.0, 0.0, 1.0))
        board.mask[e, 0] = 1
        for u in range(users):
            state.served[e, u] = served = state.served[e, u] / best_bps
            radio = state.radio[e, u]
            put(
                board.observation[e],
                (u + 1) * _WIDTH + 1,
                (1.0, 0.0, served, radio, radio / served),
            )
            board.mask[e, u + 1] = 1
        totals = state.totals[e]
        totals.served, totals.radio, totals.slowdown, totals.growth = (
            0.0,
            0.0,
            1.0,
            1.0 + inst.degradation[i],
        )
        _observe(board, state, e)


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        u = accept(board, e, actions[e]) - 1
        if u >= 0:
            totals = state.totals[e]
            totals.served += state.served[e, u]
            totals.radio += state.radio[e, u]
            totals.slowdown = (
                min(1e200, totals.slowdown * totals.growth) if board.step[e] > 1 else 1.0
            )
            board.choice[e, u], board.mask[e, u + 1] = 1, 0
            board.observation[e, (u + 1) * _WIDTH + 1] = 0.0
            _observe(board, state, e)
        if u < 0 or board.step[e] == board.choice.shape[1]:
            finish(board, e)


class VmRateEpisodes(SubsetEpisodes[Instance]):
    """The agent picks who gets a VM, and the best bits and times complete the set."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.weight.shape[1]
        return Layout(users + 1, FEATURES, CONTEXT), users

    def allocate(self, envs: int) -> State:
        shape = self.board.choice.shape
        return State(served=np.zeros(shape), radio=np.zeros(shape), totals=np.zeros(envs, _TOTALS))

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)
