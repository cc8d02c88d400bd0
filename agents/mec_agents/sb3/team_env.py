"""A declared model for Stable-Baselines3, in which every agent is an environment of its own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mec_agents.players.normaliser import Normaliser
from mec_agents.players.team import Team
from mec_agents.players.team_policies import TeamPolicy
from mec_agents.records.config import RunConfig
from mec_agents.records.team_settings import AnyTeamSettings
from mec_gym.core.scenario import Scenario
from mec_gym.declared.limits import share_over, tightest_mean
from mec_gym.envs.batch import Batch
from mec_gym.errors import unknown
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import named_key, subkeys

_FIRST_REACH = 0.05
_SETTLED = 0.5  # the share of a run after which the inputs' normalisation stays as it is
_PHASES = 4  # so that a round of learning sees the start, the middle and the end of episodes
_LARGEST = 30.0  # or a limit that cannot be kept would make a multiplier overflow
_MEMORY = 500  # steps, of the rewards' running size


class Multipliers:
    """A Lagrange multiplier for each agent and limit. It adds up the excess, as a share of the
    limit, and also follows its recent mean, which damps the swings (Stooke, Achiam and Abbeel,
    2020)."""

    def __init__(self, shape: tuple[int, ...], rate: float, slack: float) -> None:
        self.summed, self.recent = np.zeros((2, *shape))
        self._rate, self._slack = rate, slack

    def _step(self) -> Array:
        """A large multiplier moves by shares of itself, so that it soon reaches any size."""
        return self._rate * self.summed.clip(1, _LARGEST)

    def penalty(self, excess: Array, limits: Array) -> Array:
        """By environment and agent, in typical rewards. `excess` and `limits` have a last axis over
        the limits."""
        mean = tightest_mean(excess, limits) + self._slack
        self.recent += (mean - self.recent) / 50
        self.summed[:] = np.maximum(0, self.summed + self._step() * mean.clip(-1, 1))
        return (excess * self.values).sum(axis=2)

    @property
    def values(self) -> Array:
        """By agent and limit."""
        return np.maximum(0, self.summed + 200 * self._step() * self.recent.clip(-1, 1))


class TeamEnv(VecEnv):
    """Observations are normalised. Rewards are multiplied by one factor, and not compressed, so the
    best policy stays the same. The horizon ends an episode for good, since the objective ends there
    too and the time left is observed.

    Args:
        batch: Environments of a declared model.
        settings: The run's.
        form: Of the learner's actions, as for `Team.space_for`.
    """

    render_mode = None

    def __init__(self, batch: Batch, settings: AnyTeamSettings, form: str) -> None:
        self._batch, self._settings, self.form = batch, settings, form
        self._episodes: Any = batch.episodes
        self.team = team = Team(batch.episodes, batch.observer, settings)
        self.normaliser, self.learning = Normaliser(team.shape), True
        self.reward_moments = np.zeros(3)  # their number, mean and size
        self.multipliers = Multipliers(
            team.limited(self._episodes.state.slot).shape[2:],
            settings["multiplier_rate"],
            settings["slack"],
        )
        size = team.shape.seen + sum(team.shape.options) + team.shape.extra
        space = spaces.Box(-np.inf, np.inf, (size,), np.float32)
        super().__init__(len(batch.all_envs) * team.agents, space, team.space_for(form))
        self._nothing: list[dict[str, object]] = [{}] * self.num_envs
        self.objectives: list[float] = []
        self.reach = 1.0
        """The share of the horizon after which an episode is cut off."""
        self.phases = _PHASES
        """The first episodes are cut off at so many points, which sets them out of step."""
        self.critic: Callable[[Array], Array] | None = None
        """It values the rows of whole teams where an episode is cut off. Without it, SB3 does that
        row by row."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Start the stream of episodes anew."""
        envs = self._batch.all_envs
        keys = subkeys(named_key("train", seed or 0), envs // self._settings["baseline_episodes"])
        self._batch.sampler.seed(envs, keys)
        return [seed] * self.num_envs

    def reset(self) -> Array:
        envs = self._batch.all_envs
        self._batch.restart(envs)
        phase = envs // self._settings["baseline_episodes"] % self.phases
        self._cut = self._episodes.state.horizon * phase // self.phases
        return self._observe()

    def _observe(self) -> Array:
        views = self.team.views()
        if self.learning:
            self.normaliser.update(views)
        return self.normaliser.rows(views, self.team.masks())

    def _rewards(self, paid: Array) -> Array:
        problem, moments = self._episodes.problem, self.reward_moments
        team = 0 if self._settings["critic"] == "commnet" else self._settings["team"]  # TeamBuffer
        own = self.team.shares(paid)
        if problem.origin.shaped and self._batch.options["reward"] == "objective":
            own = self.team.shares(self._episodes.state.slot["objective"]) * (
                1 if problem.maximise else -1
            )
        if price := self._settings["externality_price"]:
            own = own - price * self.team.shares(
                self._episodes.state.slot[self._settings["externality"]]
            )
        moments[0] += 1
        moments[1:] += (np.array([own.mean(), np.abs(own).mean()]) - moments[1:]) / min(
            moments[0], _MEMORY
        )
        if "done" not in self._episodes.dynamics.outcomes:  # or a longer episode would gain by it
            own = own - moments[1]
        rewards = (own + team * (own.sum(axis=1, keepdims=True) - own)) / (moments[2] or 1)
        if problem.limits:
            used, limits = self.team.limited(self._episodes.state.slot)
            rewards = rewards - self.multipliers.penalty(share_over(used, limits), limits)
        spread = np.sqrt(1 + team**2 * (self.team.agents - 1))
        return (
            (rewards * np.sqrt(1.01 - self._settings["gamma"]) / spread).astype(np.float32).ravel()
        )

    def step_async(self, actions: Array) -> None:
        self._actions = self.team.joint(actions, self.form)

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
                # These episodes would have gone on, so the critic's estimate must be added.
                last, infos = self.normaliser.rows(self.team.views(), self.team.masks()), [*infos]
                if self.critic is not None:
                    rewards[cut] += self._settings["gamma"] * self.critic(last[cut])
                for row in cut.tolist() if self.critic is None else ():
                    infos[row] = {"TimeLimit.truncated": True, "terminal_observation": last[row]}
            self._cut[done] = 0
            batch.restart(np.flatnonzero(done))
        return self._observe(), rewards, done.repeat(self.team.agents), infos

    def follow(self, progress: float) -> None:
        """Set the episodes' length, and whether inputs are still measured, by a run's progress."""
        warm_up = self._settings["warm_up"]
        self.learning = progress < _SETTLED or not self.normaliser.updates
        self.reach = _FIRST_REACH ** max(0.0, 1 - progress / warm_up) if warm_up else 1.0

    def policy(self, config: RunConfig, actor: object) -> TeamPolicy:
        """The policy in which every agent plays this actor, as it does here."""
        settings = config.settings | {"items": self.team.item_axis}
        given = actor, self.normaliser, self.team.shape, self.form
        return TeamPolicy(config.problem, config.action, settings, *given)

    def weights(self, as_tensor: Callable[[Array], object]) -> dict[str, object]:
        """What a weights file keeps of it. The levels are there to be read by people."""
        levelled = self.form == "levels" and self.team.shape.continuous
        levels = {"levels": as_tensor(self.team.levels)} if levelled else {}
        return {"normalisation": self.normaliser.stored(as_tensor)} | levels

    def running(self) -> dict[str, Array]:
        """The arrays that a checkpoint keeps, to be read or overwritten."""
        multipliers = self.multipliers
        return {
            "rewards": self.reward_moments,
            "summed": multipliers.summed,
            "recent": multipliers.recent,
        }

    def logged(self) -> dict[str, float]:
        """What goes into the learning curve."""
        found = {
            "training_objective": np.array(self.objectives),
            "multiplier": self.multipliers.values,
        }
        return {name: float(np.mean(values)) for name, values in found.items() if np.size(values)}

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


def open_team_env(
    config: RunConfig, scenario: Scenario, form_for: Callable[[Team], str]
) -> TeamEnv:
    """About `envs` agents of a run, in whole groups of environments."""
    settings = cast(AnyTeamSettings, config.settings)
    expert = settings.get("expert", "expert")
    batch = functools.partial(
        Batch,
        config.problem,
        scenario=scenario,
        action=config.action,
        reward=settings["reward"],
        expert=expert,
    )
    probe = batch(1)
    team, alike = Team(probe.episodes, probe.observer, settings), settings["baseline_episodes"]
    if settings["externality_price"] and settings["externality"] not in team.outcomes:
        raise unknown("outcome for externality", settings["externality"], team.outcomes)
    groups = max(1, settings["envs"] // (team.agents * alike))
    return TeamEnv(batch(groups * alike), settings, form_for(team))
