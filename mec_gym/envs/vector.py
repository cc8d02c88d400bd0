"""The native Gymnasium vector environment: the whole batch steps in one kernel call."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mec_gym.envs.batch import RENDER_MODES, Batch, Endings, check_options
from mec_gym.envs.infos import Spread, flagged, spread
from mec_gym.envs.observations import pick
from mec_gym.envs.state import Snapshot
from mec_gym.errors import InputError, unknown
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances

_MODES = {mode.value: mode for mode in AutoresetMode}


class VectorEnvironment(VectorEnv[Any, Any, Array]):
    """What `gym.make_vec` builds: many environments of one problem and size, which step in one
    compiled call.

    Args:
        problem: The problem's name, which the environment's id gives.
        num_envs: How many.
        autoreset_mode: Gymnasium's "NextStep", "SameStep" or "Disabled".
        **options: The arguments that the page on environments lists.
    """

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
        self.single_observation_space, self.single_action_space = (
            self._batch.observer.space,
            self._batch.actions.space,
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._everyone = np.ones(num_envs, np.bool_)
        self._seeded_by: np.random.Generator | None = None

    @property
    def layout(self) -> Any:
        """How to read an observation: a `Layout`, or for a raw one, each array's scaling."""
        return self._batch.observer.layout

    @property
    def instances(self) -> Instances:
        """The instances of the present episodes."""
        self._need_reset()
        return self._batch.instances(self._batch.all_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes. Returns the observations, and infos with the `action_mask`.

        Args:
            seed: One for all, or a list. With a list, each environment plays what a single one
                with its seed would.
            options: May hold `instance`, a batch to play, and `reset_mask`, booleans of shape
                (environments,) that say which to reset.
        """
        options, batch = options or {}, self._batch
        check_options(options, ("instance", "reset_mask"))
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask: give {self.num_envs} booleans")
        if not chosen.all():
            self._need_reset()
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            batch.seed(int(seed), np.flatnonzero(chosen))
        elif self.np_random is not self._seeded_by:
            batch.seed(int(self.np_random.integers(2**53)))
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed: give one number or {self.num_envs}, not {len(seed)}")
            for env, own in enumerate(seed):
                if own is not None and chosen[env]:
                    batch.seed_env(env, int(own))
        if chosen.any():
            batch.restart(np.flatnonzero(chosen), options.get("instance"))
        self._seeded_by = self.np_random
        return batch.observer.observe(), self._info(self._everyone)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Play one action in each environment.

        Args:
            actions: Of shape (environments,), or (environments, size) for a `Box`.
        """
        self._need_reset()
        batch, episodes = self._batch, self._batch.episodes
        actions = batch.actions.read(actions, self.num_envs)
        waiting = episodes.board.done.nonzero()[0]
        if len(waiting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("an episode has ended; reset it with a reset_mask")
        rewards, endings = batch.step(actions)
        (ended, truncated), final = np.zeros((2, self.num_envs), np.bool_), {}
        if endings is not None:
            ended[endings.envs] = True
            if endings.truncated is not False:
                truncated[endings.envs] = endings.truncated
            final = self._final_info(endings, ended)
        terminated = ended ^ truncated
        if (cut := batch.cut_off()) is not None:
            cut[waiting] = False
            truncated, ended = truncated | cut, ended | cut
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (final or ended.any()):
            waiting = np.flatnonzero(ended)
            last = self._info(ended) | final
            final = flagged(
                {"final_obs": self._last_observations(waiting), "final_info": last}, ended
            )
            # These belong to the episode that this step ended.
            final |= {name: last[name].copy() for name in ("cost", *batch.reported) if name in last}
        if len(waiting):
            batch.restart(waiting)
        info = self._info(self._everyone) | final
        return batch.observer.observe(), rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """Which actions are legal: shape (environments, actions)."""
        return self._batch.episodes.board.mask > 0

    def expert_action(self) -> Any:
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

    def partial_choice(self) -> Array:
        """What has been decided in each environment, with NaN for the rest."""
        self._need_reset()
        return self._batch.partial_choices()

    def clone_state(self) -> Snapshot:
        """A copy of all episodes as they stand, for a planner."""
        self._need_reset()
        return self._batch.snapshot()

    def restore_state(self, state: Snapshot) -> tuple[Any, dict[str, Any]]:
        """Go back to a copy, and return the observations and the info, as `reset` does.

        Args:
            state: What `clone_state` gave.
        """
        self._need_reset()
        self._batch.restore(state)
        return self._batch.observer.observe(), self._info(self._everyone)

    def render(self) -> tuple[Any, ...] | None:
        """A picture or a text of each environment."""
        self._need_reset()
        return tuple(map(self._batch.render, range(self.num_envs))) if self.render_mode else None

    def _need_reset(self) -> None:
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("call reset() first")

    def _info(self, present: Array) -> dict[str, Any]:
        return flagged({k: v.copy() for k, v in self._batch.turn_info().items()}, present)

    def _last_observations(self, envs: Array) -> Array:
        seen, last = self._batch.observer.observe(envs), np.full(self.num_envs, None, object)
        rows = (pick(seen, k) for k in range(len(envs))) if isinstance(seen, dict) else seen
        last[envs] = np.fromiter(rows, object, len(envs))
        return last

    def _final_info(self, endings: Endings, ended: Array) -> dict[str, Any]:
        envs, count = endings.envs, self.num_envs
        final = {
            "objective": spread(endings.objective, envs, count),
            "feasible": spread(endings.objective == endings.objective, envs, count),
            "scale": self._batch.episodes.scale() * ended,
            "decision": Spread.of(endings.decision, envs, count),
            "outcomes": Spread.of(endings.outcomes, envs, count),
        }
        cost = {} if endings.cost is None else {"cost": spread(endings.cost, envs, count)}
        return flagged(final, ended) | cost
