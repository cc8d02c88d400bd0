"""The base class of the SB3 policies that wrap our own networks."""

from typing import Any

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor

UNUSED = {
    "net_arch",
    "activation_fn",
    "ortho_init",
    "features_extractor_class",
    "features_extractor_kwargs",
    "share_features_extractor",
}


class OwnNetworkPolicy(MaskableActorCriticPolicy):
    """A subclass builds its networks, and gives `get_distribution` and `predict_values`."""

    layout: Any
    network_settings: dict[str, Any]

    def _get_constructor_parameters(self) -> dict[str, object]:
        inherited = super()._get_constructor_parameters()
        return {name: value for name, value in inherited.items() if name not in UNUSED} | {
            "layout": self.layout,
            "network": self.network_settings,
        }

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution = self.get_distribution(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution = self.get_distribution(obs, action_masks)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()
