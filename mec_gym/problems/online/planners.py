"""`hindsight` and `rollout`: try an action on a copy of the day, and let `priced` play on.

`hindsight` plays through the real future, so no real controller can do what it does; and it is a
heuristic, so it is no bound. `rollout` plays through imagined futures, the same ones for every
action.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import named_key, subkey
from mec_gym.maths.sorting import copy, fill, identity, sort_by
from mec_gym.problems.online import rules
from mec_gym.problems.online.futures import Futures, sample_future, true_future
from mec_gym.problems.online.model import TASK, Instance
from mec_gym.problems.online.simulator import FREE, State, advance, new_state, place_task
from mec_gym.schema.limits import BATCH_VALUES, at_most


class Style(NamedTuple):
    """How a planner looks ahead. Both styles are tuned on validation days."""

    sees_future: bool
    span: float  # how far, as a share of the deadline
    tasks: int  # and over how many tasks at most
    futures: int
    options: int  # the most actions that it tries: those that look cheapest to `priced`
    reach: float  # how much dearer than the cheapest they may look, as a share of a drop
    revisions: int  # how many of the later placements it tries again


HINDSIGHT = Style(True, span=1.5, tasks=96, futures=1, options=8, reach=0.5, revisions=4)
ROLLOUT = Style(False, span=0.45, tasks=64, futures=768, options=4, reach=0.25, revisions=0)
_PATHS, _BLOCKS, _SEEN = 16, 12, 5  # of the imagined channels
_PRIOR = 0.4  # the weight of the estimate of `priced`, beside 1 for the futures
_FIRST_ROUND = 48  # futures; each further round doubles them, and drops the actions that lag
_LAG = 2.0  # standard errors
_OWN = -1


class Workspace(NamedTuple):
    spare: State  # one day
    work: rules.Work
    futures: Futures
    price: Array  # by action
    key: Array
    ranked: Array
    options: Array
    costs: Array  # (options, futures)
    script: Array  # by placement: the rank of its action by price, or _OWN for that of `priced`


@inline
def _fork(state: State, e: int, spare: State) -> None:
    """Copy what the rest of a day depends on."""
    spare.counters[0] = state.counters[e]
    for q in range(state.counters[e].head, state.counters[e].waiting):
        spare.waiting[0, q] = state.waiting[e, q]
        for j in range(state.uploads.shape[1]):
            copy(state.waiting_gain[e, q, j], spare.waiting_gain[0, q, j])
    for j in range(state.uploads.shape[1]):
        copy(state.noise_w[e, j], spare.noise_w[0, j])
        for s in range(state.uploads.shape[2]):
            spare.uploads[0, j, s] = state.uploads[e, j, s]
            if state.uploads[e, j, s].user != FREE:
                copy(state.upload_gain[e, j, s], spare.upload_gain[0, j, s])
    copy(state.sending[e], spare.sending[0])
    copy(state.device_free_s[e], spare.device_free_s[0])
    copy(state.server_free_s[e], spare.server_free_s[0])


@routine
def _rank(inst: Instance, i: int, state: State, e: int, style: Style, workspace: Workspace) -> int:
    """Rank the actions for the first waiting task, that of `priced` first. Returns how many are
    worth a try."""
    own = rules.search(inst, i, state, e, rules.PRICED, workspace.work)
    rules.price_actions(inst, i, state, e, workspace.work, workspace.price)
    copy(workspace.price, workspace.key)
    limit, workspace.key[own] = workspace.price[own] + style.reach * inst.drop_cost[i], -math.inf
    identity(workspace.ranked)
    sort_by(workspace.key, workspace.ranked)
    count = 1
    while (
        count < min(style.options, len(workspace.price))
        and workspace.price[workspace.ranked[count]] <= limit
    ):
        count += 1
    return count


@routine
def _play_on(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    style: Style,
    workspace: Workspace,
    f: int,
    action: int,
) -> float:
    """The cost after this action, once the tasks of future f have ended; infinite if the script
    names an action that is not worth a try."""
    spare, tasks, k, placed = (
        workspace.spare,
        workspace.futures.tasks[f, : workspace.futures.length[f]],
        0,
        0,
    )
    _fork(state, e, spare)
    counters, belief = (
        spare.counters[0],
        workspace.futures.beliefs[f % len(workspace.futures.beliefs)],
    )
    while True:
        place_task(inst, i, spare, 0, action)
        if counters.head == counters.waiting:
            time_s = tasks[k].arrival_s if k < len(tasks) else math.inf
            advance(inst, i, spare, 0, time_s, belief, state.counters[e].block)
            if k == len(tasks):
                return counters.cost
            counters.head = counters.waiting = 0
            while (
                k < len(tasks)
                and tasks[k].arrival_s == time_s
                and counters.waiting < spare.waiting.shape[1]
            ):
                spare.waiting[0, counters.waiting] = tasks[k]
                for j in range(spare.uploads.shape[1]):
                    copy(
                        workspace.futures.gain[f, k, j], spare.waiting_gain[0, counters.waiting, j]
                    )
                counters.waiting += 1
                k += 1
        if placed < len(workspace.script) and workspace.script[placed] != _OWN:
            if workspace.script[placed] >= _rank(inst, i, spare, 0, style, workspace):
                return math.inf
            action = workspace.ranked[workspace.script[placed]]
        else:
            action = rules.search(inst, i, spare, 0, rules.PRICED, workspace.work)
        placed += 1


@routine
def _revised(
    inst: Instance, i: int, state: State, e: int, style: Style, workspace: Workspace, action: int
) -> float:
    """The real cost after an action, with the next placements tried again one by one."""
    fill(workspace.script, _OWN)
    least = _play_on(inst, i, state, e, style, workspace, 0, action)
    for placed in range(len(workspace.script)):
        best = _OWN
        for rank in range(1, style.options):
            workspace.script[placed] = rank
            cost = _play_on(inst, i, state, e, style, workspace, 0, action)
            if cost == math.inf:
                break
            if cost < least:
                least, best = cost, rank
        workspace.script[placed] = best
    return least


@routine
def _successive_elimination(
    inst: Instance, i: int, state: State, e: int, style: Style, workspace: Workspace, count: int
) -> int:
    """The action with the least mean cost over the futures."""
    options, costs, done, leader = workspace.options, workspace.costs, 0, 0
    while count > 1 and done < style.futures:
        until, least = min(style.futures, max(_FIRST_ROUND, 2 * done)), math.inf
        for k in range(count):
            total = 0.0
            for f in range(until):
                if f >= done and style.sees_future:
                    costs[k, f] = _revised(inst, i, state, e, style, workspace, options[k])
                elif f >= done:
                    costs[k, f] = _play_on(inst, i, state, e, style, workspace, f, options[k])
                    costs[k, f] += _PRIOR * workspace.price[options[k]]
                total += costs[k, f]
            if total < least:
                least, leader = total, k
        done, kept = until, 0
        copy(costs[leader], costs[-1])
        for k in range(count):
            lag = square = 0.0
            for f in range(done):
                lag, square = (
                    lag + costs[k, f] - costs[-1, f],
                    square + (costs[k, f] - costs[-1, f]) ** 2,
                )
            if k == leader or 0.0 < lag < _LAG * math.sqrt(max(0.0, square - lag * lag / done)):
                options[kept], leader = options[k], kept if k == leader else leader
                copy(costs[k], costs[kept])
                kept += 1
        count = kept
    return options[leader]


@kernel
def _decide(
    inst: Instance,
    board: Board,
    state: State,
    style: Style,
    key: np.uint64,
    workspace: Workspace,
    actions: Array,
) -> None:
    for e in range(len(actions)):
        i, counters = board.row[e], state.counters[e]
        if board.done[e] or counters.waiting == 0:
            continue
        count, span_s = _rank(inst, i, state, e, style, workspace), style.span * inst.deadline_s[i]
        copy(workspace.ranked[:count], workspace.options)
        if count > 1 and style.sees_future:
            true_future(inst, i, state, e, workspace.spare, span_s, workspace.futures)
        elif count > 1:
            sample_future(inst, i, state, e, span_s, subkey(key, board.step[e]), workspace.futures)
        actions[e] = _successive_elimination(inst, i, state, e, style, workspace, count)


def plan(
    inst: Instance, board: Board, state: State, style: Style, seed: int, budget: float
) -> Array:
    """A planner's action in every environment. `budget` scales its futures, or its revisions."""
    if style.sees_future:
        style = style._replace(revisions=min(style.tasks, int(style.revisions * budget)))
    else:
        style = style._replace(futures=max(1, int(style.futures * budget)))
    links, actions = state.uploads.shape[1:], board.mask.shape[1]
    shape = (style.futures, style.tasks, *links)
    beliefs = (_PATHS, 0 if style.sees_future else _BLOCKS, inst.local_hz.shape[1], *links)
    at_most(
        "the size of the planner's futures", math.prod(shape) + math.prod(beliefs), BATCH_VALUES
    )
    spare = new_state(inst, 1)
    workspace = Workspace(
        spare=spare,
        work=rules.new_work(spare),
        futures=Futures(
            np.zeros(shape[:2], TASK),
            np.empty(shape),
            np.zeros(shape[0], np.int64),
            np.empty(beliefs),
            np.empty((_SEEN, *links)),
        ),
        price=np.zeros(actions),
        key=np.zeros(actions),
        ranked=np.zeros(actions, np.int64),
        options=np.zeros(style.options, np.int64),
        costs=np.zeros((style.options + 1, style.futures)),
        script=np.full(style.revisions, _OWN),
    )
    chosen = np.zeros(len(board.done), np.int64)
    # Not the instance's own key, which is a hash of its future too.
    _decide(inst, board, state, style, named_key("rollout", seed), workspace, chosen)
    return chosen
