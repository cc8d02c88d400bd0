"""Lagrangian relaxation of what agents share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_MOMENTUM, _MEMORY = 0.5, 0.9


def priced(
    solve: Callable[[Array], tuple[float, Array]],
    capacity: Any,
    prices: Any,
    step: Any,
    rounds: int = 40,
) -> tuple[float, Array]:
    """A lower bound on the cost of agents whose total use of some resources is limited.

    The agents may use any amount, but pay for it, and the worth of the whole capacity is paid back.
    A policy that keeps within the capacity gains by that deal. So any prices that are not negative
    give a bound, and a search that stops early only leaves it lower.

    Args:
        solve: `solve(prices)` gives the agents' least total cost, with what they pay, and the
            amount of each resource that they then use. The cost must never be too high. The use
            only steers the search, and may be rough.
        capacity: Of each resource: a number, or an array like `prices`.
        prices: Where the search starts. A resource is typically one server in one slot.
        step: How far a price may move in the first round: a number, or an array like `prices`.
        rounds: How often `solve` is called.

    Returns:
        The highest bound found, and its prices.
    """
    prices = np.array(prices, np.float64)
    if rounds < 1 or not (prices >= 0).all():
        raise InputError("priced: give at least one round, and prices that are not negative")
    best, mean, square = (-math.inf, prices), 0.0, 0.0
    for done in range(1, rounds + 1):
        cost, use = solve(prices)
        if np.shape(use) != prices.shape or not (math.isfinite(cost) and np.isfinite(use).all()):
            raise InputError(
                f"priced: solve must give a finite cost, and a use like {prices.shape}"
            )
        if (bound := float(cost - (prices * capacity).sum())) > best[0]:
            best = bound, prices
        excess = use - capacity
        if not (prices * excess).any() and (excess <= 0).all():
            break  # no prices give more
        # Adam's steps along the supergradient, which shrink to nothing.
        mean = _MOMENTUM * mean + (1 - _MOMENTUM) * excess
        square = _MEMORY * square + (1 - _MEMORY) * excess**2
        size = np.sqrt(square / (1 - _MEMORY**done)) * (1 - _MOMENTUM**done)
        move = mean / np.where(size > 0, size, 1) * (1 - done / rounds) ** 1.5
        prices = np.maximum(0, prices + step * move)
    return best
