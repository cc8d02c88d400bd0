"""Stable-Baselines3's learners on declared models, and our PPO for a team of agents."""

import copy
import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.utils import update_learning_rate

from mec_agents.learners.dagger import Dagger, SharedPupil
from mec_agents.learners.sb3 import Sb3Learner
from mec_agents.networks.shared import FIRST_DEVIATION
from mec_agents.players.actors import Policy
from mec_agents.players.team import Team
from mec_agents.records.algorithms import LEARNERS
from mec_agents.records.config import RunConfig
from mec_agents.records.team_settings import AnyTeamSettings
from mec_agents.sb3.shared_policy import SharedPolicy, TeamBuffer
from mec_agents.sb3.team_env import TeamEnv, open_team_env
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_CRITIC_FIRST = 0.03  # the share of a run from given weights in which only the critic learns
_CLONED_DEVIATION, _DOUBT = 0.25, 0.05  # the exploration that a clone starts with
_CLONING_RATE, _MOST_LABELS, _CLONING_ROUNDS, _CLONING_PASSES = 4e-3, 400_000, 40, 8


class TeamLearner(Sb3Learner):
    """A stock algorithm. A step is one slot of one agent, and `envs` counts agents."""

    settings: AnyTeamSettings

    env: Any

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        if "actor_rate" in self.settings:  # SB3 gives the actor the critic's rate before each step
            ratio = self.settings["actor_rate"] / self.settings["learning_rate"]
            self.model.actor.optimizer.register_step_pre_hook(
                lambda optimizer, *_: update_learning_rate(
                    optimizer, ratio * self.model.lr_schedule(0)
                )
            )

    def _form_for(self, team: Team) -> str:
        space, takes = team.codec.space, LEARNERS[self.config.algo].actions
        if self.settings["policy"] == "shared":
            return "rows"
        if "levels" in self.settings:
            return "levels"
        if "discrete" in takes and not isinstance(space, spaces.Box | spaces.Dict):
            return "own"
        if "continuous" in takes:
            return "flat"
        raise InputError(f"action: {self.config.algo} cannot play {space}; ppo plays any action")

    def open_environment(self) -> tuple[Any, dict[str, Any]]:
        self.env = open_team_env(self.config, self.scenario, self._form_for)
        if self.env.form == "rows":
            return SharedPolicy, {"shape": self.env.team.shape, "settings": self.settings}
        return self.stock_policy()

    def arguments(self) -> dict[str, Any]:
        """A round's size depends on the agents, so it is cut into the equal batches that are
        nearest to `batch_size`."""
        arguments, settings = super().arguments(), self.settings
        if {"n_steps", "batch_size"} <= arguments.keys():
            total = arguments["n_steps"] * self.env.num_envs
            sizes = (total // k for k in range(1, total // 2 + 1) if total % k == 0)
            arguments["batch_size"] = min(
                sizes, key=lambda n: abs(n - settings["batch_size"]), default=total
            )
        if "return_steps" in settings:
            arguments["n_steps"] = settings["return_steps"]
        if settings["baseline_episodes"] > 1 or self.env.form == "rows":
            arguments["rollout_buffer_class"] = TeamBuffer
            arguments["rollout_buffer_kwargs"] = {
                "agents": self.env.team.agents,
                "settings": settings,
            }
        return arguments

    def advance(self, progress: float) -> dict[str, float]:
        self.env.follow(progress)
        return super().advance(progress) | self.env.logged()

    def policy(self) -> Policy:
        actor = self.model.policy.network if self.env.form == "rows" else self.model
        return self.env.policy(self.config, actor)

    def weights(self) -> dict[str, Any]:
        return {"policy": dict(self.model.policy.state_dict())} | self.env.weights(torch.tensor)

    def load_weights(self, weights: dict[str, Any]) -> None:
        self.model.policy.load_state_dict(weights["policy"])
        self.env.normaliser.load(weights["normalisation"])

    def _running(self) -> dict[str, Array]:
        return self.env.running()

    def training_state(self) -> dict[str, Any]:
        return super().training_state() | {
            name: torch.tensor(values) for name, values in self._running().items()
        }

    def load_training_state(self, state: dict[str, Any]) -> None:
        super().load_training_state(state)
        for name, values in self._running().items():
            values[...] = state[name].numpy()


class TeamPpo(TeamLearner):
    """PPO, or A2C, on the shared network. For `cloning_share` of the run, the actor clones a rule
    while the critic learns what that is worth. Then the rewards take over.

    Each scenario of a mix has its own environments and rollout buffer, and they take turns at
    training one policy."""

    _turn = 0
    _dagger: Dagger | None = None

    def open_model(self) -> None:
        self._parts: list[tuple[TeamEnv, Any]] = []
        self._drawn = self.scenarios_to_play()
        for scenario in self._drawn:
            self.scenario = scenario
            super().open_model()
            self._parts.append((self.env, self.model))
            first, shape = self._parts[0][0], self.env.team.shape
            if (shape.of_any_size(), shape.extra) != (
                first.team.shape.of_any_size(),
                first.team.shape.extra,
            ):
                raise InputError("mix: an agent's view or action must be the same in all scenarios")
            self.model.policy, self.env.normaliser = self._parts[0][1].policy, first.normaliser
            self.model.policy.shape, self.env.critic = shape, self._values
            self.env.seed(self.seed_now() + len(self._parts) - 1)
        self.scenario = self.scenarios[0]

    def _values(self, rows: Array) -> Array:
        with torch.no_grad():
            values = self.model.policy.predict_values(torch.tensor(rows, device=self.device))
        return values[:, 0].cpu().numpy()

    def advance(self, progress: float) -> dict[str, float]:
        self._turn += 1
        self.env, self.model = self._parts[self._turn % len(self._parts)]
        self.model.policy.shape = self.env.team.shape
        network, share = self.model.policy.network, self.settings["cloning_share"]
        if self.env.team.shape.continuous:
            # The mean is what will be played, so the noise around it must die away.
            first = _CLONED_DEVIATION if share or self.config.init else FIRST_DEVIATION
            most = first * (self.settings["last_deviation"] / first) ** progress
            network.log_deviation.data.clamp_(max=math.log(most))
        if progress < share:
            logged = self._clone(progress / share)
            return logged | (self._fit_critic(progress) if progress > share / 4 else {})
        self._dagger = None
        if self.config.init and progress < _CRITIC_FIRST:
            return self._fit_critic(progress)
        return super().advance(progress)

    def _fit_critic(self, progress: float) -> dict[str, float]:
        """A round in which the actor's step is taken back."""
        actor = copy.deepcopy(self.model.policy.network.state_dict())
        logged = super().advance(progress)
        self.model.policy.network.load_state_dict(actor)
        return logged

    def load_weights(self, weights: dict[str, Any]) -> None:
        if "network" not in weights:
            return super().load_weights(weights)
        self.model.policy.network.load_state_dict(weights["network"])  # those of `imitation`
        return self.env.normaliser.load(weights["normalisation"])

    def _clone(self, progress: float) -> dict[str, float]:
        settings, network = self.settings, self.model.policy.network
        labels = min(_MOST_LABELS, int(settings["steps"] * settings["cloning_share"] / 2))
        if self._dagger is None:
            pupil = SharedPupil(network, self.env.normaliser, self.config.settings, _DOUBT)
            self._dagger = Dagger(self.config, self._drawn, pupil, labels, self.seed_now())
        labelled = self._dagger.play(labels // _CLONING_ROUNDS, progress)
        self.steps += labelled
        rates = {"learning_rate": _CLONING_RATE, "matrix_rate": 2 * _CLONING_RATE}
        updates = max(8, _CLONING_PASSES * labelled // 1024)
        return {"cloning_loss": self._dagger.learn(updates, 1024, rates, progress)}

    def _running(self) -> dict[str, Array]:
        return {
            f"{name}{k or ''}": values
            for k, (env, _) in enumerate(self._parts)
            for name, values in env.running().items()
        }

    def load_training_state(self, state: dict[str, Any]) -> None:
        super().load_training_state(state)
        for k, (env, _) in enumerate(self._parts):
            env.seed(self.seed_now() + k)
