"""The native Stable-Baselines3 vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

import mec_gym
from mec_gym.core.episodes import Layout
from mec_gym.envs.batch import RENDER_MODES, Batch, checked_actions, spaces_of
from mec_gym.errors import unknown
from mec_gym.kernels.arrays import Array


class NativeVecEnv(VecEnv):
    """`num_envs` environments that step in one kernel call. Other arguments are `gym.make`'s.

    It records episode statistics itself, so it needs no `VecMonitor`.
    """

    metadata = {"render_modes": RENDER_MODES}

    def __init__(self, env_id: str, num_envs: int, seed: int | None = None, **options: Any) -> None:
        known = [name for ids in mec_gym.list_problems().values() for name in ids]
        if env_id not in known:
            raise unknown("environment", env_id, known)
        self._batch = Batch(slots=num_envs, **gym.spec(env_id).kwargs | options)
        self.render_mode = self._batch.render_mode
        self.num_envs = num_envs
        super().__init__(num_envs, *spaces_of(self._batch.episodes))
        self._returns = np.zeros(num_envs)
        self._actions = np.zeros(0)
        self._began = time.time()
        self._next_seed: int | None = None
        self.seed(seed)

    @property
    def layout(self) -> Layout:
        """How to read an observation."""
        return self._batch.episodes.layout

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seed that the next `reset` starts from."""
        self._next_seed = int(np.random.default_rng().integers(2**53)) if seed is None else seed
        return [self._next_seed] * self.num_envs

    def reset(self) -> Array:
        if self._next_seed is not None:
            self._batch.seed(self._next_seed)
            self._next_seed = None
        given = [slot for slot, options in enumerate(self._options) if "instance" in options]
        for slot in given:
            self._batch.restart(np.array([slot]), self._options[slot]["instance"])
        if len(given) < self.num_envs:
            self._batch.restart(np.setdiff1d(self._batch.all_slots, given))
        self._reset_options()
        self._returns[:] = 0
        return self._batch.episodes.board.observation.copy()

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(self._batch.episodes, actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch, board = self._batch, self._batch.episodes.board
        rewards, endings = batch.step(self._actions)
        self._returns += rewards
        dones = board.done.copy()
        infos: list[dict[str, Any]] = [{"invalid_action": flag} for flag in board.invalid.tolist()]
        if endings is not None:
            elapsed_s = round(time.time() - self._began, 6)
            for k, slot in enumerate(endings.slots.tolist()):
                infos[slot] |= batch.final_info(endings, k) | {
                    "terminal_observation": board.observation[slot].copy(),
                    "TimeLimit.truncated": batch.episodes.truncates,
                    "episode": {
                        "r": self._returns.item(slot),
                        "l": board.step.item(slot),
                        "t": elapsed_s,
                    },
                }
            self._returns[endings.slots] = 0
            batch.restart(endings.slots)
        return board.observation.copy(), rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Array:
        """Which actions are legal: shape (environments, actions)."""
        return self._batch.episodes.board.mask > 0

    def expert_action(self) -> Array:
        """What the expert would do now in each environment."""
        return self._batch.expert_actions()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "expert_action"):
            raise AttributeError(f"the environments of a NativeVecEnv have no method {method_name}")
        results = getattr(self, method_name)(*args, **kwargs)
        return list(results if indices is None else results[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError("the environments of a NativeVecEnv are set when it is built")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It gives what a Monitor would, which is all that SB3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return [self._batch.render(slot) for slot in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""
