"""Episodes: build the order one user at a time, or split every task at once."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, bounded, clear, finish, put
from mec_gym.core.choice_episodes import OrderEpisodes
from mec_gym.core.layout import Layout
from mec_gym.core.one_step import OneStepEpisodes
from mec_gym.core.solver import Solution
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel
from mec_gym.problems.makespan.model import TDD, Instance, Shop, load, new_shop, split_at
from mec_gym.problems.makespan.solvers import order_splits

FEATURES = (
    "gain",
    "server_idle",
    "downlink_idle",
    "waiting",
    "upload",
    "compute",
    "download",
    "local_share",
)
CONTEXT = (
    "server_lead",
    "downlink_lead",
    "uplink_slack",
    "server_slack",
    "downlink_slack",
    "to_come",
    "tdd",
)
_WIDTH = len(FEATURES)


class State(NamedTuple):
    """Times are in units of the load bound divided by the number of users.

    An axis of length 3 runs over the stages in their order, since a step loops over them.
    """

    stages: Array  # (envs, users, 3)
    clock: Array  # (envs, 3): when each stage is free
    left: Array  # (envs, 3): the work that is not yet placed
    floor: Array  # (envs,): the shared band's total load, or zero


@inline
def load_bound(shop: Shop, tdd: bool) -> float:
    """The least time at which no single stage has more work than that time."""
    time_s = 0.0
    for _ in range(len(shop.local_s) + 1):
        up_s = server_s = down_s = up = server = down = 0.0
        for u in range(len(shop.local_s)):
            offloads = time_s < shop.local_s[u]
            a, b = shop.slopes.upload_s[u] * offloads, shop.slopes.compute_s[u] * offloads
            c = shop.slopes.download_s[u] * offloads
            up, server, down = up - a, server - b, down - c
            up_s, server_s = up_s - a * shop.local_s[u], server_s - b * shop.local_s[u]
            down_s -= c * shop.local_s[u]
        if tdd:
            up_s, up = up_s + down_s, up + down
        root_s = max(up_s / (1.0 + up), server_s / (1.0 + server), down_s / (1.0 + down))
        if root_s <= time_s:
            break
        time_s = root_s
    return time_s


@inline
def _observe(board: Board, state: State, e: int, tdd: bool) -> None:
    observation, stages, mask = board.observation[e], state.stages[e], board.mask[e]
    users = len(mask)
    uplink, server, downlink = state.clock[e, 0], state.clock[e, 1], state.clock[e, 2]
    up_left, server_left, down_left = state.left[e, 0], state.left[e, 1], state.left[e, 2]
    # The two shortest tails: whoever is served last must still compute and download.
    tail = second_tail = last = second_last = math.inf
    for u in range(users):
        c = stages[u, 2] if mask[u] & (stages[u, 0] > 0.0) else math.inf
        second_tail, tail = (
            min(second_tail, max(tail, stages[u, 1] + c)),
            min(tail, stages[u, 1] + c),
        )
        second_last, last = min(second_last, max(last, c)), min(last, c)
    if math.isinf(tail):
        tail = last = 0.0
    if math.isinf(second_tail):
        second_tail, second_last = tail, last
    up_end, server_end = uplink + up_left + tail, server + server_left + last
    bound = max(up_end, server_end, downlink + down_left, state.floor[e])
    for u in range(users):
        if not mask[u]:
            continue
        a, b, c = stages[u, 0], stages[u, 1], stages[u, 2]
        server_idle = max(0.0, uplink + a - server)
        downlink_idle = max(0.0, server + server_idle + b - downlink)
        then = max(
            up_end + (second_tail - tail if b + c == tail else 0.0),
            server_end + server_idle + (second_last - last if c == last else 0.0),
            downlink + downlink_idle + down_left,
        )
        put(observation, u * _WIDTH, (min(0.0, bound - then), server_idle, downlink_idle))
    slacks = (bound - up_end, bound - server_end, bound - downlink - down_left)
    leads, to_come = (server - uplink, downlink - server), 1.0 - board.step[e] / users
    put(observation, users * _WIDTH, leads + slacks + (to_come, 1.0 if tdd else 0.0))
    board.value[e] = bound * board.scale[e] / users


@kernel
def _begin(inst: Instance, board: Board, state: State, shop: Shop, envs: Array) -> None:
    users = len(shop.local_s)
    for e in envs:
        i = board.row[e]
        tdd = inst.duplex[i] == TDD
        clear(board, e, -1)
        load(inst, i, shop)
        board.scale[e] = bound_s = load_bound(shop, tdd)
        split_at(shop, bound_s)
        per_second = users / bound_s
        up = server = down = 0.0
        for u in range(users):
            a, b = shop.jobs.upload_s[u] * per_second, shop.jobs.compute_s[u] * per_second
            c = shop.jobs.download_s[u] * per_second
            state.stages[e, u, 0], state.stages[e, u, 1], state.stages[e, u, 2] = a, b, c
            up, server, down = up + a, server + b, down + c
            put(board.observation[e], u * _WIDTH + 3, (1.0, a, b, c, bound_s / shop.local_s[u]))
            board.mask[e, u] = 1
        state.left[e, 0], state.left[e, 1], state.left[e, 2] = up, server, down
        state.clock[e, 0] = state.clock[e, 1] = state.clock[e, 2] = 0.0
        state.floor[e] = up + down if tdd else 0.0
        _observe(board, state, e, tdd)


@kernel
def _step(board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        u = accept(board, e, actions[e])
        board.choice[e, board.step[e] - 1] = u
        board.mask[e, u] = 0
        put(board.observation[e], u * _WIDTH, (0.0, 0.0, 0.0, 0.0))
        ready = 0.0
        for stage in range(3):
            ready = state.clock[e, stage] = (
                max(ready, state.clock[e, stage]) + state.stages[e, u, stage]
            )
            state.left[e, stage] -= state.stages[e, u, stage]
        _observe(board, state, e, state.floor[e] > 0.0)
        if board.step[e] == board.mask.shape[1]:
            finish(board, e)


class MakespanEpisodes(OrderEpisodes[Instance]):
    """The agent orders the users, and the best split completes the order."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.task_bits.shape[1]
        return Layout(users, FEATURES, CONTEXT), users

    def allocate(self, envs: int) -> State:
        stages = np.zeros((envs, self.layout.actions, 3))
        return State(
            stages=stages,
            clock=np.zeros((envs, 3)),
            left=np.zeros((envs, 3)),
            floor=np.zeros(envs),
        )

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, new_shop(self.data), envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.board, self.state, actions)


@kernel
def _begin_split(inst: Instance, board: Board, shop: Shop, envs: Array) -> None:
    users = len(shop.local_s)
    for e in envs:
        i = board.row[e]
        clear(board, e, -1)
        load(inst, i, shop)
        board.scale[e] = bound_s = load_bound(shop, inst.duplex[i] == TDD)
        split_at(shop, 0.0)
        for u in range(users):
            stages_s = (shop.jobs.upload_s[u], shop.jobs.compute_s[u], shop.jobs.download_s[u])
            board.observation[e, 4 * u] = bounded(math.log(shop.local_s[u] / bound_s))
            for stage in range(3):
                log_share = math.log(stages_s[stage] * users / bound_s)
                board.observation[e, 4 * u + 1 + stage] = bounded(log_share)
        board.observation[e, 4 * users] = inst.duplex[i] == TDD


class SplitEpisodes(OneStepEpisodes[Instance]):
    """The agent splits every task, from -1 (local) to 1 (offloaded). Johnson's rule orders them."""

    scratch = ()

    def describe(self) -> tuple[Layout, int]:
        users = self.data.task_bits.shape[1]
        return Layout(
            users, ("log_local", "log_upload", "log_compute", "log_download"), ("tdd",)
        ), users

    def begin(self, envs: Array) -> None:
        _begin_split(self.data, self.board, new_shop(self.data), envs)

    def decide(self, rows: Array, actions: Array) -> Decision:
        bits = self.data.task_bits[rows] * (actions + 1) / 2
        return {"order": order_splits(self.data, rows, bits), "offload_bits": bits}

    def plan_of(self, data: Instance, solution: Solution) -> Array:
        return 2 * solution.decision["offload_bits"] / data.task_bits - 1
