"""The episode in which the agent admits users one at a time and then closes the set."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, clear, finish, put
from mec_gym.core.choice_episodes import SubsetEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.virtual_machines import slowdown
from mec_gym.problems.vm_energy.model import (
    TERMS,
    Instance,
    load,
    most_saving,
)

FEATURES = ("gain", "next_gain", "waiting", "closes", "saving", "radio", "compute", "least_share")
CONTEXT = ("energy", "vm_cost", "compute_share", "log_slowdown", "degradation")
_WIDTH = len(FEATURES)
_GAIN = 10.0
_FRAME = record("degradation", "deadline_s")


class State(NamedTuple):
    terms: Array  # (envs, users) of TERMS
    order: Array
    machines: Array
    frame: Array  # (envs,) of _FRAME
    key: Array


@inline
def _saving(board: Board, state: State, e: int, machines: int) -> tuple[float, float]:
    slow = slowdown(state.frame[e].degradation, machines)
    return most_saving(
        state.terms[e], state.order[e], board.choice[e], slow, state.frame[e].deadline_s
    )


@routine
def _offer(board: Board, state: State, e: int) -> None:
    """Price the admission of each user who is free to choose, by the linear program of the set."""
    observation, member, machines = board.observation[e], board.choice[e], state.machines[e]
    saving_j, service_s = _saving(board, state, e, machines)
    crowded_j = _saving(board, state, e, machines + 1)[0] if machines < len(member) else -math.inf
    energy_j = board.scale[e] - saving_j if saving_j > -math.inf else board.scale[e]
    per_j = _GAIN / energy_j
    twice_j = _saving(board, state, e, machines + 2)[0] if crowded_j > -math.inf else -math.inf
    board.mask[e, 0] = 1
    for u in range(len(member)):
        board.mask[e, u + 1] = legal = member[u] == 0 and crowded_j > -math.inf
        gain = later = 0.0
        if legal:
            gain = (crowded_j - saving_j) * per_j
            later = (twice_j - crowded_j) * per_j
            if state.terms[e, u].worth_w > 0.0:
                member[u] = 1
                gain = (_saving(board, state, e, machines + 1)[0] - saving_j) * per_j
                later = (_saving(board, state, e, machines + 2)[0] - crowded_j) * per_j
                member[u] = 0
        put(observation, (u + 1) * _WIDTH, (gain, later))
    slow = slowdown(state.frame[e].degradation, machines)
    costs = (
        energy_j / board.scale[e],
        (saving_j - crowded_j) * per_j if machines < len(member) else 0.0,
    )
    frame = (
        slow * service_s / state.frame[e].deadline_s,
        math.log(slow),
        state.frame[e].degradation,
    )
    put(observation, (len(member) + 1) * _WIDTH, costs + frame)
    board.value[e] = energy_j


@inline
def _advance(board: Board, state: State, e: int, after: int) -> None:
    """Users who must offload come first, each as the only legal action."""
    for u in range(after, board.choice.shape[1]):
        if state.terms[e, u].least_s > 0.0 and board.choice[e, u] == 0:
            board.mask[e, u + 1] = 1
            return
    _offer(board, state, e)


@kernel
def _begin(inst: Instance, board: Board, state: State, envs: Array) -> None:
    users = inst.weight.shape[1]
    for e in envs:
        i, terms, observation = board.row[e], state.terms[e], board.observation[e]
        clear(board, e, 0)
        board.value[e] = board.scale[e] = load(inst, i, terms, state.key, state.order[e])
        state.machines[e], state.frame[e].degradation, state.frame[e].deadline_s = (
            0,
            inst.degradation[i],
            inst.deadline_s[i],
        )
        per_j, per_s = _GAIN / board.scale[e], _GAIN / inst.deadline_s[i]
        put(observation, 0, (0.0, 0.0, 0.0, 1.0))
        board.mask[e, 0] = 0
        for u in range(users):
            whole_s = terms[u].whole_s
            task = (
                terms[u].worth_w * whole_s * per_j,
                whole_s * per_s,
                whole_s / terms[u].pace * per_s,
            )
            put(
                observation,
                (u + 1) * _WIDTH,
                (0.0, 0.0, 1.0, 0.0) + task + (terms[u].least_s / whole_s,),
            )
            board.mask[e, u + 1] = 0
        put(observation, (users + 1) * _WIDTH, (1.0, 0.0, 0.0, 0.0, inst.degradation[i]))
        _advance(board, state, e, 0)


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        u = accept(board, e, actions[e]) - 1
        if u >= 0:
            board.choice[e, u], board.mask[e, u + 1] = 1, 0
            put(board.observation[e], (u + 1) * _WIDTH, (0.0, 0.0, 0.0))
            state.machines[e] += 1
        if u < 0 or state.machines[e] == board.choice.shape[1]:
            finish(board, e)
        else:
            _advance(board, state, e, u + 1)


class VmEnergyEpisodes(SubsetEpisodes[Instance]):
    """The agent picks who gets a VM, and a linear program completes the set."""

    scratch = ("key",)

    def describe(self) -> tuple[Layout, int]:
        users = self.data.weight.shape[1]
        return Layout(users + 1, FEATURES, CONTEXT), users

    def allocate(self, envs: int) -> State:
        users = self.board.choice.shape[1]
        order, machines = np.tile(np.arange(users), (envs, 1)), np.zeros(envs, np.int64)
        return State(
            terms=np.zeros((envs, users), TERMS),
            order=order,
            machines=machines,
            frame=np.zeros(envs, _FRAME),
            key=np.zeros(users),
        )

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)

    def preview(self, env: int) -> dict[str, Array]:
        member = self.board.choice[env] | (self.state.terms["least_s"][env] > 0)
        return self.problem.complete(self.data, self.board.row[env : env + 1], member[None])
