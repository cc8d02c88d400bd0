"""One device alone, which pays a price for its share of a server that never keeps it waiting.

Its state is its two waits, so backward induction is exact. Tasks fall into classes, within which
they take the same numbers of slots everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Reals
from mec_gym.problems.task_queues.model import ROUNDING, Instance, slots_for

_BINS = 24
_MOST_SHARERS = 64  # beyond so many, a task's share is taken for what its cycles need


class Device(NamedTuple):
    """`server_hz` is that of the fastest server."""

    task_chance: float
    cpu_hz: float
    uplink_bps: float
    server_hz: float
    slot_s: float
    deadline: float
    drop_cost: float
    least_bits: float
    most_bits: float
    cycles_per_bit: float
    cycles_spread: float


def columns_of(data: Instance) -> list[Array]:
    """The fields of `Device`, to broadcast by episode and user."""
    fields = data._replace(server_hz=data.server_hz.max(axis=1))._asdict()
    return [fields[name].reshape(len(data.horizon), -1) for name in Device._fields]


class Classes(NamedTuple):
    """`edges` parts the sizes. All else is by class: first by density, and then by size."""

    edges: Array
    chance: Array
    local_slots: Array
    upload_slots: Array
    shares: Array
    """By class, the least share of a server with which it takes 1, 2, and 3 or more slots there;
    infinite where it cannot."""


def classes_of(device: Device) -> Classes:
    """A task that is to end in one slot has at most floor(capacity / cycles) queues beside it, its
    own included. So it takes up the inverse of that, and more than its cycles need."""
    densities = device.cycles_per_bit + np.array([[-1], [0], [1]]) * device.cycles_spread
    slots, capacity = np.arange(1, device.deadline + 1), device.server_hz * device.slot_s
    corners = (
        np.linspace(device.least_bits, device.most_bits, _BINS + 1),
        slots * device.slot_s * device.uplink_bps,
        slots * device.slot_s * device.cpu_hz / densities,
        capacity / np.array([0.5, *range(1, _MOST_SHARERS + 1)]) / densities,
    )
    edges = np.unique(
        np.concatenate([c.ravel() for c in corners]).clip(device.least_bits, device.most_bits)
    )
    edges = edges.repeat(2) if len(edges) == 1 else edges
    chance = np.diff(edges) / np.ptp(edges) if np.ptp(edges) else np.ones(1)
    bits = (edges[:-1] + edges[1:]) / 2
    need = (edges[:-1] * densities / capacity).ravel() * ROUNDING  # rounded down within the class
    sharers = np.floor(capacity / (bits * densities * ROUNDING)).ravel()
    quick = np.where(sharers < _MOST_SHARERS, 1 / np.maximum(sharers, 1), need)
    in_two = (bits * densities * ROUNDING <= 2 * capacity).ravel()
    return Classes(
        edges,
        np.tile(chance, 3) / 3,
        slots_for(bits * densities / device.cpu_hz, device.slot_s).ravel().astype(int),
        np.tile(slots_for(bits / device.uplink_bps, device.slot_s), 3).astype(int),
        np.column_stack([np.where(sharers, quick, np.inf), np.where(in_two, need, np.inf), need]),
    )


def class_of(device: Device, classes: Classes, bits: Array, density: Array) -> Array:
    """The classes of tasks that the model has drawn."""
    kind = np.sign(density - device.cycles_per_bit).astype(int) + 1
    return kind * (len(classes.edges) - 1) + np.searchsorted(classes.edges[1:-1], bits)


def queued(device: Device, slots: Array) -> tuple[Array, Array]:
    """By the wait in a queue, on a new last axis: the delay at which a task leaves it, and the wait
    in the next slot."""
    delay = slots[..., None] + np.arange(int(device.deadline))
    return delay, np.minimum(delay, int(device.deadline)) - 1


def local_cost(device: Device, delay: Array) -> Array:
    """The cost of a task that the CPU would finish with this delay."""
    return np.where(delay <= device.deadline, delay, device.drop_cost)


def offload_costs(device: Device, sent: Array, shares: Array, prices: Reals) -> Array:
    """Of a task whose upload ends at the delay `sent`. The last axis runs over the three speeds of
    `Classes.shares`, each at its price, and then a drop, which takes nothing."""
    delay = sent[..., None] + np.arange(1, 4)
    possible = (delay <= device.deadline) & (shares < math.inf)
    costs = np.where(possible, delay + np.where(possible, shares, 0) * prices, np.inf)
    return np.concatenate([costs, np.full((*costs.shape[:-1], 1), device.drop_cost)], axis=-1)


def idle(device: Device) -> Array:
    """For each waiting time, that of the next slot if no task joins."""
    return np.maximum(0, np.arange(int(device.deadline)) - 1)


def values_of(device: Device, price: float, slots: int) -> Array:
    """The least expected cost, by the slots with arrivals that are left, and by the two waits."""
    classes, rest = classes_of(device), idle(device)
    (done, cpu), (sent, uplink) = (
        queued(device, n) for n in (classes.local_slots, classes.upload_slots)
    )
    locally = local_cost(device, done)[:, :, None]
    remotely = offload_costs(device, sent, classes.shares[:, None], price).min(axis=-1)[:, None]
    values = np.zeros((slots + 1, len(rest), len(rest)))
    for left, later in enumerate(values[:-1], start=1):
        best = np.minimum(
            locally + later[:, rest][cpu], remotely + later[rest][:, uplink].swapaxes(0, 1)
        )
        values[left] = device.task_chance * np.tensordot(classes.chance, best, 1)
        values[left] += (1 - device.task_chance) * later[rest][:, rest]
    return values
