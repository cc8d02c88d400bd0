"""A bound: each device alone, paying for its share of the servers, at a price for each slot.

A device is told all of its tasks in advance, so that the prices can follow the load of the episode.
It is charged for that foresight, by the exact values of `device.py` at one constant price.
"""

import functools
from typing import NamedTuple

import numpy as np

from mec_gym import Draws, bounds
from mec_gym.declared.device_kinds import by_kind
from mec_gym.declared.model import rows_of
from mec_gym.kernels.arrays import Array
from mec_gym.problems.task_queues.device import (
    Classes,
    Device,
    class_of,
    classes_of,
    columns_of,
    idle,
    local_cost,
    offload_costs,
    queued,
    values_of,
)
from mec_gym.problems.task_queues.model import Instance, Noise
from mec_gym.schema.limits import LOG_VALUES, at_most

_PRICES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0)
_ROUNDS = 20


@functools.lru_cache(maxsize=4096)
def _plan(price: float, slots: float, *fields: float) -> tuple[Device, Classes, Array]:
    device = Device(*fields)
    return device, classes_of(device), values_of(device, price, int(slots))


class _Tasks(NamedTuple):
    """A device's tasks in order, padded with some that cost nothing. `costs` and `successors` are
    by task, state, and local or offloaded. They lack the cost at the server."""

    expected: Array
    slot: Array
    real: Array
    sent: Array
    shares: Array
    costs: Array
    successors: Array


def _tasks(
    plan: tuple[Device, Classes, Array], price: float, bits: Array, density: Array, count: int
) -> _Tasks:
    """`expected` has the mean of the device's least cost, and follows the luck of these tasks."""
    device, classes, values = plan
    slot = np.argsort(bits == 0, kind="stable")[:count]
    real, rest, task = bits[slot] > 0, idle(device), np.arange(count)[:, None, None]
    own = class_of(device, classes, bits[slot], density[slot])
    (done, cpu), (sent, uplink) = (
        queued(device, n[own]) for n in (classes.local_slots, classes.upload_slots)
    )
    waits = [
        np.broadcast_arrays(*pair)
        for pair in ((cpu[:, :, None], rest), (rest[:, None], uplink[:, None]))
    ]
    cpu, uplink = np.stack(waits, axis=-1)
    later = values[np.maximum(0, len(values) - 2 - slot)][task[..., None], cpu, uplink]
    now = np.zeros(later.shape)
    now[..., 0] = local_cost(device, done)[:, :, None]
    remotely = offload_costs(device, sent, classes.shares[own, None], price).min(axis=-1)[:, None]
    by_plan = now + remotely[..., None] * np.arange(2)
    # The charge: each choice costs what it loses against the plan's best one.
    costs = now + later - (by_plan + later).min(axis=-1, keepdims=True)
    gap = np.maximum(0, np.diff(slot, append=0) - 1)[:, None, None, None]
    successors = np.maximum(0, cpu - gap) * len(rest) + np.maximum(0, uplink - gap)
    costs, by_plan, later, successors = (
        a.reshape(count, -1, 2) for a in (costs, by_plan, later, successors)
    )
    expected, state = 0.0, 0
    for k in range(real.sum()):
        choice = (by_plan[k, state] + later[k, state]).argmin()
        expected, state = expected + by_plan[k, state, choice], successors[k, state, choice]
    return _Tasks(
        np.array(expected),
        slot,
        real,
        sent,
        classes.shares[own],
        costs * real[:, None, None],
        successors,
    )


def _constant_price(data: Instance, slots: int) -> float:
    """The best of a few. Any would do."""
    best = -np.inf, 0.0
    for price in _PRICES:
        plans, kind = by_kind(_plan, price, slots, *columns_of(data))
        worth = price * data.server_hz.shape[1] * slots
        if (value := sum(plans[k][2][-1, 0, 0] for k in kind[0]) - worth) < best[0]:
            break
        best = value, price
    return best[1]


def _episode(data: Instance, noise: Noise) -> float:
    horizon, deadline = int(data.horizon[0]), int(data.deadline[0])
    bits, density = noise.task_bits[0].T, noise.density[0].T
    if not (count := int((bits > 0).sum(axis=1).max())):
        return 0.0
    at_most("the bound: users x tasks x states", len(bits) * count * deadline**2, LOG_VALUES // 4)
    price = _constant_price(data, horizon - deadline)
    plans, kind = by_kind(_plan, price, horizon - deadline, *columns_of(data))
    each = (_tasks(plans[k], price, bits[u], density[u], count) for u, k in enumerate(kind[0]))
    tasks = _Tasks(*map(np.stack, zip(*each, strict=True)))
    first = np.minimum(
        tasks.slot[..., None] + tasks.sent, horizon - 1
    )  # its first slot at a server
    user, task = np.indices(tasks.slot.shape)

    def solve(prices: Array) -> tuple[float, Array]:
        # A task that takes several slots pays the lowest price in any of them.
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(prices, (0, deadline + 1), "edge"), deadline + 2
        )
        ahead = np.column_stack([windows[:, :n].argmin(axis=1) for n in (1, 2, deadline)])
        cheapest = np.minimum(np.arange(horizon)[:, None] + ahead, horizon - 1)
        remotely = offload_costs(
            plans[0][0], tasks.sent, tasks.shares[:, :, None], prices[cheapest][first]
        )
        costs = tasks.costs.copy()
        by_waits = costs.reshape(*user.shape, deadline, deadline, 2)
        by_waits[..., 1] += (remotely.min(axis=-1) * tasks.real[..., None])[:, :, None]
        least, states, offloads = bounds.revealed(costs, tasks.successors)
        speed = remotely[user, task, states % deadline].argmin(axis=-1)
        uses = np.nonzero(tasks.real & (offloads == 1) & (speed < 3))
        when = cheapest[first[user, task, states % deadline][uses], speed[uses]]
        return least.sum(), np.bincount(when, tasks.shares[*uses, speed[uses]], horizon)

    start = price * (np.arange(horizon) >= 2) * (np.arange(horizon) < horizon - deadline + 3)
    gain = bounds.priced(solve, data.server_hz.shape[1], start, 0.5 + price / 4, _ROUNDS)[0]
    return tasks.expected.sum() + gain


def bound(data: Instance, noise: Noise, draws: Draws) -> Array:
    """For each episode."""
    return np.array([_episode(*rows_of((data, noise), [row])) for row in range(len(draws))])
