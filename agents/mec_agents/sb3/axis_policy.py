"""The axis network as a policy class for MaskablePPO."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import (
    MaskableCategoricalDistribution,
    MaskableDistribution,
)
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mec_agents.networks.axes import AxisNetwork
from mec_agents.sb3.base import UNUSED, OwnNetworkPolicy
from mec_gym.errors import InputError
from mec_gym.schema.scaling import RawLayout


class AxisPolicy(OwnNetworkPolicy, MaskableMultiInputActorCriticPolicy):
    """`AxisNetwork` as a policy class for MaskablePPO. The environment must have
    `observation="raw"`, and its observations must not be normalised.

    Args:
        observation_space: Stable-Baselines3 passes this.
        action_space: And this.
        lr_schedule: And this.
        layout: `env.unwrapped.layout`. Pass it in `policy_kwargs`.
        network: Further arguments of `AxisNetwork`.
        **kwargs: Those of any policy of MaskablePPO.
    """

    def __init__(
        self,
        observation_space: spaces.Dict,
        action_space: spaces.Space[object],
        lr_schedule: Schedule,
        layout: RawLayout,
        network: Mapping[str, object] | None = None,
        **kwargs: Any,
    ) -> None:
        for name in kwargs.keys() & UNUSED:
            raise InputError(f"AxisPolicy has no {name}; shape its network with network={{...}}")
        self.layout, self.network_settings = layout, dict(network or {})
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = AxisNetwork(self.layout, **self.network_settings)
        # The critic is never told the mask, so it cannot share the actor's pass.
        self.critic = AxisNetwork(self.layout, self.network.widths[()] // 2, 1)
        self.value = nn.Linear(self.critic.widths[()], 1)
        settings: dict[str, Any] = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _mask(self, obs: Any, action_masks: object) -> Tensor:
        assert isinstance(self.action_space, spaces.Discrete)
        shape = (len(next(iter(obs.values()))), int(self.action_space.n))
        mask = torch.ones(shape) if action_masks is None else torch.as_tensor(action_masks)
        return mask.reshape(shape).to(self.device) > 0

    def get_distribution(self, obs: object, action_masks: object = None) -> MaskableDistribution:
        logits = self.network(obs, self._mask(obs, action_masks))
        return MaskableCategoricalDistribution(logits.shape[1]).proba_distribution(logits)

    def predict_values(self, obs: Any) -> Tensor:
        whole = self.critic.encode(obs, self._mask(obs, None))[()]
        return self.value(whole).reshape(-1, 1)
