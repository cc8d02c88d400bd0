"""The episode in which tasks, largest first, each get a node.

Features estimate the latency with one transmit power for all offloads, which needs no root search.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.arrays import Array
from mec_gym.board import Board, accept, bounded, clear, finish, put
from mec_gym.episodes import Episodes, Layout
from mec_gym.jit import inline, kernel
from mec_gym.maths.fast_log import rough_log, rough_log1p
from mec_gym.maths.sorting import sort_by
from mec_gym.problems.cooperative.model import (
    COMPUTE,
    INPUT,
    RESULT,
    SPARE,
    Instance,
    add_task,
    task_load,
    unload,
)

FEATURES = (
    "gain",
    "local",
    "end",
    "end_after",
    "band_after",
    "radio",
    "compute",
    "energy_share",
    "pace",
    "place",
    "future_compute",
    "future_regret",
    "compute_1",
    "appeal_1",
    "compute_2",
    "appeal_2",
    "compute_3",
    "appeal_3",
    "compute_4",
    "appeal_4",
)
CONTEXT = (
    "latency",
    "band",
    "radio_to_come",
    "local_to_come",
    "to_come",
    "power",
    "radio_1",
    "radio_2",
    "radio_3",
    "radio_4",
)
_WIDTH, _CONTEXT_WIDTH = len(FEATURES), len(CONTEXT)
_GAIN = 10.0
_PREVIEW = 4  # tasks
_PER_NAT, _END, _BEFORE, _AFTER = range(4)


class State(NamedTuple):
    """Tasks are indexed by their turn."""

    order: Array  # (slots, tasks)
    loads: Array  # (slots, 4, nodes)
    links: Array  # (slots, 3, nodes): noise over gain out and back, and the download time
    ahead: Array  # (slots, tasks + 5, nodes + 2): sums over the tasks from each turn on, of the
    # computing time on each node weighted by how well it suits them, their nats, their least energy
    preview: Array  # (slots, tasks + 5, nodes, 3): a task's computing time on a node, how much
    # better that node suits it than any other, and the sum of that lead from this turn on
    frame: Array  # (slots, 2): the unit of time, and the user's transmit power
    key: Array  # the rest is scratch
    times: Array


@inline
def _download_s(nats: float, cost_w: float, spare_j: float) -> float:
    """Close to the shortest download within an energy, by two fixed-point steps."""
    if nats == 0.0:
        return 0.0
    budget = max(1.001, spare_j / (nats * cost_w))
    guess = rough_log(budget)
    guess += rough_log1p(1.2 * guess)
    return nats / rough_log1p(budget * guess)


@inline
def _survey(state: State, e: int, turn: int) -> tuple[float, float]:
    """Estimate each helper's end. Returns the latest of them, and the band's busy time."""
    loads, links, times = state.loads[e], state.links[e], state.times
    nodes = loads.shape[1]
    sent_s = downloads_s = fastest = 0.0
    for k in range(1, nodes):
        times[_PER_NAT, k] = 1.0 / rough_log1p(state.frame[e, 1] / links[0, k])
        sent_s += loads[INPUT, k] * times[_PER_NAT, k]
        times[_END, k] = sent_s + loads[COMPUTE, k]
        fastest = max(fastest, 1.0 / times[_PER_NAT, k])
    latest_s = 0.0
    for k in range(nodes - 1, 0, -1):
        times[_AFTER, k] = latest_s
        downloads_s += links[2, k]
        times[_END, k] += downloads_s
        latest_s = max(latest_s, times[_END, k])
    before_s = 0.0
    for k in range(1, nodes):
        times[_BEFORE, k], before_s = before_s, max(before_s, times[_END, k])
    # For the next turn: the power that would last if most of what remains is offloaded too.
    expected_s = sent_s + 0.7 * state.ahead[e, turn, nodes] / fastest
    state.frame[e, 1] = max(1e-30, loads[SPARE, 0]) / max(expected_s, 1e-30)
    times[_PER_NAT, 0] = 1.0 / fastest
    return latest_s, sent_s + downloads_s


@inline
def _observe(inst: Instance, board: Board, state: State, e: int) -> None:
    i, turn, observation = board.row[e], board.step[e], board.observation[e]
    loads, links, times, ahead = state.loads[e], state.links[e], state.times, state.ahead[e]
    tasks, nodes = state.order.shape[1], loads.shape[1]
    latest_s, band_s = _survey(state, e, turn)
    local_s, per_s = loads[COMPUTE, 0], 1.0 / state.frame[e, 0]
    board.value[e] = latency_s = max(local_s, latest_s, band_s)
    user_j = loads[SPARE, 0] - ahead[turn + 1, nodes + 1]
    for k in range(1, nodes):
        user_j -= loads[INPUT, k] * links[0, k]
    task, any_legal = state.order[e, turn], False
    for k in range(nodes):
        sent, returned, compute_s, spent_j = task_load(inst, i, task, k)
        spare_j = loads[SPARE, k] + spent_j
        if k == 0:
            legal, radio_s, end_s, pace = user_j + spent_j >= 0.0, 0.0, local_s, 0.0
            own_s = local_s + compute_s
            then_s = max(latency_s, own_s)
        else:
            returned += loads[RESULT, k]
            legal = spare_j >= returned * links[1, k] and user_j >= sent * links[0, k]
            offload_s = sent * times[_PER_NAT, k]
            download_s = _download_s(returned, links[1, k], spare_j) - links[2, k]
            radio_s, end_s, pace = (
                offload_s + download_s,
                times[_END, k],
                times[_PER_NAT, 0] / times[_PER_NAT, k],
            )
            own_s = end_s + radio_s + compute_s
            then_s = max(
                local_s,
                own_s,
                band_s + radio_s,
                times[_BEFORE, k] + download_s,
                times[_AFTER, k] + offload_s,
            )
        board.mask[e, k] = legal
        any_legal |= legal
        ends = (
            _GAIN * (latency_s - then_s) * per_s,
            1.0 if k == 0 else 0.0,
            end_s * per_s,
            own_s * per_s,
            (band_s + radio_s) * per_s,
        )
        costs = (
            radio_s * per_s,
            compute_s * per_s,
            spare_j / inst.energy_budget_j[i, k],
            pace,
            k / (nodes - 1),
        )
        preview = state.preview[e, turn + 1 :, k]
        put(
            observation,
            k * _WIDTH,
            ends + costs + (ahead[turn + 1, k] * per_s, preview[0, 2] * per_s),
        )
        for later in range(_PREVIEW):
            put(
                observation,
                (k + 1) * _WIDTH + 2 * (later - _PREVIEW),
                (preview[later, 0] * per_s, preview[later, 1] * per_s),
            )
    if not any_legal:
        board.mask[e, 0] = 1
    per_nat = times[_PER_NAT, 0] * per_s
    to_come = (ahead[turn + 1, nodes] * per_nat, ahead[turn + 1, 0] * per_s)
    rest = (1.0 - (turn + 1) / tasks, 0.1 / times[_PER_NAT, 0])
    put(observation, nodes * _WIDTH, (latency_s * per_s, band_s * per_s) + to_come + rest)
    for later in range(_PREVIEW):
        nats = ahead[turn + 1 + later, nodes] - ahead[turn + 2 + later, nodes]
        observation[nodes * _WIDTH + 6 + later] = bounded(nats * per_nat)


@inline
def _look_ahead(inst: Instance, i: int, state: State, e: int) -> float:
    """Fill in the sums over the tasks still to come. Returns the time with every task local."""
    ahead, preview, links, times = state.ahead[e], state.preview[e], state.links[e], state.times
    tasks, nodes = state.order.shape[1], links.shape[1]
    all_local_s = 0.0
    for k in range(1, nodes):
        times[_PER_NAT, k] = 1.0 / rough_log1p(state.frame[e, 1] / links[0, k])
    for turn in range(tasks - 1, -1, -1):
        least_j, nats, total, best_s, second_s = math.inf, 0.0, 0.0, math.inf, math.inf
        for k in range(nodes):
            nats, _, compute_s, spent_j = task_load(inst, i, state.order[e, turn], k)
            least_j = min(least_j, nats * links[0, k] if k else -spent_j)
            # Radio time delays every helper, so it weighs more than one node's computing time.
            preview[turn, k, 0] = compute_s
            times[_END, k] = burden_s = (
                compute_s + (2.0 * nats * times[_PER_NAT, k] if k else 0.0) + 1e-30
            )
            best_s, second_s = min(best_s, burden_s), min(second_s, max(best_s, burden_s))
        for k in range(nodes):
            times[_BEFORE, k] = (best_s / times[_END, k]) ** 4
            total += times[_BEFORE, k]
        all_local_s += preview[turn, 0, 0]
        for k in range(nodes):
            ahead[turn, k] = ahead[turn + 1, k] + preview[turn, k, 0] * times[_BEFORE, k] / total
            preview[turn, k, 1] = lead_s = (
                second_s if times[_END, k] == best_s else best_s
            ) - times[_END, k]
            preview[turn, k, 2] = preview[turn + 1, k, 2] + max(0.0, lead_s)
        ahead[turn, nodes] = ahead[turn + 1, nodes] + nats
        ahead[turn, nodes + 1] = ahead[turn + 1, nodes + 1] + least_j
    return all_local_s


@inline
def _task_start(turn: int, nodes: int) -> int:
    """Where a task's part of the observation starts: its node, two sizes, its time on each node."""
    return nodes * _WIDTH + _CONTEXT_WIDTH + 3 * nodes + turn * (3 + nodes)


@kernel
def _begin(inst: Instance, board: Board, state: State, slots: Array) -> None:
    tasks, nodes = inst.cycles_per_bit.shape[1:]
    for e in slots:
        i, links, observation = board.row[e], state.links[e], board.observation[e]
        clear(board, e, -1)
        unload(inst, i, state.loads[e])
        cheapest_w, nats = math.inf, 1e-30
        for k in range(1, nodes):
            links[0, k] = inst.noise_w[i] / inst.offload_gain[i, k - 1]
            links[1, k], links[2, k] = inst.noise_w[i] / inst.download_gain[i, k - 1], 0.0
            cheapest_w = min(cheapest_w, links[0, k])
        for task in range(tasks):
            state.key[task] = -inst.input_bits[i, task]
            nats += task_load(inst, i, task, 1)[0]
        sort_by(state.key, state.order[e])
        radio_s = _download_s(nats, cheapest_w, inst.energy_budget_j[i, 0])
        state.frame[e, 1] = inst.energy_budget_j[i, 0] / radio_s
        all_local_s = _look_ahead(inst, i, state, e)
        board.scale[e] = all_local_s if all_local_s > 0.0 else radio_s
        compute_s = 0.0
        for k in range(nodes):
            compute_s += state.ahead[e, 0, k] / nodes
        state.frame[e, 0] = unit_s = compute_s + min(radio_s, board.scale[e]) * 0.5
        for k in range(nodes):
            per_j = unit_s / inst.energy_budget_j[i, k]
            radio = (
                (links[0, k] * unit_s / inst.energy_budget_j[i, 0], links[1, k] * per_j)
                if k
                else (1.0, 1.0)
            )
            node = (
                0.1 * rough_log(radio[0]),
                0.1 * rough_log(radio[1]),
                inst.kappa[i, k] * inst.cpu_hz[i, k] ** 3 * per_j,
            )
            put(observation, nodes * _WIDTH + _CONTEXT_WIDTH + 3 * k, node)
        for turn in range(tasks):
            start, task = _task_start(turn, nodes), state.order[e, turn]
            sizes = task_load(inst, i, task, 1)
            put(observation, start, (-1.0, 0.1 * sizes[0] / unit_s, sizes[1] / unit_s))
            for k in range(nodes):
                observation[start + 3 + k] = bounded(state.preview[e, turn, k, 0] / unit_s)
        _observe(inst, board, state, e)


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
            state.links[e, 2, k] = _download_s(
                loads[RESULT, k], state.links[e, 1, k], loads[SPARE, k]
            )
        if board.step[e] == board.choice.shape[1]:
            finish(board, e)
        else:
            _observe(inst, board, state, e)


class CooperativeEpisodes(Episodes):
    """The action is the node of the next task, and the best times complete the assignment."""

    def describe(self) -> tuple[Layout, int]:
        tasks, nodes = self.data.cycles_per_bit.shape[1:]
        return Layout(nodes, FEATURES, CONTEXT, 3 * nodes + tasks * (3 + nodes)), tasks

    def allocate(self, slots: int) -> State:
        tasks, nodes = self.data.cycles_per_bit.shape[1:]
        return State(
            order=np.tile(np.arange(tasks), (slots, 1)),
            loads=np.zeros((slots, 4, nodes)),
            links=np.zeros((slots, 3, nodes)),
            ahead=np.zeros((slots, tasks + _PREVIEW + 1, nodes + 2)),
            preview=np.zeros((slots, tasks + _PREVIEW + 1, nodes, 3)),
            frame=np.zeros((slots, 2)),
            key=np.zeros(tasks),
            times=np.zeros((4, nodes)),
        )

    def begin(self, slots: Array) -> None:
        _begin(self.data, self.board, self.state, slots)

    def step(self, actions: Array) -> None:
        _step(self.data, self.board, self.state, actions)

    def planned(self, plan: Array) -> Array:
        slots = np.arange(len(plan))
        return plan[slots, self.state.order[slots, np.minimum(self.board.step, plan.shape[1] - 1)]]
