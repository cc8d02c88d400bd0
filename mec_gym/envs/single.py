"""The Gymnasium environment: a batch of one."""

from typing import Any

import gymnasium as gym
import numpy as np

from mec_gym.envs.batch import RENDER_MODES, Batch, check_options
from mec_gym.envs.state import Snapshot
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances


class Environment(gym.Env[Any, Any]):
    """What `gym.make` builds. Reach its own methods through `env.unwrapped`.

    Args:
        problem: The problem's name, which the environment's id gives.
        **options: The arguments that the page on environments lists.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 10}

    def __init__(self, problem: str, **options: Any) -> None:
        self._batch = Batch(problem, 1, **options)
        self.observation_space, self.action_space = (
            self._batch.observer.space,
            self._batch.actions.space,
        )
        self.render_mode = self._batch.render_mode
        self.expert = self._batch.expert
        self._action = np.zeros(1, np.int64)
        self._plain = isinstance(self.action_space, gym.spaces.Discrete)
        self._seeded_by: np.random.Generator | None = None

    @property
    def layout(self) -> Any:
        """How to read an observation: a `Layout`, or for a raw one, each array's scaling."""
        return self._batch.observer.layout

    @property
    def instance(self) -> Instances:
        """The instance of the present episode."""
        self._need_reset()
        return self._batch.instances(self._batch.all_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. Returns the observation, and an info with the `action_mask`.

        Args:
            seed: Starts a new stream of instances. Without it, the stream's next one is played.
            options: `{"instance": batch_of_one}` plays that instance.
        """
        super().reset(seed=seed)
        check_options(options or {}, ("instance",))
        if seed is not None or self.np_random is not self._seeded_by:
            self._batch.seed(int(self.np_random.integers(2**53)) if seed is None else seed)
        self._batch.restart(self._batch.all_envs, (options or {}).get("instance"))
        self._seeded_by = self.np_random
        return self._batch.observer.observe(0), self._info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play an action. Returns Gymnasium's five values.

        Args:
            action: One of `action_space`. A masked one is replaced by the first legal one.
        """
        episodes = self._batch.episodes
        board = episodes.board
        if board.done[0]:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        if (
            type(action) in (int, np.int64)
            and self._plain
            and 0 <= action < episodes.layout.actions
        ):
            actions = self._action
            actions[0] = action
        else:
            actions = self._batch.actions.read_one(action)
        rewards, endings = self._batch.step(actions)
        observation, info = self._batch.observer.observe(0), self._info()
        if endings is None:
            return observation, rewards.item(), False, False, info
        info |= self._batch.final_info(endings, 0)
        cut = endings.truncated is not False and bool(np.all(endings.truncated))
        return observation, rewards.item(), not cut, cut, info

    def action_masks(self) -> Array:
        """Booleans of shape (actions,): which are legal. MaskablePPO calls this."""
        return self._batch.episodes.board.mask[0] > 0

    def expert_action(self) -> Any:
        """What the expert would do now. It plans again once the episode has left its plan."""
        self._need_reset()
        return self._batch.actions.write_one(self._batch.expert_actions())

    def regrets(self, proven: bool = False) -> Any:
        """What each action would cost, of shape (actions,): the loss of the best completion after
        it, less that before it, in the units of the gap. It is infinite if the action is masked, or
        must end infeasibly.

        Args:
            proven: Whether to return a pair, whose second array says which regrets are proven.
        """
        self._need_reset()
        found = self._batch.regrets(proven)
        return tuple(part[0] for part in found) if proven else found[0]

    def partial_choice(self) -> Array:
        """What has been decided, with NaN for the rest, as `Problem.solve` takes it for `fixed`."""
        self._need_reset()
        return self._batch.partial_choices()[0]

    def clone_state(self) -> Snapshot:
        """A copy of the episode as it stands, for a planner."""
        self._need_reset()
        return self._batch.snapshot()

    def restore_state(self, state: Snapshot) -> tuple[Any, dict[str, Any]]:
        """Go back to a copy, and return the observation and the info, as `reset` does. Later
        episodes get the instances that they would have got anyway.

        Args:
            state: What `clone_state` gave.
        """
        self._need_reset()
        self._batch.restore(state)
        return self._batch.observer.observe(0), self._info()

    def render(self) -> Array | str | None:
        """A picture or a text of the episode as it stands."""
        self._need_reset()
        return self._batch.render(0)

    def _need_reset(self) -> None:
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("call reset() first")

    def _info(self) -> dict[str, Any]:
        # `Batch.turn_info` for one environment, written out since it is on the path of every step.
        batch = self._batch
        episodes: Any = batch.episodes
        board = episodes.board
        info: dict[str, Any] = {}
        if not episodes.continuous:
            info = {"action_mask": board.mask[0].copy(), "invalid_action": board.invalid.item()}
        if batch.sampling_mask:
            mask = board.mask[0].copy() if episodes.continuous else info["action_mask"]
            info["action_mask"] = batch.actions.sampling_mask(mask)
        if episodes.takes_turns:
            info["deciding"] = board.deciding.item()
        if episodes.problem.origin.has_cost:
            info["cost"] = 0.0
        elif batch.has_limits:
            cost = episodes.cost_of_step()[0]
            info["cost"] = cost if cost.ndim else float(cost)
        if batch.reported:
            for name, values in episodes.shown_outcomes().items():
                info[name] = values[0].copy()
        return info
