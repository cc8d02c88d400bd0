"""Bi and Zhang's coordinate descent, and simple rules."""

import numpy as np

from mec_gym.core.choices import OPEN
from mec_gym.core.solver import Effort
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel, routine
from mec_gym.problems.wireless_powered.completion import best_price
from mec_gym.problems.wireless_powered.model import TERMS, Instance, load


@routine
def descend(terms: Array, fixed: Array, sends: Array) -> float:
    """Make the best single flip of an open user until none gains. Returns the objective."""
    value = best_price(terms, sends)[2]
    while True:
        best = -1
        for u in range(len(sends)):
            if fixed[u] != OPEN:
                continue
            sends[u] ^= 1
            flipped = best_price(terms, sends)[2]
            sends[u] ^= 1
            if flipped > value * (1.0 + 1e-12):
                best, value = u, flipped
        if best < 0:
            return value
        sends[best] ^= 1


@routine
def best_prefix(terms: Array, order: Array, sends: Array) -> None:
    """Let the best number of users from the front of `order` send. At first nobody does."""
    most, size = best_price(terms, sends)[2], 0
    for place in range(len(order)):
        sends[order[place]] = 1
        value = best_price(terms, sends)[2]
        if value > most:
            most, size = value, place + 1
    for u in order[size:]:
        sends[u] = 0


@kernel
def _coordinate_descent(inst: Instance, fixed: Array, terms: Array, sends: Array) -> None:
    for i in range(len(sends)):
        load(inst, i, terms)
        descend(terms, fixed[i], sends[i])


@kernel
def _prefix(inst: Instance, terms: Array, order: Array, sends: Array) -> None:
    for i in range(len(sends)):
        load(inst, i, terms)
        best_prefix(terms, order[i], sends[i])


def coordinate_descent(inst: Instance, effort: Effort) -> Array:
    """From all-local, the best single flip until none gains."""
    fixed = effort.partial(inst.gain.shape)
    sends = np.maximum(fixed, 0)
    _coordinate_descent(inst, fixed, np.zeros(sends.shape[1], TERMS), sends)
    return sends


def prefix(inst: Instance, effort: Effort) -> Array:
    """The best prefix of the users, sorted by falling weight x gain^2, offloads."""
    sends, order = (
        all_local(inst, effort),
        np.argsort(-inst.weight * inst.gain**2, axis=1, kind="stable"),
    )
    _prefix(inst, np.zeros(sends.shape[1], TERMS), order, sends)
    return sends


def all_local(inst: Instance, effort: Effort) -> Array:
    """Nobody offloads, and the whole frame charges."""
    return np.zeros(inst.gain.shape, np.int64)


def all_offload(inst: Instance, effort: Effort) -> Array:
    """Everybody offloads."""
    return np.ones(inst.gain.shape, np.int64)
