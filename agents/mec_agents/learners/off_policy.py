"""What the off-policy learners of a team share, and D3QN."""

import copy
import functools
from abc import abstractmethod
from collections import deque
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mec_agents.learners.learner import Learner
from mec_agents.networks.values import ActionValues, Actor
from mec_agents.players.actors import Policy
from mec_agents.players.team import Team
from mec_agents.records.config import RunConfig
from mec_agents.records.team_settings import AnyTeamSettings
from mec_agents.sb3.team_env import TeamEnv, open_team_env

_ROUND, _LAST_EXPLORATION, _MOST_NORM = 32, 0.02, 10.0
Network = TypeVar("Network", bound=Actor)


class Slots(NamedTuple):
    """Slots of whole teams. Each array is by slot and agent."""

    rows: Tensor
    actions: Tensor
    returns: Tensor
    """The discounted rewards of `return_steps` slots, or up to the episode's end."""
    ended: Tensor
    """Whether it ended within them."""
    later: Tensor
    """The rows after them."""


class Replay:
    """The newest slots. It waits until a slot's return is known."""

    def __init__(self, capacity: int, steps: int, gamma: float) -> None:
        self._capacity, self._gamma, self.added = capacity, gamma, 0
        self._waiting: deque[tuple[Tensor, Tensor, Tensor, Tensor]] = deque(maxlen=steps)
        self._kept: list[Tensor] = []

    def add(self, rows: Tensor, actions: Tensor, paid: Tensor, done: Tensor, later: Tensor) -> None:
        """One slot of every environment."""
        self._waiting.append((rows, actions, paid, done))
        if len(self._waiting) != self._waiting.maxlen:
            return
        returns, ended = torch.zeros_like(paid), torch.zeros_like(done)
        for k, (_, _, reward, last) in enumerate(self._waiting):
            returns, ended = returns + self._gamma**k * reward * ~ended, ended | last
        slots = Slots(*self._waiting[0][:2], returns, ended, later)
        self._kept = self._kept or [a.new_empty(self._capacity, *a.shape[1:]) for a in slots]
        places = (self.added + torch.arange(len(rows))) % self._capacity
        for kept, values in zip(self._kept, slots, strict=True):
            kept[places] = values
        self.added += len(rows)

    def sample(self, count: int) -> Slots:
        """So many, drawn with replacement."""
        picked = torch.randint(min(self.added, self._capacity), (count,))
        return Slots(*(kept[picked] for kept in self._kept))


class OffPolicyLearner(Learner, Generic[Network]):
    """A step is one slot of one agent. Whatever only training needs is built when training needs
    it, so a policy plays without it."""

    settings: AnyTeamSettings
    form = "levels"
    """Of the network's actions, as for `Team.space_for`."""

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        settings = self.settings
        self.env: TeamEnv = open_team_env(config, self.scenario, lambda _: self.form)
        self.env.phases = 1  # so that no episode is cut off
        self.agents, self.discount = (
            self.env.team.agents,
            settings["gamma"] ** settings["return_steps"],
        )
        torch.manual_seed(self.seed_now())
        self.network = self.build(self.env.team).to(device)
        capacity = max(settings["buffer_size"], self.env.num_envs) // self.agents
        self._replay = Replay(capacity, settings["return_steps"], settings["gamma"])
        self._rows: Tensor | None = None

    @abstractmethod
    def build(self, team: Team) -> Network:
        """The network that acts."""

    @abstractmethod
    def helper(self) -> nn.Module:
        """What else learns: a critic, a mixer, or nothing."""

    @abstractmethod
    def loss(self, slots: Slots) -> Tensor:
        """That of a minibatch."""

    @abstractmethod
    def follow(self) -> None:
        """Move the target networks by `tau` towards those that learn."""

    def rates(self) -> tuple[float, float]:
        """The learning rates of the network and of its helper."""
        return self.settings["learning_rate"], self.settings["learning_rate"]

    def noise(self, progress: float) -> float:
        """The exploration, for `Actor.act`."""
        return max(_LAST_EXPLORATION, 1 - progress / self.settings["exploration_fraction"])

    @functools.cached_property
    def trained(self) -> nn.ModuleList:
        """The network and its helper."""
        return nn.ModuleList([self.network, self.helper().to(self.device)])

    @functools.cached_property
    def _optimizer(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(
            [{"params": part.parameters()} for part in self.trained], fused=True
        )

    def _by_team(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, device=self.device).unflatten(0, (-1, self.agents))

    def _play(self, noise: float) -> None:
        env = self.env
        if self._rows is None:
            torch.manual_seed(self.seed_now())
            env.seed(self.seed_now())
            self._rows = self._by_team(env.reset())
        with torch.no_grad():
            actions = self.network.act(self._rows, noise)
        stepped = env.step(actions.flatten(0, 1).cpu().numpy())
        later, paid, done = (self._by_team(np.asarray(part)) for part in stepped[:3])
        self._replay.add(self._rows, actions, paid, done, later)
        self._rows, self.steps = later, self.steps + env.num_envs

    def advance(self, progress: float) -> dict[str, float]:
        settings, losses = self.settings, []
        self.env.follow(progress)
        for group, rate in zip(self._optimizer.param_groups, self.rates(), strict=True):
            group["lr"] = rate * max(0.05, 1 - progress)
        for slot in range(1, _ROUND * settings["train_freq"] + 1):
            self._play(self.noise(progress))
            ready = self._replay.added * self.agents > settings["learning_starts"]
            for _ in range(
                settings["gradient_steps"] * (ready and not slot % settings["train_freq"])
            ):
                loss = self.loss(self._replay.sample(-(-settings["batch_size"] // self.agents)))
                self._optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self.trained.parameters(), _MOST_NORM, foreach=True)
                self._optimizer.step()
                self.follow()
                losses.append(loss.item())
        return self.env.logged() | ({"loss": float(np.mean(losses))} if losses else {})

    def policy(self) -> Policy:
        return self.env.policy(self.config, self.network)

    def weights(self) -> dict[str, Any]:
        return {"actor": dict(self.network.state_dict())} | self.env.weights(torch.tensor)

    def load_weights(self, weights: dict[str, Any]) -> None:
        self.network.load_state_dict(weights["actor"])
        self.env.normaliser.load(weights["normalisation"])

    def training_state(self) -> dict[str, Any]:
        state = {name: torch.tensor(values) for name, values in self.env.running().items()}
        helper = dict(self.trained[1].state_dict())
        return state | {"helper": helper, "optimizer": self._optimizer.state_dict()}

    def load_training_state(self, state: dict[str, Any]) -> None:
        self.trained[1].load_state_dict(state["helper"])
        self._optimizer.load_state_dict(state["optimizer"])
        for name, values in self.env.running().items():
            values[...] = state[name].numpy()


class D3qn(OffPolicyLearner[ActionValues]):
    """DQN with a dueling network (Wang et al., 2016) and double targets (van Hasselt, Guez and
    Silver, 2016). Each agent learns from its own reward, unless `team` is set."""

    def build(self, team: Team) -> ActionValues:
        return ActionValues(team.shape, team.levels, self.settings["hidden"], dueling=True)

    def helper(self) -> nn.Module:
        return nn.Identity()

    @functools.cached_property
    def _target(self) -> ActionValues:
        return copy.deepcopy(self.network).requires_grad_(False)

    def loss(self, slots: Slots) -> Tensor:
        with torch.no_grad():
            best = self.network(slots.later).argmax(dim=2, keepdim=True)
            later = self._target(slots.later).gather(2, best)[..., 0]
        values = self.network(slots.rows).gather(2, slots.actions[..., None])[..., 0]
        return functional.mse_loss(values, slots.returns + self.discount * later * ~slots.ended)

    def follow(self) -> None:
        for target, own in zip(self._target.parameters(), self.network.parameters(), strict=True):
            target.lerp_(own.detach(), self.settings["tau"])
