"""The episode in which the agent gives the tasks their nodes, in the order of their ranks.

A row shows what the node would do to this task and to the resources, and nothing of later tasks.
Times are in units of the mean local time of a task.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board, accept, clear, finish, put
from mec_gym.core.choice_episodes import AssignmentEpisodes
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill
from mec_gym.problems.task_graph.graph import Graphs, new_graphs, open_graph
from mec_gym.problems.task_graph.model import SERVERS, TASKS, Instance
from mec_gym.problems.task_graph.schedule import (
    DOWNLINK,
    NODES,
    TIMES,
    UPLINK,
    new_free,
    occupy,
    try_node,
)
from mec_gym.schema.scaling import Scaling

FEATURES = ("gain", "lengthens", "local", "upload", "run", "download", "sent", "ran", "idle")
CONTEXT = ("progress", "device_slack", "uplink_slack", "downlink_slack", "parents", "children")
_WIDTH = len(FEATURES)
_TYPICAL_S = 100.0
_AGES = ("since_sent_s", "since_ran_s", "since_done_s")


class State(NamedTuple):
    graphs: Graphs
    times: Array  # (envs, tasks) of TIMES
    free_s: Array
    children: Array  # (envs, tasks)
    done_s: Array  # by node: when the deciding task would be done


@inline
def _observe(inst: Instance, board: Board, state: State, e: int) -> None:
    i, graphs, free_s, observation = (
        board.row[e],
        state.graphs,
        state.free_s[e],
        board.observation[e],
    )
    tasks, nodes = board.choice.shape[1], board.mask.shape[1]
    task = board.deciding[e] = graphs.order[e, board.step[e]]
    own, end_s, per_s, soonest_s = (
        state.times[e, task],
        board.value[e],
        tasks / board.scale[e],
        math.inf,
    )
    for node in range(nodes):
        state.done_s[node] = try_node(inst, i, graphs, e, state.times[e], free_s, task, node)
        soonest_s, away = min(soonest_s, own.done_s), node > 0
        row = (
            max(0.0, own.done_s - end_s) * per_s,
            1.0 - away,
            (own.sent_s - own.upload_start_s) * per_s * away,
            (own.ran_s - own.run_start_s) * per_s,
            (own.done_s - own.download_start_s) * per_s * away,
            (own.sent_s - end_s) * per_s,
            (own.ran_s - end_s) * per_s,
            (own.upload_start_s - free_s[UPLINK] if away else own.run_start_s - free_s[NODES])
            * per_s,
        )
        put(observation, node * _WIDTH + 1, row)
    for node in range(nodes):
        put(observation, node * _WIDTH, ((soonest_s - state.done_s[node]) * per_s,))
    context = (
        board.step[e] / tasks,
        (end_s - free_s[NODES]) * per_s,
        (end_s - free_s[UPLINK]) * per_s,
        (end_s - free_s[DOWNLINK]) * per_s,
        0.25 * (graphs.first[e, task + 1] - graphs.first[e, task]),
        0.25 * state.children[e, task],
    )
    put(observation, nodes * _WIDTH, context)


@kernel
def _begin(inst: Instance, board: Board, state: State, envs: Array) -> None:
    for e in envs:
        i, local_s = board.row[e], 0.0
        clear(board, e, -1)
        open_graph(inst, i, state.graphs, e)
        fill(state.free_s[e], 0.0)
        fill(state.children[e], 0)
        fill(board.mask[e], 1)
        for parent in state.graphs.parents[e, : state.graphs.first[e, -1]]:
            state.children[e, parent] += 1
        for cycles in inst.cycles[i]:
            local_s += cycles / inst.local_hz[i]
        board.scale[e] = local_s if local_s > 0.0 else 1.0
        _observe(inst, board, state, e)


@kernel
def _step(inst: Instance, board: Board, state: State, actions: Array) -> None:
    for e in range(len(actions)):
        if board.done[e]:
            continue
        i, task, times, free_s = board.row[e], board.deciding[e], state.times[e], state.free_s[e]
        node = board.choice[e, task] = accept(board, e, actions[e])
        board.value[e] = max(
            board.value[e], try_node(inst, i, state.graphs, e, times, free_s, task, node)
        )
        occupy(inst, i, state.graphs, e, times, free_s, task)
        if board.step[e] == board.choice.shape[1]:
            finish(board, e)
        else:
            _observe(inst, board, state, e)


@kernel
def _look_back(
    choice: Array,
    deciding: Array,
    end_s: Array,
    times: Array,
    ages_s: Array,
    flags: Array,
    taken: Array,
) -> None:
    """The raw state of the tasks, in one pass: NumPy would take longer than the step."""
    for e in range(len(choice)):
        for task in range(choice.shape[1]):
            own, node, now_s = times[e, task], choice[e, task], end_s[e]
            flags[0, e, task], flags[1, e, task] = task == deciding[e], node >= 0
            ages_s[0, e, task] = (now_s - own.sent_s) * (node >= 0)
            ages_s[1, e, task] = (now_s - own.ran_s) * (node >= 0)
            ages_s[2, e, task] = (now_s - own.done_s) * (node >= 0)
            taken[e, task, max(0, node - 1)] = node > 0


class TaskGraphEpisodes(AssignmentEpisodes[Instance]):
    """The action is the node of the next task."""

    scratch = ("done_s",)

    def describe(self) -> tuple[Layout, int]:
        return Layout(self.data.server_hz.shape[1] + 1, FEATURES, CONTEXT), self.data.cycles.shape[
            1
        ]

    def allocate(self, envs: int) -> State:
        return State(
            graphs=new_graphs(self.data, envs),
            times=np.zeros(self.board.choice.shape, TIMES),
            free_s=new_free(self.data, envs),
            children=np.zeros(self.board.choice.shape, np.int64),
            done_s=np.zeros(self.layout.actions),
        )

    def begin(self, envs: Array) -> None:
        self._run(_begin, self.data, self.board, self.state, envs)

    def step(self, actions: Array) -> None:
        self._run(_step, self.data, self.board, self.state, actions)

    def pad_choice(self, choice: Array) -> Array:
        return np.maximum(choice, 0)

    def raw_layout(self) -> dict[str, Scaling]:
        times: dict[str, tuple[str, ...]] = {"server_slack_s": SERVERS}
        times |= dict.fromkeys(_AGES, TASKS)
        times |= dict.fromkeys(
            ("end_s", "device_slack_s", "uplink_slack_s", "downlink_slack_s"), ()
        )
        return super().raw_layout() | {
            name: Scaling(axes, "asinh", "s", _TYPICAL_S) for name, axes in times.items()
        }

    def raw_state(self) -> dict[str, Array]:
        # Times count back from the end so far, since only their differences matter.
        board, servers = self.board, self.layout.actions - 1
        end_s, ages_s = board.value[:, None], np.empty((len(_AGES), *board.choice.shape))
        taken, flags = (
            np.zeros((*board.choice.shape, servers), np.bool_),
            np.empty((2, *board.choice.shape), np.bool_),
        )
        _look_back(
            board.choice, board.deciding, board.value, self.state.times, ages_s, flags, taken
        )
        state = {"deciding": flags[0], "decided": flags[1], "taken": taken}
        state |= dict(zip(_AGES, ages_s, strict=True))
        slack_s = end_s - self.state.free_s
        return state | {
            "end_s": end_s,
            "server_slack_s": slack_s[:, NODES + 1 :],
            "device_slack_s": slack_s[:, NODES],
            "uplink_slack_s": slack_s[:, UPLINK],
            "downlink_slack_s": slack_s[:, DOWNLINK],
        }
