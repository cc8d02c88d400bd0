"""Drift-plus-penalty, with the authors' constants and with tuned ones. Queues count in Mbit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym import Controller
from mec_gym.kernels.arrays import Array
from mec_gym.problems.stable_queues.frame import allocate
from mec_gym.problems.stable_queues.model import Instance, Noise, State

_MBIT = 1e6


def complete(data: Instance, state: State, noise: Noise, choice: Any = None) -> dict[str, Array]:
    """The most of sum((queue + V x weight) x bits - `debt_price` x debt x energy): for this choice
    of senders, or else over all."""
    worth = (state.queue_bits / _MBIT + data.lyapunov_v[:, None] * data.weight) / _MBIT
    price = data.debt_price[:, None] * state.debt_j
    return allocate(data, state.queue_bits, noise.gain, worth, price, choice)


def _tuned(
    data: Instance, state: State, noise: Noise, debt_j: Array, **own: float
) -> dict[str, Array]:
    """The weights are left out, since the objective has none."""
    worth = (state.queue_bits / _MBIT + own["tuned_v"]) / _MBIT
    return allocate(data, state.queue_bits, noise.gain, worth, own["tuned_debt_price"] * debt_j)


def _owed(data: Instance, debt_j: Array, outcomes: Mapping[str, Array], **own: float) -> Array:
    """It aims a margin below the limit, since the debt that is left at the horizon is never
    paid."""
    aim_w = (1 - own["tuned_margin"]) * data.mean_power_w[:, None]
    return np.maximum(0, debt_j + (outcomes["power_w"] - aim_w) * data.frame_s[:, None])


ALGORITHMS = {
    "lyapunov": Controller(complete),
    "lyapunov-tuned": Controller(
        _tuned,
        memory=lambda data: np.zeros(data.distance_m.shape),
        update=_owed,
        parameters={
            "tuned_v": [0, 1, 2, 3, 5, 8, 12, 20, 30, 50, 80],
            "tuned_debt_price": [10, 15, 22, 33, 50, 75, 110, 170, 250, 400, 700],
            "tuned_margin": [0, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.08, 0.12, 0.18],
        },
    ),
}
