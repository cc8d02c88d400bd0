"""The native Gymnasium vector environment: the whole batch steps in one kernel call."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mec_gym.core.episodes import Layout
from mec_gym.envs.batch import RENDER_MODES, Batch, Endings, checked_actions, spaces_of
from mec_gym.errors import InputError, unknown
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances

_MODES = {mode.value: mode for mode in AutoresetMode}


def _flagged(values: dict[str, Any], present: Array) -> dict[str, Any]:
    """Entries of a vector info, each beside the mask of the environments that have it."""
    return values | {f"_{name}": present.copy() for name in values}


class VectorEnvironment(VectorEnv[Array, Array, Array]):
    """Many environments of one problem and size. Build it with `gym.make_vec`."""

    metadata = {
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        problem: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in _MODES:
            raise unknown("autoreset mode", autoreset_mode, _MODES)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._batch = Batch(problem, num_envs, **options)
        self.num_envs, self.render_mode = num_envs, self._batch.render_mode
        self.single_observation_space, self.single_action_space = spaces_of(self._batch.episodes)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._everyone = np.ones(num_envs, np.bool_)
        self._started = False

    @property
    def layout(self) -> Layout:
        """How to read an observation."""
        return self._batch.episodes.layout

    @property
    def instances(self) -> Instances:
        """The instances of the present episodes."""
        self._need_reset()
        return self._batch.instances(self._batch.all_slots)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start new episodes. With a list of seeds, each environment plays what a single one with
        its seed would. `options` may hold an `instance` batch and a `reset_mask`."""
        options, batch = options or {}, self._batch
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask: give {self.num_envs} booleans")
        if not chosen.all():
            self._need_reset()
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            batch.seed(int(seed), np.flatnonzero(chosen))
        elif not self._started:
            batch.seed(int(self.np_random.integers(2**53)))
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed: give one number or {self.num_envs}, not {len(seed)}")
            for slot, own in enumerate(seed):
                if own is not None and chosen[slot]:
                    batch.seed_slot(slot, int(own))
        if chosen.any():
            batch.restart(np.flatnonzero(chosen), options.get("instance"))
        self._started = True
        return batch.episodes.board.observation.copy(), self._info(self._everyone)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Play one action in each environment."""
        self._need_reset()
        batch, episodes = self._batch, self._batch.episodes
        actions = checked_actions(episodes, actions)
        waiting = episodes.board.done.nonzero()[0]
        if len(waiting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("an episode has ended; reset it with a reset_mask")
        rewards, endings = batch.step(actions)
        ended, final = np.zeros(self.num_envs, np.bool_), {}
        if endings is not None:
            ended[endings.slots] = True
            final = self._final_info(endings, ended)
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final_obs = np.full(self.num_envs, None, object)
                rows = episodes.board.observation[endings.slots]
                final_obs[endings.slots] = np.fromiter(rows, object, len(rows))
                final = _flagged(
                    {"final_obs": final_obs, "final_info": self._info(ended) | final}, ended
                )
                waiting = endings.slots
        if len(waiting):
            batch.restart(waiting)
        never = np.zeros(self.num_envs, np.bool_)
        terminated, truncated = (never, ended) if episodes.truncates else (ended, never)
        info = self._info(self._everyone) | final
        return episodes.board.observation.copy(), rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """Which actions are legal: shape (environments, actions)."""
        return self._batch.episodes.board.mask > 0

    def expert_action(self) -> Array:
        """What the expert would do now in each environment."""
        self._need_reset()
        return self._batch.expert_actions()

    def render(self) -> tuple[Any, ...] | None:
        """A picture or a text of each environment."""
        self._need_reset()
        return tuple(map(self._batch.render, range(self.num_envs))) if self.render_mode else None

    def _need_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def _info(self, present: Array) -> dict[str, Any]:
        board = self._batch.episodes.board
        if self._batch.episodes.continuous:
            return {}
        return _flagged(
            {"action_mask": board.mask.copy(), "invalid_action": board.invalid.copy()}, present
        )

    def _final_info(self, endings: Endings, ended: Array) -> dict[str, Any]:
        def spread(values: Array) -> Array:
            if len(values) == self.num_envs:
                return values
            everyone = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
            everyone[endings.slots] = values
            return everyone

        decision = {name: spread(values) for name, values in endings.decision.items()}
        final = {
            "objective": spread(endings.objective),
            "feasible": spread(~np.isnan(endings.objective)),
            "scale": self._batch.episodes.board.scale * ended,
            "decision": _flagged(decision, ended),
        }
        return _flagged(final, ended)
