"""The central choice of servers: each new task goes where it adds least to the cost of all tasks
that are known, which is found by playing each server's queues to their end."""

from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array, Record, record
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.problems.task_queues.model import ROUNDING, Instance, Noise, State, conformed

_PASSES = 2
_TASK = record("cycles", "left", whole=("user", "age", "first"))
"""`first` counts the slots from now until it can run. `left` is scratch."""


@routine
def _play(tasks: Array, server_hz: float, terms: Any, busy: Array) -> float:
    """The price of one server's tasks: for their cost beyond the least that each could have, and
    for the server's time. That is, in each slot, the share that the largest needs, times their
    number."""
    deadline, drop_cost, slot_s, (share_price, crowding) = terms
    capacity = server_hz * slot_s
    cost, taken, waiting, slot = 0.0, 0.0, len(tasks), 0
    for task in tasks:
        task.left = task.cycles
    while waiting:
        sharers, largest = 0, 0.0
        for task in tasks:  # a user's tasks are listed from the oldest on
            if task.left > 0 and task.first <= slot and busy[task.user] == 0:
                busy[task.user], sharers, largest = 1, sharers + 1, max(largest, task.left)
        if sharers:
            taken += min(1.0, sharers / max(1.0, np.floor(capacity / largest)))
        for task in tasks:
            if task.left <= 0:
                continue
            if task.first <= slot and busy[task.user]:
                busy[task.user], task.left = 0, task.left * ROUNDING - capacity / sharers
            if task.left <= 0:
                cost, waiting = cost + slot - task.first, waiting - 1
            elif task.age + slot + 1 >= deadline:
                cost, waiting, task.left = (
                    cost + drop_cost - (task.age + task.first + 1),
                    waiting - 1,
                    0.0,
                )
        slot += 1
    return crowding * cost + (share_price + 1e-3) * taken  # ties go to the tighter packing


@inline
def _put(task: Record, user: int, age: int, first: int, cycles: float) -> None:
    task.user, task.age, task.first, task.cycles = user, age, first, cycles


@routine
def _gather(now: State, e: int, tasks: Array, counts: Array) -> None:
    """List each server's tasks: those that are there, and those on their way."""
    users, deadline = now.due.shape[1:]
    counts[:] = 0
    for u in range(users):
        for k in range(deadline - 2, -1, -1):
            due, s = now.due[e, u, k], now.place[e, u, k] - 1
            if 0 < due < deadline and 0 <= s < len(tasks):
                _put(tasks[s, counts[s]], u, k + 1, max(0, due - k - 1), now.cycles_left[e, u, k])
                counts[s] += now.cycles_left[e, u, k] > 0


@routine
def _take_out(tasks: Array, user: int) -> None:
    """Remove a user's new task. Another new one takes its place in the list."""
    for task in tasks:
        if task.user == user and task.age == 0:
            _put(task, tasks[-1].user, 0, tasks[-1].first, tasks[-1].cycles)


@kernel
def _dispatch(
    data: Instance,
    now: State,
    noise: Noise,
    sent: Array,
    worth: Array,
    order: Array,
    prices: tuple[float, float],
    scratch: tuple[Array, Array, Array, Array],
    action: Array,
) -> None:
    (batch, users, deadline), (tasks, counts, costs, busy) = now.due.shape, scratch
    for e in range(batch):
        _gather(now, e, tasks, counts)
        terms, capacity_hz = (
            (deadline, data.drop_cost[e], data.slot_s[e], prices),
            data.server_hz[e],
        )
        for s in range(len(tasks)):
            costs[s] = _play(tasks[s, : counts[s]], capacity_hz[s], terms, busy)
        for turn in range(_PASSES * users):
            u = order[e, turn % users]
            cycles, s = noise.task_bits[e, u] * noise.density[e, u], action[e, u] - 1
            if not cycles > 0:
                continue
            if sent[e, u] >= deadline:  # it would be dropped at any server
                action[e, u] = data.drop_cost[e] < worth[e, u]
                continue
            if s >= 0:  # it is placed again, now that the others are known
                _take_out(tasks[s, : counts[s]], u)
                counts[s] -= 1
                costs[s] = _play(tasks[s, : counts[s]], capacity_hz[s], terms, busy)
            least, best, best_cost = worth[e, u] - (sent[e, u] + 1), -1, 0.0
            for s in range(len(tasks) if least > 0 else 0):
                _put(tasks[s, counts[s]], u, 0, sent[e, u], cycles)
                cost = _play(tasks[s, : counts[s] + 1], capacity_hz[s], terms, busy)
                if cost - costs[s] < least:
                    least, best, best_cost = cost - costs[s], s, cost
            action[e, u] = best + 1
            if best >= 0:
                counts[best], costs[best] = counts[best] + 1, best_cost


def dispatch(
    data: Instance,
    state: State,
    noise: Noise,
    sent: Array,
    worth: Array,
    share_price: float,
    crowding: float,
) -> Array:
    """The places of the new tasks. A task is offloaded if that costs less than its `worth`: its own
    least delay, `crowding` for each slot that any task is held up, and `share_price` for the
    server's time. `sent` is the delay at which its upload would end."""
    data, state, noise, shapes = conformed(data, state, noise)
    sent, worth = (
        shapes.array("sent", np.maximum(sent, 0), "users", dtype=np.int64),
        shapes.array("worth", worth, "users"),
    )
    users, servers = shapes["users"], shapes["servers"]
    tasks = np.zeros((servers, users * shapes["ages"]), _TASK)
    scratch = tasks, np.zeros(servers, np.int64), np.zeros(servers), np.zeros(users, np.int64)
    order, action = np.argsort(sent - worth, axis=1, kind="stable"), np.zeros(sent.shape, np.int64)
    _dispatch(
        data,
        state,
        noise,
        sent,
        worth,
        order,
        (float(share_price), float(crowding)),
        scratch,
        action,
    )
    return action
