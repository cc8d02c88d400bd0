"""Policies behind one interface: the candidate network, SB3 models and plain functions."""

import contextlib
import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

import mec_gym
from mec_agents.networks.axes import AxisNetwork
from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.networks.torch_state import torch_threads
from mec_agents.players.normalisation import lost_wrapper
from mec_agents.players.rollout_env import Form, RolloutEnv, open_rollout_env
from mec_agents.records.storage import Stored
from mec_gym.api.problem import Problem
from mec_gym.core.board import Board
from mec_gym.core.episodes import Layout
from mec_gym.declared.model import DeclaredModel
from mec_gym.envs.actions import action_names, without_parts
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, warn
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.limits import at_most

_CELLS_AT_ONCE = 2**15  # so that the grids stay in the processor's cache
_MOST_CELLS = 2**21
Network = CandidateNetwork | AxisNetwork
Player = Callable[[Any, Any, Array, Array | None, Array], Any]
"""`Policy.act`, which is also told the environments that it is asked about."""


class Policy(ABC):
    """Chooses actions for a batch of episodes, from their observations and masks alone."""

    continuous = False
    samples = False
    """Whether it can be decoded as the best of several samples."""
    stored: Stored | None = None
    """The file that it came from, if mec-gym trained it."""
    source = ""
    """What it was loaded from."""
    draws = False
    """Whether even a single pass draws its actions."""
    doubt = ""
    """Once it is admitted: why its score may be wrong, if there is a reason."""

    @abstractmethod
    def act(self, layout: Layout, observations: Any, masks: Array, noise: Array | None) -> Any:
        """One action for each observation: the likeliest, or a sample if Gumbel noise is given."""

    def player(self, envs: int, samples: int = 1) -> Player:
        """What plays one episode in each environment. It starts with no memory. Each instance has
        `samples` environments in a row."""
        return lambda layout, seen, masks, noise, _: self.act(layout, seen, masks, noise)

    def form(self, problem: Problem[Data], data: Data) -> Form:
        """The observation and the action with which it plays these instances."""
        return Form(action="continuous" if self.continuous else "discrete")

    def admit(self, env: RolloutEnv, samples: int) -> None:
        """Refuse episodes that this policy cannot play."""
        if samples > 1:
            raise InputError("only the networks of mec_agents can be decoded by sampling")


def check_family(trained_on: str, problem: Any) -> None:
    """A policy plays its own problem, and any that differs from it only in the objective."""
    if (
        trained_on != problem.name
        and mec_gym.get_problem(trained_on).family[-1] != problem.family[-1]
    ):
        raise InputError(f"the policy was trained on {trained_on}, not {problem.name}")


def _declared(thing: Any) -> dict[str, Any]:
    """What a function or a model says about how it plays."""
    said = {name: getattr(thing, name) for name in Form._fields if hasattr(thing, name)}
    if hasattr(thing, "decentralized"):
        said["decentralised"] = thing.decentralized
    return said


def as_tensors(observations: Mapping[str, Array], device: torch.device) -> dict[str, torch.Tensor]:
    """Raw observations for torch."""
    return {name: torch.tensor(values, device=device) for name, values in observations.items()}


def network_logits(network: Network, layout: Any, observations: Any, masks: Array) -> torch.Tensor:
    """The network's logits for NumPy observations."""
    device = next(network.parameters()).device
    legal = torch.tensor(masks > 0, device=device)
    if isinstance(network, AxisNetwork):
        return network(as_tensors(observations, device), legal)
    used = observations[:, : layout.size - layout.rest]
    return network.logits(layout, torch.tensor(used, device=device), legal)


@torch.no_grad()
def played_logits(network: Network, layout: Any, observations: Any, masks: Array) -> torch.Tensor:
    """`network_logits` without gradients, in bounded memory."""
    size = len(masks)
    if isinstance(network, AxisNetwork):
        size = max(1, _CELLS_AT_ONCE // network.grids.cells(observations))
    parts = (slice(first, first + size) for first in range(0, len(masks), size))
    return torch.cat(
        [network_logits(network, layout, pick(observations, p), masks[p]) for p in parts]
    )


def open_choices(board: Board) -> Array:
    """The environments that are running and have more than one legal action."""
    return np.flatnonzero(~board.done & (board.mask.sum(axis=1) > 1))


class NetworkPolicy(Policy):
    """The candidate network or the axis network. It plays instances of any size."""

    samples = True
    action = "discrete"

    def __init__(self, network: Network, problem: str, action: str = "discrete") -> None:
        self.network, self.problem, self.action = network, problem, action

    def form(self, problem: Problem[Data], data: Data) -> Form:
        return Form("raw" if isinstance(self.network, AxisNetwork) else "features", self.action)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        check_family(self.problem, env.episodes.problem)
        if isinstance(self.network, AxisNetwork):
            cells = self.network.grids.cells(env.observer.observe(slice(1)))
            at_most("the size of the axis network's grids", cells, _MOST_CELLS)

    def act(self, layout: Layout, observations: Any, masks: Array, noise: Array | None) -> Array:
        with torch_threads(1):  # the same sums on any machine, and no slower
            logits = played_logits(self.network, layout, observations, masks).cpu().numpy()
        return (logits if noise is None else logits + noise).argmax(axis=1)


class ModelPolicy(Policy):
    """A Stable-Baselines3 model. It is given masks if it takes them, and keeps its memory if it
    has one. Its spaces show which observation and action it plays."""

    def __init__(self, model: Any, form: Form | None = None) -> None:
        self.model, self._form = model, form
        self.continuous = isinstance(model.action_space, spaces.Box)
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters

    def form(self, problem: Problem[Data], data: Data) -> Form:
        if self._form is not None:
            return self._form
        raw = isinstance(self.model.observation_space, spaces.Dict) or isinstance(
            problem, DeclaredModel
        )
        observation = "raw" if raw else "features"
        actions = [name for name in action_names(problem) if without_parts(problem, name) == name]
        said = _declared(self.model)
        if "action" in said:
            said["action"] = without_parts(problem, said["action"])
        possible = []
        for action, alone in itertools.product(actions, (False, True)):
            form = Form(observation, action, alone)._replace(**said)
            with contextlib.suppress(InputError):
                if self._fits(env := open_rollout_env(problem, data, 1, form)):
                    return form
                if isinstance(env.actions.space, spaces.Box) == self.continuous:
                    possible.append(form)
        return possible[0] if possible else Form(observation, actions[0])._replace(**said)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        super().admit(env, samples)
        if self.stored:
            check_family(self.stored.config.problem, env.episodes.problem)
        if not self._fits(env):
            observations, actions = env.spaces
            raise InputError(
                f"the model takes observations of shape "
                f"{_shapes(self.model.observation_space)} and "
                f"gives {self.model.action_space}, but these instances have "
                f"{_shapes(observations)} "
                f"and {actions}; an MLP plays only the problem and size that it was trained on"
            )
        if self._form is None and (wrapper := lost_wrapper(self.model, env.spaces[0])):
            self.doubt = f"is scored on plain observations, but was trained under {wrapper}"
            warn(
                f"the model {self.doubt}. If that changed its observations, its score is wrong: "
                "pass the live model with its VecNormalize, or a function that applies the wrapper"
            )

    def _fits(self, env: RolloutEnv) -> bool:
        observations, actions = env.spaces
        same_shapes = _shapes(self.model.observation_space) == _shapes(observations)
        return same_shapes and self.model.action_space == actions

    def act(self, layout: Layout, observations: Any, masks: Array, noise: Array | None) -> Array:
        return self._predict(observations, masks, None)[0]

    def player(self, envs: int, samples: int = 1) -> Player:
        memory: list[Array] = []  # of a recurrent model: arrays by layer, environment and unit

        def play(layout: Any, observations: Any, masks: Array, noise: Any, asked: Array) -> Array:
            before = tuple(part[:, asked] for part in memory) or None
            actions, after = self._predict(observations, masks, before)
            if after is not None:
                if not memory:
                    memory.extend(np.zeros((len(p), envs, *p.shape[2:]), p.dtype) for p in after)
                for part, new in zip(memory, after, strict=True):
                    part[:, asked] = new
            return actions

        return play

    def _predict(self, observations: Any, masks: Array, state: Any) -> tuple[Array, Any]:
        if (normaliser := self.model.get_vec_normalize_env()) is not None:
            observations = normaliser.normalize_obs(observations)
        extra: dict[str, Any] = {"action_masks": masks > 0} if self._takes_masks else {}
        if state is not None:
            extra["state"] = state
        return self.model.predict(observations, deterministic=True, **extra)


def _shapes(space: Any) -> Any:
    return (
        {k: part.shape for k, part in space.items()}
        if isinstance(space, spaces.Dict)
        else space.shape
    )


class FunctionPolicy(Policy):
    """`function(observation, mask)`, for one observation, or for a batch if it has `batched =
    True`. Its attributes `observation`, `action` and `decentralised` say how it plays."""

    _mixed = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.continuous = bool(getattr(function, "continuous", False))
        try:
            inspect.signature(function).bind(None, None)
            self._arguments = 2
        except TypeError:
            self._arguments = 1

    def form(self, problem: Problem[Data], data: Data) -> Form:
        said: dict[str, Any] = {
            k: v for k, v in _declared(self.function).items() if isinstance(v, str | bool)
        }
        return super().form(problem, data)._replace(**said)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        super().admit(env, samples)
        self._mixed = isinstance(env.actions.space, spaces.Tuple)

    def act(self, layout: Layout, observations: Any, masks: Array, noise: Array | None) -> Any:
        if getattr(self.function, "batched", False):
            return self.function(*(observations, masks)[: self._arguments])
        seen = ((pick(observations, k), mask) for k, mask in enumerate(masks))
        actions = [self.function(*one[: self._arguments]) for one in seen]
        if self._mixed:
            with contextlib.suppress(TypeError, ValueError):  # what is no pair is refused later
                return tuple(zip(*actions, strict=True))
        return actions


def as_policy(candidate: Any) -> Policy:
    """A policy, an SB3 model or a function, as a policy."""
    if isinstance(candidate, Policy):
        return candidate
    if hasattr(candidate, "predict") and hasattr(candidate, "get_vec_normalize_env"):
        return ModelPolicy(candidate)
    if callable(candidate):
        return FunctionPolicy(candidate)
    raise InputError(f"{candidate!r:.60} is neither a policy, an SB3 model nor a function")
