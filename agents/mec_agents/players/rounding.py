"""DROO's policy: a relaxed subset, and its order-preserving roundings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mec_agents.networks.subset import SubsetNetwork
from mec_agents.networks.torch_state import torch_threads
from mec_agents.players.actors import Player, Policy, as_tensors, check_family
from mec_agents.players.rollout_env import Form, RolloutEnv
from mec_gym.api.problem import Problem
from mec_gym.core.layout import Layout
from mec_gym.kernels.arrays import Array, Data, Parts

FORM = Form("raw", "scores")


def roundings(logits: Array) -> Array:
    """All items + 1 subsets that keep the order of the logits, of shape (batch, items + 1, items).

    The first takes the positive logits. Each further one moves the threshold just past the item
    that is next nearest to zero.
    """
    nearest = np.take_along_axis(logits, np.abs(logits).argsort(axis=1, kind="stable"), axis=1)
    thresholds, values = nearest[:, :, None], logits[:, None]
    others = np.where(thresholds > 0, values > thresholds, values >= thresholds)
    return np.concatenate([values > 0, others], axis=1)


def subset_logits(network: SubsetNetwork, observations: Mapping[str, Array]) -> torch.Tensor:
    """The network's logits for raw observations in NumPy."""
    return network(as_tensors(observations, network.head.weight.device))


class RoundingPolicy(Policy):
    """One pass plays the first rounding. The best of K samples is the best of the first K, which is
    how DROO itself decides."""

    continuous = True
    samples = True

    def __init__(self, network: SubsetNetwork, problem: str) -> None:
        self.network, self.problem = network, problem

    def form(self, problem: Problem[Data], data: Data) -> Form:
        return FORM

    def admit(self, env: RolloutEnv, samples: int) -> None:
        check_family(self.problem, env.episodes.problem)

    def act(self, layout: Layout, observations: Parts, masks: Array, noise: Array | None) -> Array:
        return self._scores(observations, np.zeros(len(masks), np.int64))

    def player(self, envs: int, samples: int = 1) -> Player:
        return lambda layout, seen, masks, noise, asked: self._scores(seen, asked % samples)

    def _scores(self, observations: Any, number: Array) -> Array:
        with torch.no_grad(), torch_threads(1):
            logits = subset_logits(self.network, observations).cpu().numpy()
        subset = roundings(logits)[np.arange(len(logits)), np.minimum(number, logits.shape[1])]
        # The order stays in the scores, for problems whose masks cannot admit the whole subset.
        return np.where(subset, 0.5, -0.5) + 0.49 * np.tanh(logits / 10)
