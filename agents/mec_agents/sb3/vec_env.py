"""The native Stable-Baselines3 vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

import mec_gym
from mec_gym.envs.actions import without_parts
from mec_gym.envs.batch import RENDER_MODES, Batch, check_options
from mec_gym.envs.observations import pick
from mec_gym.errors import InputError, unknown
from mec_gym.kernels.arrays import Array


class NativeVecEnv(VecEnv):
    """A vector environment for Stable-Baselines3, which steps in one compiled call. It records
    episode statistics itself, so it needs no `VecMonitor`.

    Args:
        env_id: Such as "mec_gym/MultiCell-v0".
        num_envs: How many environments.
        seed: That of the first `reset`.
        **options: Further arguments of `gym.make`.
    """

    metadata = {"render_modes": RENDER_MODES}

    def __init__(self, env_id: str, num_envs: int, seed: int | None = None, **options: Any) -> None:
        known = [name for ids in mec_gym.list_problems().values() for name in ids]
        if env_id not in known:
            raise unknown("environment", env_id, known)
        options = gym.spec(env_id).kwargs | options
        problem = mec_gym.get_problem(options["problem"])
        options["action"] = without_parts(problem, options.get("action"))
        self._batch = Batch(options.pop("problem"), num_envs, **options)
        self.render_mode = self._batch.render_mode
        self.num_envs = num_envs
        super().__init__(num_envs, self._batch.observer.space, self._batch.actions.space)
        self._started = False
        self._returns = np.zeros(num_envs)
        self._actions = np.zeros(0)
        self._began = time.time()
        self._next_seed: int | list[int] | None = None
        self.seed(seed)

    @property
    def layout(self) -> Any:
        """How to read an observation."""
        return self._batch.observer.layout

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Set the seed that the next `reset` starts from.

        Args:
            seed: One for all, or a list. With a list, each environment plays what a single one
                with its seed would.
        """
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed: give one number or {self.num_envs}, not {len(seed)}")
            self._next_seed = seeds = [int(own) for own in seed]
            return seeds
        # From NumPy's global generator, as in SB3's own, so that `set_random_seed` repeats a run.
        self._next_seed = int(np.random.randint(2**32, dtype=np.uint32)) if seed is None else seed  # noqa: NPY002
        return [self._next_seed] * self.num_envs

    def reset(self) -> Any:
        for options in self._options:
            check_options(options, ("instance",))
        if isinstance(self._next_seed, list):
            for env, seed in enumerate(self._next_seed):
                self._batch.seed_env(env, seed)
        elif self._next_seed is not None:
            self._batch.seed(self._next_seed)
        self._next_seed = None
        given = [env for env, options in enumerate(self._options) if "instance" in options]
        for env in given:
            self._batch.restart(np.array([env]), self._options[env]["instance"])
        if len(given) < self.num_envs:
            self._batch.restart(np.setdiff1d(self._batch.all_envs, given))
        self._reset_options()
        self._returns[:] = 0
        self._started = True
        return self._batch.observer.observe()

    def step_async(self, actions: Array) -> None:
        self._need_reset()
        self._actions = self._batch.actions.read(actions, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        batch, board = self._batch, self._batch.episodes.board
        rewards, endings = batch.step(self._actions)
        self._returns += rewards
        cut, dones = batch.cut_off(), board.done.copy()
        infos: list[dict[str, object]] = [
            {"invalid_action": flag} for flag in board.invalid.tolist()
        ]
        for name, values in batch.turn_info().items():
            if name in ("deciding", "cost", *batch.reported):
                for info, value in zip(
                    infos, values.tolist() if values.ndim == 1 else values.copy(), strict=True
                ):
                    info[name] = value
        finished = [] if endings is None else endings.envs.tolist()
        for k, env in enumerate(finished):
            assert endings is not None
            infos[env] |= batch.final_info(endings, k)
        truncated = np.ones(self.num_envs, np.bool_)  # as at max_episode_steps
        if endings is not None:
            truncated[endings.envs] = endings.truncated
        if finished or (cut is not None and cut.any()):
            ended = np.flatnonzero(dones)
            last, elapsed_s = batch.observer.observe(ended), round(time.time() - self._began, 6)
            for k, env in enumerate(ended.tolist()):
                infos[env] |= {
                    "terminal_observation": pick(last, k),
                    "TimeLimit.truncated": truncated.item(env),
                    "episode": {
                        "r": self._returns.item(env),
                        "l": board.step.item(env),
                        "t": elapsed_s,
                    },
                }
            self._returns[ended] = 0
            batch.restart(ended)
        return batch.observer.observe(), rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Array:
        """Which actions are legal: shape (environments, actions)."""
        return self._batch.episodes.board.mask > 0

    def expert_action(self) -> Array:
        """What the expert would do now in each environment."""
        self._need_reset()
        return self._batch.actions.write(self._batch.expert_actions())

    def regrets(self, proven: bool = False) -> Any:
        """What each action would cost, as in a single environment: shape (environments, actions).

        Args:
            proven: Whether to return a pair, whose second array says which regrets are proven.
        """
        self._need_reset()
        return self._batch.regrets(proven)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        if method_name not in ("action_masks", "expert_action", "regrets"):
            raise AttributeError(f"the environments of a NativeVecEnv have no method {method_name}")
        results = getattr(self, method_name)(*args, **kwargs)
        if method_name == "regrets" and isinstance(results, tuple):
            results = list(zip(*results, strict=True))
        return [pick(results, env) for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError("the environments of a NativeVecEnv are set when it is built")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It gives what a Monitor would, which is all that SB3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        self._need_reset()
        return [self._batch.render(env) for env in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        """One tiled picture, or the texts of all environments."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.get_images())
        return super().render(mode)

    def _need_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def close(self) -> None:
        """There is nothing to release."""
