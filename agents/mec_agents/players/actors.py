"""Policies behind one interface: the candidate network, SB3 models and plain functions."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.networks.torch_state import torch_threads
from mec_agents.records.storage import Stored
from mec_gym.core.board import Board
from mec_gym.core.episodes import Episodes, Layout
from mec_gym.envs.batch import spaces_of
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array


class Policy(ABC):
    """Chooses actions for a batch of episodes, from their observations and masks alone."""

    continuous = False
    stored: Stored | None = None
    """The file that it came from, if mec-gym trained it."""

    @abstractmethod
    def act(self, layout: Layout, observations: Array, masks: Array, noise: Array | None) -> Array:
        """One action for each observation: the likeliest, or a sample if Gumbel noise is given."""

    def admit(self, episodes: Episodes, samples: int) -> None:
        """Refuse episodes that this policy cannot play."""
        if samples > 1:
            raise InputError("only the candidate network can be decoded by sampling")


def network_logits(
    network: CandidateNetwork, layout: Layout, observations: Array, masks: Array
) -> torch.Tensor:
    """The network's logits for NumPy observations."""
    device = network.log_sharpness.device
    used = observations[:, : layout.size - layout.rest]
    return network.logits(
        layout, torch.tensor(used, device=device), torch.tensor(masks > 0, device=device)
    )


def open_choices(board: Board) -> Array:
    """The slots that are running and have more than one legal action."""
    return np.flatnonzero(~board.done & (board.mask.sum(axis=1) > 1))


class NetworkPolicy(Policy):
    """The candidate network. It plays instances of any size."""

    def __init__(self, network: CandidateNetwork, problem: str) -> None:
        self.network, self.problem = network, problem

    def admit(self, episodes: Episodes, samples: int) -> None:
        if episodes.problem.name != self.problem:
            raise InputError(
                f"the policy was trained on {self.problem}, not {episodes.problem.name}"
            )

    def act(self, layout: Layout, observations: Array, masks: Array, noise: Array | None) -> Array:
        with torch.no_grad(), torch_threads(1):  # the same sums on any machine, and no slower
            logits = network_logits(self.network, layout, observations, masks).cpu().numpy()
        return (logits if noise is None else logits + noise).argmax(axis=1)


class ModelPolicy(Policy):
    """A Stable-Baselines3 model. It is given masks if it takes them."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.continuous = isinstance(model.action_space, spaces.Box)
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters

    def admit(self, episodes: Episodes, samples: int) -> None:
        super().admit(episodes, samples)
        if self.stored and self.stored.config.problem != episodes.problem.name:
            raise InputError(
                f"the policy was trained on {self.stored.config.problem}, not "
                f"{episodes.problem.name}"
            )
        observations, actions = spaces_of(episodes)
        if (self.model.observation_space.shape, self.model.action_space) != (
            observations.shape,
            actions,
        ):
            raise InputError(
                f"the model takes observations of shape {self.model.observation_space.shape} and "
                f"gives {self.model.action_space}, but these instances have "
                f"{observations.shape} and "
                f"{actions}; an MLP plays only the problem and size that it was trained on"
            )

    def act(self, layout: Layout, observations: Array, masks: Array, noise: Array | None) -> Array:
        if (normaliser := self.model.get_vec_normalize_env()) is not None:
            observations = normaliser.normalize_obs(observations)
        extra = {"action_masks": masks > 0} if self._takes_masks else {}
        return self.model.predict(observations, deterministic=True, **extra)[0]


class FunctionPolicy(Policy):
    """`function(observation, mask)`, for one observation, or for a batch if it has `batched =
    True`.

    With `continuous = True` it plays the environment with continuous actions.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.continuous = bool(getattr(function, "continuous", False))
        try:
            inspect.signature(function).bind(None, None)
            self._arguments = 2
        except TypeError:
            self._arguments = 1

    def act(self, layout: Layout, observations: Array, masks: Array, noise: Array | None) -> Array:
        arguments = (observations, masks)[: self._arguments]
        if getattr(self.function, "batched", False):
            return np.asarray(self.function(*arguments))
        return np.array([self.function(*one) for one in zip(*arguments, strict=True)])


def as_policy(candidate: Any) -> Policy:
    """A policy, an SB3 model or a function, as a policy."""
    if isinstance(candidate, Policy):
        return candidate
    if hasattr(candidate, "predict") and hasattr(candidate, "get_vec_normalize_env"):
        return ModelPolicy(candidate)
    if callable(candidate):
        return FunctionPolicy(candidate)
    raise InputError(f"{candidate!r:.60} is neither a policy, an SB3 model nor a function")
