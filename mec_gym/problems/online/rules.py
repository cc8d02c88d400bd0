"""The baselines' decisions. `hjtora`, `priced` and `lyapunov` are one search with other prices."""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.board import Board
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.fast_log import rough_per_nat
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import LN2
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.online.estimates import harm, left_s, local_cost, server_wait_s, survey_band
from mec_gym.problems.online.model import Instance
from mec_gym.problems.online.scratch import Running
from mec_gym.problems.online.simulator import (
    FREE,
    State,
    subband_hz,
    task_cost,
    upload_plan,
)
from mec_gym.problems.online.world import place

HJTORA, PRICED, LYAPUNOV, NEAREST = range(4)


class Work(NamedTuple):
    """A plan holds an action for each waiting task."""

    plan: Array
    trial: Array
    band_price: Array  # the cost of holding each sub-band for a second
    server_price: Array
    running: Running


def new_work(state: State) -> Work:
    """Room for one day."""
    tasks, subbands, servers = state.waiting_gain.shape[1:]
    plan, trial = np.zeros((2, tasks), np.int64)
    return Work(
        plan=plan,
        trial=trial,
        band_price=np.zeros(subbands),
        server_price=np.zeros(servers),
        running=Running(np.zeros(servers), np.zeros(servers)),
    )


@routine
def _cost_in_plan(
    inst: Instance,
    i: int,
    state: State,
    e: int,
    work: Work,
    plan: Array,
    q: int,
    queue_price: float,
) -> float:
    """The cost of waiting task q beside the others of a plan, who interfere at full power."""
    waiting, gain, subbands = state.waiting[e], state.waiting_gain[e], len(work.band_price)
    task, u = waiting[q], int(waiting[q].user)
    s, j = divmod(plan[q] - 1, subbands)
    noise_w, ahead_cycles = state.noise_w[e, j, s], 0.0
    for other in range(state.counters[e].head, state.counters[e].waiting):
        t, k = divmod(plan[other] - 1, subbands)
        if other != q and plan[other] > 0 and k == j:
            noise_w += inst.max_power_w[i, int(waiting[other].user)] * gain[other, j, s]
        if other < q and t == s and (plan[q] > 0 or waiting[other].user == u):
            ahead_cycles += waiting[other].cycles
    if plan[q] == 0:
        cost, latency_s = local_cost(inst, i, state, e, task, ahead_cycles / inst.local_hz[i, u])
        busy_s = task.cycles / inst.local_hz[i, u]
        return cost + queue_price * (latency_s - busy_s) * busy_s
    power_w, upload_s = upload_plan(inst, i, task, gain[q, j, s] / noise_w)
    busy_s = task.cycles / inst.server_hz[i, s]
    wait_s = server_wait_s(inst, i, state, e, s, upload_s) + ahead_cycles / inst.server_hz[i, s]
    cost = task_cost(inst, i, upload_s + wait_s + busy_s, power_w * upload_s)
    upload_s = min(upload_s, inst.deadline_s[i])
    cost += harm(
        work.running, survey_band(inst, i, state, e, j, power_w, gain[q, j], work.running), upload_s
    )
    return cost + work.band_price[j] * upload_s + work.server_price[s] * busy_s


@routine
def _plan_cost(
    inst: Instance, i: int, state: State, e: int, work: Work, plan: Array, queue_price: float
) -> float:
    total = 0.0
    for q in range(state.counters[e].head, state.counters[e].waiting):
        total += _cost_in_plan(inst, i, state, e, work, plan, q, queue_price)
    return total


@inline
def _set_prices(inst: Instance, i: int, state: State, e: int, rule: int, work: Work) -> float:
    """Drift plus penalty, divided by V, prices a second of work at its queue's backlog over V."""
    queue_price = 1.0 / inst.lyapunov_v[i] if rule == LYAPUNOV else 0.0
    fill(work.band_price, inst.band_price[i] if rule == PRICED else 0.0)
    for s in range(len(work.server_price)):
        backlog_s = max(0.0, state.server_free_s[e, s] - state.counters[e].now_s)
        for j in range(len(work.band_price)):
            upload = state.uploads[e, j, s]
            if upload.user != FREE:
                work.band_price[j] += queue_price * min(left_s(upload), inst.deadline_s[i])
                backlog_s += upload.cycles / inst.server_hz[i, s]
        work.server_price[s] = inst.server_price[i] if rule == PRICED else queue_price * backlog_s
    return queue_price


@inline
def _exchange(waiting: Array, first: int, last: int, work: Work, q: int, action: int) -> None:
    """The trial in which task q takes an action, and whatever clashes with it stays local."""
    for other in range(first, last):
        clash = work.plan[other] == action or waiting[other].user == waiting[q].user
        work.trial[other] = 0 if clash and action > 0 else work.plan[other]
    work.trial[q] = action


@inline
def _least_cost(
    inst: Instance, i: int, state: State, e: int, work: Work, q: int, s: int, j: int
) -> float:
    """Just under what the upload alone would cost at full power. It needs no logarithm."""
    task = state.waiting[e, q]
    signal_w = inst.max_power_w[i, int(task.user)] * state.waiting_gain[e, q, j, s]
    per_nat = 0.999 * rough_per_nat(state.noise_w[e, j, s] / signal_w) - 0.03
    upload_s = task.input_bits * LN2 / subband_hz(inst, i) * per_nat
    own = min(inst.cost_per_s[i] * upload_s, inst.drop_cost[i])
    return own + work.band_price[j] * min(upload_s, inst.deadline_s[i])


@routine
def search(inst: Instance, i: int, state: State, e: int, rule: int, work: Work) -> int:
    """From all local, remove or exchange while the cost of the time slot's tasks falls."""
    queue_price, plan, trial = _set_prices(inst, i, state, e, rule, work), work.plan, work.trial
    first, last, subbands = (
        state.counters[e].head,
        state.counters[e].waiting,
        len(work.band_price),
    )
    waiting, improved = state.waiting[e], True
    fill(plan, 0)
    best = _plan_cost(inst, i, state, e, work, plan, queue_price)
    while improved:
        improved = False
        for q in range(first, last):
            for action in range(
                0 if state.sending[e, int(waiting[q].user)] else 1 + state.noise_w[e].size
            ):
                s, j = divmod(action - 1, subbands)
                if action == plan[q] or (action > 0 and state.uploads[e, j, s].user != FREE):
                    continue
                if action > 0 and _least_cost(inst, i, state, e, work, q, s, j) > best:
                    continue
                _exchange(waiting, first, last, work, q, action)
                if action > 0 and last - first > 2:  # a link that misses the deadline even alone
                    quality = state.waiting_gain[e, q, j, s] / state.noise_w[e, j, s]
                    if upload_plan(inst, i, waiting[q], quality)[1] > inst.deadline_s[i]:
                        continue
                cost = _plan_cost(inst, i, state, e, work, trial, queue_price)
                if cost < best * (1.0 - 1e-12):
                    best, improved = cost, last - first > 1
                    copy(trial[first:last], plan[first:last])
    return plan[first]


@routine
def price_actions(inst: Instance, i: int, state: State, e: int, work: Work, out: Array) -> None:
    """After `search` with `PRICED`: the cost of its plan with each action for the first task in
    turn, or infinity where that is not legal."""
    first, last, subbands = state.counters[e].head, state.counters[e].waiting, len(work.band_price)
    waiting = state.waiting[e]
    for action in range(len(out)):
        s, j = divmod(action - 1, subbands)
        if action > 0 and (
            state.sending[e, int(waiting[first].user)] or state.uploads[e, j, s].user != FREE
        ):
            out[action] = math.inf
        else:
            _exchange(waiting, first, last, work, first, action)
            out[action] = _plan_cost(inst, i, state, e, work, work.trial, 0.0)


@inline
def _nearest(inst: Instance, i: int, state: State, e: int, mask: Array) -> int:
    """The quietest free sub-band of the nearest server, or else local."""
    x, y = place(
        inst, i, int(state.waiting[e, state.counters[e].head].user), state.counters[e].now_s
    )
    nearest, least_m2 = 0, math.inf
    for s in range(inst.server_hz.shape[1]):
        distance_m2 = (x - inst.server_xy_m[i, s, 0]) ** 2 + (y - inst.server_xy_m[i, s, 1]) ** 2
        if distance_m2 < least_m2:
            nearest, least_m2 = s, distance_m2
    action, least_w, subbands = 0, math.inf, state.noise_w.shape[1]
    for j in range(subbands):
        if mask[1 + nearest * subbands + j] and state.noise_w[e, j, nearest] < least_w:
            action, least_w = 1 + nearest * subbands + j, state.noise_w[e, j, nearest]
    return action


@kernel
def decide(
    inst: Instance, board: Board, state: State, rule: int, work: Work, actions: Array
) -> None:
    """A rule's action for the first waiting task of each running day."""
    for e in range(len(actions)):
        if not board.done[e] and state.counters[e].waiting > 0:
            if rule == NEAREST:
                actions[e] = _nearest(inst, board.row[e], state, e, board.mask[e])
            else:
                actions[e] = search(inst, board.row[e], state, e, rule, work)
