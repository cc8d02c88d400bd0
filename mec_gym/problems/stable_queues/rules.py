"""Drift-plus-penalty, with the authors' constants and with tuned ones. Queues count in Mbit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mec_gym import Controller
from mec_gym.kernels.arrays import Array
from mec_gym.problems.stable_queues.frame import allocate
from mec_gym.problems.stable_queues.model import MBIT, Instance, Noise, State, drift_plus_penalty

_LAST_FRAMES = 10  # so that the end of an episode does not swing the allowance


def complete(
    data: Instance, state: State, noise: Noise, choice: Array | None = None
) -> dict[str, Array]:
    """The most of sum((queue + V x weight) x bits - `debt_price` x debt x energy): for this choice
    of senders, or else over all."""
    return allocate(data, state.queue_bits, noise.gain, *drift_plus_penalty(data, state), choice)


class _Account(NamedTuple):
    debt_j: Array
    budget_j: Array  # what is left of the episode's
    frames: Array


def _open(data: Instance) -> _Account:
    nothing, frames = np.zeros(data.distance_m.shape), data.horizon[:, None]
    return _Account(nothing, nothing + (data.mean_power_w * data.frame_s)[:, None] * frames, frames)


def _tuned(
    data: Instance, state: State, noise: Noise, account: _Account, **own: float
) -> dict[str, Array]:
    """The weights are left out, since the objective has none."""
    worth = (state.queue_bits / MBIT + own["tuned_v"]) / MBIT
    return allocate(
        data, state.queue_bits, noise.gain, worth, own["tuned_debt_price"] * account.debt_j
    )


def _spend(
    data: Instance, account: _Account, outcomes: Mapping[str, Array], **own: float
) -> _Account:
    """Debt that is left at the horizon is never paid. So each frame is allowed an equal part of the
    budget that is left, less a margin, and not the limit itself."""
    energy_j, limit_j = (
        outcomes["power_w"] * data.frame_s[:, None],
        (data.mean_power_w * data.frame_s)[:, None],
    )
    spare_j = account.budget_j - limit_j * (
        account.frames + own["tuned_margin"] * data.horizon[:, None]
    )
    allowed_j = limit_j + spare_j / (account.frames + _LAST_FRAMES)
    debt_j = np.maximum(0, account.debt_j + energy_j - allowed_j)
    return _Account(debt_j, account.budget_j - energy_j, account.frames - 1)


ALGORITHMS = {
    "lyapunov": Controller(complete),
    "lyapunov-tuned": Controller(
        _tuned,
        memory=_open,
        update=_spend,
        parameters={
            "tuned_v": [0, 1, 2, 3, 5, 8, 12, 20, 30, 50, 80],
            "tuned_debt_price": [7, 10, 15, 22, 33, 50, 75, 110, 170, 250, 400],
            "tuned_margin": [0, 0.002, 0.004, 0.007, 0.01, 0.015],
        },
    ),
}
