"""The episode in which tasks, largest first, each get a node."""

import math

import numpy as np

from mec_gym.core.board import Board, accept, bounded, clear, finish, put
from mec_gym.core.choice_episodes import AssignmentEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.fast_log import rough_log
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill, sort_by
from mec_gym.problems.cooperative.estimates import (
    FRAME,
    LINK,
    PREVIEW_TERMS,
    TIMES,
    TO_COME,
    State,
    look_ahead,
    quickest_s,
)
from mec_gym.problems.cooperative.features import (
    CONTEXT,
    CONTEXT_WIDTH,
    FEATURES,
    PREVIEW,
    WIDTH,
    observe,
)
from mec_gym.problems.cooperative.model import (
    LOAD,
    Instance,
    add_task,
    task_load,
    unload,
)


@inline
def _task_start(turn: int, nodes: int) -> int:
    """Where a task's part of the observation starts: its node, two sizes, its time on each node."""
    return nodes * WIDTH + CONTEXT_WIDTH + 3 * nodes + turn * (3 + nodes)


@kernel
def _begin(inst: Instance, board: Board, state: State, envs: Array) -> None:
    tasks, nodes = inst.cycles_per_bit.shape[1:]
    for e in envs:
        i, links, observation = board.row[e], state.links[e], board.observation[e]
        clear(board, e, -1)
        unload(inst, i, state.loads[e])
        fill(state.prices[e], 1.0 / nodes)
        cheapest_w, nats = math.inf, 1e-30
        for k in range(1, nodes):
            links[k].offload_w = inst.noise_w[i] / inst.offload_gain[i, k - 1]
            links[k].download_w, links[k].download_s = (
                inst.noise_w[i] / inst.download_gain[i, k - 1],
                0.0,
            )
            cheapest_w = min(cheapest_w, links[k].offload_w)
        for task in range(tasks):
            state.key[task] = -inst.input_bits[i, task]
            nats += task_load(inst, i, task, 1)[0]
        sort_by(state.key, state.order[e])
        radio_s = quickest_s(nats, cheapest_w, inst.energy_budget_j[i, 0])
        state.frame[e].power_w = inst.energy_budget_j[i, 0] / radio_s
        all_local_s = look_ahead(inst, i, state, e)
        board.scale[e] = all_local_s if all_local_s > 0.0 else radio_s
        compute_s = 0.0
        for k in range(nodes):
            compute_s += state.ahead[e, 0, k] / nodes
        state.frame[e].unit_s = unit_s = compute_s + min(radio_s, board.scale[e]) * 0.5
        for k in range(nodes):
            per_j = unit_s / inst.energy_budget_j[i, k]
            radio = (
                (
                    links[k].offload_w * unit_s / inst.energy_budget_j[i, 0],
                    links[k].download_w * per_j,
                )
                if k
                else (1.0, 1.0)
            )
            node = (
                0.1 * rough_log(radio[0]),
                0.1 * rough_log(radio[1]),
                inst.kappa[i, k] * inst.cpu_hz[i, k] ** 3 * per_j,
            )
            put(observation, nodes * WIDTH + CONTEXT_WIDTH + 3 * k, node)
        for turn in range(tasks):
            start, task = _task_start(turn, nodes), state.order[e, turn]
            sizes = task_load(inst, i, task, 1)
            put(observation, start, (-1.0, 0.1 * sizes[0] / unit_s, sizes[1] / unit_s))
            for k in range(nodes):
                observation[start + 3 + k] = bounded(state.preview[e, turn, k].compute_s / unit_s)
        observe(inst, board, state, e)


@kernel
def _step(inst: Instance, board: Board, state: State, actions: Array) -> None:
    nodes = board.mask.shape[1]
    for e in range(len(actions)):
        if board.done[e]:
            continue
        turn, loads = board.step[e], state.loads[e]
        k = board.choice[e, state.order[e, turn]] = accept(board, e, actions[e])
        board.observation[e, _task_start(turn, nodes)] = k / nodes
        add_task(inst, board.row[e], state.order[e, turn], k, loads)
        if k > 0:
            state.links[e, k].download_s = quickest_s(
                loads[k].result, state.links[e, k].download_w, loads[k].spare_j
            )
        if board.step[e] == board.choice.shape[1]:
            finish(board, e)
        else:
            observe(inst, board, state, e)


class CooperativeEpisodes(AssignmentEpisodes[Instance]):
    """The action is the node of the next task, and the best times complete the assignment."""

    thread_envs = 256
    scratch = ("key", "times")

    def describe(self) -> tuple[Layout, int]:
        tasks, nodes = self.data.cycles_per_bit.shape[1:]
        return Layout(nodes, FEATURES, CONTEXT, 3 * nodes + tasks * (3 + nodes)), tasks

    def allocate(self, envs: int) -> State:
        tasks, nodes = self.data.cycles_per_bit.shape[1:]
        return State(
            order=np.tile(np.arange(tasks), (envs, 1)),
            loads=np.zeros((envs, nodes), LOAD),
            links=np.zeros((envs, nodes), LINK),
            prices=np.zeros((envs, nodes)),
            ahead=np.zeros((envs, tasks + PREVIEW + 1, nodes)),
            to_come=np.zeros((envs, tasks + PREVIEW + 1), TO_COME),
            preview=np.zeros((envs, tasks + PREVIEW + 1, nodes), PREVIEW_TERMS),
            frame=np.zeros(envs, FRAME),
            key=np.zeros(tasks),
            times=np.zeros(nodes, TIMES),
        )

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.data, self.board, self.state, actions)
