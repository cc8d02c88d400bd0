"""The Gymnasium environment: a batch of one."""

from typing import Any

import gymnasium as gym
import numpy as np

from mec_gym.core.episodes import Layout
from mec_gym.envs.batch import RENDER_MODES, Batch, checked_actions, spaces_of
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances


class Environment(gym.Env[Array, Any]):
    """One instance an episode, one decision a step. Build it with `gym.make`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, problem: str, **options: Any) -> None:
        self._batch = Batch(problem, 1, **options)
        self.observation_space, self.action_space = spaces_of(self._batch.episodes)
        self.render_mode = self._batch.render_mode
        self._action = np.zeros(1, np.int64)
        self._started = False

    @property
    def layout(self) -> Layout:
        """How to read an observation."""
        return self._batch.episodes.layout

    @property
    def instance(self) -> Instances:
        """The instance of the present episode."""
        self._need_reset()
        return self._batch.instances(self._batch.all_slots)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start the next instance of the seed's stream, or `options["instance"]`."""
        super().reset(seed=seed)
        if seed is not None or not self._started:
            self._batch.seed(int(self.np_random.integers(2**53)) if seed is None else seed)
        self._batch.restart(self._batch.all_slots, (options or {}).get("instance"))
        self._started = True
        return self._batch.episodes.board.observation[0].copy(), self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play an action. A masked one is replaced by the first legal one."""
        episodes = self._batch.episodes
        board = episodes.board
        if board.done[0]:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        if (
            type(action) in (int, np.int64)
            and not episodes.continuous
            and 0 <= action < episodes.layout.actions
        ):
            actions = self._action
            actions[0] = action
        else:
            actions = checked_actions(episodes, np.asarray(action)[None])
        rewards, endings = self._batch.step(actions)
        observation, info = board.observation[0].copy(), self._info()
        if endings is None:
            return observation, rewards.item(), False, False, info
        info |= self._batch.final_info(endings, 0)
        return observation, rewards.item(), not episodes.truncates, episodes.truncates, info

    def action_masks(self) -> Array:
        """Which actions are legal, as MaskablePPO asks for them."""
        return self._batch.episodes.board.mask[0] > 0

    def expert_action(self) -> Any:
        """What the expert would do now."""
        self._need_reset()
        action = self._batch.expert_actions()[0]
        return action if self._batch.episodes.continuous else int(action)

    def render(self) -> Any:
        """A picture or a text of the episode as it stands."""
        self._need_reset()
        return self._batch.render(0)

    def _need_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first")

    def _info(self) -> dict[str, Any]:
        episodes = self._batch.episodes
        if episodes.continuous:
            return {}
        board = episodes.board
        return {"action_mask": board.mask[0].copy(), "invalid_action": board.invalid.item()}
