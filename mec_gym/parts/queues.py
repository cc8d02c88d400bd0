"""Queues: of an amount, and of a list of tasks. In each, what comes in is served, dropped or
left."""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.jit import kernel
from mec_gym.parts.batches import lined_up


class Backlog(NamedTuple):
    """What `backlog` gives.

    Attributes:
        left: The queue after the slot.
        served: In the slot.
        dropped: The arrivals that found no room.
    """

    left: Array
    served: Array
    dropped: Array


def backlog(
    queued: Reals, service: Reals, arrivals: Reals, capacity: Reals | None = None
) -> Backlog:
    """Q' = min(max(Q - service, 0) + arrivals, capacity) (Neely, *Stochastic Network Optimization*,
    2010, chapter 2). What arrives can be served from the next slot on. Whole numbers stay whole.

    Args:
        queued: Q, in bits or packets.
        service: The most that can be served in the slot.
        arrivals: In the slot.
        capacity: The most that the queue holds, if there is a most.
    """
    queued, service, arrivals, most = lined_up(
        queued, service, arrivals, 0 if capacity is None else capacity
    )
    served = np.minimum(queued, service)
    offered = queued - served + arrivals
    left = offered if capacity is None else np.minimum(offered, most)
    return Backlog(left, served, offered - left)


def in_order(work: Array, service: Reals) -> Array:
    """What is left of each task, if they are served one after another from the first.

    Args:
        work: Of shape (batch, ..., places), with 0 in an empty place.
        service: The work that each list's server can do, of shape (batch, ...).
    """
    work, service = lined_up(work, service)
    return np.clip(work.cumsum(axis=-1) - service, 0, work)


@kernel
def _share(work: Array, service: Array) -> None:
    """What each task gets rises until the tasks that need less no longer change."""
    for row in range(len(work)):
        level, before = 0.0, -1
        while True:
            done, lasting = 0.0, 0
            for place in range(work.shape[1]):
                lasts = work[row, place] > level
                done, lasting = done + (0.0 if lasts else work[row, place]), lasting + lasts
            if not lasting or lasting == before:
                break
            level, before = max(level, (service[row] - done) / lasting), lasting
        for place in range(work.shape[1]):
            work[row, place] = work[row, place] - level if work[row, place] > level else 0.0


def processor_sharing(work: Array, service: Reals) -> Array:
    """What is left of each task, if all that are not done share the server equally at each moment
    (Kleinrock, 1967). That takes the same amount off every task that lasts.

    Args:
        work: Of shape (batch, ..., places), with 0 in an empty place.
        service: The work that each list's server can do, of shape (batch, ...).
    """
    left, service = lined_up(np.array(work, np.float64, order="C"), service)
    each = np.full((*left.shape[:-1], 1), service, np.float64)
    _share(left.reshape(each.size, left.shape[-1]), each.ravel())
    return left


class Tasks(NamedTuple):
    """Lists of tasks in the order of their arrival, as arrays of shape (batch, ..., places).

    Attributes:
        bits: What is left of each; 0 in the empty places, which are the last.
        slots: For how many more slots each may be served.
    """

    bits: Array
    slots: Array


def add_task(tasks: Tasks, bits: Reals, slots: Reals) -> tuple[Tasks, Array]:
    """The lists with one more task each, and the bits that a full list has refused.

    Args:
        tasks: The lists.
        bits: Of shape (batch, ...); 0 for no task.
        slots: Its deadline: the number of slots in which it may be served.
    """
    held, bits, slots = lined_up(tasks.bits, bits, slots)
    count = (held > 0).sum(axis=-1, keepdims=True)
    here = (np.arange(held.shape[-1]) == count) & (bits > 0)
    refused = (bits * (count == held.shape[-1]))[..., 0]
    return Tasks(np.where(here, bits, held), np.where(here, slots, tasks.slots)), refused


class Service(NamedTuple):
    """What `serve_tasks` gives. All but the first are of shape (batch, ...).

    Attributes:
        tasks: The lists after the slot.
        served_bits: In the slot.
        dropped_bits: What was left of the tasks that missed their deadlines.
        finished: How many tasks were.
        missed: How many were dropped.
    """

    tasks: Tasks
    served_bits: Array
    dropped_bits: Array
    finished: Array
    missed: Array


def serve_tasks(tasks: Tasks, service_bits: Reals, sharing: bool = False) -> Service:
    """One slot of service. A task that is not done at the end of its last slot is dropped (Tang and
    Wong, 2022).

    Args:
        tasks: The lists.
        service_bits: The most that each list's server can do in the slot.
        sharing: Whether it serves by `processor_sharing`, and not `in_order`.
    """
    left = (processor_sharing if sharing else in_order)(tasks.bits, service_bits)
    left = np.where(left > 1e-12 * tasks.bits, left, 0)  # rounding must not make a task late
    late = (left > 0) & (tasks.slots <= 1)
    stays = (left > 0) & ~late
    order = np.argsort(~stays, axis=-1, kind="stable")
    after = (np.take_along_axis(a * stays, order, axis=-1) for a in (left, tasks.slots - 1))
    finished = ((tasks.bits > 0) & (left == 0)).sum(axis=-1)
    served, dropped = (tasks.bits - left).sum(axis=-1), (left * late).sum(axis=-1)
    return Service(Tasks(*after), served, dropped, finished, late.sum(axis=-1))
