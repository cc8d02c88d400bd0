"""What PPO and A2C need for a team of agents: the shared policy, and its rollout buffer."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor

from mec_agents.networks.muon import AdamWithMuon
from mec_agents.networks.shared import SharedCritic, SharedNetwork, ViewShape
from mec_agents.records.team_settings import AnyTeamSettings
from mec_gym.kernels.arrays import Array


class SharedPolicy(ActorCriticPolicy):
    """It plays discrete, continuous and mixed actions alike, and finds its mask in the
    observation."""

    def __init__(
        self, *arguments: Any, shape: ViewShape, settings: AnyTeamSettings, **others: Any
    ) -> None:
        self.shape, self.settings = shape, settings
        super().__init__(*arguments, **others)

    def _build(self, lr_schedule: Schedule) -> None:
        settings = self.settings
        sizes = self.shape, settings["hidden"], settings["fourier_features"]
        self.network = SharedNetwork(*sizes, settings["actor"] == "commnet")
        self.critic = SharedCritic(*sizes, settings["critic"] == "commnet")
        options: dict[str, Any] = {"lr": lr_schedule(1), "eps": 1e-6, "fused": True}
        # The heads are narrow, and start small.
        matrices: list[Tensor] = [
            w for w in self.parameters() if w.ndim == 2 and len(w) >= settings["hidden"] // 2
        ]
        ratio = settings["matrix_rate"] / options["lr"]
        self.optimizer = (
            AdamWithMuon(self.parameters(), matrices, ratio, **options)
            if ratio
            else torch.optim.Adam(self.parameters(), **options)
        )

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        gumbel = -obs.new_empty(len(obs), sum(self.shape.options)).exponential_().log()
        noise = (
            None
            if deterministic
            else (gumbel, obs.new_empty(len(obs), self.shape.continuous).normal_())
        )
        actions, log_chance, _ = self.network(self.shape, obs, noise=noise)
        return actions, self.predict_values(obs), log_chance

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        _, log_chance, entropy = self.network(self.shape, obs, actions)
        return self.predict_values(obs), log_chance, entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self.critic(self.shape, obs)

    def _predict(self, observation: object, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]


class TeamBuffer(RolloutBuffer):
    """Its rows run over groups of environments, the environments of a group, and their agents.

    Args:
        agents: The number in an environment.
        settings: The run's.
    """

    def __init__(
        self, *arguments: Any, agents: int, settings: AnyTeamSettings, **others: Any
    ) -> None:
        self._agents, self._settings = agents, settings
        super().__init__(*arguments, **others)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        alike = self._settings["baseline_episodes"]
        gains = self.advantages.reshape(self.buffer_size, -1, alike, self._agents)
        if alike > 1:
            # The input-dependent baseline (Mao, Venkatakrishnan, Schwarzkopf and Alizadeh, 2019).
            # A group meets the same noise, which no action changes. So the others' advantages say
            # nothing of this agent's action, and only the luck that they share is removed.
            gains = gains - (gains.sum(axis=2, keepdims=True) - gains) / (alike - 1)
        if self._settings["critic"] == "commnet":
            # It has learned each agent's own return, which is easier than the team's. Advantages
            # are linear in rewards, so they can be mixed in their place.
            gains = gains + self._settings["team"] * (gains.sum(axis=3, keepdims=True) - gains)
        self.advantages = gains.reshape(self.buffer_size, -1)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Minibatches, which for a CommNet are whole teams."""
        if "commnet" not in (self._settings["actor"], self._settings["critic"]):
            yield from super().get(batch_size)
            return
        columns = (
            *(self.observations, self.actions),
            *(self.values, self.log_probs, self.advantages, self.returns),
        )
        teams = [column.reshape(-1, self._agents, *column.shape[2:]) for column in columns]
        order = torch.randperm(len(teams[0])).numpy()
        batches = max(1, self.values.size // (batch_size or self.values.size))
        for picked in np.array_split(order, min(batches, len(order))):
            yield RolloutBufferSamples(*(self.to_torch(c[picked]).flatten(0, 1) for c in teams))
