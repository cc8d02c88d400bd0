"""Wrappers for libraries that cannot take an environment as it is."""

from typing import Any, cast

import gymnasium as gym
import numpy as np

from mec_gym.declared.actions import FlatCodec
from mec_gym.envs.actions import BoxActions, flatten, unflatten
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array


class FlattenHybrid(gym.ActionWrapper[Any, Array, Any], gym.utils.RecordConstructorArgs):
    """Turns a hybrid action space into one `Box`, as Stable-Baselines3 needs.

    The new action has a score for each discrete action, of which the best legal one is played, and
    then the continuous part. All entries lie in [-1, 1].

    Args:
        env: An environment made with `action="hybrid"`, or a declared model with a `Dict` action.
    """

    _declared = False

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        if isinstance(env.action_space, gym.spaces.Dict) and hasattr(env.unwrapped, "_batch"):
            self._declared, self.action_space = True, self._codec().space
            return
        if not isinstance(env.action_space, gym.spaces.Tuple):
            raise InputError(
                'FlattenHybrid needs an action of several parts, such as action="hybrid"'
            )
        parts: Any = env.action_space.spaces
        self._options = int(parts[0].n)
        self._flat = BoxActions(self._options + parts[1].shape[0])
        self.action_space = self._flat.space

    def _codec(self) -> FlatCodec:
        episodes = cast(Any, self.env.unwrapped)._batch.episodes
        return FlatCodec(episodes.dynamics.codec, episodes.board.mask)

    def action(self, action: Array) -> Any:
        if self._declared:
            parts = cast(Any, self.env.unwrapped)._batch.actions
            return parts.write_one(self._codec().read_one(action))
        masks = self.env.get_wrapper_attr("action_masks")()[None]
        option, *extras = unflatten(self._flat.read_one(action), masks)[0]
        return int(option), np.array(extras, np.float32)

    def expert_action(self) -> Array:
        """What the expert would do now, flattened."""
        if self._declared:
            return self._codec().write_one(cast(Any, self.env.unwrapped)._batch.expert_actions())
        option, extras = self.env.get_wrapper_attr("expert_action")()
        return flatten(np.array([[option, *extras]]), self._options)[0]
