"""The base class of all policies, and the policy that plays one of our own networks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

import mec_gym
from mec_agents.networks.axes import AxisNetwork
from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.networks.own import OwnNetwork
from mec_agents.networks.torch_state import torch_threads
from mec_agents.players.rollout_env import Form, RolloutEnv
from mec_agents.records.curves import Curve
from mec_agents.records.storage import Stored
from mec_gym.api.problem import Problem
from mec_gym.core.board import Board
from mec_gym.core.layout import Layout
from mec_gym.envs.observations import Features, pick
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Parts
from mec_gym.moved import split_off
from mec_gym.schema.limits import at_most
from mec_gym.schema.scaling import RawLayout

__getattr__ = split_off(__name__)
_CELLS_AT_ONCE = 2**15  # so that the grids stay in the processor's cache
_MOST_CELLS = 2**21
Network = CandidateNetwork | AxisNetwork | OwnNetwork
Player = Callable[[Any, Any, Array, Array | None, Array], Any]
"""`Policy.act`, which is also told the environments that it is asked about."""


class Policy(ABC):
    """Chooses actions for a batch of episodes, from their observations and masks alone."""

    continuous = False
    samples = False
    """Whether it can be decoded as the best of several samples."""
    outside = False
    """Whether it is a user's own model or function, and no result of `train`."""
    one_by_one = False
    """Whether it plays each episode to its end before the next, as in a plain loop."""
    curve: Curve | None = None
    """The learning curve of an outside policy."""
    stored: Stored | None = None
    """The file that it came from, if mec-gym trained it."""
    source = ""
    """What it was loaded from."""
    draws = False
    """Whether even a single pass draws its actions."""
    doubt = ""
    """Once it is admitted: why its score may be wrong, if there is a reason."""

    @abstractmethod
    def act(self, layout: Layout, observations: Parts, masks: Array, noise: Array | None) -> Any:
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
        if samples > 1 and not self.samples:
            raise InputError(
                "samples: this policy draws no actions, so all its samples would be the same. A "
                "function that does draw them says so with `act.stochastic = True`"
            )

    def assuming(self, options: Mapping[str, object]) -> "Policy":
        """The policy as it plays in an environment that has these arguments of `gym.make`."""
        return self

    def finish(self) -> None:  # noqa: B027  # most have nothing to do
        """Take note that the episodes of the last `player` have ended."""


def check_family(trained_on: str, problem: Problem[Data]) -> None:
    """A policy plays its own problem, and any that differs from it only in the objective."""
    if (
        trained_on != problem.name
        and mec_gym.get_problem(trained_on).family[-1] != problem.family[-1]
    ):
        raise InputError(f"the policy was trained on {trained_on}, not {problem.name}")


def as_tensors(observations: Mapping[str, Array], device: torch.device) -> dict[str, torch.Tensor]:
    """Raw observations for torch."""
    return {name: torch.tensor(values, device=device) for name, values in observations.items()}


def network_logits(
    network: Network, layout: Any, observations: Parts, masks: Array
) -> torch.Tensor:
    """The network's logits for NumPy observations."""
    device = next(network.parameters()).device
    legal = torch.tensor(masks > 0, device=device)
    if isinstance(observations, dict):
        return network(as_tensors(observations, device), legal)
    if not isinstance(network, CandidateNetwork):
        return network(torch.tensor(observations, device=device), legal)
    used = observations[:, : layout.size - layout.rest]
    return network.logits(layout, torch.tensor(used, device=device), legal)


@torch.no_grad()
def played_logits(
    network: Network, layout: Layout | RawLayout, observations: Any, masks: Array
) -> torch.Tensor:
    """`network_logits` without gradients, in bounded memory."""
    size = len(masks)
    if isinstance(network, AxisNetwork):
        size = max(1, _CELLS_AT_ONCE // network.grids.cells(observations))
    parts = (slice(first, first + size) for first in range(0, len(masks), size))
    return torch.cat(
        [network_logits(network, layout, pick(observations, p), masks[p]) for p in parts]
    )


def look_of(network: Network, observer: Features) -> Callable[[Array], Any]:
    """What gives a network's observations. Ours leave out the rest of the instance."""
    return observer.observe if isinstance(network, OwnNetwork) else observer.observe_features


def open_choices(board: Board) -> Array:
    """The environments that are running and have more than one legal action."""
    return np.flatnonzero(~board.done & (board.mask.sum(axis=1) > 1))


class NetworkPolicy(Policy):
    """The candidate network, the axis network, or a user's. Ours play instances of any size."""

    samples = True
    action = "discrete"
    observation: str | None = None

    def __init__(
        self,
        network: Network,
        problem: str,
        action: str = "discrete",
        observation: str | None = None,
    ) -> None:
        self.network, self.problem, self.action = network, problem, action
        self.observation = observation

    def form(self, problem: Problem[Data], data: Data) -> Form:
        usual = "raw" if isinstance(self.network, AxisNetwork) else "features"
        return Form(self.observation or usual, self.action)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        check_family(self.problem, env.episodes.problem)
        if isinstance(self.network, AxisNetwork):
            cells = self.network.grids.cells(env.observer.observe(slice(1)))
            at_most("the size of the axis network's grids", cells, _MOST_CELLS)

    def act(self, layout: Layout, observations: Parts, masks: Array, noise: Array | None) -> Array:
        with torch_threads(1):  # the same sums on any machine, and no slower
            logits = played_logits(self.network, layout, observations, masks).cpu().numpy()
        return (logits if noise is None else logits + noise).argmax(axis=1)
