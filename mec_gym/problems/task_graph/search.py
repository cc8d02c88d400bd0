"""`exact` and `best`: beams, annealing, and branch and bound over the tasks' nodes."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.choices import OPEN
from mec_gym.core.solver import UNLIMITED, Effort, Proposal
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.kernels.rng import below, subkey, uniform
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.task_graph.beam import Beam, most_waiting, new_beam, sweep
from mec_gym.problems.task_graph.bounds import (
    Bounds,
    load_bound,
    new_bounds,
    open_bounds,
    path_bound,
)
from mec_gym.problems.task_graph.graph import Graphs, new_graphs, open_graph
from mec_gym.problems.task_graph.model import Instance
from mec_gym.problems.task_graph.schedule import NODES, TIMES, UPLINK, new_free, occupy, try_node
from mec_gym.problems.task_graph.solvers import heft

_MOST_DIGITS = 9.7  # 32 tasks with one server, or 16 with three
_COMPARISONS = 100_000_000
_BEAMS = ((0.1, 0.0), (0.3, 1.0), (1.0, 0.0))  # the share of the widest, and that of the loads
_BEAM_VALUES = 2**24
_MOVES = 20_000
_TRIES = 500_000
_ROUNDS = 2
_NARROW, _FREE_SHARE = 40, 0.7


class Amounts(NamedTuple):
    comparisons: int
    moves: int
    tries: int


class Work(NamedTuple):
    graphs: Graphs
    times: Array
    free_s: Array  # by place: before its task
    end_s: Array  # by place: the latest end, or its bound, before its task
    rest_s: Array  # by place: a bound on the time that the tasks from there on take alone
    node: Array
    before: Array
    free: Array  # by place: whether its task is still to be decided


def refusal(sizes: dict[str, int]) -> str | None:
    """Why `exact` does not take instances of these sizes, if it does not."""
    most = int(_MOST_DIGITS / math.log10(sizes["servers"] + 1))
    if sizes["tasks"] <= most:
        return None
    return f"takes at most {most} tasks with {sizes['servers']} servers, not {sizes['tasks']:,}"


@inline
def _place(inst: Instance, i: int, work: Work, bounds: Bounds, place: int, node: int) -> float:
    """Place a task behind those before it. Returns a bound on the end, which is the end itself
    after the last task."""
    task, free_s = work.graphs.order[0, place], work.free_s[place + 1]
    copy(work.free_s[place], free_s)
    try_node(inst, i, work.graphs, 0, work.times, free_s, task, node)
    occupy(inst, i, work.graphs, 0, work.times, free_s, task)
    work.end_s[place + 1] = max(work.end_s[place], path_bound(bounds, work.times, task))
    return work.end_s[place + 1]


@routine
def _replay(
    inst: Instance, i: int, work: Work, bounds: Bounds, start: int, limit_s: float
) -> float:
    """The end of `work.node`, whose tasks before `start` are placed; or a bound, once that passes
    `limit_s`."""
    end_s = 0.0
    for place in range(start, len(work.node)):
        end_s = _place(inst, i, work, bounds, place, work.node[work.graphs.order[0, place]])
        if end_s > limit_s:
            break
    return end_s


@routine
def _anneal(
    inst: Instance, i: int, work: Work, bounds: Bounds, best: Array, moves: int, key: np.uint64
) -> float:
    """Rounds of annealing from the best choice. A move gives up to three tasks, which lie close in
    the order, other nodes."""
    order, node, nodes = work.graphs.order[0], work.node, work.free_s.shape[1] - NODES
    tasks, length, best_s = len(order), moves // _ROUNDS, math.inf
    for round_ in range(_ROUNDS):
        copy(best, node)
        now_s = best_s = _replay(inst, i, work, bounds, 0, math.inf)
        heat, cooling, valid = (
            0.05 * now_s / tasks / (1 + round_),
            0.04 ** (1.0 / max(1, length)),
            tasks,
        )
        for trial in range(round_ * length, (round_ + 1) * length):
            heat, own = heat * cooling, subkey(key, trial)
            first, changes = (tasks - 1 - trial % tasks), 1 + int(2.6 * uniform(own, 0) ** 1.5)
            if not work.free[first]:
                continue
            last = min(tasks, first + 6)
            for place in range(first, last):
                work.before[place] = node[order[place]]
            for k in range(changes):
                place = first + below(own, 1 + 2 * k, last - first) * (k > 0)
                if work.free[place]:
                    task = order[place]
                    node[task] = (node[task] + 1 + below(own, 2 + 2 * k, nodes - 1)) % nodes
            limit_s = now_s - heat * math.log(uniform(own, 9))
            end_s, valid = _replay(inst, i, work, bounds, min(first, valid), limit_s), first
            if end_s <= limit_s:
                now_s = end_s
                if now_s < best_s:
                    best_s = now_s
                    copy(node, best)
            else:
                for place in range(first, last):
                    node[order[place]] = work.before[place]
    return best_s


@routine
def _branch(
    inst: Instance,
    i: int,
    work: Work,
    bounds: Bounds,
    start: int,
    best: Array,
    best_s: float,
    tries: int,
) -> tuple[float, int]:
    """The least end of the tasks from `start` on, if it is below `best_s`, and the tries that are
    left: none if they ran out. The tasks before `start` count as done at time 0."""
    order, nodes = work.graphs.order[0], work.free_s.shape[1] - NODES
    for task in order[:start]:
        own = work.times[task]
        own.node, own.sent_s, own.done_s = 0, 0.0, 0.0
    fill(work.free_s[start], 0.0)
    place, work.end_s[start], work.before[start] = start, 0.0, 0
    while place >= start and tries > 0:
        if work.before[place] == (nodes if work.free[place] else 1):
            place -= 1
            continue
        task, tries = order[place], tries - 1
        work.node[task] = (best[task] + work.before[place]) % nodes
        work.before[place] += 1
        end_s, free_s = (
            _place(inst, i, work, bounds, place, work.node[task]),
            work.free_s[place + 1],
        )
        rest_s = min(free_s[UPLINK], free_s[NODES]) + work.rest_s[place + 1]
        if max(end_s, rest_s, load_bound(bounds, free_s, place + 1)) >= best_s * (1.0 - 1e-12):
            continue
        if place + 1 < len(order):
            place += 1
            work.before[place] = 0
        else:
            best_s = end_s
            if start == 0:
                copy(work.node, best)
                # `best` now numbers the options differently, so begin again.
                place, work.before[0] = 0, 0
    return best_s, tries


@kernel
def _open(
    inst: Instance, i: int, fixed: Array, work: Work, bounds: Bounds, best: Array
) -> tuple[float, float, int]:
    """Returns a first bound, the end of `best`, and the most tasks that wait at one time."""
    open_graph(inst, i, work.graphs, 0)
    bound_s = open_bounds(inst, i, work.graphs, bounds)
    copy(best, work.node)
    for place in range(len(best)):
        work.free[place] = fixed[work.graphs.order[0, place]] == OPEN
    return (
        bound_s,
        _replay(inst, i, work, bounds, 0, math.inf),
        most_waiting(work.graphs, work.before),
    )


@kernel
def _finish(
    inst: Instance,
    i: int,
    key: np.uint64,
    moves: int,
    tries: int,
    work: Work,
    bounds: Bounds,
    best: Array,
) -> float:
    """Returns a bound, or infinity if `best` is proven. Ever longer tails of the order are solved
    alone, and each bounds the next."""
    best_s = _anneal(inst, i, work, bounds, best, moves, key)
    fill(work.rest_s, 0.0)
    for start in range(len(best) - 1, -1, -1):
        work.rest_s[start], tries = _branch(inst, i, work, bounds, start, best, best_s, tries)
        if tries == 0:
            return work.rest_s[start + 1]
    return math.inf


@kernel
def _reopen(
    inst: Instance,
    i: int,
    key: np.uint64,
    count: int,
    work: Work,
    bounds: Bounds,
    beam: Beam,
    free: Array,
    best: Array,
    best_s: float,
) -> None:
    """Again and again, choose the nodes of a random part of the tasks anew, while the others keep
    theirs. At equal time this finds more than windows of the order do, even if those are solved
    exactly: a better schedule mostly differs in places far apart."""
    for trial in range(count):
        own = subkey(subkey(key, 2**40), trial)
        for place in range(len(best)):
            free[place] = uniform(own, 1 + place) < _FREE_SHARE and work.free[place]
        best_s = sweep(inst, i, work.graphs, bounds, beam, uniform(own, 0), free, best, best_s)[0]


def _search(
    inst: Instance,
    i: int,
    key: np.uint64,
    fixed: Array,
    amounts: Amounts,
    work: Work,
    bounds: Bounds,
    best: Array,
) -> float:
    """Ever wider beams, each pruned by the last one's result; then the rest, unless there is a
    proof."""
    bound_s, best_s, waiting = _open(inst, i, fixed, work, bounds, best)
    tasks, nodes = bounds.after_sent_s.shape
    length = waiting * (nodes + 1) + nodes
    widest = math.sqrt(length**2 + 2 * amounts.comparisons / (tasks * nodes)) - length
    room, free = _BEAM_VALUES / (nodes * length + tasks), work.free.copy()
    for share, load_share in _BEAMS:
        if (width := int(min(share * widest, room))) > 0:
            beam = new_beam(inst, width, waiting)
            best_s, whole = sweep(
                inst, i, work.graphs, bounds, beam, load_share, free, best, best_s
            )
            if whole:
                return math.inf
    bound_s = max(bound_s, _finish(inst, i, key, amounts.moves, amounts.tries, work, bounds, best))
    # The narrow beams get a sixth of the comparisons.
    count = amounts.comparisons // (6 * _NARROW * tasks * nodes * length)
    if count and room > _NARROW and bound_s < math.inf:
        beam, best_s = (
            new_beam(inst, _NARROW, waiting),
            _open(inst, i, fixed, work, bounds, best)[1],
        )
        _reopen(inst, i, key, count, work, bounds, beam, free, best, best_s)
    return bound_s


def _run(inst: Instance, effort: Effort, amounts: Amounts) -> Proposal:
    node, bounds = effort.first(lambda: heft(inst, effort)), new_bounds(inst)
    fixed, tasks = effort.partial(node.shape), inst.cycles.shape[1]
    work = Work(
        graphs=new_graphs(inst),
        times=np.zeros(tasks, TIMES),
        free_s=new_free(inst, tasks + 1),
        end_s=np.zeros(tasks + 1),
        rest_s=np.zeros(tasks + 1),
        node=np.zeros(tasks, np.int64),
        before=np.zeros(tasks, np.int64),
        free=np.ones(tasks, np.bool_),
    )
    bound = np.array(
        [
            _search(inst, i, key, fixed[i], amounts, work, bounds, node[i])
            for i, key in enumerate(effort.keys)
        ]
    )
    return Proposal(node, bound=np.where(np.isinf(bound), np.nan, bound), optimal=np.isinf(bound))


def exact(inst: Instance, effort: Effort) -> Proposal:
    """A beam, then branch and bound to the end."""
    return _run(inst, effort, Amounts(_COMPARISONS // 100, 0, UNLIMITED))


def best(inst: Instance, effort: Effort) -> Proposal:
    """Beams, annealing and branch and bound, within a budget."""
    return _run(inst, effort, Amounts(*map(effort.work, (_COMPARISONS, _MOVES, _TRIES))))
