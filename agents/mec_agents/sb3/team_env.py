"""A declared model for Stable-Baselines3, in which every agent is an environment of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mec_agents.players.team import Normaliser, Team
from mec_agents.records.settings import AnyTeamSettings
from mec_gym.declared.limits import share_over, tightest_mean
from mec_gym.envs.batch import Batch
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import named_key, subkeys

_PHASES = 4  # so that a round of learning sees the start, the middle and the end of episodes
_MEMORY = 500  # steps, of the rewards' running size


class Multipliers:
    """A Lagrange multiplier for each agent and limit. It adds up the excess, as a share of the
    limit, and also follows its recent mean, which damps the swings (Stooke, Achiam and Abbeel,
    2020)."""

    def __init__(self, shape: tuple[int, ...], rate: float, slack: float) -> None:
        self.summed, self.recent = np.zeros((2, *shape))
        self._rate, self._slack = rate, slack

    def penalty(self, excess: Array, limits: Array) -> Array:
        """By environment and agent, in typical rewards. `excess` and `limits` have a last axis over
        the limits."""
        mean = tightest_mean(excess, limits) + self._slack
        self.recent += (mean - self.recent) / 50
        self.summed[:] = np.maximum(0, self.summed + self._rate * mean.clip(-1, 1))
        return (excess * self.values).sum(axis=2)

    @property
    def values(self) -> Array:
        """By agent and limit."""
        return np.maximum(0, self.summed + 200 * self._rate * self.recent.clip(-1, 1))


class TeamEnv(VecEnv):
    """Observations are normalised, and rewards are scaled but never bent. The horizon ends an
    episode for good, since the objective ends there too and the time left is observed.

    Args:
        batch: Environments of a declared model.
        settings: The run's.
        form: Of the learner's actions, as for `Team.space_for`.
    """

    render_mode = None

    def __init__(self, batch: Batch, settings: AnyTeamSettings, form: str) -> None:
        self._batch, self._settings, self._form = batch, settings, form
        self._episodes: Any = batch.episodes
        self.team = team = Team(batch.episodes, batch.observer, settings)
        self.normaliser, self.learning = Normaliser(team.shape), True
        self.reward_moments = np.zeros(3)  # their number, mean and size
        self.multipliers = Multipliers(
            self._excess()[0].shape[1:], settings["multiplier_rate"], settings["slack"]
        )
        size = team.shape.seen + sum(team.shape.options) + team.shape.extra
        space = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        super().__init__(len(batch.all_envs) * team.agents, space, team.space_for(form))
        self._nothing: list[dict[str, object]] = [{}] * self.num_envs
        self.objectives: list[float] = []
        self.reach = 1.0
        """The share of the horizon after which an episode is cut off."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Start the stream of episodes anew."""
        envs = self._batch.all_envs
        keys = subkeys(named_key("train", seed or 0), envs // self._settings["twins"])
        self._batch.sampler.seed(envs, keys)
        return [seed] * self.num_envs

    def reset(self) -> Array:
        envs = self._batch.all_envs
        self._batch.restart(envs)
        self._cut = (
            self._episodes.state.horizon * (envs // self._settings["twins"] % _PHASES) // _PHASES
        )
        return self._observe()

    def _observe(self) -> Array:
        views = self.team.views()
        if self.learning:
            self.normaliser.update(views)
        return self.normaliser.rows(views, self.team.masks())

    def _excess(self) -> Array:
        """The last slot's excess as a share, and the limits: each by environment, agent and limit.
        One that is not by agent binds them all."""
        episodes, agents = self._episodes, self.team.agents
        parts = [np.zeros((2, len(episodes.board.done), agents, 0))]
        for name, field in episodes.problem.limits.items():
            used = episodes.state.slot[name]
            limit = np.broadcast_to(getattr(episodes.own, field).T, used.T.shape).T
            by_agent = agents > 1 and used.shape[1:2] == (agents,)
            both = np.stack([share_over(used, limit), limit])
            both = both.reshape(2, len(used), agents if by_agent else 1, -1)
            parts.append(np.broadcast_to(both, (2, len(used), agents, both.shape[3])))
        return np.concatenate(parts, axis=3)

    def _rewards(self, paid: Array) -> Array:
        problem, team, moments = self._episodes.problem, self._settings["team"], self.reward_moments
        own = self.team.shares(paid)
        if problem.origin.shaped and self._batch.options["reward"] == "objective":
            own = self.team.shares(self._episodes.state.slot["objective"]) * (
                1 if problem.maximise else -1
            )
        if toll := self._settings["toll"]:
            own = own - toll * self.team.shares(
                self._episodes.state.slot[self._settings["toll_on"]]
            )
        moments[0] += 1
        moments[1:] += (np.array([own.mean(), np.abs(own).mean()]) - moments[1:]) / min(
            moments[0], _MEMORY
        )
        if "done" not in self._episodes.dynamics.outcomes:  # or a longer episode would gain by it
            own = own - moments[1]
        rewards = (own + team * (own.sum(axis=1, keepdims=True) - own)) / (moments[2] or 1)
        if problem.limits:
            rewards = rewards - self.multipliers.penalty(*self._excess())
        spread = np.sqrt(1 + team**2 * (self.team.agents - 1))
        return (
            (rewards * np.sqrt(1.01 - self._settings["gamma"]) / spread).astype(np.float32).ravel()
        )

    def step_async(self, actions: Array) -> None:
        self._actions = self.team.joint(actions, self._form)

    def step_wait(self) -> VecEnvStepReturn:
        batch, board = self._batch, self._episodes.board
        paid, endings = batch.step(self._actions)
        rewards, done = self._rewards(paid), board.done | (board.step == self._cut)
        if self.reach < 1:
            done |= board.step >= np.maximum(2, self.reach * self._episodes.state.horizon)
        if endings is not None:
            self.objectives = [*self.objectives, *endings.objective][-100:]
        infos = self._nothing
        if done.any():
            if len(cut := np.flatnonzero((done & ~board.done).repeat(self.team.agents))):
                # These episodes would have gone on, so SB3 must add the critic's estimate.
                last, infos = self.normaliser.rows(self.team.views(), self.team.masks()), [*infos]
                for row in cut.tolist():
                    infos[row] = {"TimeLimit.truncated": True, "terminal_observation": last[row]}
            self._cut[done] = 0
            batch.restart(np.flatnonzero(done))
        return self._observe(), rewards, done.repeat(self.team.agents), infos

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> Any:
        """MaskablePPO asks for the masks so."""
        return getattr(self, method_name)()

    def action_masks(self) -> Array:
        """By row, the legal options."""
        return self.team.masks()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name)] * self.num_envs

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError("these environments are set when they are built")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""
