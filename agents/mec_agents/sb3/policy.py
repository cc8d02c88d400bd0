"""The candidate network as a policy class for MaskablePPO."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import (
    MaskableCategoricalDistribution,
    MaskableDistribution,
)
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.sb3.base import UNUSED, OwnNetworkPolicy
from mec_gym.core.layout import Layout
from mec_gym.errors import InputError, warn


class CandidatePolicy(OwnNetworkPolicy):
    """`CandidateNetwork` as a policy class for MaskablePPO. The observations must not be
    normalised.

    Args:
        observation_space: Stable-Baselines3 passes this.
        action_space: And this.
        lr_schedule: And this.
        layout: `env.unwrapped.layout`. Pass it in `policy_kwargs`.
        network: Further arguments of `CandidateNetwork`.
        **kwargs: Those of any policy of MaskablePPO.
    """

    def __init__(
        self,
        observation_space: spaces.Space[object],
        action_space: spaces.Space[object],
        lr_schedule: Schedule,
        layout: Layout,
        network: Mapping[str, object] | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(layout, Layout):
            raise InputError("layout: CandidatePolicy needs that of an environment with features")
        for name in kwargs.keys() & UNUSED:  # not refused, since saved models may hold them
            warn(f"CandidatePolicy has no use for {name}; shape its network with network={{...}}")
        self.layout, self.network_settings = layout, dict(network or {})
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        features, context = len(self.layout.features), len(self.layout.context)
        self.network = CandidateNetwork(features, context, **self.network_settings)
        self.critic_rows = nn.Sequential(nn.Linear(features, 32), nn.ReLU())
        self.critic = nn.Sequential(nn.Linear(32 + context, 64), nn.Tanh(), nn.Linear(64, 1))
        settings: dict[str, Any] = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableDistribution:
        shape = (len(obs), self.layout.actions)
        mask = torch.ones(shape) if action_masks is None else torch.as_tensor(action_masks)
        logits = self.network.logits(
            self.layout, obs.float(), mask.reshape(shape).to(obs.device) > 0
        )
        return MaskableCategoricalDistribution(self.layout.actions).proba_distribution(logits)

    def predict_values(self, obs: Any) -> Tensor:
        rows = self.critic_rows(self.layout.candidates(obs.float())).mean(dim=1)
        return self.critic(torch.cat([rows, self.layout.context_of(obs.float())], dim=1))
