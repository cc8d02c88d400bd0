"""The shared network as a policy class for PPO and A2C."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from mec_agents.networks.muon import AdamWithMuon
from mec_agents.networks.shared import SharedCritic, SharedNetwork
from mec_agents.players.team import ViewShape


class SharedPolicy(ActorCriticPolicy):
    """It plays discrete, continuous and mixed actions alike, and finds its mask in the
    observation."""

    def __init__(
        self,
        *arguments: Any,
        shape: ViewShape,
        width: int,
        waves: int,
        matrix_rate: float,
        **others: Any,
    ) -> None:
        self.shape, self.width, self.waves, self.matrix_rate = shape, width, waves, matrix_rate
        super().__init__(*arguments, **others)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network, self.critic = (
            SharedNetwork(self.shape, self.width, self.waves),
            SharedCritic(self.shape, self.width, self.waves),
        )
        options: dict[str, Any] = {"lr": lr_schedule(1), "eps": 1e-6, "fused": True}
        # The heads are narrow, and start small.
        matrices: list[Tensor] = [
            w for w in self.parameters() if w.ndim == 2 and len(w) >= self.width // 2
        ]
        self.optimizer = (
            AdamWithMuon(self.parameters(), matrices, self.matrix_rate / options["lr"], **options)
            if self.matrix_rate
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

    def evaluate_actions(self, obs: object, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        _, log_chance, entropy = self.network(self.shape, obs, actions)
        return self.predict_values(obs), log_chance, entropy

    def predict_values(self, obs: object) -> Tensor:
        return self.critic(self.shape, obs)

    def _predict(self, observation: object, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]
